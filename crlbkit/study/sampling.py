"""Drawing records from a model's definition.

A record has a row for each step, and a column for each observation of a step if there are several.
With repeats it has a last axis for them: an array of sensors gives a column for each snapshot.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from scipy import linalg

from crlbkit.bounds.evaluator import describe
from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.arrays import MAX_SAMPLES
from crlbkit.core.errors import InputError
from crlbkit.families.gaussian import Gaussian
from crlbkit.numeric import drawing
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.model import Model, family_of, is_repeated, observations, repeats_of

Draw = Callable[[np.random.Generator], Any]
_Values = Mapping[str, float]


def compiled(model: Model, expressions: Iterable[sp.Expr]) -> Formulas:
    """Return expressions of a model, ready to be tabulated."""
    return Formulas(Program(expressions), [symbol.name for symbol in model.unknown])


def by_step(formulas: Formulas, values: _Values) -> Any:
    """Evaluate at every step, with a row for each expression."""
    steps = np.arange(values["N"], dtype=np.float64)
    return tabulate(formulas, {**values, "n": steps}, steps.shape)


def by_pair(formulas: Formulas, values: _Values) -> Any:
    """Evaluate at every pair of steps, with a matrix for each expression."""
    steps = np.arange(values["N"], dtype=np.float64)
    return tabulate(formulas, {**values, "n": steps[:, None], "m": steps}, (len(steps),) * 2)


def as_record(table: Any) -> Any:
    """Turn a table shaped (observation, step) or (observation, step, repeat) into a record."""
    return table[0] if len(table) == 1 else table.swapaxes(0, 1)


class IndependentSampler:
    """Draws each observation from the model's family."""

    noise_inputs: tuple[str, ...] = ("N",)
    """The values that decide how the noise is correlated."""

    def __init__(self, model: Model) -> None:
        self.family, listed = family_of(model), observations(model)
        self._parameters = {key: compiled(model, (o[key] for o in listed)) for key in listed[0]}
        self.inputs = {name for f in self._parameters.values() for name in f.program.inputs} - {"n"}
        self._repeats = compiled(model, [repeats_of(model)]) if is_repeated(model) else None

    def repeat_axis(self, values: _Values) -> tuple[int, ...]:
        """Return the length of a record's axis of repeats, or nothing if it has none."""
        if self._repeats is None:
            return ()
        repeats = tabulate(self._repeats, values, (1,)).item()
        if abs(repeats - round(repeats)) > 1e-9 * repeats or repeats * values["N"] > MAX_SAMPLES:
            raise InputError(
                f"There are {repeats:g} repeats at {describe(values)}. To be simulated they must "
                f"be a whole number, and make at most {MAX_SAMPLES:,} steps in all."
            )
        return (round(repeats),)

    def curve(self, values: _Values) -> Any:
        """Return where the observations lie, shaped as a record."""
        parameters = {key: by_step(formulas, values) for key, formulas in self._parameters.items()}
        return as_record(drawing.centre(self.family, parameters))

    def at(self, values: _Values) -> Draw:
        """Return a function that draws a record at these values."""
        parameters = self._checked_parameters(values)
        if axis := self.repeat_axis(values):
            parameters = {
                key: np.broadcast_to(array[..., None], array.shape + axis)
                for key, array in parameters.items()
            }
        draw = drawing.sampler(self.family, parameters)
        return lambda rng: as_record(draw(rng))

    def _checked_parameters(self, values: _Values) -> dict[str, Any]:
        parameters = {key: by_step(formulas, values) for key, formulas in self._parameters.items()}
        wrong = [key for key, array in parameters.items() if not np.isfinite(array).all()]
        if wrong or not self.family.can_sample(**parameters):
            key = next(iter(wrong or parameters))
            raise InputError(
                f"The {key} is undefined or too large at {describe(values)}. Change them."
            )
        return parameters


class CorrelatedSampler(IndependentSampler):
    """Draws ``mean + L z``, with z standard noise and L the covariance's Cholesky factor."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._covariance = compiled(model, [model.covariance])
        covariance_inputs = self._covariance.program.inputs - {"n", "m"}
        self.inputs |= covariance_inputs
        self.noise_inputs = tuple(sorted({"N", *covariance_inputs}))
        self._factors: WeakValueDictionary[tuple[float, ...], Any] = WeakValueDictionary()
        self._last_factor = None

    def cholesky_factor(self, values: _Values) -> Any:
        """Return L, or raise ValueError. The last one is kept, as is each that a case holds."""
        key = tuple(values[name] for name in self.noise_inputs)
        if (factor := self._factors.get(key)) is None:
            factor = linalg.cholesky(by_pair(self._covariance, values)[0], lower=True)
            self._factors[key] = factor
        self._last_factor = factor
        return factor

    def at(self, values: _Values) -> Draw:
        """Return a function that draws a record at these values."""
        family, (mean,) = self.family, self._checked_parameters(values)["mean"]
        assert isinstance(family, Gaussian)
        try:
            factor = self.cholesky_factor(values)
        except linalg.LinAlgError:
            raise InputError(
                f"The covariance is too near singular at {describe(values)} to be simulated in "
                "float64. Add more white noise, or use a smaller N."
            ) from None
        shape = mean.shape + self.repeat_axis(values)
        return lambda rng: (mean + (factor @ family.standard_noise(rng, shape)).T).T
