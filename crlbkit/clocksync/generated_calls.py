"""Calling the functions of `crlbkit.generated` with a mapping of named values.

Each generated function takes only the values that its formulas use, while callers hold all of a
model's values in one mapping.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def arguments_for(function: Callable[..., Any], values: Mapping[str, Any]) -> list[Any]:
    """Pick, by name and in order, the values that a function takes."""
    code = function.__code__
    return [values[name] for name in code.co_varnames[: code.co_argcount]]


def call_generated(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call a generated function. An overflow or a division by zero gives inf or NaN, silently."""
    with np.errstate(all="ignore"):
        return function(*arguments_for(function, values))
