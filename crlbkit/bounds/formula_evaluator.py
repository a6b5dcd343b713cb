"""What is known of a model that is written as formulas, whether or not it has a bound."""

from collections.abc import Mapping, Sequence

import sympy as sp

from crlbkit.bounds.conditions import Condition
from crlbkit.bounds.evaluator import BoundEvaluator, Points
from crlbkit.bounds.independent_noise import IndependentNoise
from crlbkit.bounds.normalisation import UnitMass
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.model import Model, data_columns, parameters, totals_of


class FormulaEvaluator(BoundEvaluator):
    """A `Model`'s names and limits. ``gradients`` has that of each unknown and quantity."""

    takes_data = True
    noise: IndependentNoise | None
    not_regular = ""
    """The warning at values where the bound is only a limit."""
    _conditions: Sequence[Condition | UnitMass]

    def __init__(self, model: Model, gradients: Mapping[str, sp.Matrix]) -> None:
        self.model = model
        self.name, self.defaults, self.units = model.name, model.values, model.units
        self.names, self._totals = list(parameters(model)), totals_of(model)
        self.unknown = [symbol.name for symbol in model.unknown]
        self.targets = [*gradients, *self._totals]
        self.gradient_entries = [entry for gradient in gradients.values() for entry in gradient]
        self.gradients = Formulas(Program(self.gradient_entries), self.unknown)

    def check(self, points: Points) -> None:
        """Refuse values at which the model is no distribution, or loses its bound."""
        for condition in self._conditions:
            condition.check(points)

    def _limit_to_data(self) -> None:
        for column in data_columns(self.model):
            self.extends, self.whole = False, True
            self.max_samples = min(self.max_samples, len(column.values))
