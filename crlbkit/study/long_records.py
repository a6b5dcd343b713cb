"""Simulation and likelihood in noise processes of known levels, in O(N) time and memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import signal

from crlbkit.bounds.evaluator import describe
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.long_records.kalman import KalmanFilter
from crlbkit.bounds.long_records.process_noise import ProcessNoise
from crlbkit.bounds.long_records.state_space import Levels
from crlbkit.bounds.tabulation import BLOCK
from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.gaussian import Gaussian
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.sampling import Draw, IndependentSampler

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
        self._noise = _process_noise(evaluator)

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

    def value(self, record: Any, values: _Values) -> tuple[float, float]:
        levels, mean = self._noise.levels(values).value, self._sampler.curve(values)
        residuals = self._real_residuals(record, mean)
        squares = float((whiten_rows(levels, residuals)[0] ** 2).sum())
        # Each residual is rounded, and is then multiplied by about 1/√(least variance).
        sizes = np.linalg.norm(residuals) + np.linalg.norm(mean)
        rounding = 8 * ROUNDING * (squares + sizes / math.sqrt(levels.least_variance))
        copies = self._parts * record.size / len(record)
        return -copies / 2 * squares, copies * float(rounding)

    def score_and_fisher(self, record: Any, values: _Values) -> tuple[FloatArray, FloatArray]:
        """With d the whitened derivatives of the mean, the score is ``parts * Re(d* r)``."""
        basis, mean = self._noise.basis, self._sampler.curve(values)
        residuals, weights = self._real_residuals(record, mean), basis.weights(values, None).value
        levels, width = self._noise.levels(values).value, len(weights)
        kalman = KalmanFilter.start(levels, basis.powers, basis.others + len(residuals))
        score, fisher = np.zeros(weights.shape[1]), np.zeros((weights.shape[1],) * 2)
        for first in range(0, len(mean), BLOCK):
            stop = min(first + BLOCK, len(mean))
            columns = basis.columns(values, first, stop, None).value
            whitened, kalman = kalman.whiten(np.vstack([columns, residuals[:, first:stop]]))
            slopes = weights.T @ whitened[:width]
            score += slopes.real @ whitened[width]
            if self._parts == 2:
                score += slopes.imag @ whitened[width + 1]
            fisher += (slopes.conj() @ slopes.T).real
        copies = self._parts * record.size / len(record)
        return copies * score, copies * fisher

    def _real_residuals(self, record: Any, mean: Any) -> FloatArray:
        """Return the residuals as a row; for complex samples, a row for each part.

        Repeats are averaged, since their scatter about the average tells nothing of the mean.
        """
        residual = (record.reshape(len(record), -1) - mean[:, None]).mean(axis=1)
        return np.array([residual.real, residual.imag][: self._parts])
