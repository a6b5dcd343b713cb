"""Float64 arithmetic that carries a bound on its own rounding error (running error analysis).

Where rounding may have carried an argument across a pole or a jump, the bound is infinite.
"""

import math
from decimal import Decimal
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING, UNDERFLOW
from crlbkit.symbolic.functions import NUMERIC, logarithm_slope

_SMALL_RELATIVE = 1e-11
"""A relative error up to this is kept as one number for a whole array, that of its worst entry.

It is a hundredth of what a bound may be off by, so little is lost by that.
"""
_LARGEST_WHOLE = 2.0**48  # sums of up to 32 whole numbers of this size are exact
_LOST = 2.0**100 * UNDERFLOW  # more than an underflow loses: errors below UNDERFLOW are slow to add
_LIBRARY = NUMERIC[sp.exp].accuracy


class Rounded(NamedTuple):
    """A float64 result, off by at most ``abs(value) * relative + absolute``.

    Products and sums without cancellation need only the relative part, which is one small number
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


def given(value: Any, *, count: bool) -> Rounded:
    """Return an input, which stands for the decimal that was typed. A ``count`` is exact."""
    array = np.asarray(value, dtype=np.float64)
    if count:
        return Rounded(array[()])
    if array.size == 1:
        number = array.item()
        if Decimal(repr(number)) == Decimal(number):
            return Rounded(array[()])
    return Rounded(array[()], ROUNDING)


def largest(values: Any) -> float:
    """Return the largest size in an array, or NaN if it holds one."""
    if isinstance(values, float):
        return abs(values)
    if np.iscomplexobj(values):
        return float(np.max(abs(values)))
    return float(max(values.max(), -values.min()))  # quicker than making an array of sizes


def as_whole(result: Rounded, arguments: list[Rounded]) -> Rounded:
    """Drop the error of an operation on whole numbers that are small enough to be exact."""
    if all(argument.exact for argument in arguments) and all(
        largest(number.value) < _LARGEST_WHOLE for number in (result, *arguments)
    ):
        return Rounded(result.value)
    return result


def after_underflow(result: Rounded, factors: list[Rounded]) -> Rounded:
    """Add what an underflow may have lost, as magnified by the ``factors`` that followed it."""
    lost = _LOST * math.prod(max(1.0, largest(factor.value)) for factor in factors)
    return result._replace(absolute=lost if result.absolute is None else result.absolute + lost)


def add(same_sign: bool, *terms: Rounded) -> Rounded:
    """Add; with terms known to have the same sign, nothing cancels."""
    total = _total([term.value for term in terms])
    relative = max(term.relative for term in terms)
    rounding = (len(terms) - 1) * ROUNDING
    inherited = [term.absolute for term in terms if term.absolute is not None]
    if same_sign or relative + rounding <= ROUNDING:
        return Rounded(total, relative + rounding, _total(inherited) if inherited else None)
    own = [abs(term.value) * (term.relative + rounding) for term in terms]
    absolute = _total([*own, *inherited])
    # Where little cancels anywhere, one relative error serves, and later steps cost less.
    relative = largest(absolute / total)
    return (
        Rounded(total, relative) if relative <= _SMALL_RELATIVE else Rounded(total, 0.0, absolute)
    )


def _total(arrays: list[Any]) -> Any:
    """Add arrays, the smallest first, and in place once there is a new one that fits."""
    if len(arrays) == 2:
        return arrays[0] + arrays[1]
    first, *others = sorted(arrays, key=np.size)
    total = first
    for array in others:
        total = np.add(
            total, array, out=total if total is not first and _fits(total, array) else None
        )
    return total


def _fits(ours: Any, theirs: Any) -> bool:
    """Tell whether an operation on two arrays can be stored in the first, which halves its time."""
    if ours.size == 1:
        return False
    if np.ndim(theirs) == 0 or theirs.shape in ((1,), ours.shape):
        return bool(ours.dtype.kind == "c" or not np.iscomplexobj(theirs))
    return False


def product(*factors: Rounded, spare: Rounded | None = None) -> Rounded:
    """Multiply several factors, the smallest arrays first.

    Each step is done in place where it fits: in a new array, or that of a ``spare`` factor.
    """
    total, *others = sorted(factors, key=lambda factor: (factor.value.size, factor is not spare))
    ours = total is spare
    for factor in others:
        out = None
        if ours and _fits(total.value, factor.value):
            out = total.value
        elif factor is spare and _fits(factor.value, total.value):
            out = factor.value
        total, ours = multiply(total, factor, out), True
    return total


def multiply(left: Rounded, right: Rounded, out: Any = None) -> Rounded:
    """Multiply two factors: the error of ``a*b`` is ``da*|b| + db*(|a| + da)``."""
    absolute = None
    if left.absolute is not None:
        absolute = left.absolute * abs(right.value)
    if right.absolute is not None and absolute is None:
        absolute = right.absolute * abs(left.value)
    elif right.absolute is not None:
        absolute = absolute + right.absolute * (abs(left.value) + left.absolute)
    # A power of two changes no digit, which keeps 2*N - 1 on the cheap path.
    exact = isinstance(left.value, float) and abs(math.frexp(left.value)[0]) == 0.5
    value = left.value * right.value if out is None else np.multiply(left.value, right.value, out)
    relative = left.relative + right.relative + (0.0 if exact else _one_operation(value))
    return Rounded(value, relative, absolute)


def divide(top: Rounded, bottom: Rounded, out: Any = None) -> Rounded:
    """Divide: the error of ``a/b`` is ``(da + db*|a/b|) / (|b| - db)``."""
    value, absolute = np.divide(top.value, bottom.value, out=out), top.absolute
    if bottom.absolute is not None:
        absolute = bottom.absolute * abs(value) + (0.0 if absolute is None else absolute)
        absolute = absolute / np.maximum(abs(bottom.value) - bottom.absolute, 0.0)
    elif absolute is not None:
        absolute = absolute / abs(bottom.value)
    return Rounded(value, top.relative + bottom.relative + _one_operation(value), absolute)


def _one_operation(result: Any) -> float:
    """Return the relative error of one product or quotient; a complex one takes several."""
    return 6 * ROUNDING if result.dtype.kind == "c" else ROUNDING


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
    """Raise to any power: the logarithm of ``x**p`` is off by ``|p|*dx/|x| + |log x|*dp``."""
    real = not (np.iscomplexobj(base.value) or np.iscomplexobj(exponent.value))
    if real and exponent.exact and base.absolute is None:
        relative = _LIBRARY + (base.relative and base.relative * largest(exponent.value))
        if relative <= _SMALL_RELATIVE:
            return _real_power(base.value, exponent.value, relative)
    value = np.power(base.value, exponent.value)
    zero, base_error = base.value == 0, base.error
    nonzero = np.where(zero, 1.0, base.value)
    log_size = abs(np.log(abs(nonzero))) + (0.0 if real else math.pi)
    # A complex power is taken as exp(p*log(x)), with the roundings of that.
    exponent_error = exponent.error + (0.0 if real else _LIBRARY * abs(exponent.value))
    log_error = (
        abs(exponent.value) * base_error * logarithm_slope(base_error, nonzero)
        + log_size * exponent_error
    )
    error = abs(value) * np.expm1(log_error)
    return Rounded(value, _LIBRARY, np.where(zero & (base_error != 0), np.inf, error)[()])


def _real_power(base: Any, exponent: Any, relative: float) -> Rounded:
    """Raise to a power. What would underflow is not computed, since that takes ten times longer."""
    if np.size(exponent) > 1:
        lost = (exponent * np.log(abs(base)) < math.log(_LOST / 2)) & (base != 0)
        if lost.any():
            kept = ~lost
            return Rounded(np.power(base, exponent * kept) * kept, relative, _LOST)
    return Rounded(np.power(base, exponent), relative)


def call(kind: Any, *arguments: Rounded) -> Rounded:
    """Apply one of the `NUMERIC` functions."""
    function = NUMERIC[kind]
    plain = [argument.value for argument in arguments]
    value = function.fast(*plain)
    if function.error is not None:
        with_errors = (part for argument in arguments for part in (argument.value, argument.error))
        with np.errstate(over="ignore"):  # an infinite bound is no overflow of the value
            return with_error(value, function.error(value, *with_errors), function.accuracy)
    if all(argument.exact for argument in arguments):
        return Rounded(value, function.accuracy)
    assert function.slope is not None
    inherited = reduce(np.add, (argument.error for argument in arguments))
    slope = function.slope(inherited, *plain)
    error = inherited if isinstance(slope, float) and slope == 1 else slope * inherited
    if function.jump is not None:
        place, _ = function.jump(np.rint, *plain)
        margin = error + inherited + ROUNDING * abs(place)
        clear = (inherited == 0) | (abs(plain[0] - place) > 2 * margin)
        error = np.where(clear, error, np.inf)[()]
    return Rounded(value, function.accuracy, error)


def with_error(value: Any, error: Any, relative: float) -> Rounded:
    """Return a value with both errors, as one relative error if that is small everywhere."""
    share = largest(error / value)
    if share <= _SMALL_RELATIVE:
        return Rounded(value, relative + share)
    return Rounded(value, relative, error)


def is_positive(x: Rounded) -> Rounded:
    """See `rewriting.IS_POSITIVE`."""
    return Rounded(np.float64(1) * (x.value > 0))


def log_beside_power(x: Rounded, exponent: Rounded) -> Rounded:
    """See `rewriting.LOG_BESIDE_POWER`."""
    vanishes = (x.value == 0) & (x.error == 0) & (exponent.value > exponent.error)
    return call(sp.log, x._replace(value=np.where(vanishes, 1.0, x.value)[()]))
