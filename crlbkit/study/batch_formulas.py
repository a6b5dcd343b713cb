"""A model's formulas at many points: in plain float64, with more care only where it is needed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.tabulation import failed, in_float64, mend
from crlbkit.core.arrays import BoolArray
from crlbkit.study.sampling import compiled
from crlbkit.symbolic.functions import JUMPS
from crlbkit.symbolic.model import Model
from crlbkit.symbolic.nodes import DataValue
from crlbkit.symbolic.steps import n

_TOLERANCE = 1e-8  # of an entry, or of a typical one: under the noise up to an SNR of 160 dB
_NEAR_STEP_ZERO = (1e-40, 1e-30)  # two values of n, both far under any scale of a model
_ASIDE = 2**0.5 / 1000  # a move that takes a value off any special point


class BatchFormulas:
    """Expressions to be evaluated on arrays that broadcast against each other.

    Attributes
    ----------
    inputs
        The names that they use.
    """

    def __init__(self, model: Model, expressions: Iterable[sp.Expr]) -> None:
        self._formulas = [_Formula(model, sp.sympify(one, strict=True)) for one in expressions]
        self.inputs = {name for one in self._formulas for name in one.program.inputs}

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """Return each expression, with only the axes along which it varies.

        An entry is not finite where the expression is undefined and has no limit.
        """
        return [formula(values) for formula in self._formulas]


class _Formula:
    """One expression, by the cheapest of plain float64, bounded float64 and balls that is safe."""

    def __init__(self, model: Model, expression: sp.Expr) -> None:
        self._formula = compiled(model, [expression])
        self.program = self._formula.program
        self._divides_sum = _may_read_zero_over_zero(expression)
        self._may_cancel = any(
            total.atoms(sp.Function, sp.Pow) for total in expression.atoms(sp.Add)
        )
        self._smooth_in_step = expression.has(n) and not expression.has(DataValue, *JUMPS)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if self._divides_sum or (self._may_cancel and self._loses_digits(values)):
            (result,) = self.program.rounded(values)
            value, doubtful = result.value, ~np.isfinite(result.value)
            if result.absolute is not None:
                doubtful = doubtful | _inaccurate(value, result.absolute)
        else:
            (value,) = self.program.plain(values)
            if np.isfinite(value.sum()):
                return value
            doubtful = ~np.isfinite(value)
        if not doubtful.any():
            return value
        value, doubtful = np.array(value, ndmin=1), np.atleast_1d(doubtful)
        value[doubtful] = self._with_care(
            self._formula.select(values, doubtful), doubtful[doubtful]
        )
        return value

    def _loses_digits(self, values: Mapping[str, Any]) -> bool:
        """Try the first row for a cancellation that comes of the scales, and so is in all rows."""
        first = {
            k: values[k][:1] if np.ndim(values[k]) == 2 else values[k] for k in self.program.inputs
        }
        (result,) = self.program.rounded(first)
        return bool(np.max(result.error) > _TOLERANCE * np.max(abs(result.value)))

    def _with_care(self, values: Mapping[str, Any], wanted: BoolArray) -> Any:
        """Evaluate on flat arrays, with exponentials of any size, and in balls where that fails."""
        table = in_float64(self._formula, values, wanted)
        places = failed(table) | (table.error[0] > _TOLERANCE * abs(table.value[0]))
        places &= ~self.program.outside_domain(values)
        for column in values.values():
            places &= np.isfinite(column)
        if self._smooth_in_step and (first := places & (values["n"] == 0)).any():
            limits, found = self._limit_at_step_zero(self._formula.select(values, first))
            table.value[0, first] = np.where(found, limits, table.value[0, first])
            places[first] = ~found
        mend(table, self._formula, values, places)
        return table.value[0]

    def _limit_at_step_zero(self, values: Mapping[str, Any]) -> tuple[Any, BoolArray]:
        """Return the limit as n falls to 0, and where it was found in float64.

        A formula such as ``sin(a*n)/(a*n)`` needs it at every point, and balls would be slow. By
        the rule of `numeric.removable`, n moves only if it does not help to move the other values.
        """
        aside = {name: values[name] + _ASIDE * (k + 1) for k, name in enumerate(sorted(values))}
        (elsewhere,) = self.program.plain({**aside, "n": values["n"]})
        nearest, near = (
            self.program.rounded({**values, "n": values["n"] + step})[0] for step in _NEAR_STEP_ZERO
        )
        error = abs(nearest.value - near.value) + nearest.error
        return nearest.value, np.isnan(elsewhere) & (error < _TOLERANCE * abs(nearest.value))


def _inaccurate(value: Any, error: Any) -> Any:
    """Mark the entries whose error is large, beside both themselves and the accurate entries."""
    size = abs(value)
    accurate = error <= _TOLERANCE * size
    if accurate.all():
        return ~accurate
    typical = np.median(size[accurate]) if accurate.any() else 0.0
    return ~(accurate | (error <= _TOLERANCE * typical))


def _may_read_zero_over_zero(expression: sp.Expr) -> bool:
    """Tell whether a sum is divided by something that may vanish with it.

    Near such a point, as a = 0 in ``(1 - exp(-a*n))/a``, float64 gives a finite but wrong value.
    """
    for node in sp.preorder_traversal(expression):
        if node.is_Mul:
            sums = (total for f in node.args if not _divisors(f) for total in f.atoms(sp.Add))
            if any(total.free_symbols & _divisors(node) for total in sums):
                return True
        elif node.is_Add:  # the same, multiplied out
            divisors = [symbol for term in node.args for symbol in _divisors(term)]
            if len(set(divisors)) < len(divisors):
                return True
    return False


def _divisors(product: sp.Expr) -> set[sp.Symbol]:
    """Return the symbols in a product's denominator."""
    below = (f for f in sp.Mul.make_args(product) if f.is_Pow and f.exp.is_negative)
    return {symbol for factor in below for symbol in factor.free_symbols}
