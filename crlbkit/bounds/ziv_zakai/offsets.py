"""The choice of the offset δ, among those with aᵀδ = h, at which confusion is likeliest.

Every such offset gives a true bound, so a search that misses the best one only loosens it. The
search uses points of the prior of its own, so that it cannot fit the errors of the final average.
"""

import numpy as np

from crlbkit.bounds.ziv_zakai.pairs import Pairs, sobol
from crlbkit.core.arrays import FloatArray, IntArray

_SEED = 1000  # any that the final average does not use
# Points of the prior, by the number of unknowns to average over. They need only rank the offsets.
_POINTS = (1, 16, 32, 64)
_STARTS = 8  # spread over the other unknowns' offsets, which finds the right half turn of a phase
_HALVINGS = 48  # of an offset, in looking for the main lobe; float64 resolves little more
_LOBE_SHARE = (
    1 / 3
)  # of the largest d. A tone reaches it in a sixth of the spacing of its sidelobes
_LINEAR_SHARE = 1 / 16  # of the main lobe, within which d² is close to a quadratic form
_RIDGE = 1e-12  # added to a correlation matrix, so that unknowns that cannot be told apart have one
_STEPS = (0.5, 0.25, 0.1, 0.03)  # of each sweep, as shares of the distance reached
_MAX_STEP = 0.25  # of a range
_MAX_LEAP = 4.0  # steps, to the vertex of a parabola
_INDISTINCT = 1e-3  # a distance at which Q(d/2) is a half to 0.04%, and which may be all rounding
_NEGLIGIBLE = 40.0  # a distance at which Q(d/2) is under 1e-88


def _few_points(pairs: Pairs) -> FloatArray:
    return pairs.sample(_POINTS[min(int(pairs.varying.sum()), len(_POINTS) - 1)], _SEED)


class DistanceProfile:
    """The root mean square of d over the prior, at shares of one offset.

    Attributes
    ----------
    lobe
        The share within which d stays well under its largest, as it does in a main lobe.
    level
        The distance there.
    """

    def __init__(self, pairs: Pairs, offset: FloatArray) -> None:
        # These are no simple fractions, which might all be periods.
        self._shares = np.r_[0, 2.0 ** -(np.arange(_HALVINGS, 0, -1) - 0.5)]
        distances = pairs.distances(self._shares[1:, None] * offset, _few_points(pairs))
        self._largest = np.maximum.accumulate(np.r_[0, np.sqrt((distances**2).mean(axis=1))])
        self.lobe, self.level = 1.0, float(_LOBE_SHARE * self._largest[-1])
        if self._largest[-1] > _INDISTINCT:
            first = np.argmax(self._largest >= self.level)
            self.lobe = float(self._shares[first] * self.level / self._largest[first])

    def within(self, shares: FloatArray) -> FloatArray:
        """Return the largest distance within each share."""
        return np.asarray(np.interp(shares, self._shares, self._largest))


