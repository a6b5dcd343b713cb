"""What must hold of the values for a model to be a distribution with a bound."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from crlbkit.bounds import tabulation
from crlbkit.bounds.removable import Formulas
from crlbkit.bounds.source import Points, count, describe
from crlbkit.bounds.summation import MAX_SUMMED, first_place
from crlbkit.core.arrays import BoolArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import distribution, m, n
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.program import Program
from crlbkit.symbolic.sums import is_geometric


@dataclass(frozen=True)
class _Demand:
    """What the sign of an expression must be, and what to say where it is not."""

    subject: str
    holds: Callable[[Any], Any]
    mend: str


_MUST_BE_POSITIVE = "It must be positive: change it or the values."
_MUST_NOT_BE_NEGATIVE = "It must not be negative: change it or the values."
_VARIANCE = _Demand("The variance", lambda sign: sign > 0, _MUST_BE_POSITIVE)
_PRIOR = _Demand("The prior's", lambda sign: sign > 0, _MUST_BE_POSITIVE)
_COUNT = _Demand("The mean count", lambda sign: sign >= 0, _MUST_NOT_BE_NEGATIVE)
_DOMAIN = _Demand("Under a logarithm or a root,", lambda sign: sign >= 0, _MUST_NOT_BE_NEGATIVE)
_KINK = _Demand(
    "The model has a kink where", lambda sign: sign != 0, "No bound holds there: move a value."
)


class Condition:
    """A demand on one expression.

    Attributes
    ----------
    steps
        How many values of n must be tried, at most.
    implied
        Whether the expression is a square, which can fail only by being 0. A finite and positive
        bound from a single source of information then shows that it does not.
    """

    def __init__(self, demand: _Demand, expression: sp.Expr, unknown: Collection[str]) -> None:
        self._demand, self._expression = demand, expression
        self.formula = Formulas(Program([expression]), unknown)
        self.implied = bool(expression.is_nonnegative) and demand is not _COUNT
        self.steps = 1
        if expression.has(n):
            self.steps = 2 if is_geometric(expression) else MAX_SUMMED

    def check(self, points: Points) -> BoolArray:
        """Raise `InputError` at the first point and step where the demand is not met.

        Returns a mark for each point at which a mean count touches 0 as the unknowns vary.
        """
        used = {name: points[name] for name in ("N", *self.formula.program.inputs - {"n"})}
        nulls = np.zeros(count(used), dtype=bool)
        for which, values, live in self._blocks(used):
            signs = tabulation.signs(self.formula, values, live)
            if (signs > 0).all():
                continue
            if (bad := live & ~self._demand.holds(signs)).any():
                self._refuse(first_place(self.formula, values, bad), zero=signs[bad][0] == 0)
            if self._demand is _COUNT:
                zero = live & (signs == 0)
                zero &= ~tabulation.always_zero(self.formula, values, zero)
                nulls[which] |= zero.any(axis=1)
        return nulls

    def _blocks(self, points: Points) -> Iterator[tuple[slice, dict[str, Any], BoolArray]]:
        if self.steps > 1:
            yield from tabulation.grid_blocks(points, self.steps)
        else:
            columns = {name: array[:, None] for name, array in points.items()}
            yield slice(None), columns, np.broadcast_to(True, (count(points), 1))

    def _refuse(self, at: dict[str, float], zero: bool) -> NoReturn:
        value = 0.0 if zero else tabulation.tabulate(self.formula, at, (1,)).real.item()
        where = f" at {describe(at)}" if at else ""
        subject = f"{self._demand.subject} {as_text(self._expression)}"
        raise InputError(f"{subject} is {value:.6g}{where}. {self._demand.mend}")


def conditions(information: Information, needed: Collection[str]) -> list[Condition]:
    """List the demands that can be checked with the values in ``needed``."""
    model = information.model
    demands = [(_VARIANCE, variance) for variance in model.variance]
    demands += [(_PRIOR, std) for std in model.prior_std.values()]
    if model.family == "poisson":
        demands += [(_COUNT, mean) for mean in model.mean]
    for formula in distribution(model):
        inner = {part.args[0] for part in formula.atoms(sp.log)}
        inner |= {
            p.base for p in formula.atoms(sp.Pow) if not (p.exp.is_integer or p.exp.is_Symbol)
        }
        demands += [
            (_DOMAIN, part)
            for part in sorted(inner, key=sp.default_sort_key)
            if not part.has(sp.I, m) and not part.is_nonnegative
        ]
    derivatives = [row.gradient for row in information.rows] + list(information.gradients.values())
    kinks = {k.args[0] for d in derivatives for k in d.atoms(sp.sign, sp.Heaviside)}
    demands += [(_KINK, k) for k in sorted(kinks, key=sp.default_sort_key) if k.has(*model.unknown)]
    unknown = [symbol.name for symbol in model.unknown]
    return [
        Condition(demand, expression, unknown)
        for demand, expression in dict.fromkeys(demands)
        if {symbol.name for symbol in expression.free_symbols} <= {*needed, "n"}
    ]
