"""Some points on their way through the float64 routes."""

from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import Points
from crlbkit.bounds.inversion import Root, Uncertain, accurate
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray


class Block:
    """Points that are evaluated together.

    Attributes
    ----------
    variance
        The part of the result that they fill, with a row for each target.
    unsettled
        A mark for each point that no route has yet been accurate at.
    roots, warnings
        By place: the float64 sum of an unsettled point, and what is to be said of a point.
    """

    def __init__(self, points: Points, variance: FloatArray) -> None:
        self.points, self.variance, self.size = points, variance, variance.shape[1]
        self.unsettled: BoolArray = np.ones(self.size, dtype=bool)
        self.roots: dict[int, Root] = {}
        self.warnings: dict[int, list[str]] = {}

    @property
    def left(self) -> IntArray:
        """The places of the unsettled points."""
        return np.flatnonzero(self.unsettled)

    def accept(self, places: IntArray, found: Uncertain, tolerance: Any) -> BoolArray:
        """Keep the variances found at these places where all are accurate, and mark those."""
        shape = (len(self.variance), len(places))
        found = Uncertain(*(np.broadcast_to(part, shape) for part in found))
        done = accurate(found, tolerance)
        if len(places) == self.size:  # quicker than indexing; what is unsettled is replaced later
            self.variance[:] = found.value
        else:
            self.variance[:, places[done]] = found.value[:, done]
        self.unsettled[places] = ~done
        return done
