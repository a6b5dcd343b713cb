"""Studies of the link with its wraps removed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import Points
from crlbkit.bounds.values import check_samples
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.unwrapped_bound import UnwrappedEvaluator
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.symbolic.line_model import LINE
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.generated import unwrapped
from crlbkit.study.case import Case
from crlbkit.study.draws import Prior
from crlbkit.study.model_scenario import ModelScenario, check_sizes
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Search


class UnwrappedScenario(Scenario):
    """The link's line. An estimator is one for `slope-noise-line`."""

    has_own_ml = ml_runs_in_blocks = True
    unknown = link.QUANTITIES

    def __init__(self, known: Sequence[str]) -> None:
        if known:
            raise InputError(
                "known: a study of unwrapped estimates both offset and slope. Remove it."
            )
        self.evaluator, self._line = UnwrappedEvaluator(), ModelScenario(LINE, ())
        self.quantities, self.needed = self.evaluator.targets, ["N"]
        self.fitted = self._line.fitted

    def parameters(self, result: Any) -> Sequence[float]:
        """Return the line's offset and slope."""
        return self._line.parameters(result)

    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""
        check_sizes(points["N"])
        check_samples(self.evaluator, points["N"])
        self.evaluator.evaluate(points)

    def search(self, prior: Prior) -> Search:
        """Refuse, since the link's three unknowns reach the record only through two numbers."""
        raise InputError(
            "The unwrapped line has an offset and a slope, which cannot fix distance, frequency "
            "offset and phase together. Use the model 'sawtooth', or 'slope-noise-line' for the "
            "line itself."
        )

    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""
        line = {
            name: float(value) for name, value in call_generated(unwrapped.line, values).items()
        }
        case = self._line.case({**line, "N": values["N"]})

        def convert(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
            at = {**values, **dict(zip(self.fitted, fitted.T, strict=True))}
            quantities = call_generated(unwrapped.quantities, at)
            return np.transpose(list(quantities.values())), call_generated(unwrapped.gradients, at)

        bound = np.array(list(call_generated(unwrapped.bounds, values).values()))
        truth, gradients = convert(case.truth)

        def efficient(record: FloatArray) -> FloatArray:
            assert case.efficient_error is not None
            return gradients @ case.efficient_error(record)

        return replace(
            case,
            values=values,
            truth=truth,
            efficient_error=case.efficient_error and efficient,
            bound=bound,
            convert=convert,
        )
