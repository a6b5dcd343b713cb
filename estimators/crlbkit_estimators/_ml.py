"""Maximum likelihood."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_value
from crlbkit.sawtooth.fits import MLFit
from crlbkit.sawtooth.link import turns
from crlbkit.sawtooth.simulation import MAX_SAMPLES
from crlbkit_estimators._input import Amplitude, alias, amplitudes, normalised, samples
from crlbkit_estimators._likelihood import (
    FREQUENCY,
    LOG_HEIGHT,
    LOG_JITTER,
    LOG_NOISE,
    OFFSET,
    PHASE,
    SIZE,
    climb,
    evaluate,
)
from crlbkit_estimators._starts import Heights, Record, starts

_LEVELS = [LOG_JITTER, LOG_NOISE]
_NO_NOISE = math.log(1e-8)
_STRAY = 3e-4  # the density given to outliers, per amplitude
_HEAT = 200  # the number of samples on which hopeless starts are weeded out
_NOTHING = np.empty(0)


@dataclass
class Summit:
    point: FloatArray
    value: float
    converged: bool
    log_floor: float


class Search:
    def __init__(self, record: Record, heights: Heights | None, stray: float) -> None:
        self.record, self.heights, self.stray = record, heights, stray
        self.free = np.array([True] * 5 + [heights is None])

    def growth(self, point: FloatArray) -> float:
        if self.heights is None:
            return 0.0
        around = np.clip(alias(point[FREQUENCY]) + np.array([-1e-4, 0, 1e-4]), -0.5, 0.5)
        below, point[LOG_HEIGHT], above = np.log(self.heights(around))
        return float((above - below) / (around[2] - around[0]))

    def contenders(self, points: list[FloatArray]) -> list[FloatArray]:
        z, n = self.record.z, self.record.n
        some = (np.arange(_HEAT) * 0.6180339887498949 % 1 * len(z)).astype(int)
        rounds = [(z[some], n[some], 40.0)] if len(z) > 2 * _HEAT else []
        for z, n, margin in [*rounds, (z, n, 8 + 2 * math.sqrt(len(z)))]:
            if len(points) > 1:
                values = [evaluate(z, n, p, 0.0, self.stray, _NOTHING)[0] for p in points]
                order = np.argsort(values)[::-1]
                points = [points[i] for i in order if values[i] >= max(values) - margin]
        return points[:6]

    def climb(self, start: FloatArray, given: dict[int, float]) -> Summit:
        z, n, point = self.record.z, self.record.n, start.copy()
        log_floor = math.log(min(0.3 / len(z), 0.003))
        while True:
            point[_LEVELS] = np.maximum(point[_LEVELS], log_floor)
            value, converged = climb(z, n, point, self.free, self.growth(point), self.stray, log_floor)
            if point[_LEVELS].max() > log_floor + 0.01 or log_floor <= _NO_NOISE:
                break
            log_floor = max(log_floor - 3, _NO_NOISE)
        free = self.free.copy()
        for place, level in given.items():
            point[place], free[place] = max(level, log_floor), False
        height = point[LOG_HEIGHT]
        growth = self.growth(point)
        if given or abs(point[LOG_HEIGHT] - height) > 1e-3 * math.exp(log_floor):
            value, converged = climb(z, n, point, free, growth, self.stray, log_floor)
        return Summit(point, value, converged, log_floor)
def ml(): pass
