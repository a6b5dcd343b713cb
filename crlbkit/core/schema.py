"""TOML files checked against a schema, with messages that name the key and the mend."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import cjk_readings, decode, read_bytes

MAX_TOML_BYTES = 1_000_000


class Schema(BaseModel):
    """A frozen table in which an unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if isinstance(data, Mapping):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys:
                    raise InputError(f"unknown key '{key}'. {suggest(str(key), keys)}")
        return data


_SchemaT = TypeVar("_SchemaT", bound=Schema)


def read_text(path: Path) -> str:
    """Read a TOML file's text, in any encoding that `decode` knows.

    In a CJK code page, half of a character may read as a backslash or a quote. Where that is what
    spoils the TOML, the message names the encoding.
    """
    data = read_bytes(path, MAX_TOML_BYTES)
    text = decode(data, str(path))
    readings = cjk_readings(data)
    if readings and not _is_toml(text):
        fitting = [name for name, reading in readings.items() if _is_toml(reading)]
        if fitting:
            others = f", or else {' or '.join(fitting[1:])}" if fitting[1:] else ""
            raise InputError(
                f"{path} is not UTF-8: its encoding seems to be {fitting[0]}{others}. Save it "
                "as UTF-8."
            )
    return text


def _is_toml(text: str) -> bool:
    try:
        parse_toml(text, "")
    except InputError:
        return False
    return True


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML; ``origin`` names the file in a message."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_untypeset(text))
    except RecursionError:
        raise InputError(f"{origin} nests too deeply. Flatten its lists.") from None
    except ValueError as error:
        line_number = re.search(r"at line (\d+)", str(error))
        line = (
            text.split("\n")[int(line_number[1]) - 1]
            if line_number
            else text.rstrip().split("\n")[-1]
        )
        raise InputError(
            f"{origin} is not valid TOML: {error}\n    {line.strip()[:200]}\n"
            'Write key = value, with formulas and values with units in straight quotes: "10ns".'
        ) from None


def _untypeset(text: str) -> str:
    """Undo what a word processor does to quotes, spaces and minus signs, and quote Greek keys."""
    plain = text.translate(str.maketrans("“”„‘’\xa0\u202f−", '"""\'\'  -', "\u200b\ufeff"))
    return re.sub(r"(?m)^([ \t]*)(\w+)(?=[ \t]*=)", r'\1"\2"', plain)


def validate(schema: type[_SchemaT], data: object, origin: str) -> _SchemaT:
    """Check ``data`` against ``schema``; ``origin`` names the file in a message."""
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
        key = ".".join(str(part) for part in error["loc"])
        if error["type"] == "missing":
            raise InputError(f"{origin}: '{key}' is missing. Add it.") from None
        message = error["msg"].removeprefix("Value error, ")
        raise InputError(": ".join(filter(None, (origin, key, message)))) from None
