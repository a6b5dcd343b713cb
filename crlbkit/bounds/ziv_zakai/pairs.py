"""The probability of confusing θ with θ + δ, averaged over a uniform prior.

    A(δ) = overlap(δ) · mean of Q(d(θ, θ + δ)/2) over the θ for which both lie in the ranges

The overlap is the share of the prior that those θ hold: the product of 1 − |δ_k|/W_k.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

from crlbkit.bounds.ziv_zakai.distance import Distance
from crlbkit.core.arrays import BoolArray, FloatArray, wrapped

_PAIRS_AT_ONCE = 2**17  # which keeps the arrays to some megabytes
_FARTHEST = 1e150  # a distance whose square is still a float


@dataclass(frozen=True)
class Pairs:
    """The pairs of values that a uniform prior holds. Each array has an entry for each unknown.

    Attributes
    ----------
    varying
        Marks the unknowns on whose values d depends. The others need no averaging.
    periods
        Where it is not 0, the range is one period of the model, to within a small mismatch. An
        offset then wraps, so that every θ has a partner.
    """

    distance: Distance
    low: FloatArray
    widths: FloatArray
    varying: BoolArray
    periods: FloatArray

    def sample(self, size: int, seed: int) -> FloatArray:
        """Return evenly spread points of the unit cube, or one if d is the same everywhere."""
        if not self.varying.any():
            return np.full((1, len(self.low)), 0.5)
        points = np.full((size, len(self.low)), 0.5)
        points[:, self.varying] = sobol(int(self.varying.sum()), size, seed)
        return points

    def reduced(self, offsets: FloatArray) -> FloatArray:
        """Return offsets less their whole periods."""
        reduced = offsets.copy()
        for k in np.flatnonzero(self.periods):
            reduced[..., k] = wrapped(offsets[..., k], self.periods[k])
        return reduced

    def distances(self, offsets: FloatArray, points: FloatArray) -> FloatArray:
        """Return d, shaped (offset, point), with the unit cube laid over each offset's overlap."""
        lost = np.where(self.periods > 0, 0.0, offsets)[:, None, :]
        places = self.low + np.maximum(-lost, 0) + points * (self.widths - abs(lost))
        flat = places.reshape(-1, len(self.low))
        each = np.repeat(offsets, len(points), axis=0)
        for k in np.flatnonzero(self.varying & (self.periods > 0)):  # keep the partner in the range
            turns = np.floor((flat[:, k] + each[:, k] - self.low[k]) / self.periods[k])
            each[:, k] -= turns * self.periods[k]
        found = self.distance(flat, each)
        return np.minimum(found, _FARTHEST).reshape(len(offsets), len(points))

    def confusion(self, offsets: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return log A for each offset, and the least and the mean d as two rows."""
        lost = np.where(self.periods > 0, abs(self.widths - self.periods), abs(offsets))
        overlap = np.maximum(1 - lost / self.widths, 0).prod(axis=1)
        logs, summary = np.full(len(offsets), -np.inf), np.full((2, len(offsets)), np.inf)
        inside, at_once = np.flatnonzero(overlap > 0), max(1, _PAIRS_AT_ONCE // len(points))
        for first in range(0, len(inside), at_once):
            rows = inside[first : first + at_once]
            distances = self.distances(offsets[rows], points)
            logs[rows] = np.log(overlap[rows]) + log_mean(log_ndtr(-distances / 2))
            summary[:, rows] = distances.min(axis=1), distances.mean(axis=1)
        return logs, summary


def log_mean(logs: FloatArray) -> FloatArray:
    """Return the logarithm of the mean of exp(logs) along the last axis, without underflow."""
    top = logs.max(axis=-1, keepdims=True)
    return np.asarray(top[..., 0] + np.log(np.exp(logs - top).mean(axis=-1)))


@lru_cache(maxsize=64)
def sobol(dimensions: int, size: int, seed: int) -> FloatArray:
    """Return scrambled Sobol points. The seed is fixed, so a bound is the same in every run."""
    from scipy.stats import qmc  # which is slow to load

    return np.asarray(qmc.Sobol(dimensions, bits=52, seed=seed).random(size))
