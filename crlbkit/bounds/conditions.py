"""What must hold of the values for a model to be a distribution with a bound."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.source import Points, describe, point
from crlbkit.bounds.summation import MAX_SUMMED, grid_blocks
from crlbkit.core.errors import InputError
from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import distribution, m, n
from crlbkit.symbolic.program import Program
from crlbkit.symbolic.sums import is_geometric


@dataclass(frozen=True)
class Condition:
    """A demand on one expression. ``steps`` is how many values of n must be tried, at most."""

    subject: str
    demand: str
    holds: Callable[[Any], Any]
    program: Program
    steps: int
    never_negative: bool

    def check(self, points: Points) -> None:
        """Raise `InputError` at the first point and step where the demand is not met."""
        used = {name: points[name] for name in sorted(self.program.inputs - {"n"})}
        if self.steps == 1:
            found = np.atleast_1d(self.program(used)[0])
            if not (good := self.holds(found)).all():
                index = int(good.argmin())
                self._refuse(found[index], point(used, index))
            return
        for which, values, live in grid_blocks({**used, "N": points["N"]}, self.steps):
            found = np.broadcast_to(self.program(values)[0], live.shape)
            if (bad := live & ~self.holds(found)).any():
                row, column = np.argwhere(bad)[0]
                at = point(used, which.start + row) | {"n": float(values["n"][column])}
                self._refuse(found[row, column], at)

    def _refuse(self, value: float, at: dict[str, float]) -> None:
        where = f" at {describe(at)}" if at else ""
        raise InputError(f"{self.subject} is {value:.6g}{where}. {self.demand}")


def conditions(information: Information, needed: Collection[str]) -> list[Condition]:
    """List the demands that can be checked with the values in ``needed``."""
    model = information.model
    positive = "It must be positive: change it or the values."
    not_negative = "It must not be negative: change it or the values."
    demands: list[tuple[str, sp.Expr, str, Callable[[Any], Any]]] = [
        *(("The variance", v, positive, lambda x: x > 0) for v in dict.fromkeys(model.variance)),
        *(("The prior's", s, positive, lambda x: x > 0) for s in model.prior_std.values()),
    ]
    if model.family == "poisson":
        demands += [("The mean count", mean, not_negative, lambda x: x >= 0) for mean in model.mean]
    for formula in distribution(model):
        inner = [part.args[0] for part in formula.atoms(sp.log)]
        inner += [
            p.base for p in formula.atoms(sp.Pow) if not (p.exp.is_integer or p.exp.is_Symbol)
        ]
        demands += [
            ("Under a logarithm or a root,", part, not_negative, lambda x: x >= 0)
            for part in inner
            if not part.has(sp.I, m) and not part.is_nonnegative
        ]
    derivatives = [row.gradient for row in information.rows] + list(information.gradients.values())
    kinks = {k.args[0] for d in derivatives for k in d.atoms(sp.sign, sp.Heaviside)}
    demands += [
        ("The model has a kink where", k, "No bound holds there: move a value.", lambda x: x != 0)
        for k in sorted(kinks, key=sp.default_sort_key)
        if k.has(*model.unknown)
    ]
    return [
        Condition(
            f"{subject} {expression}",
            demand,
            holds,
            program,
            _steps(expression),
            bool(expression.is_nonnegative),
        )
        for subject, expression, demand, holds in demands
        if (program := Program([expression])).inputs <= {*needed, "n"}
    ]


def _steps(expression: sp.Expr) -> int:
    if not expression.has(n):
        return 1
    return 2 if attempt(lambda: is_geometric(expression)) else MAX_SUMMED
