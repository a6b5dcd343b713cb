"""Numbers as ``mantissa * exp(scale)``, for formulas whose parts overflow though they do not.

The tail of a logistic curve is the common case: ``exp(x) / (1 + exp(x))**2`` at x = 1000.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING
from crlbkit.symbolic.rounding import Rounded, add, call, multiply


class Scaled(NamedTuple):
    """``mantissa * exp(scale)``."""

    mantissa: Rounded
    scale: Any = 0.0

    def plain(self, less: Any = 0.0) -> Rounded:
        """Return the number over ``exp(less)``."""
        if not np.any(self.scale) and not np.any(less):
            return self.mantissa
        lost = (self.mantissa.value == 0) & (self.mantissa.error == 0)
        factor = np.exp(np.where(lost, 0.0, self.scale - less))[()]
        return multiply(
            self.mantissa, Rounded(factor, ROUNDING, factor * ROUNDING * abs(self.scale))
        )


def apply(kind: Any, step: Callable[..., Rounded], arguments: Sequence[Scaled]) -> Scaled:
    """Do one operation. ``step`` is the same operation on plain numbers."""
    mantissas, scales = [a.mantissa for a in arguments], [a.scale for a in arguments]
    if kind is sp.Add:
        return _sum(arguments)
    if kind is sp.Mul:
        return Scaled(step(*mantissas), sum(scales))
    if kind == "quotient":
        return Scaled(step(*mantissas), scales[0] - scales[1])
    if kind is sp.Pow:
        base, exponent = mantissas[0], arguments[1].plain()
        if np.iscomplexobj(exponent.value):
            return Scaled(step(arguments[0].plain(), exponent))
        size = np.log(np.where(base.value == 0, 1.0, abs(base.value)))[()]
        unit = Scaled(base, -size).plain()
        unit = unit._replace(value=np.sign(base.value))  # exactly, since -1 takes whole powers only
        return Scaled(step(unit, exponent), (scales[0] + size) * exponent.value)
    if kind in (sp.exp, sp.cosh, sp.sinh):
        x = arguments[0].plain()
        if kind is sp.exp:
            return _exp(x)
        rising, falling = _exp(x), _exp(x._replace(value=-x.value))
        weights = (np.float64(0.5), np.float64(0.5 if kind is sp.cosh else -0.5))
        halves = zip((rising, falling), weights, strict=True)
        return _sum([Scaled(multiply(Rounded(w), part.mantissa), part.scale) for part, w in halves])
    if kind is sp.log:
        return Scaled(
            add(False, call(sp.log, mantissas[0]), Rounded(np.float64(1) * scales[0], ROUNDING))
        )
    return Scaled(step(*(argument.plain() for argument in arguments)))


def _exp(x: Rounded) -> Scaled:
    turn = np.exp(x.value - x.value.real)
    return Scaled(Rounded(turn, 2 * ROUNDING, x.error + 0 * abs(turn)), x.value.real)


def _sum(terms: Sequence[Scaled]) -> Scaled:
    largest = reduce(np.maximum, (np.where(t.mantissa.value == 0, -np.inf, t.scale) for t in terms))
    largest = np.where(np.isfinite(largest), largest, 0.0)[()]
    return Scaled(add(False, *(term.plain(largest) for term in terms)), largest)
