"""A model's formulas at many points: in plain float64, with more care only where it is needed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.tabulation import failed, in_float64, mend
from crlbkit.core.arrays import BoolArray
from crlbkit.numeric.removable import Formulas
from crlbkit.study.sampling import compiled
from crlbkit.symbolic.model import Model

_TOLERANCE = 1e-9  # of an entry, or of a typical one: under the noise up to an SNR of 180 dB


class BatchFormulas:
    """Expressions to be evaluated on arrays that broadcast against each other.

    Attributes
    ----------
    inputs
        The names that they use.
    """

    def __init__(self, model: Model, expressions: Iterable[sp.Expr]) -> None:
        listed = [sp.sympify(expression, strict=True) for expression in expressions]
        self._formulas = [(compiled(model, [one]), _may_read_zero_over_zero(one)) for one in listed]
        self.inputs = {name for formula, _ in self._formulas for name in formula.program.inputs}

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """Return each expression, with only the axes along which it varies.

        An entry is not finite where the expression is undefined and has no limit.
        """
        return [_evaluate(formula, values, cancels) for formula, cancels in self._formulas]


def _evaluate(formula: Formulas, values: Mapping[str, Any], cancels: bool) -> Any:
    if cancels:
        (result,) = formula.program.rounded(values)
        value, doubtful = result.value, ~np.isfinite(result.value)
        if result.absolute is not None:
            doubtful = doubtful | _inaccurate(value, result.absolute)
    else:
        (value,) = formula.program.plain(values)
        if np.isfinite(value.sum()):
            return value
        doubtful = ~np.isfinite(value)
    if not doubtful.any():
        return value
    value, doubtful = np.array(value, ndmin=1), np.atleast_1d(doubtful)
    value[doubtful] = _with_care(formula, formula.select(values, doubtful), doubtful[doubtful])
    return value


def _inaccurate(value: Any, error: Any) -> Any:
    """Mark the entries whose error is large, beside both themselves and the accurate entries."""
    size = abs(value)
    accurate = error <= _TOLERANCE * size
    if accurate.all():
        return ~accurate
    typical = np.median(size[accurate]) if accurate.any() else 0.0
    return ~(accurate | (error <= _TOLERANCE * typical))


def _with_care(formula: Formulas, values: Mapping[str, Any], wanted: BoolArray) -> Any:
    """Evaluate on flat arrays, with exponentials of any size, and in balls where that fails."""
    table = in_float64(formula, values, wanted)
    places = failed(table) | (table.error[0] > _TOLERANCE * abs(table.value[0]))
    places &= ~formula.program.outside_domain(values)
    for column in values.values():
        places &= np.isfinite(column)
    mend(table, formula, values, places)
    return table.value[0]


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
