"""Numbers as ``mantissa * exp(scale)``, for formulas whose parts leave float64's range.

The tail of a logistic curve is the common case: ``exp(x) / (1 + exp(x))**2`` at x = 1000.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING, UNDERFLOW
from crlbkit.numeric import rewriting
from crlbkit.numeric.rounding import Rounded, add, call, multiply
from crlbkit.symbolic import special, special_floats
from crlbkit.symbolic.functions import NUMERIC


class Scaled(NamedTuple):
    """``mantissa * exp(scale)``. The scale is exact: all error is the mantissa's."""

    mantissa: Rounded
    scale: Any = 0.0

    def plain(self, less: Any = 0.0) -> Rounded:
        """Return the number over ``exp(less)``."""
        if not np.any(self.scale) and not np.any(less):
            return self.mantissa
        size = abs(self.mantissa.value) + self.mantissa.error
        exponent = np.where(size == 0, 0.0, self.scale - less)[()]
        factor = np.exp(exponent)
        error = factor * ROUNDING * abs(exponent)
        found = multiply(self.mantissa, Rounded(factor, NUMERIC[sp.exp].accuracy, error))
        may_underflow = (size != 0) & (np.minimum(size, 1.0) * factor < UNDERFLOW)
        return found._replace(absolute=found.absolute + may_underflow * UNDERFLOW * (1 + size))


def apply(kind: Any, step: Callable[..., Rounded], arguments: Sequence[Scaled]) -> Scaled:
    """Do one operation. ``step`` is the same operation on plain numbers."""
    mantissas, scales = [a.mantissa for a in arguments], [a.scale for a in arguments]
    if kind in (sp.Add, rewriting.SUM) and any(map(np.any, scales)):
        return _sum(arguments)
    if kind in (sp.Mul, rewriting.QUOTIENT):
        scale = sum(scales) if kind is sp.Mul else scales[0] - scales[1]
        return _scaled(step(*mantissas), scale, len(scales) * ROUNDING * sum(map(abs, scales)))
    if kind is sp.log:
        logarithm = call(sp.log, mantissas[0])
        return Scaled(add(False, logarithm, Rounded(np.float64(1) * scales[0])))
    plain = [argument.plain() for argument in arguments]
    if kind is sp.exp:
        return _exp(plain[0])
    if kind in (sp.cosh, sp.sinh):
        return _hyperbolic(plain[0], -1.0 if kind is sp.sinh else 1.0)
    real = not any(np.iscomplexobj(argument.value) for argument in plain)
    if kind is sp.Pow and real:
        return _power(step, arguments[0], plain[1])
    if kind in _OF_REAL_ARGUMENTS and real:
        return _OF_REAL_ARGUMENTS[kind](*plain)
    return Scaled(step(*plain))


def _scaled(mantissa: Rounded, scale: Any, scale_error: Any) -> Scaled:
    """Move the error of a computed scale to the mantissa."""
    if not np.any(scale_error):
        return Scaled(mantissa, scale)
    return Scaled(multiply(Rounded(np.float64(1), 0.0, np.expm1(scale_error)), mantissa), scale)


def _exp(x: Rounded) -> Scaled:
    turn = np.exp(x.value - x.value.real)
    return _scaled(Rounded(turn, NUMERIC[sp.exp].accuracy), x.value.real, x.error)


def _hyperbolic(x: Rounded, sign: float) -> Scaled:
    """Return ``(exp(x) + sign*exp(-x)) / 2``."""
    halves = ((_exp(x), 0.5), (_exp(x._replace(value=-x.value)), sign / 2))
    return _sum([Scaled(multiply(Rounded(np.float64(w)), e.mantissa), e.scale) for e, w in halves])


def _power(step: Callable[..., Rounded], base: Scaled, exponent: Rounded) -> Scaled:
    """Raise the base's sign to the power, and multiply the logarithm of its size."""
    size = np.where(base.mantissa.value == 0, 1.0, abs(base.mantissa.value))[()]
    sign = Rounded(np.sign(base.mantissa.value), 0.0, base.mantissa.error / size)
    log_size = base.scale + np.log(size)
    log_error = NUMERIC[sp.log].accuracy * (abs(base.scale) + abs(np.log(size)))
    scale_error = log_error * abs(exponent.value) + abs(log_size) * exponent.error
    return _scaled(step(sign, exponent), log_size * exponent.value, scale_error)


def _erfc(x: Rounded) -> Scaled:
    """Return ``erfcx(x) * exp(-x**2)`` where x is positive."""
    from scipy import special

    tail = np.maximum(x.value, 0.0)
    mantissa = np.where(x.value > 0, special.erfcx(tail), special.erfc(x.value))[()]
    # The derivative of log(erfc(x)) is under 2*x + 2 in size.
    log_error = 2 * (tail + x.error + 1) * x.error + ROUNDING * tail**2
    return _scaled(Rounded(mantissa, NUMERIC[sp.erfc].accuracy), -(tail**2), log_error)


def _expit(x: Rounded) -> Scaled:
    """Return ``expit(-x) * exp(x)`` where x is negative."""
    mantissa = Rounded(special_floats.expit(abs(x.value)), NUMERIC[special.expit].accuracy)
    # The derivative of log(expit(x)) is expit(-x).
    log_error = x.error * special_floats.expit(x.error - x.value)
    return _scaled(mantissa, np.minimum(x.value, 0.0), log_error)


def _gamma(x: Rounded) -> Scaled:
    """Return ``exp(loggamma(x))`` where x is large."""
    large = x.value > special_floats.LARGEST_GAMMA / 2  # so that products of two fit as well
    error = x.error
    mantissa = call(sp.gamma, Rounded(np.where(large, 1.0, x.value)[()], 0.0, error * ~large))
    logarithm = call(sp.loggamma, Rounded(np.where(large, x.value, 1.0)[()], 0.0, error * large))
    return _scaled(mantissa, logarithm.value, logarithm.error)


def _besseli(order: Rounded, x: Rounded) -> Scaled:
    """Return ``scaled_besseli(order, x) * exp(|x|)``."""
    value = special_floats.scaled_besseli(order.value, x.value)
    error = special_floats.scaled_besseli_error(value, order.value, order.error, x.value, x.error)
    return Scaled(Rounded(value, 0.0, error), abs(x.value))


_OF_REAL_ARGUMENTS: dict[Any, Callable[..., Scaled]] = {
    sp.erfc: _erfc,
    special.expit: _expit,
    special.gamma: _gamma,
    special.besseli: _besseli,
    sp.gamma: _gamma,
    sp.besseli: _besseli,
}


def _sum(terms: Sequence[Scaled]) -> Scaled:
    scales = (
        np.where((t.mantissa.value == 0) & (t.mantissa.error == 0), -np.inf, t.scale) for t in terms
    )
    largest = reduce(np.maximum, scales)
    largest = np.where(np.isfinite(largest), largest, 0.0)[()]
    return Scaled(add(False, *(term.plain(largest) for term in terms)), largest)
