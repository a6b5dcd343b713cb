"""Nested values as the plain ones that strict JSON can hold."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def plain(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    """Turn arrays into lists throughout. ``otherwise`` gets infinities, NaN and all other types."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, otherwise) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, otherwise) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    return otherwise(value)
