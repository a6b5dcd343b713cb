"""The coordinates in which a prior is searched."""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.draws import Draw, Prior

NORMAL_RANGE = 6.0
"""How many standard deviations a normal draw is searched either way. Beyond lies 2e-9 of it."""

NEGATIVE = 2.0
"""Where the coordinate of a negative sign starts. The gap keeps the two signs' modes apart."""


class Coordinates:
    """Each unknown as a number from 0 to 1, linear in it, or in its log if that is uniform.

    With a random sign, the numbers from 2 to 3 stand for the negatives of the same values. An
    array of points is shaped (point, unknown).
    """

    def __init__(self, prior: Prior) -> None:
        self.names, self._draws = list(prior), list(prior.values())
        self.signs = [2 if draw.random_sign else 1 for draw in self._draws]

    def values(self, points: FloatArray) -> dict[str, FloatArray]:
        """Return each unknown at the points."""
        columns = zip(self.names, self._draws, points.T, strict=True)
        return {name: _value(draw, column) for name, draw, column in columns}

    def inside(self, points: FloatArray) -> BoolArray:
        """Mark the points that lie within the prior."""
        inside = np.ones(len(points), dtype=bool)
        for draw, column in zip(self._draws, points.T, strict=True):
            within = abs(column - 0.5) <= 0.5
            if draw.random_sign:
                within |= abs(column - NEGATIVE - 0.5) <= 0.5
            inside &= within
        return inside

    def log_prior(self, points: FloatArray) -> FloatArray:
        """Return the log of the prior's density at points within it, less a constant."""
        total = np.zeros(len(points))
        for draw, column in zip(self._draws, points.T, strict=True):
            if draw.kind == "normal":
                total -= _standard_score(column % NEGATIVE) ** 2 / 2
        return total


def _standard_score(share: FloatArray) -> FloatArray:
    return NORMAL_RANGE * (2 * share - 1)


def _value(draw: Draw, coordinate: FloatArray) -> FloatArray:
    share = coordinate % NEGATIVE if draw.random_sign else coordinate
    if draw.kind == "normal":
        value = draw.first + draw.second * _standard_score(share)
    elif draw.kind == "log_uniform":
        value = draw.first * np.exp(share * (math.log(draw.second) - math.log(draw.first)))
    else:
        value = draw.first + share * (draw.second - draw.first)
    return np.where(coordinate < NEGATIVE, value, -value) if draw.random_sign else value
