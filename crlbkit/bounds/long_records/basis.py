"""The gradient of the mean as a combination of columns, of which the powers of n are exact.

Whitening a walk takes differences, which cancel most digits of a polynomial: rounding ``(n*T)^2``
to float64 would spoil its second difference at N = 1e7. So the filter makes the powers of n itself,
and their coefficients are applied after it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from flint import acb

from crlbkit.bounds import tabulation
from crlbkit.bounds.ball_budget import Budget
from crlbkit.bounds.inversion import Uncertain
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.steps import n

_MAX_DEGREE = 8  # each power costs a column, and a higher one is seldom part of a trend


class Basis:
    """The columns 1, n, n² …, and then one for what is left of each entry of a gradient.

    Attributes
    ----------
    powers, others
        How many columns are powers of n, and how many are not.
    column_formulas, weight_formulas
        Those other columns, which may be complex, and the matrix that turns all into gradients.
    inputs
        The values that the columns depend on.
    """

    @sympy_defaults()
    def __init__(self, gradient: sp.Matrix, unknown: list[str]) -> None:
        split = [_split(entry) for entry in gradient]
        self.powers = max(len(coefficients) for coefficients, _, _ in split)
        others = list(dict.fromkeys(column for _, factor, column in split if factor != 0))
        weights = sp.zeros(self.powers + len(others), len(split))
        for j, (coefficients, factor, column) in enumerate(split):
            for power, coefficient in enumerate(coefficients):
                weights[power, j] = coefficient
            if factor != 0:
                weights[self.powers + others.index(column), j] = factor
        self._shape, self._weights = weights.shape, Formulas(Program(weights), unknown)
        self._columns = Formulas(Program(others), unknown)
        self.column_formulas, self.weight_formulas = others, weights
        self._complex = any(column.has(sp.I) for column in others)
        self.others = len(others) * (2 if self._complex else 1)
        self.inputs = self._columns.program.inputs - {"n"}

    def columns(
        self, values: Mapping[str, float], first: int, stop: int, budget: Budget | None
    ) -> Uncertain:
        """Return the other columns at these steps, a row each; NaN where one has no value.

        They are real: complex ones give their real parts, and then their imaginary parts.
        """
        if not self.others:
            return Uncertain(*np.zeros((2, 0, stop - first)))
        at = {**values, "n": np.arange(first, stop, dtype=np.float64)}
        value, error = _table(self._columns, at, stop - first, budget)
        if self._complex:
            return Uncertain(np.vstack([value.real, value.imag]), np.vstack([error, error]))
        return Uncertain(value, error)

    def weights(self, values: Mapping[str, float], budget: Budget | None) -> Uncertain:
        """Return the matrix, with a row for each column, that turns the columns into gradients."""
        value, error = (p.reshape(self._shape) for p in _table(self._weights, values, 1, budget))
        return Uncertain(self._for_both_parts(value, 1j), self._for_both_parts(error, 1))

    def weights_in_balls(self, values: Mapping[str, float], bits: int) -> Any:
        """As `weights`."""
        weights = self._weights.enclose(values, bits).reshape(self._shape)
        return self._for_both_parts(weights, acb(0, 1))

    def _for_both_parts(self, weights: Any, unit: Any) -> Any:
        """Add the rows of complex columns' imaginary parts, which are ``unit`` times the real."""
        return np.vstack([weights, weights[self.powers :] * unit]) if self._complex else weights


def _table(
    formulas: Formulas, values: Mapping[str, Any], size: int, budget: Budget | None
) -> Uncertain:
    if not formulas.program.size:
        return Uncertain(*np.zeros((2, 0, size)))
    table = tabulation.in_float64(formulas, values, np.ones(size, dtype=bool))
    tabulation.mend(table, formulas, values, tabulation.failed(table), budget)
    return table


def _split(entry: sp.Expr) -> tuple[list[sp.Expr], sp.Expr, sp.Expr]:
    """Write an entry as a polynomial in n plus ``factor * column``, with no n in the factor.

    Returns the polynomial's coefficients from the constant up, the factor and the column.
    """
    terms = _terms(entry)
    polynomial = sp.Add(*(term for term in terms if _degree(term) <= _MAX_DEGREE))
    rest = sp.Add(*(term for term in terms if _degree(term) > _MAX_DEGREE))
    coefficients = []
    if polynomial != 0:  # Taylor's formula finds them without multiplying anything out
        for power in range(int(_degree(polynomial)) + 1):
            coefficients.append(polynomial.xreplace({n: sp.S.Zero}) / math.factorial(power))
            polynomial = polynomial.diff(n)
    factor, column = rest.as_independent(n, as_Add=False)
    return coefficients, factor, column


def _terms(entry: sp.Expr) -> list[sp.Expr]:
    """Return the terms of a sum, looking inside ``constant * (a + b)`` too."""
    if entry.is_Add:
        return [term for part in entry.args for term in _terms(part)]
    factor, varying = entry.as_independent(n, as_Add=False)
    return [factor * term for term in _terms(varying)] if varying.is_Add else [entry]


def _degree(expression: sp.Expr) -> float:
    """Return a bound on the degree in n, which is infinite for what is no polynomial."""
    if not expression.has(n):
        return 0
    if expression == n:
        return 1
    if expression.is_Add:
        return max(map(_degree, expression.args))
    if expression.is_Mul:
        return sum(map(_degree, expression.args))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return int(expression.exp) * _degree(expression.base)
    return math.inf
