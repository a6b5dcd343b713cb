"""What must hold of the values for a model to be a distribution with a bound."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from crlbkit.bounds import tabulation
from crlbkit.bounds.evaluator import Points, count, describe, point
from crlbkit.bounds.independent_noise import MAX_SUMMED, first_place
from crlbkit.core.arrays import BoolArray
from crlbkit.core.errors import InputError, NoBoundError
from crlbkit.numeric import balls
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.numeric.rewriting import QUOTIENT
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import (
    Model,
    constraints,
    distribution,
    family_of,
    is_repeated,
    noise_of,
    repeats_of,
)
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.steps import m, n
from crlbkit.symbolic.sums import is_geometric

_ROUNDED_ZERO = 1e-30  # what ball arithmetic may leave of a value that is exactly 0
_KINK_BITS = 128  # the two sides of a kink differ in their first digits


@dataclass(frozen=True)
class _Demand:
    """What the sign of an expression must be, and what to say where it is not."""

    subject: str
    allowed_signs: tuple[int, ...]
    mend: str
    degenerate: bool = False
    """As for a family's `Constraint`."""
    error: type[InputError] = InputError


_POSITIVE, _NOT_NEGATIVE = (1,), (0, 1)
_PRIOR = _Demand("The prior's", _POSITIVE, "It must be positive: change it or the values.")
_REPEATS = _Demand("The number of repeats", _POSITIVE, "It must be positive.")
_DOMAIN = _Demand(
    "Under a logarithm or a root,",
    _NOT_NEGATIVE,
    "It must not be negative: change it or the values.",
)
_KINK = _Demand(
    "The model has a kink where", (-1, 1), "No bound holds there: move a value.", error=NoBoundError
)


class Condition:
    """A demand on one expression. A refusal gives the value of ``shown``, which it depends on.

    Attributes
    ----------
    steps
        How many values of n must be tried, at most.
    implied
        Whether the expression is a square, which can fail only by being 0. A finite and positive
        bound from a single source of information then shows that it does not.
    """

    def __init__(
        self, demand: _Demand, shown: sp.Expr, expression: sp.Expr, unknown: Collection[str]
    ) -> None:
        self._demand, self._shown = demand, shown
        self.formula = Formulas(Program([expression]), unknown)
        self.inputs = self.formula.program.inputs
        self.implied = bool(expression.is_nonnegative) and demand.allowed_signs == _POSITIVE
        self.steps = 1
        if expression.has(n):
            self.steps = 2 if is_geometric(expression) else MAX_SUMMED
        self._pairs = expression.has(m)

    def check(self, points: Points) -> BoolArray:
        """Raise `InputError` at the first point and step where the demand is not met.

        Marks each point at which an observation is degenerate, and would not be nearby.
        """
        steps = {"n", "m"} if self._pairs else {"n"}
        used = {name: points[name] for name in ("N", *self.inputs - steps)}
        nulls = np.zeros(count(used), dtype=bool)
        for which, values, live in self._blocks(used):
            signs = tabulation.signs(self.formula, values, live)
            if (signs > 0).all():
                continue
            if (
                bad := self._unexcused(values, live & ~np.isin(signs, self._demand.allowed_signs))
            ).any():
                self._refuse(first_place(self.formula, values, bad), zero=signs[bad][0] == 0)
            if self._demand.degenerate:
                zero = live & (signs == 0)
                zero &= ~tabulation.always_zero(self.formula, values, zero)
                nulls[which] |= zero.any(axis=1)
        return nulls

    def _unexcused(self, values: Mapping[str, Any], unmet: BoolArray) -> BoolArray:
        """Return those of the places where the demand is not met that must be refused."""
        return unmet

    def _blocks(self, points: Points) -> Iterator[tuple[slice, dict[str, Any], BoolArray]]:
        if self._pairs:
            for index in range(count(points)):
                values = point(points, index)
                steps = np.arange(values["N"])
                pairs = {**values, "n": steps[:, None], "m": steps}
                yield slice(index, index + 1), pairs, np.ones((len(steps),) * 2, dtype=bool)
        elif self.steps > 1:
            yield from tabulation.grid_blocks(points, self.steps)
        else:
            columns = {name: array[:, None] for name, array in points.items()}
            yield slice(None), columns, np.broadcast_to(True, (count(points), 1))

    def _refuse(self, at: dict[str, float], zero: bool) -> NoReturn:
        shown = Formulas(Program([self._shown]), self.formula.unknown)
        value = tabulation.tabulate(shown, at, (1,)).real.item()
        if zero and abs(value) < _ROUNDED_ZERO:
            value = 0.0
        where = f" at {describe(at)}" if at else ""
        subject = f"{self._demand.subject} {as_text(self._shown)}"
        raise self._demand.error(f"{subject} is {value:.6g}{where}. {self._demand.mend}")


