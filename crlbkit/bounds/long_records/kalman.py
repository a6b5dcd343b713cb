"""Whitening a long record block by block, with the compiled Kalman filter."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crlbkit.bounds.long_records import kernels
from crlbkit.bounds.long_records.state_space import Levels
from crlbkit.core.arrays import FloatArray

_PAIRS_IN_COVARIANCE, _PAIRS_IN_STATE = 6, 3


@dataclass(frozen=True)
class KalmanFilter:
    """The filter after ``steps`` steps. It whitens ``powers`` powers of n, then other columns.

    ``log_determinant`` is that of the covariance of those steps.
    """

    levels: Levels
    powers: int
    steps: int
    covariance: FloatArray
    states: FloatArray
    log_determinant: float = 0.0

    @classmethod
    def start(cls, levels: Levels, powers: int, columns: int) -> Self:
        """Return the filter before the first step."""
        states = np.zeros(2 * _PAIRS_IN_STATE * (powers + columns))
        return cls(levels, powers, 0, np.zeros(2 * _PAIRS_IN_COVARIANCE), states)

    def whiten(self, columns: FloatArray) -> tuple[FloatArray, Self]:
        """Return the next steps whitened, a row for each column, and the filter after them."""
        *variances, r = map(float, self.levels)
        # In units of the least variance, the kernels neither overflow nor flush what matters.
        unit = float(self.levels.least_variance)
        white, q1, q2, s = (variance / unit for variance in variances)
        size, covariance, states = columns.shape[1], self.covariance.copy(), self.states.copy()
        gains, weights = np.empty(2 * _PAIRS_IN_STATE * size), np.empty(size)
        kernels.advance_covariance((white, q1, q2, s, r), self.steps, covariance, gains, weights)
        columns = np.ascontiguousarray(columns)
        whitened = kernels.innovations(r, self.steps, gains, self.powers, columns, states)
        weights /= unit**0.5
        whitened *= weights
        after = replace(self, steps=self.steps + size, covariance=covariance, states=states)
        log_determinant = self.log_determinant - 2 * float(np.log(weights).sum())
        return whitened, replace(after, log_determinant=log_determinant)
