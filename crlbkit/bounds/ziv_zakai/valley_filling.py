"""The outer integral ∫ h · V{A}(h) dh, where V{A}(h) is the largest A at h or beyond.

Between the nodes, A is interpolated through z, with A = (1 − h/W)·Q(z). For one unknown z is d/2,
which is smooth and shows a narrow peak of A from far off, where A itself has underflowed.

An angle's error e is wrapped, with T a full turn. If its range is within half a turn, mirroring an
estimate into that half only brings it nearer, so nothing changes. Otherwise let G(x) = P(|e| > x).
The test that asks in which half of the circle the estimate lies gives

    G(h/2) + G(T/2 − h/2) ≥ 2·A(h)    for h ≤ T/2.

So the integral ends at T/2. The left side need not fall with h, which limits valley filling. An
error of size u adds 1 to it for h < 2u, and 1 more for h > T − 2u, and may add at most u² to the
integral. Filling with the second 1 adds up to T²/8, which is allowed if u ≥ T/√8. A peak at h may
thus fill at its full height if h ≤ T·(1 − 1/√2), and otherwise at half its height.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri_exp

from crlbkit.core.arrays import FloatArray

_FULL_FILLING = 1 - 0.5**0.5  # of a turn; see above
_SHORT_OF_THE_END = 1 - 1e-6  # where the overlap vanishes; what is left out is of third order
_SMOOTH_SHARE = 1 / 3  # of `_interpolation_error`, which leaves a margin where z is smooth
_LEAP = 1.0  # a change in z that changes Q(z) severalfold
_PANELS = 16  # of Simpson's rule, between two nodes
_SHARES = np.linspace(0, 1, _PANELS + 1)
_SIMPSON = np.array([1, *[4, 2] * (_PANELS // 2 - 1), 4, 1]) / (3 * _PANELS)


class Integral(NamedTuple):
    """The integral, and the error that interpolation may make in each interval between nodes."""

    value: float
    errors: FloatArray


@dataclass(frozen=True)
class Axis:
    """The offsets h of one quantity.

    Attributes
    ----------
    end
        The largest.
    width
        The h at which the overlap vanishes, which is infinite if offsets wrap.
    full_filling
        The largest h from which a peak fills at its full height.
    """

    end: float
    width: float
    full_filling: float

    @classmethod
    def of(cls, width: float, turn: float | None, *, wraps: bool) -> Self:
        """Return the axis of a quantity with a range of this width, and perhaps an angle."""
        if turn is None or width * _SHORT_OF_THE_END <= turn / 2:
            return cls(width * _SHORT_OF_THE_END, width, np.inf)
        return cls(turn / 2, np.inf if wraps else width, _FULL_FILLING * turn)

    def deviates(self, h: FloatArray, logs: FloatArray) -> FloatArray:
        """Return z from log A."""
        return np.asarray(-ndtri_exp(np.minimum(logs - np.log1p(-h / self.width), np.log(0.5))))

    def _confusion(self, h: FloatArray, z: FloatArray) -> FloatArray:
        return np.asarray((1 - h / self.width) * ndtr(-np.maximum(z, 0)))

    def _filling(self, h: FloatArray, confusion: FloatArray) -> FloatArray:
        """Return the height to which each point and those beyond it fill, along the last axis."""
        heights = np.where(h <= self.full_filling, confusion, confusion / 2)
        return np.maximum.accumulate(heights[..., ::-1], axis=-1)[..., ::-1]

    def integrate(self, h: FloatArray, z: FloatArray, deepest: FloatArray) -> Integral:
        """Integrate over nodes from h = 0. In each interval, z can dip by ``deepest`` at most."""
        filling = self._filling(h, self._confusion(h, z))
        floor, areas = filling[1:], np.diff(h) * (h[1:] + h[:-1]) / 2
        doubt = np.minimum(_interpolation_error(h, z), deepest)
        highest = self._confusion(h[:-1], np.minimum(z[:-1], z[1:]) - doubt)
        parts, errors = floor * areas, np.zeros(len(floor))

        # Only the intervals that may stand above the filling need more.
        above = np.flatnonzero(highest > floor)
        at = h[above, None] + np.diff(h)[above, None] * _SHARES
        line = z[above, None] + np.diff(z)[above, None] * _SHARES
        raised = line - _SMOOTH_SHARE * doubt[above, None] * 4 * _SHARES * (1 - _SHARES)

        def filled(confusion: FloatArray) -> FloatArray:
            heights = np.maximum(
                np.maximum(confusion, self._filling(at, confusion)), floor[above, None]
            )
            return np.asarray((at * heights) @ _SIMPSON * np.diff(h)[above])

        parts[above] = filled(self._confusion(at, line))
        errors[above] = filled(self._confusion(at, raised)) - parts[above]
        # Where z leaps, as it does at a jump of the mean, A may stay high for half of the way.
        leaps = above[abs(np.diff(z)[above]) > _LEAP]
        tops = self._confusion(h[leaps], np.minimum(z[leaps], z[leaps + 1]))
        errors[leaps] += np.maximum(tops - floor[leaps], 0) * areas[leaps] / 2
        # Next to a least z there may be a peak, perhaps narrower than a panel. It would fill back
        # to the last node that stands higher.
        least = np.r_[False, z[1:] <= z[:-1]] & np.r_[z[:-1] <= z[1:], True]
        peaks = np.flatnonzero((least[:-1] | least[1:]) & (highest > floor))
        tops = self._confusion(h[peaks], np.minimum(z[peaks], z[peaks + 1]))
        rise = highest[peaks] - np.maximum(tops, floor[peaks])
        higher = np.maximum(np.searchsorted(-filling, -highest[peaks]) - 1, 0)
        errors[peaks] += rise * (h[peaks + 1] ** 2 - h[np.minimum(higher, peaks)] ** 2) / 2
        return Integral(float(parts.sum()), errors)


def _interpolation_error(h: FloatArray, z: FloatArray) -> FloatArray:
    """Return |z″|·Δh²/2 for each interval.

    That is four times the error of a chord where z is smooth, and the whole depth of a V-shaped
    dip, as z has where two values of the unknowns give the same mean.
    """
    steps = np.diff(h)
    bends = abs(np.diff(np.diff(z) / steps)) / ((steps[1:] + steps[:-1]) / 2)
    bends = np.r_[bends[0], bends, bends[-1]]
    return np.asarray(np.maximum(bends[:-1], bends[1:]) * steps**2 / 2)
