"""Float64 arithmetic that carries a bound on its own rounding error."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from crlbkit.core.arrays import ROUNDING
from crlbkit.symbolic.functions import NUMERIC


class Rounded(NamedTuple):
    """A float64 result, off by at most ``abs(value) * relative + absolute`` to first order.

    Products and sums without cancellation need only the relative part, which is one number
    for a whole array and so costs nothing to carry.
    """

    value: Any
    relative: float = 0.0
    absolute: Any = None

    @property
    def exact(self) -> bool:
        """Whether there is no error at all."""
        return not self.relative and self.absolute is None

    @property
    def error(self) -> Any:
        """The whole bound on the error."""
        if not self.relative:
            return 0.0 if self.absolute is None else self.absolute
        error = abs(self.value) * self.relative
        return error if self.absolute is None else error + self.absolute


def add(same_sign: bool, *terms: Rounded) -> Rounded:
    """Add; with terms known to have the same sign, nothing cancels."""
    total = reduce(np.add, (term.value for term in terms))
    relative = max(term.relative for term in terms)
    rounding = (len(terms) - 1) * ROUNDING
    if all(t.absolute is None for t in terms) and (same_sign or relative + rounding == ROUNDING):
        return Rounded(total, relative + rounding)
    absolute = reduce(np.add, (abs(term.value) for term in terms)) * (relative + rounding)
    for term in terms:
        if term.absolute is not None:
            absolute = absolute + term.absolute
    return Rounded(total, 0.0, absolute)


def product(*factors: Rounded) -> Rounded:
    """Multiply several factors, the smallest arrays first."""
    first, second, *others = sorted(factors, key=lambda factor: factor.value.size)
    total = multiply(first, second)
    for factor in others:  # in place where it fits, which halves the time
        ours, theirs = total.value, factor.value
        fits = ours.size > 1 and (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        total = multiply(total, factor, ours if fits else None)
    return total


def multiply(left: Rounded, right: Rounded, out: Any = None) -> Rounded:
    """Multiply two factors."""
    absolute = None
    for one, other in ((left, right), (right, left)):
        if one.absolute is not None:
            part = one.absolute * abs(other.value)
            absolute = part if absolute is None else absolute + part
    if left.absolute is not None and right.absolute is not None:
        absolute = absolute + left.absolute * right.absolute
    # A power of two changes no digit, which keeps 2*N - 1 on the cheap path.
    exact = isinstance(left.value, float) and abs(math.frexp(left.value)[0]) == 0.5
    relative = left.relative + right.relative + (0.0 if exact else ROUNDING)
    value = left.value * right.value if out is None else np.multiply(out, right.value, out=out)
    return Rounded(value, relative, absolute)


def divide(top: Rounded, bottom: Rounded, out: Any = None) -> Rounded:
    """Divide."""
    value, absolute = np.divide(top.value, bottom.value, out=out), top.absolute
    if bottom.absolute is not None:
        absolute = bottom.absolute * abs(value) + (0.0 if absolute is None else absolute)
    if absolute is not None:
        absolute = absolute / abs(bottom.value)
    return Rounded(value, top.relative + bottom.relative + ROUNDING, absolute)


def whole_power(exponent: int, base: Rounded, *_: Rounded) -> Rounded:
    """Raise to a whole power, by squaring."""
    if exponent < 0:
        return divide(Rounded(1.0), whole_power(-exponent, base))
    if exponent == 1:
        return base
    half = whole_power(exponent // 2, base)
    square = multiply(half, half)
    return multiply(square, base) if exponent % 2 else square


def power(base: Rounded, exponent: Rounded) -> Rounded:
    """Raise to any power."""
    value = np.power(base.value, exponent.value)
    if base.exact and exponent.exact:
        return Rounded(value, 2 * ROUNDING)
    size = np.where(base.value == 0, 1.0, abs(base.value))
    spread = abs(exponent.value) * base.error / size + abs(np.log(size)) * exponent.error
    lost = np.where((base.value == 0) & (base.error > 0), np.inf, 0.0)
    return Rounded(value, 2 * ROUNDING, abs(value) * spread + lost)


def call(kind: Any, *arguments: Rounded) -> Rounded:
    """Apply one of the `NUMERIC` functions."""
    function = NUMERIC[kind]
    plain = [argument.value for argument in arguments]
    value = function.fast(*plain)
    if function.jump is None and all(argument.exact for argument in arguments):
        return Rounded(value, 2 * ROUNDING)
    inherited = reduce(np.add, (argument.error for argument in arguments))
    if function.jump is not None:  # 3*0.3 - 0.9 is meant to be 0, whichever way it rounds
        place, there = function.jump(np.rint, *plain)
        value = np.where(
            abs(plain[0] - place) <= 4 * (inherited + ROUNDING * abs(place)), there, value
        )[()]
    return Rounded(value, 2 * ROUNDING, function.slope(value, *plain) * inherited)
