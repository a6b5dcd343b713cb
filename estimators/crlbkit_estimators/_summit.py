"""The search for the likelihood's global maximum among rival starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit_estimators._input import alias
from crlbkit_estimators._likelihood import (
    FREQUENCY,
    LOG_HEIGHT,
    LOG_JITTER,
    LOG_NOISE,
    climb,
    evaluate,
)
from crlbkit_estimators._starts import Heights, Record, starts

_LEVELS = [LOG_JITTER, LOG_NOISE]
_NO_NOISE = math.log(1e-8)
_HEAT = 200  # the number of samples on which hopeless starts are weeded out
_GOLDEN = (math.sqrt(5) - 1) / 2  # spreads them without falling in step with any period
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Summit:
    """A local maximum."""

    point: FloatArray
    value: float
    converged: bool
    noise_free: bool
    free: BoolArray
    growth: float


@dataclass(frozen=True)
class Search:
    """One record's search.

    ``heights`` is None where the amplitude is to be estimated. ``given`` holds the logarithms of
    the noise levels that are not, by their place in a point.
    """

    record: Record
    heights: Heights | None
    given: Mapping[int, float]
    stray: float

    def summits(self) -> list[Summit]:
        """Climb from every start that might win. Return the summits, highest first."""
        found = [self.climb(point) for point in self._contenders(self._starts())]
        return sorted(found, key=lambda summit: -summit.value)

    def _starts(self) -> list[FloatArray]:
        if self.heights is not None:
            return starts(self.record, self.heights)
        # A ramp's variance is 1/12 of its height squared, and its fundamental 1/2π to each side.
        centred = self.record.z - self.record.z.mean()
        guesses = (math.sqrt(12) * centred.std(), math.tau * self.record.peaks(centred, 1)[1][0])
        return [
            point
            for guess in guesses
            for point in starts(self.record, np.vectorize(lambda _, height=guess: float(height)))
        ]

    def _contenders(self, points: list[FloatArray]) -> list[FloatArray]:
        z, n = self.record.z, self.record.n
        rounds = [(z, n, 8 + 2 * math.sqrt(len(z)))]
        if len(z) > 2 * _HEAT:
            some = (np.arange(_HEAT) * _GOLDEN % 1 * len(z)).astype(int)
            rounds.insert(0, (z[some], n[some], 40.0))
        for samples, steps, margin in rounds:
            if len(points) > 1:
                values = np.array(
                    [evaluate(samples, steps, p, 0.0, self.stray, _NOTHING)[0] for p in points]
                )
                order = np.argsort(-values, kind="stable")
                points = [points[i] for i in order if values[i] >= values.max() - margin]
        return points[:6]

    def _tie_height(self, point: FloatArray) -> float:
        """Set the height that goes with the frequency, and return its logarithm's derivative."""
        if self.heights is None:
            return 0.0
        around = np.clip(alias(point[FREQUENCY]) + np.array([-1e-5, 0, 1e-5]), -0.5, 0.5)
        below, point[LOG_HEIGHT], above = np.log(self.heights(around))
        return float((above - below) / (around[2] - around[0]))

    def climb(self, start: FloatArray) -> Summit:
        """Climb to the nearest maximum.

        The noise levels are free at first even if they are given, since starting them too high
        smooths the way. Each stays above the spacing of the samples' phases, which is the finest
        blur that can be seen, unless both want to go lower.
        """
        z, n, point = self.record.z, self.record.n, start.copy()
        free = np.array([True] * LOG_HEIGHT + [self.heights is None])
        floor, growth = math.log(min(0.3 / len(z), 0.003)), self._tie_height(point)
        while True:
            point[_LEVELS] = np.maximum(point[_LEVELS], floor)
            value, converged = climb(z, n, point, free, growth, self.stray, floor)
            extrapolated, growth = point[LOG_HEIGHT], self._tie_height(point)
            resting = point[_LEVELS].max() <= floor + 0.01
            if not resting or floor <= _NO_NOISE:
                break
            floor = max(floor - 3, _NO_NOISE)
        for place, level in self.given.items():
            point[place], free[place] = max(level, floor), False
        if self.given or abs(point[LOG_HEIGHT] - extrapolated) > 1e-3 * math.exp(floor):
            value, converged = climb(z, n, point, free, growth, self.stray, floor)
        noise_free = bool(resting and np.ptp(z) > 1e3 * math.exp(floor))
        return Summit(point, value, converged, noise_free, free, growth)