class _Kink(Condition):
    """The argument of a step in a derivative, as ``abs``, ``min`` and ``max`` leave there.

    It may be 0 where the unknowns do not move it, and where the derivative is the same on both
    sides, as that of ``max(0, x)^2`` is. Without the ``gradient``, the second is no excuse.
    """

    def __init__(
        self, argument: sp.Expr, gradient: sp.Matrix | None, unknown: Collection[str]
    ) -> None:
        super().__init__(_KINK, argument, argument, unknown)
        self._gradient = None
        if gradient is not None:
            # Written as x/|x|, a step reads 0/0 on the kink, and the limit is taken.
            side = QUOTIENT(argument, sp.Abs(argument, evaluate=False))
            steps = {sp.sign(argument): side, sp.Heaviside(argument): (1 + side) / 2}
            self._gradient = Formulas(Program(gradient.xreplace(steps)), unknown)
            self.inputs = self.inputs | self._gradient.program.inputs
            self._pairs = gradient.has(m)
            self.steps = MAX_SUMMED if gradient.has(n) else 1

    def _unexcused(self, values: Mapping[str, Any], unmet: BoolArray) -> BoolArray:
        left = unmet & ~tabulation.always_zero(self.formula, values, unmet)
        if self._gradient is not None and left.any():
            limits = self._gradient.enclose(self._gradient.select(values, left), _KINK_BITS)
            left[left] = ~balls.defined(limits)
        return left


def kinks(information: Information) -> Iterator[Condition]:
    """Yield the demands that no derivative be taken on a kink."""
    unknown = [symbol.name for symbol in information.model.unknown]
    # Where a mean count ends in a kink, its information differs on the two sides, however smooth.
    degenerates = any(c.degenerate for c in family_of(information.model).constraints)
    gradients = [(row.gradient, not degenerates) for row in information.rows]
    gradients += [(gradient, True) for gradient in information.gradients.values()]
    if information.covariance_gradient is not None:
        gradients.append((information.covariance_gradient, True))
    for gradient, may_be_smooth in gradients:
        arguments = {step.args[0] for step in gradient.atoms(sp.sign, sp.Heaviside)}
        for argument in sorted(arguments, key=sp.default_sort_key):
            if argument.has(*information.model.unknown):
                yield _Kink(argument, gradient if may_be_smooth else None, unknown)


def conditions(model: Model, needed: Collection[str]) -> list[Condition]:
    """List the demands on a distribution that can be checked with the values in ``needed``."""
    demands = []
    for constraint, formula, margin in constraints(model):
        signs = _POSITIVE if constraint.strict else _NOT_NEGATIVE
        mend = f"{constraint.demand}: change it or the values."
        demand = _Demand(constraint.subject, signs, mend, constraint.degenerate)
        demands.append((demand, formula, margin))
    if (noise := noise_of(model)) is not None:
        for subject, formula, margin, strict, text in noise.requirements:
            signs = _POSITIVE if strict else _NOT_NEGATIVE
            mend = f"{text}: change it or the values."
            demands.append((_Demand(subject, signs, mend), formula, margin))
    if is_repeated(model):
        demands.append((_REPEATS, repeats_of(model), repeats_of(model)))
    demands += [(_PRIOR, std, std) for std in model.prior_std.values()]
    for formula in distribution(model):
        inner = {part.args[0] for part in formula.atoms(sp.log, sp.loggamma)}
        inner |= {
            p.base for p in formula.atoms(sp.Pow) if not (p.exp.is_integer or p.exp.is_Symbol)
        }
        demands += [
            (_DOMAIN, part, part)
            for part in sorted(inner, key=sp.default_sort_key)
            if not part.has(sp.I, m) and not part.is_nonnegative
        ]
    unknown = [symbol.name for symbol in model.unknown]
    return [
        Condition(demand, shown, expression, unknown)
        for demand, shown, expression in dict.fromkeys(demands)
        if {symbol.name for symbol in expression.free_symbols} <= {*needed, "n"}
    ]
