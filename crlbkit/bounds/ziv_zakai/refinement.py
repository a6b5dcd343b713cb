"""The bound on one quantity: nodes in h and points of the prior are added until it is accurate."""

import math
from typing import NamedTuple

import numpy as np

from crlbkit.bounds.evaluator import OutOfReachError
from crlbkit.bounds.ziv_zakai.distance import MAX_WORK
from crlbkit.bounds.ziv_zakai.offsets import DistanceProfile, OffsetSearch
from crlbkit.bounds.ziv_zakai.pairs import Pairs, log_mean
from crlbkit.bounds.ziv_zakai.valley_filling import Axis, Integral
from crlbkit.core.arrays import FloatArray, IntArray

MAX_NODES = 2**21

# Relative errors at which refining stops. Their estimates err on the high side.
_TOLERANCE = 2e-4
_AVERAGED_TOLERANCE = 2e-3  # where the prior must be averaged over, which costs far more
_REFINING_WORK = MAX_WORK / 10  # on top of the first pass; no round starts that would need more
_MAX_ROUNDS = 60  # each halves an interval, and float64 has no more digits than that
_LEAST_INTERVALS = 32
_GROWTH = 1.4  # from node to node, on the way out of the peak at h = 0
_FIRST_DISTANCE = 0.05  # at the first node, where Q(d/2) is still straight
_REPLICATES = 4  # independent sets of points of the prior, whose scatter gives the error
_FIRST_POINTS = 32  # in each
_MAX_POINTS = 2**16
_MORE_POINTS = 4  # the factor from one round to the next
# More points cannot matter at a node whose least d is over this, and over this share of its mean.
_NEGLIGIBLE, _EVEN_SHARE = 30.0, 0.25


class Estimate(NamedTuple):
    """A bound, and an estimate of the relative error of its quadrature."""

    value: float
    error: float


def bound_on(pairs: Pairs, coefficients: FloatArray, axis: Axis) -> Estimate:
    """Return the bound on aᵀθ, given the coefficients a."""
    nodes = _Nodes(pairs, coefficients, axis)
    tolerance = _AVERAGED_TOLERANCE if pairs.varying.any() else _TOLERANCE
    for rounds in range(_MAX_ROUNDS + 1):
        value, errors = nodes.integrate(log_mean(nodes.logs))
        of_nodes, of_points = float(errors.sum()), nodes.averaging_error(value)
        if of_nodes + of_points <= tolerance * value or rounds == _MAX_ROUNDS:
            break
        # The larger error is mended first. Once that cannot be, the other hardly matters.
        if not (nodes.add_points() if of_points > of_nodes else nodes.split(_worst(errors))):
            break
    return Estimate(value, (of_nodes + of_points) / value if value else 0.0)


def _worst(errors: FloatArray) -> IntArray:
    """Return the intervals whose errors are not small beside those that make up the sum."""
    typical = (errors / errors.sum()) @ errors
    return np.flatnonzero(errors >= typical / 16)