class OffsetSearch:
    """Line searches from several starts, for many h at once.

    Attributes
    ----------
    plain
        The offset for h = 1 that moves only the unknowns in aᵀθ, each by the same share of its
        range. It stays within the ranges for as long as any offset does.
    """

    def __init__(self, pairs: Pairs, coefficients: FloatArray) -> None:
        self._pairs, self._points = pairs, _few_points(pairs)
        widths, count = pairs.widths, len(coefficients)
        self.plain = np.sign(coefficients) * widths / (abs(coefficients) @ widths)
        # Each row moves one unknown, and the pivot so that aᵀδ stays as it is.
        pivot = int(np.argmax(abs(coefficients) * widths))
        axes = np.eye(count)
        axes[:, pivot] -= coefficients / coefficients[pivot]
        self._axes = np.delete(axes, pivot, axis=0)
        self._slopes, self._directions = [self.plain], self._axes
        if count > 1:
            self._use_curvature()
            self._slopes.append(np.eye(count)[pivot] / coefficients[pivot])
            spread = (sobol(count - 1, _STARTS, _SEED) - 0.5) * np.delete(widths, pivot)
            self._starts = spread @ self._axes
            self._turning = np.delete(pairs.periods, pivot) > 0
            if self._turning.any():  # a phase is worth trying with the other offsets left at 0
                self._starts = (spread * self._turning) @ self._axes

    def _use_curvature(self) -> None:
        """From d² ≈ δᵀFδ, find the offset that is best at high SNR, and conjugate directions."""
        fisher = self._mean_fisher()
        among_axes = self._axes @ fisher @ self._axes.T
        sizes = np.sqrt(np.maximum(among_axes.diagonal(), _RIDGE / self._reach(self._axes) ** 2))
        levels, vectors = np.linalg.eigh(among_axes / np.outer(sizes, sizes))
        conjugate = (vectors / np.sqrt(np.maximum(levels, _RIDGE))).T @ (
            self._axes / sizes[:, None]
        )
        self._slopes.append(self.plain - conjugate.T @ (conjugate @ fisher @ self.plain))
        # The overlap has a ridge along each axis, which a search across the axes cannot follow.
        self._directions = conjugate
        if len(conjugate) > 1:
            self._directions = np.concatenate([conjugate, self._axes / sizes[:, None]])

    def _reach(self, directions: FloatArray) -> FloatArray:
        """Return the multiple of each direction that spans one of the ranges."""
        return np.asarray(1 / (abs(directions) / self._pairs.widths).max(axis=-1))

    def _mean_fisher(self) -> FloatArray:
        """Return F, averaged over the prior, by 4·uᵀFv = d²(u + v) − d²(u − v)."""
        pairs, whole = self._pairs, np.diag(self._pairs.widths)
        steps = np.array([_LINEAR_SHARE * DistanceProfile(pairs, row).lobe * row for row in whole])
        places = pairs.low + pairs.widths * (_LINEAR_SHARE + (1 - 2 * _LINEAR_SHARE) * self._points)

        def mean_square(offsets: FloatArray) -> FloatArray:
            each = np.repeat(offsets.reshape(-1, len(steps)), len(places), axis=0)
            centres = np.tile(places, (len(steps) ** 2, 1))
            squares = pairs.distance(centres - each / 2, each) ** 2
            return np.asarray(squares.reshape(len(steps), len(steps), -1).mean(axis=-1))

        difference = mean_square(steps[:, None] + steps) - mean_square(steps[:, None] - steps)
        return np.asarray(difference / (4 * np.outer(steps.diagonal(), steps.diagonal())))

    def best(self, h: FloatArray, hints: list[FloatArray]) -> FloatArray:
        """Return an offset for each h. Each hint is a further start, with a row for each h."""
        plain = h[:, None] * self.plain
        if not len(self._axes):
            return plain
        found = _Best(self._pairs, self._points, plain)
        rows = np.arange(len(h))
        starts = [h[:, None] * slope for slope in self._slopes[1:]]
        for start in (*starts, *hints, *(plain + start for start in self._starts)):
            found.attempt(rows, start)
        typical = np.median(found.distances)
        for share in _STEPS:
            for direction in self._directions:
                lengths = np.minimum(
                    share * found.distances[rows], _MAX_STEP * self._reach(direction)
                )
                found.line_search(rows, lengths[:, None] * direction)
            # An offset that is as far as most, and negligible, will not come to matter.
            rows = rows[found.distances[rows] < max(_NEGLIGIBLE, typical / 2)]
        return found.offsets


class _Best:
    """For each h, the best offset so far, with its log A and its mean distance."""

    def __init__(self, pairs: Pairs, points: FloatArray, offsets: FloatArray) -> None:
        self._pairs, self._points, self.offsets = pairs, points, offsets.copy()
        self.logs, (_, self.distances) = pairs.confusion(offsets, points)

    def attempt(self, rows: IntArray, offsets: FloatArray) -> FloatArray:
        """Keep the offsets that are better, and return log A of all."""
        offsets = self._pairs.reduced(offsets)
        logs, (_, distances) = self._pairs.confusion(offsets, self._points)
        better = logs > self.logs[rows]
        kept = rows[better]
        self.offsets[kept], self.logs[kept] = offsets[better], logs[better]
        self.distances[kept] = distances[better]
        return logs

    def line_search(self, rows: IntArray, steps: FloatArray) -> None:
        """Try a step each way, and the vertex of the parabola through the three."""
        centre, middle = self.offsets[rows], self.logs[rows]
        before, after = self.attempt(rows, centre - steps), self.attempt(rows, centre + steps)
        bend = np.maximum(2 * middle - before - after, 0)
        leaps = np.nan_to_num((after - before) / (2 * bend)).clip(-_MAX_LEAP, _MAX_LEAP)
        self.attempt(rows, centre + leaps[:, None] * steps)
