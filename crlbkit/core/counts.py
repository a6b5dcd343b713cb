"""Seeds and counts, read exactly: a float would round a large seed to another."""

import numbers
from contextlib import suppress
from decimal import Decimal

from crlbkit.core.errors import InputError

_MAX_DIGITS = 400  # more than any float has; it keeps 1e999999999 from filling the memory


def whole_number(value: object, name: str) -> int:
    """Read a whole number of any size, such as ``7``, ``7.0``, ``"1e6"`` or ``"0xff"``."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value, base=0)
        with suppress(ArithmeticError):
            number = Decimal(value)
            if number.is_finite() and number.adjusted() < _MAX_DIGITS and number == int(number):
                return int(number)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):  # NaN and infinity
            if value == int(float(value)):
                return int(float(value))
    raise InputError(f"{name} must be a whole number, not {value!r:.60}.")
