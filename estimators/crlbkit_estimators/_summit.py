"""The search for the likelihood's global maximum among rival starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit_estimators._input import alias
from crlbkit_estimators._likelihood import (
    FREQUENCY,
    LOG_HEIGHT,
    LOG_JITTER,
    LOG_NOISE,
    OFFSET,
    PHASE,
    climb,
    evaluate,
)
from crlbkit_estimators._starts import Heights, Record, starts

_LEVELS = [LOG_JITTER, LOG_NOISE]
_LOW_NOISE = math.log(0.006)
_NO_NOISE = 1e-9  # in amplitudes
_HEAT = 200  # the number of samples on which hopeless starts are weeded out
_GOLDEN = (math.sqrt(5) - 1) / 2  # spreads them without falling in step with any period
_MAX_SUMMITS = 400
_value = attrgetter("value")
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
        echoes, explored = self.record.echoes(), None
        while len(found) < _MAX_SUMMITS and (best := max(found, key=_value)) is not explored:
            explored = best
            for step in (*echoes, *-echoes):
                apart = alias(
                    best.point[FREQUENCY] + step - np.array([s.point[FREQUENCY] for s in found])
                )
                if abs(apart).min() * self.record.span > 0.25:
                    found.append(self.climb(self._shifted(best.point, step)))
        return sorted(found, key=_value, reverse=True)

    def _shifted(self, point: FloatArray, step: float) -> FloatArray:
        """Return a start at another frequency, in phase with the point at most samples."""
        start = point.copy()
        start[FREQUENCY] += step
        start[PHASE] -= np.angle(np.exp(1j * math.tau * step * self.record.n).sum()) / math.tau
        start[_LEVELS] = np.maximum(start[_LEVELS], math.log(0.015))
        return start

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
        blur that can be seen, unless the samples scatter less than that.
        """
        z, n, point = self.record.z, self.record.n, start.copy()
        free = np.array([True] * LOG_HEIGHT + [self.heights is None])
        floor, growth = math.log(min(0.3 / len(z), 0.003)), self._tie_height(point)
        point[_LEVELS] = np.maximum(point[_LEVELS], floor)
        value, converged = climb(z, n, point, free, growth, self.stray, floor)
        if point[_LEVELS].max() < _LOW_NOISE:
            straight = point.copy()
            scatter = self._straighten(straight)
            if scatter < _NO_NOISE < 1e-3 * np.ptp(z):
                straight[_LEVELS] = math.log(_NO_NOISE)
                value = evaluate(z, n, straight, 0.0, self.stray, _NOTHING)[0]
                return Summit(straight, value, True, True, free, growth)
            if (level := math.log(max(scatter, _NO_NOISE))) < floor + 1:
                point, floor = straight, level - 2
                point[_LEVELS] = level - 0.3
                value, converged = climb(z, n, point, free, growth, self.stray, floor)
        extrapolated, growth = point[LOG_HEIGHT], self._tie_height(point)
        for place, level in self.given.items():
            point[place], free[place] = max(level, floor), False
        if self.given or abs(point[LOG_HEIGHT] - extrapolated) > 1e-3 * math.exp(floor):
            value, converged = climb(z, n, point, free, growth, self.stray, floor)
        return Summit(point, value, converged, False, free, growth)

    def _straighten(self, point: FloatArray) -> float:
        """Fit the unwrapped samples by least squares, and return their scatter.

        The wrap goes midway between the samples nearest it: with too little noise to blur it,
        every phase in that gap fits, the offset making up the difference.
        """
        z, n = self.record.z, self.record.n
        for _ in range(3):
            growth, height = self._tie_height(point), math.exp(point[LOG_HEIGHT])
            ramp = (z - point[OFFSET]) / height
            residual = alias(ramp - point[FREQUENCY] * n - point[PHASE])
            used = (abs(residual) <= 8 * np.median(abs(residual)) + _NO_NOISE) & (
                abs(ramp - 0.5) < 0.6
            ) | (not self.stray)
            if used.sum() < 4:
                return math.inf
            columns = np.array(
                [n**0, (n + growth * ramp) / self.record.span, ramp * (self.heights is None)]
            ).T
            step = np.linalg.lstsq(columns[used], residual[used], rcond=1e-9)[0]
            point[[OFFSET, FREQUENCY, LOG_HEIGHT]] += step * [height, 1 / self.record.span, 1]
        ramp = ramp[used]
        point[[OFFSET, PHASE]] += np.array([-height, 1]) * (1 - ramp.max() - ramp.min()) / 2
        return max(float(residual[used].std()), np.ptp(ramp) - 1)
