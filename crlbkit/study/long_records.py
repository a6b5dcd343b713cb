"""Simulation and likelihood in noise processes of known levels, in O(N) time and memory."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import signal

from crlbkit.bounds.evaluator import describe
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.independent_noise import real_rows
from crlbkit.bounds.long_records.kalman import KalmanFilter
from crlbkit.bounds.long_records.process_noise import ProcessNoise
from crlbkit.bounds.long_records.state_space import Levels
from crlbkit.bounds.tabulation import BLOCK
from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.gaussian import Gaussian
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.sampling import Draw, IndependentSampler
from crlbkit.study.trial_block import TrialValues
from crlbkit.study.trial_formulas import TrialFormulas
from crlbkit.symbolic.model import noise_of

_Values = Mapping[str, float]


def _process_noise(evaluator: FormulaEvaluator) -> ProcessNoise:
    assert isinstance(evaluator.noise, ProcessNoise)
    return evaluator.noise


def whiten_rows(levels: Levels, rows: Any) -> tuple[Any, float]:
    """Return each row whitened, and log det C. A complex row gives its two parts end to end."""
    parts = np.stack([rows.real, rows.imag], axis=1) if np.iscomplexobj(rows) else rows
    columns = parts.reshape(-1, rows.shape[1])
    kalman, blocks = KalmanFilter.start(levels, 0, len(columns)), []
    for first in range(0, rows.shape[1], BLOCK):
        whitened, kalman = kalman.whiten(columns[:, first : first + BLOCK])
        blocks.append(whitened)
    return np.hstack(blocks).reshape(len(rows), -1), kalman.log_determinant


class ProcessSampler(IndependentSampler):
    """Draws each process by its recursion, which is exact at the steps."""

    def __init__(self, evaluator: FormulaEvaluator) -> None:
        super().__init__(evaluator.model)
        self._noise, noise = _process_noise(evaluator), noise_of(evaluator.model)
        assert noise is not None
        names = {symbol.name for level in noise.formulas for symbol in level.free_symbols}
        self.noise_inputs = tuple(sorted({"N", *names}))

    def at(self, values: _Values) -> Draw:
        """Return a function that draws a record at these values."""
        (mean,) = self._checked_parameters(values)["mean"]
        levels = self._noise.levels(values).value
        if not levels.fit_float64:
            raise InputError(
                f"The noise is beyond the range of float64 at {describe(values)}, so it cannot "
                "be simulated. Change the values or their units."
            )
        shape = self.repeat_axis(values) + mean.shape
        return lambda rng: (mean + self._draw(rng, levels, shape)).T

    def _draw(self, rng: np.random.Generator, levels: Levels, shape: tuple[int, ...]) -> Any:
        """Return the sum of the processes, with the steps along the last axis."""
        family = self.family
        assert isinstance(family, Gaussian)

        def steps(variance: float) -> Any:
            return math.sqrt(variance) * family.standard_noise(rng, shape)

        noise = steps(levels.white)
        if levels.random_walk:
            noise += steps(levels.random_walk).cumsum(axis=-1)
        if q := levels.integrated_random_walk:
            # Over a step, the integral of the rate is the mean of its two ends, plus that of a
            # Brownian bridge, whose variance is q/12.
            changes = steps(q)
            noise += (changes.cumsum(axis=-1) - changes / 2 + steps(q / 12)).cumsum(axis=-1)
        if levels.ar1:
            drive = steps(levels.ar1)
            drive[..., 0] *= math.sqrt(levels.ar1_gain)  # which makes it stationary
            noise += signal.lfilter([1.0], [1.0, -levels.coefficient], drive)
        return noise


class ProcessLikelihood(Likelihood):
    """With the whitened residual r, it is ``-parts/2 * |r|²``: log det C holds no unknown."""

    def __init__(self, evaluator: FormulaEvaluator, sampler: IndependentSampler) -> None:
        self._noise, self._sampler = _process_noise(evaluator), sampler
        self._parts = sampler.family.real_parts
        self._mean = TrialFormulas(evaluator.model, evaluator.model.mean[:1])
        self._columns = TrialFormulas(evaluator.model, self._noise.basis.column_formulas)
        self._weights = TrialFormulas(evaluator.model, self._noise.basis.weight_formulas)

    def _value(self, records: Any, values: TrialValues) -> tuple[FloatArray, FloatArray]:
        means = self._mean.by_step(values)[:, 0]
        residuals = self._real_residuals(records, means)
        squares, least_std = np.empty((2, len(values)))
        for group in values.groups(self._sampler.noise_inputs):
            levels = self._noise.levels(values.one(group[0])).value
            whitened, _ = whiten_rows(levels, residuals[group].reshape(-1, means.shape[1]))
            squares[group] = (whitened**2).reshape(len(group), -1).sum(axis=1)
            least_std[group] = math.sqrt(levels.least_variance)
        # Each residual is rounded, and is then multiplied by about 1/√(least variance).
        sizes = sum(np.linalg.norm(a.reshape(len(a), -1), axis=1) for a in (residuals, means))
        rounding = 8 * ROUNDING * (squares + sizes / least_std)
        return -self._copies(records) / 2 * squares, self._copies(records) * rounding

    def _score_and_fisher(self, records: Any, values: TrialValues) -> tuple[FloatArray, FloatArray]:
        """With d the whitened derivatives of the mean, the score is ``parts * Re(d* r)``."""
        residuals = self._real_residuals(records, self._mean.by_step(values)[:, 0])
        size = len(self._noise.unknown)
        score, fisher = np.zeros((len(values), size)), np.zeros((len(values), size, size))
        for group in values.groups(self._sampler.noise_inputs):
            for slopes, whitened in self._whitened(values[group], residuals[group]):
                parts = np.concatenate([slopes.real, slopes.imag][: self._parts], axis=2)
                score[group] += (parts @ whitened.reshape(len(group), -1, 1))[..., 0]
                fisher[group] += parts @ parts.swapaxes(1, 2)
        return self._copies(records) * score, self._copies(records) * fisher

    def _whitened(
        self, values: TrialValues, residuals: FloatArray
    ) -> Iterator[tuple[Any, FloatArray]]:
        """Yield d and r, a stretch of steps at a time, for trials that share their levels.

        One filter whitens the powers of n, and each trial's other columns and residuals.
        """
        basis, (count, _, steps) = self._noise.basis, residuals.shape
        weights = self._weights.at_values(values).reshape(count, *basis.weight_formulas.shape)
        if basis.others > len(basis.column_formulas):  # imaginary parts are columns of their own
            weights = np.concatenate([weights, 1j * weights[:, basis.powers :]], axis=1)
        levels = self._noise.levels(values.one(0)).value
        kalman = KalmanFilter.start(levels, basis.powers, count * (basis.others + self._parts))
        for first in range(0, steps, BLOCK):
            stop = min(first + BLOCK, steps)
            columns = self._columns.by_step(values, np.arange(first, stop, dtype=np.float64))
            rows = np.concatenate([real_rows(columns, axis=1), residuals[..., first:stop]], axis=1)
            whitened, kalman = kalman.whiten(rows.reshape(-1, stop - first))
            powers = np.broadcast_to(whitened[: basis.powers], (count, basis.powers, stop - first))
            own = whitened[basis.powers :].reshape(rows.shape)
            whitened_basis = np.concatenate([powers, own[:, : basis.others]], axis=1)
            yield weights.swapaxes(1, 2) @ whitened_basis, own[:, basis.others :]

    def _copies(self, records: Any) -> float:
        """Return ``parts`` times the number of repeats."""
        return float(self._parts * records[0].size / records.shape[1])

    def _real_residuals(self, records: Any, means: Any) -> FloatArray:
        """Return the residuals, shaped (trial, part, step). Complex samples have two parts.

        Repeats are averaged, since their scatter about the average tells nothing of the mean.
        """
        residuals = (records.reshape(*means.shape, -1) - means[..., None]).mean(axis=2)
        return np.stack([residuals.real, residuals.imag][: self._parts], axis=1)
