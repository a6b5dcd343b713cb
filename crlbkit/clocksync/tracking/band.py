"""The baseline's standard deviation, and the stretches in which it is large.

Expectation propagation counts each constraint as fresh evidence. Where many samples fall at the
same few places on the ramp (the frequency is near 0, 1/2, 1/3, …) they repeat one constraint, and
its variance is too small. There the phase can slide, and the baseline against it, through the part
of the ramp that no sample visits. The variance of that slide is a floor under the smoother's.
"""

import itertools

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from crlbkit.clocksync.tracking.smoother import BASELINE, FREQUENCY, PHASE, SLOPE, Smoothed
from crlbkit.clocksync.tracking.unwrapping import NEW_START
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray

# A stretch without a wrap is listed if it has this many samples, and if the baseline's standard
# deviation in it is this many times that at a typical wrap, or this share of a height.
_SHORTEST_LISTED, _WIDENING, _WIDE = 20, 2.0, 0.1


def baseline_deviation(
    smoothed: Smoothed, links: IntArray, inliers: BoolArray, variances: FloatArray
) -> FloatArray:
    """Return the baseline's standard deviation, in heights."""
    variance = smoothed.baseline_variance.copy()
    position = np.where(inliers, np.clip(smoothed.position, 0, 1), 0.5)
    starts = np.flatnonzero(links == NEW_START).tolist()
    for start, stop in itertools.pairwise([*starts, links.size]):
        floor = _slide_variance(position[start:stop], variances)
        variance[start:stop] = np.maximum(variance[start:stop], floor)
    return np.sqrt(variance)


def _slide_variance(position: FloatArray, variances: FloatArray) -> FloatArray:
    """Return the largest variance of a slide about each sample, over windows of every length.

    Two things limit a slide. It is uniform over the room that the window's samples leave in [0, 1).
    And it is a walk tied down at the window's ends, L samples either way, with the variance
    q·L/2 + q′·L³/24 for steps of the variance q in its level and q′ in its rate.
    """
    # Given the sum of two walks, the precisions of their steps add.
    walk = 1 / (1 / variances[BASELINE] + 1 / variances[PHASE])
    rate_walk = 1 / (1 / variances[SLOPE] + 1 / variances[FREQUENCY])
    largest = np.full(position.size, (1 - np.ptp(position)) ** 2 / 12)  # nothing ties the whole
    reach = 4
    while reach < position.size:
        width = 2 * reach + 1
        room = 1 - maximum_filter1d(position, width) + minimum_filter1d(position, width)
        uniform, tied = room**2 / 12, walk * reach / 2 + rate_walk * reach**3 / 24
        largest = np.maximum(largest, uniform * tied / (uniform + tied))
        reach *= 2
    return largest


def poorly_known(
    steps: IntArray,
    position: FloatArray,
    frequency: FloatArray,
    baseline_std: FloatArray,
    inliers: BoolArray,
) -> tuple[tuple[int, int], ...]:
    """List the long stretches between wraps in which the baseline's band, in heights, is wide."""
    jumps = np.abs(np.diff(position) - frequency[1:] * np.diff(steps)) > 0.5
    wraps = 1 + np.flatnonzero(jumps & inliers[1:] & inliers[:-1])
    typical = float(np.median(baseline_std[wraps])) if wraps.size else 0.0
    wide = min(_WIDENING * typical, _WIDE)
    return tuple(
        (int(steps[start]), int(steps[stop - 1]) + 1)
        for start, stop in itertools.pairwise([0, *wraps.tolist(), steps.size])
        if stop - start >= _SHORTEST_LISTED and baseline_std[start:stop].max() > wide
    )
