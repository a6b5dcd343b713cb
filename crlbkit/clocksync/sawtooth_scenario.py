"""Studies of the sawtooth link."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import Points
from crlbkit.bounds.values import check_samples
from crlbkit.clocksync import estimator_results, link
from crlbkit.clocksync.bounds import exact_bound
from crlbkit.clocksync.bounds.named_bound import UNWRAPPED
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.simulation import draw
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.generated import link as maps
from crlbkit.study.case import Case
from crlbkit.study.draws import Prior
from crlbkit.study.named_bound import CRAMER_RAO
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Search


class SawtoothScenario(Scenario):
    """Round-trip times. An estimator gets the record and the amplitude as a function of β."""

    bounds = (CRAMER_RAO, UNWRAPPED)
    unknown = link.QUANTITIES

    def __init__(self, known: Sequence[str]) -> None:
        if known:
            raise InputError("known: sawtooth estimators are told the amplitude only. Remove it.")
        self.evaluator = self._exact = exact_bound.ExactEvaluator()
        self.quantities, self.needed = link.QUANTITIES, ["N"]
        self.fitted = ("offset", "frequency", "phase")

    def parameters(self, result: Any) -> Sequence[float]:
        """Return the `fitted` parameters from an estimator's result."""
        return estimator_results.parameters(result)

    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""
        check_samples(self.evaluator, points["N"])
        exact_bound.check_values(points)

    def search(self, prior: Prior) -> Search:
        """Return what searches over a prior on the link's quantities, given its noise levels."""
        from crlbkit.clocksync.posterior.link_search import LinkSearch  # loads numba

        return LinkSearch(prior)

    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""
        size = int(values["N"])
        true_link = link.Link(**{name: values[name] for name in link.UNITS})
        sawtooth, steps = true_link.sawtooth(), np.arange(size)
        # The estimator's link has the known values only, so that it cannot peek at the truth.
        known_link = link.Link(**{name: values[name] for name in link.KNOWN})
        variance, doubts, information = self._exact.with_information(values, steps)

        def curve(fitted: FloatArray) -> FloatArray:
            offset, frequency, phase = fitted
            amplitude = float(known_link.amplitude(frequency))
            return link.Sawtooth(offset, frequency, phase, amplitude).waveform(steps)

        def convert(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
            at = {**values, **dict(zip(("alpha", "beta", "gamma"), fitted.T, strict=True))}
            quantities = call_generated(maps.quantities, at)
            return np.transpose(list(quantities.values())), call_generated(maps.jacobian, at)

        def efficient(record: FloatArray) -> FloatArray:
            from crlbkit.clocksync.efficient_error import efficient_error  # loads numba

            assert information is not None
            return efficient_error(information, record)

        return Case(
            values=values,
            truth=np.array([values[name] for name in self.quantities]),
            bound=variance[: len(self.quantities)],
            doubts=doubts,
            draw=lambda rng: draw(sawtooth, size, rng),
            told=known_link.amplitude,
            curve=curve,
            convert=convert,
            efficient_error=None if doubts else efficient,
        )
