"""Ball arithmetic on arrays: each number is a midpoint and a radius that is proven to cover it.

The balls are python-flint's, held in NumPy arrays of objects. One that is not finite means that
the operation is undefined somewhere in its arguments' balls.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import attrgetter, methodcaller
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from flint import acb, arb, ctx
from numpy.typing import ArrayLike, NDArray

from crlbkit.core.arrays import ROUNDING, UNDERFLOW, BoolArray, FloatArray
from crlbkit.numeric import rewriting
from crlbkit.symbolic.functions import NUMERIC, Numeric
from crlbkit.symbolic.nodes import DataValue

Balls: TypeAlias = NDArray[Any]


def each(function: Callable[..., Any], *arrays: Any) -> Balls:
    """Apply a function entry by entry, broadcasting."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def as_typed(values: ArrayLike) -> Balls:
    """Return floats as the decimals that they print as: 0.1 is a tenth, not its nearest float."""

    def convert(value: float) -> arb:
        return arb(value) if value.is_integer() and abs(value) < 2**53 else arb(repr(value))

    return each(convert, np.atleast_1d(np.asarray(values, dtype=np.float64)))


def finite(balls: Balls) -> BoolArray:
    """Mark the balls that are defined."""
    return each(methodcaller("is_finite"), balls).astype(bool)


def defined(table: Balls) -> BoolArray:
    """Mark the places at which all expressions, which lie along the first axis, are defined."""
    return np.asarray(finite(table).all(axis=0))


def is_complex(balls: Balls) -> bool:
    """Tell whether any of the balls is complex."""
    return acb in set(map(type, balls.flat))


def real_and_imaginary(balls: Balls) -> Balls:
    """Put the imaginary parts, if there are any, after the real ones on the last axis."""
    if not is_complex(balls):
        return balls
    return np.concatenate([each(attrgetter(part), balls) for part in ("real", "imag")], axis=-1)


def to_floats(balls: Balls) -> tuple[NDArray[Any], FloatArray]:
    """Return the midpoints in float64, NaN where undefined, and a bound on the error of each."""
    kind = complex if is_complex(balls) else float
    midpoints: NDArray[Any] = np.where(finite(balls), each(kind, balls).astype(kind), np.nan)
    radii = each(lambda ball: float(ball.rad()), balls).astype(float)
    may_underflow = ~each(methodcaller("is_zero"), balls).astype(bool)
    return midpoints, radii + 2 * ROUNDING * abs(midpoints) + UNDERFLOW * may_underflow


def constant(number: sp.Expr) -> Balls:
    """Return a number of a formula."""
    ball: arb | acb
    if number is sp.I:
        ball = acb(0, 1)
    elif number is sp.pi:
        ball = arb.pi()
    elif number.is_Number:
        fraction = sp.Rational(number)
        ball = arb(int(fraction.p)) / int(fraction.q)
    else:  # e, or another of SymPy's named constants
        fraction = sp.Rational(number.evalf(ctx.dps + 5))
        ball = arb(int(fraction.p)) / int(fraction.q) * arb(1, arb(2) ** -ctx.prec)
    return np.array([ball], dtype=object)


def apply(node: sp.Expr, *arguments: Balls) -> Balls:
    """Do the operation at the top of ``node`` on the balls of its arguments."""
    if isinstance(node, DataValue):
        return as_typed(node.args[0].values[arguments[0].astype(np.float64).astype(np.intp)])
    if node.is_Add or node.func is rewriting.SUM:
        return reduce(np.add, arguments)
    if node.is_Mul:
        return reduce(np.multiply, sorted(arguments, key=np.size))
    if node.func is rewriting.QUOTIENT:
        return np.asarray(arguments[0] / arguments[1])
    if node.is_Pow and node.exp.is_Integer:
        return np.asarray(arguments[0] ** int(node.exp))
    if node.is_Pow:
        return each(_power, *arguments)
    if node.func is rewriting.IS_POSITIVE:
        return each(lambda x: arb(int(x.mid() > 0)), *arguments)
    if node.func is rewriting.LOG_BESIDE_POWER:
        return each(lambda x, p: x if x.is_zero() and p > 0 else x.log(), *arguments)
    function = NUMERIC[node.func]
    if function.jump is not None:
        return each(lambda *balls: _across_jump(function, *balls), *arguments)
    if isinstance(node, sp.Min | sp.Max):  # of any number of arguments, two at a time
        return reduce(partial(each, function.ball), arguments)
    return each(function.ball, *arguments)


def moved_datum(value: arb, change: arb) -> arb:
    """Change a value by a share of itself, on the way to a limit; 0 is approached from above."""
    return abs(change) if value.is_zero() else value + value * change


def _power(base: Any, exponent: Any) -> Any:
    result = base**exponent
    if not result.is_finite() and base.is_finite() and base.contains(0) and exponent.real > 0:
        return arb(0, base.abs_upper() ** exponent.real)  # as for the root of a rounded 0
    return result


def _across_jump(function: Numeric, *arguments: arb) -> Any:
    """Evaluate a function with jumps.

    No ball can prove that ``3*0.3 - 0.9`` is 0. An argument is taken to lie on the jump if its
    ball holds the jump and is narrow; a wide one gives NaN, which calls for more precision.
    """
    assert function.jump is not None
    if not all(argument.is_finite() for argument in arguments):
        return arb.nan()
    place, value_there = function.jump(lambda x: (x.mid() + 0.5).mid().floor(), *arguments)
    distance = arguments[0] - place
    if not distance.contains(0):
        return function.ball(*arguments)
    narrow = distance.is_exact() or distance.rad() < arb(2) ** (-ctx.prec // 2)
    return arb(value_there) if narrow else arb.nan()
