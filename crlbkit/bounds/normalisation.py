"""The check that a user's log-density is that of a distribution, at and around the values."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds import tabulation
from crlbkit.bounds.evaluator import Points, count, describe
from crlbkit.bounds.independent_noise import MAX_SUMMED, first_place
from crlbkit.core.arrays import BoolArray
from crlbkit.core.errors import InputError
from crlbkit.families.custom import Custom
from crlbkit.families.family import Observation
from crlbkit.numeric.density import MASS_TOLERANCE
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.numeric.rounding import Rounded
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import Model, family_of, observations
from crlbkit.symbolic.steps import n

_UNSETTLED = 1e-3  # an integral with a larger error cannot be told from one that diverges
_DRIFT_TOLERANCE = 1e-6  # of a score's mean, in its standard deviations


class UnitMass:
    """Demands that the density integrate to 1, which proves that the quadrature found all mass."""

    implied = False

    def __init__(
        self, model: Model, family: Custom, observation: Observation, varying: Sequence[int] = ()
    ) -> None:
        """The scores of the parameters at the places ``varying`` are integrated along with it."""
        self._unknown, self._discrete = [symbol.name for symbol in model.unknown], family.discrete
        mass = family.substituted(family.integrand(varying).mass(), observation)
        self._mass = self._compiled([mass])
        self.steps = MAX_SUMMED if mass.has(n) else 1

    def _compiled(self, expressions: Collection[sp.Expr]) -> Formulas:
        return Formulas(Program(expressions), self._unknown)

    @np.errstate(all="ignore")
    def check(self, points: Points) -> BoolArray:
        """Raise `InputError` at the first point and step where a demand is not met."""
        for _, values, live in tabulation.grid_blocks(points, self.steps):
            self._check_block(values, live)
        return np.zeros(count(points), dtype=bool)

    def _check_block(self, values: dict[str, Any], live: BoolArray) -> None:
        table = tabulation.in_float64(self._mass, values, live)
        (mass,), (error,) = table
        wrong = live & (abs(mass - 1) > MASS_TOLERANCE + error) & (error < _UNSETTLED * mass)
        if not wrong.any():  # a part may read 0/0, and have a limit
            tabulation.mend(table, self._mass, values, live & np.isnan(mass))
            wrong = live & ~(abs(mass - 1) <= MASS_TOLERANCE + np.minimum(error, _UNSETTLED))
            wrong |= live & ~(error < _UNSETTLED)
        if not wrong.any():
            return
        at = first_place(self._mass, values, wrong)
        where, verb = f" at {describe(at)}" if at else "", "sum" if self._discrete else "integrate"
        total = mass[wrong][0]
        if not error[wrong][0] < _UNSETTLED * total:
            raise InputError(
                f"exp(log_density) does not {verb} to 1{where}: it is undefined, 0, or without a "
                "total that can be found. Check the values, the formula and the support."
            )
        raise InputError(
            f"exp(log_density) {verb}s to {total:.9g}, not 1{where}. Add the normalising "
            "constant to log_density, or correct the support."
        )


class Normalisation(UnitMass):
    """Also demands that the total stay 1 as each unknown moves: that its score have the mean 0."""

    def __init__(self, information: Information, family: Custom, observation: Observation) -> None:
        unknown, formulas = information.model.unknown, list(observation.values())
        varying = [i for i, formula in enumerate(formulas) if formula.has(*unknown)]
        super().__init__(information.model, family, observation, varying)
        integrand, informative = family.integrand(varying), family.informative(varying)
        drifts, deviations = sp.zeros(len(unknown), 1), sp.zeros(len(unknown), len(informative))
        for place in varying:
            gradient, mean = information.gradient(formulas[place]), family.score(place)
            if place in informative:
                mean = integrand.mean(informative.index(place))
                column = integrand.root()[:, informative.index(place)]
                deviations += gradient * family.substituted(column.T, observation)
            drifts += gradient * family.substituted(mean, observation)
        self._scores = self._compiled([*drifts, *deviations])
        self.steps = MAX_SUMMED if any(formula.has(n) for formula in formulas) else 1

    def _check_block(self, values: dict[str, Any], live: BoolArray) -> None:
        super()._check_block(values, live)
        results = self._scores.program.rounded(values)
        drifts, rest = results[: len(self._unknown)], results[len(self._unknown) :]
        for place, drift in enumerate(drifts):
            width = len(rest) // len(drifts)
            row = rest[place * width : (place + 1) * width]
            self._check_drift(self._unknown[place], drift, row, values, live)

    def _check_drift(
        self, name: str, drift: Rounded, row: list[Rounded], values: dict[str, Any], live: BoolArray
    ) -> None:
        deviation = np.sqrt(sum(entry.value**2 for entry in row))
        wrong = live & (abs(drift.value) > _DRIFT_TOLERANCE * deviation + 2 * drift.error)
        if wrong.any():
            raise InputError(
                f"The total of exp(log_density) is 1 at "
                f"{describe(first_place(self._scores, values, wrong))}, but does not stay 1 as "
                f"{name} moves. Add the part of the normalising constant that depends on {name}. "
                f"If instead an edge of the density moves with {name}, no Cramér–Rao bound exists."
            )


def normalisations(information: Information) -> Iterator[Normalisation]:
    """Yield the check of each observation whose density a user wrote."""
    family = family_of(information.model)
    if isinstance(family, Custom):
        for observation in observations(information.model):
            yield Normalisation(information, family, observation)
