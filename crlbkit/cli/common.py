"""What the commands share: ``name=value`` arguments, JSON and warnings."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, Token

from crlbkit.core.counts import whole_number
from crlbkit.core.errors import InputError
from crlbkit.core.plain import plain
from crlbkit.providers.lookup import WithData


def _whole(_: object, tokens: Sequence[Token]) -> int:
    """Read an option's whole number. Left to itself, Cyclopts would round 1.5 to 2."""
    return whole_number(tokens[0].value, "It")


Whole = Annotated[int | None, Parameter(converter=_whole)]
Flag = Annotated[bool, Parameter(negative="", show_default=False)]
Repeated = Annotated[tuple[str, ...], Parameter(negative="", show_default=False)]


def assignments(arguments: Iterable[str]) -> dict[str, str]:
    """Split ``name=value`` arguments. The values stay text."""
    values: dict[str, str] = {}
    for argument in arguments:
        name, _, value = (part.strip() for part in argument.partition("="))
        if not name or not value:
            raise InputError(f"Expected name=value, as in N=1000, but got {argument!r}.")
        if name in values:
            raise InputError(f"{name} is given twice. Keep one.")
        values[name] = value
    return values


def print_json(document: Mapping[str, object]) -> None:
    """Print one strict JSON object. Infinities and NaN become null."""
    print(json.dumps(plain(document, _fields_or_null), indent=2, allow_nan=False))


def _fields_or_null(value: object) -> object:
    return None if isinstance(value, float) else plain(vars(value), _fields_or_null)


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def optional_model(model: str | None, data: Path | None) -> WithData | None:
    """Pair a model with the file of ``--data``, for a command that also runs without a model."""
    if model is None and data is not None:
        raise InputError("--data goes with a model. Name one.")
    return None if model is None else WithData(model, data)
