"""What a study needs of a model, and the sawtooth link's way of giving it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlbkit.bounds import exact
from crlbkit.bounds.lines import call
from crlbkit.bounds.source import Points, Source
from crlbkit.bounds.values import check_samples
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import full_turn
from crlbkit.generated import link as maps
from crlbkit.generated import unwrapped
from crlbkit.sawtooth import fits, link
from crlbkit.sawtooth.simulation import draw


@dataclass(frozen=True)
class Case:
    """The model at one set of values. Arrays have an entry for each quantity."""

    truth: FloatArray
    bound: FloatArray
    bound_unwrapped: FloatArray
    doubts: Sequence[str]
    draw: Callable[[np.random.Generator], Any]
    told: Any
    """An estimator's second argument."""
    curve: Callable[[FloatArray], Any]
    """Gives the mean at each step for fitted parameters."""
    convert: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    """Gives the quantities and their gradients for fitted parameters, a row for each fit."""
    baseline: Callable[..., Any] | None = None


class Scenario(ABC):
    """A model that can be simulated and has a bound."""

    source: Source
    quantities: Sequence[str]
    needed: Sequence[str]
    fitted: Sequence[str]
    """The parameters that an estimator returns."""

    @property
    def names(self) -> Sequence[str]:
        """All that can be given a value."""
        return self.source.names

    @property
    def defaults(self) -> Mapping[str, float]:
        """The values that a study need not give."""
        return self.source.defaults

    @property
    def units(self) -> Mapping[str, str]:
        """The units of values and quantities."""
        return self.source.units

    @abstractmethod
    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""

    @abstractmethod
    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""

    @abstractmethod
    def parameters(self, result: Any) -> Sequence[float]:
        """Return the `fitted` parameters from an estimator's result."""

    def errors(self, estimates: FloatArray, truth: FloatArray) -> FloatArray:
        """Return the errors, with the quantities last. Those of angles go the short way round."""
        errors = estimates - truth
        for place, name in enumerate(self.quantities):
            if turn := full_turn(self.units.get(name, "")):
                errors[..., place] -= turn * np.rint(errors[..., place] / turn)
        return errors


class SawtoothScenario(Scenario):
    """Round-trip times. An estimator gets the record and the amplitude as a function of β."""

    def __init__(self, known: Sequence[str]) -> None:
        if known:
            raise InputError("known: sawtooth estimators are told the amplitude only. Remove it.")
        self.source = self._exact = exact.ExactSource()
        self.quantities, self.needed = link.QUANTITIES, ["N"]
        self.fitted = ("offset", "frequency", "phase")

    def parameters(self, result: Any) -> Sequence[float]:
        """Return the `fitted` parameters from an estimator's result."""
        return fits.parameters(result)

    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""
        check_samples(self.source, points["N"])
        exact.check_values(points)

    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""
        size = int(values["N"])
        true_link = link.Link(**{name: values[name] for name in link.UNITS})
        sawtooth, steps = true_link.sawtooth(), np.arange(size)
        # The estimator's link has the known values only, so that it cannot peek at the truth.
        told = link.Link(**{name: values[name] for name in link.KNOWN})
        variance, doubts = self._exact.at(values, steps)
        stand_in = call(unwrapped.bounds, values)

        def curve(fitted: FloatArray) -> FloatArray:
            offset, frequency, phase = fitted
            return link.Sawtooth(
                offset, frequency, phase, float(told.amplitude(frequency))
            ).waveform(steps)

        def convert(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
            at = {**values, **dict(zip(("alpha", "beta", "gamma"), fitted.T, strict=True))}
            return np.transpose(list(call(maps.quantities, at).values())), call(maps.jacobian, at)

        return Case(
            truth=np.array([values[name] for name in self.quantities]),
            bound=variance[:3],
            bound_unwrapped=np.array([stand_in[name] for name in self.quantities]),
            doubts=doubts,
            draw=lambda rng: draw(sawtooth, size, rng),
            told=told.amplitude,
            curve=curve,
            convert=convert,
        )


def make_scenario(model: Any, known: Sequence[str]) -> Scenario:
    """Return the scenario of ``"sawtooth"``, ``"unwrapped"`` or a `Model`."""
    if model == "sawtooth":
        return SawtoothScenario(known)
    from crlbkit.study.model_scenario import ModelScenario, UnwrappedScenario

    return UnwrappedScenario(known) if model == "unwrapped" else ModelScenario(model, known)
