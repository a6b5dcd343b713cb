"""A model that is not regular: its values can be checked, but it has no Cramér–Rao bound."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from crlbkit.bounds.conditions import conditions
from crlbkit.bounds.evaluator import Evaluation, Points, Rate, count
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.independent_noise import MAX_INTEGRATED, MAX_SUMMED
from crlbkit.bounds.model_evaluator import noise_route
from crlbkit.bounds.normalisation import UnitMass
from crlbkit.families.custom import Custom
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import (
    Model,
    distribution,
    family_of,
    noise_alone,
    observations,
    repeats_of,
    targets,
)


class IrregularEvaluator(FormulaEvaluator):
    """Gives NaN for every bound."""

    method = "The model is not regular, and has no Cramér–Rao bound."
    whole = True

    def __init__(self, model: Model) -> None:
        gradients = {
            name: sp.Matrix([target.diff(symbol) for symbol in model.unknown])
            for name, target in targets(model).items()
        }
        super().__init__(model, gradients)
        used = sp.Tuple(*distribution(model), repeats_of(model)).free_symbols
        self.needed = {"N"} | ({symbol.name for symbol in used} & {*self.names})
        family, masses = family_of(model), []
        if isinstance(family, Custom):
            masses = [UnitMass(model, family, one) for one in observations(model)]
        self._conditions = [*conditions(model, self.needed), *masses]
        self.noise, self.max_samples = None, MAX_SUMMED
        if model.covariance is not None:
            self.noise = noise_route(Information(noise_alone(model)))
            self.max_samples = self.noise.max_samples
        if any(mass.steps > 1 for mass in masses):
            self.max_samples = MAX_INTEGRATED
        self._limit_to_data()

    def evaluate(self, points: Points) -> Evaluation:
        """Check the values, and return no bounds."""
        self.check(points)
        return Evaluation({name: np.full(count(points), np.nan) for name in self.targets})

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return no rates."""
        return {}
