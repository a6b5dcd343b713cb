"""Parts of an expression that SymPy has no class for: data, named definitions and sums."""

import hashlib
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.arrays import FloatArray
from crlbkit.symbolic.steps import N, n


class Label(sp.AtomicExpr):  # type: ignore[misc]
    """A name inside an expression that, unlike a symbol, takes no value."""

    __slots__ = ("name",)
    is_commutative = True
    name: str

    def __new__(cls, name: str) -> "Label":
        label: Label = super().__new__(cls)
        label.name = name
        return label

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return Label, (self.name,)

    def _hashable_content(self) -> tuple[str, ...]:
        return (self.name,)

    def _sympystr(self, _: object) -> str:
        return self.name


class DataColumn(Label):
    """A known value for each step. Two columns are equal if their names and values are.

    Attributes
    ----------
    whole
        Whether all values are whole numbers, and so exact in float64.
    """

    __slots__ = ("digest", "values", "whole")
    values: FloatArray
    digest: str
    whole: bool

    def __new__(cls, name: str, values: FloatArray) -> "DataColumn":
        column: Any = super().__new__(cls, name)
        column.values = np.array(values, dtype=np.float64)
        column.values.flags.writeable = False  # estimators are handed this very array
        column.digest = hashlib.sha256(column.values.tobytes()).hexdigest()
        column.whole = bool((values % 1 == 0).all() and abs(values).max() < 2**53)
        return column  # type: ignore[no-any-return]

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return DataColumn, (self.name, self.values)

    def _hashable_content(self) -> tuple[str, ...]:
        return self.name, self.digest


class DataValue(sp.Function):  # type: ignore[misc]
    """``DataValue(column, step)`` is the column's value at that step."""

    is_real = True

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0].name}[{printer.doprint(self.args[1])}]"


class Defined(sp.Function):  # type: ignore[misc]
    """``Defined(label, step, unit, formula)`` is the formula, printed as its name at that step.

    ``step`` is 0 if the formula holds none. ``unit`` is 1 for a real formula and else the imaginary
    unit, whose sign then tells a conjugate.
    """

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.args[3].diff(symbol)

    def _eval_is_real(self) -> bool | None:
        return True if self.args[2] == 1 else None

    def _sympystr(self, _: object) -> str:
        return str(self.args[0].name)


class StepSum(sp.Function):  # type: ignore[misc]
    """The sum of its argument over n = 0 … N-1."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """Those of the summand, with N in place of n."""
        return {N, *self.args[0].free_symbols} - {n}

    @property
    def is_number(self) -> bool:
        """Never, since it depends on N."""
        return False
