"""What the commands share: ``name=value`` arguments, JSON and warnings."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import Annotated

from cyclopts import Parameter

from crlbkit.core.errors import InputError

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
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