class _Nodes:
    """For each h > 0: its offset, log A by each set of points, and the least and the mean d."""

    def __init__(self, pairs: Pairs, coefficients: FloatArray, axis: Axis) -> None:
        self._pairs, self._axis, self._search = pairs, axis, OffsetSearch(pairs, coefficients)
        self._points = _FIRST_POINTS
        self._replicates = _REPLICATES if pairs.varying.any() else 1
        self._profile = DistanceProfile(pairs, axis.end * self._search.plain)
        self.h = self._first_nodes()
        before = pairs.distance.work
        self.offsets = self._search.best(self.h, [])
        self._search_work = (pairs.distance.work - before) / len(self.h)
        self.logs, self._distances = self._averaged(self.offsets)
        self._work_limit = min(pairs.distance.work, MAX_WORK / 2) + _REFINING_WORK

    def _first_nodes(self) -> FloatArray:
        """Step geometrically out of the peak at 0, then evenly, several times in each sidelobe."""
        end = self._axis.end
        share, distance = self._profile.lobe, self._profile.level
        intervals = max(_LEAST_INTERVALS, math.ceil(1 / share))
        if intervals > MAX_NODES:
            raise OutOfReachError(
                f"The Ziv–Zakai bound would need over {MAX_NODES:,} offsets to resolve its "
                "sidelobes, which is the limit. Use a smaller N or narrower ranges."
            )
        even = np.linspace(0, end, intervals + 1)[math.ceil(1 / (_GROWTH - 1)) :]
        first = min(
            even[0] / _GROWTH, end * share * _FIRST_DISTANCE / max(distance, _FIRST_DISTANCE)
        )
        count = math.ceil(math.log(even[0] / first, _GROWTH))
        return np.concatenate([even[0] * _GROWTH ** -np.arange(count, 0, -1.0), even])

    def _averaged(self, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
        pairs, before = self._pairs, self._pairs.distance.work
        samples = (pairs.sample(self._points, seed) for seed in range(self._replicates))
        logs, distances = zip(*(pairs.confusion(offsets, s) for s in samples), strict=True)
        self._average_work = (pairs.distance.work - before) / len(offsets)
        return np.array(logs).T, np.min(distances, axis=0).T

    def _affords(self, work: float) -> bool:
        return self._pairs.distance.work + work <= self._work_limit

    def integrate(self, logs: FloatArray) -> Integral:
        """Integrate from h = 0, where the two values are the same and z is 0."""
        h, z = np.r_[0, self.h], np.r_[0, self._axis.deviates(self.h, logs)]
        # By the triangle inequality, d changes over a step by at most the distance of that step.
        return self._axis.integrate(h, z, self._profile.within(np.diff(h) / self._axis.end))

    def averaging_error(self, value: float) -> float:
        """Return two standard errors, plus what valley filling gains from the scatter of A."""
        if self._replicates == 1:
            return 0.0
        each = np.array([self.integrate(logs).value for logs in self.logs.T])
        return float(2 * each.std(ddof=1) / len(each) ** 0.5 + abs(each.mean() - value))

    def add_points(self) -> bool:
        """Average again over more points, and tell whether the limits allowed it."""
        least, mean = self._distances.T
        rows = np.flatnonzero((least < _NEGLIGIBLE) | (least < _EVEN_SHARE * mean))
        work = _MORE_POINTS * self._average_work * len(rows)
        if not len(rows) or self._points * _MORE_POINTS > _MAX_POINTS or not self._affords(work):
            return False
        self._points *= _MORE_POINTS
        self.logs[rows], self._distances[rows] = self._averaged(self.offsets[rows])
        return True

    def split(self, intervals: IntArray) -> bool:
        """Halve intervals, of which number k ends at node k, and tell whether the limits let it."""
        h = np.r_[0, self.h]
        middles = (h[intervals] + h[intervals + 1]) / 2
        has_room = (h[intervals] < middles) & (middles < h[intervals + 1])
        intervals, middles = intervals[has_room], middles[has_room]
        work = (self._search_work + self._average_work) * len(middles)
        if not len(middles) or not self._affords(work):
            return False
        ends = np.concatenate([np.zeros_like(self.offsets[:1]), self.offsets])
        hints = [
            ends[k] + (middles - h[k])[:, None] * self._search.plain
            for k in (intervals, intervals + 1)
        ]
        offsets = self._search.best(middles, [*hints, (hints[0] + hints[1]) / 2])
        logs, distances = self._averaged(offsets)
        self.h = np.insert(self.h, intervals, middles)
        self.offsets = np.insert(self.offsets, intervals, offsets, axis=0)
        self.logs = np.insert(self.logs, intervals, logs, axis=0)
        self._distances = np.insert(self._distances, intervals, distances, axis=0)
        return True
