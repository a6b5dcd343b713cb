"""Counting a sawtooth's wraps, by following the data on the circle.

In heights, y[n] + k[n] = s[n] + noise, where k counts the wraps and s, the sum of baseline and
phase, is smooth. So y mod 1 is a noisy angle, and k follows from tracking it. A Kalman filter on
(s, its rate) does that, with each innovation wrapped to [−1/2, 1/2] and weighted by the chance that
the sample is no outlier. It starts from the peak of a local periodogram.

The filter sums the log-likelihood ratio of its predictions against a uniform angle. When the sum
falls well below its peak (Page's CUSUM test) the lock is lost, and the filter starts afresh from
the peak. It also starts afresh after a gap across which it cannot count the wraps.
"""

import cmath
import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from crlbkit.clocksync.screening import plausible
from crlbkit.clocksync.tracking.compiling import kernel
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray

# What carries over to a sample from the one before it.
CONTINUES, NEW_PHASE, NEW_START = 0, 1, 2

# The filter need only be right to half a cycle, so a coarse grid of settings will do. The least
# noise leaves room for a height that is a few percent off.
_NOISES = (0.03, 0.06, 0.11, 0.17, 0.24)
_RATE_STEPS = (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)

_OUTLIER_CHANCE = 0.02  # so that an outlier costs ln(1/0.02) = 3.9 in log-likelihood
_LOST = 20.0  # the fall in log-likelihood that ends a lock: six outliers in a row
_LOCKED = 12.0  # the rise that makes a lock: more than a periodogram finds in noise
_WIDEST_PREDICTION = 0.15  # cycles; beyond it, one count in a thousand across a gap is wrong
_LONGEST_BRIDGE = 300  # steps; after a longer gap, the old baseline says too little to keep
_WINDOWS = (12, 128)  # the least and most samples in a periodogram
_MEDIAN_WINDOW = 11  # outvotes five outliers in a row
_JUMP = 1.25  # heights; a wrap moves the running median by one at most
_FARTHEST = 1.6  # heights from the running median: one for the sawtooth, and room for noise


@dataclass(frozen=True)
class Unwrapped:
    """A record in heights, with an entry for each sample in every array."""

    y: FloatArray  # far outliers are replaced by the running median
    steps: IntArray
    counts: FloatArray  # the whole numbers k
    rate: FloatArray  # of s, in cycles a sample
    links: IntArray  # CONTINUES, NEW_PHASE or NEW_START
    usable: BoolArray  # false for far outliers, and where there is no lock

    def part(self, index: IntArray) -> Self:
        """Return the samples at a rising ``index``, with a new start after each jump in it."""
        part = type(self)(**{name: values[index] for name, values in vars(self).items()})
        jumps = np.diff(index, prepend=-2) > 1
        return replace(part, links=np.where(jumps, NEW_START, part.links))


def unwrap(y: FloatArray, steps: IntArray, share: IntArray) -> Unwrapped:
    """Count the wraps of ``y``, with the settings that are likeliest on the samples ``share``."""
    record = _unwrap(y, steps, share, np.ones(y.size, dtype=bool))
    wild = _wild_runs(y, record)
    if not wild.any():
        return record
    return _unwrap(np.interp(steps, steps[~wild], y[~wild]), steps, share, ~wild)


def _wild_runs(y: FloatArray, record: Unwrapped) -> BoolArray:
    """Mark the runs of far outliers that are too long for the running median to outvote.

    An instrument may write 0 or 9.9e37 for a while. Such a run looks like a jump of the baseline,
    but no sawtooth goes on in it: its usable samples are few, or span under half a height.
    """
    starts = np.flatnonzero(record.links == NEW_START)
    sizes = np.diff(starts, append=y.size)
    spans = np.maximum.reduceat(record.y, starts) - np.minimum.reduceat(record.y, starts)
    locked = np.add.reduceat(record.usable.astype(np.int64), starts)
    has_sawtooth = (spans > 0.5) & (locked > np.maximum(sizes / 2, _WINDOWS[0]))
    return ~plausible(y, 1.0) & ~(record.usable & np.repeat(has_sawtooth, sizes))


def _unwrap(y: FloatArray, steps: IntArray, share: IntArray, usable: BoolArray) -> Unwrapped:
    median = median_filter(y, _MEDIAN_WINDOW, mode="mirror")
    usable = usable & (np.abs(y - median) < _FARTHEST)
    y = np.where(usable, y, median)
    trial = y[share], steps[share], usable[share]
    # A setting is no use if the rate wanders too far within the window that its noise needs.
    settings = [
        (noise, rate_step)
        for noise, rate_step in itertools.product(_NOISES, _RATE_STEPS)
        if rate_step**2 * _window(noise) ** 3 / 105 < _WIDEST_PREDICTION**2
    ]
    best = max(settings, key=lambda setting: _follow(*trial, *setting)[0])
    record = _follow(y, steps, usable, *best)[1]
    # The circle does not show a jump of the baseline by a whole number of heights.
    record.links[1:][np.abs(np.diff(median)) > _JUMP] = NEW_START
    return record


def _window(noise: float) -> int:
    """Return the samples in a periodogram: noise shrinks its peak's power by exp(−4π²σ²)."""
    return min(round(_WINDOWS[0] * math.exp((math.tau * noise) ** 2)), _WINDOWS[1])


def _follow(
    y: FloatArray, steps: IntArray, usable: BoolArray, noise: float, rate_step: float
) -> tuple[float, Unwrapped]:
    """Run the filter with one setting. Return its log-likelihood ratio, and the counts."""
    window = _window(noise)
    counts, rate = np.zeros(y.size), np.zeros(y.size)
    links, usable = np.zeros(y.size, np.int64), usable.copy()
    score = _follow_all(y, steps, noise**2, rate_step**2, window, counts, rate, links, usable)
    links[0] = NEW_START
    return score, Unwrapped(y, steps, counts, rate, links, usable)


@kernel()
def _follow_all(
    y: FloatArray,
    steps: IntArray,
    noise_variance: float,
    rate_variance: float,
    window: int,
    counts: FloatArray,
    rate: FloatArray,
    links: IntArray,
    usable: BoolArray,
) -> float:
    """Fill the last four arrays, one lock after another, and return the log-likelihood ratio."""
    score, start, link = 0.0, 0, NEW_START
    while start < y.size:
        if not usable[start]:
            start += 1
            continue
        stop, gain, lost = _follow_lock(
            y, steps, usable, start, noise_variance, rate_variance, window, counts, rate
        )
        if lost and gain < _LOCKED:
            stop = min(start + max(window // 8, 1), y.size)
            for n in range(start, stop):
                usable[n] = False
        else:
            links[start] = link
            score += gain - _LOCKED
        # A lost lock may be a jump of the baseline, which must then start afresh too.
        bridged = not lost and stop < y.size and steps[stop] - steps[stop - 1] <= _LONGEST_BRIDGE
        start, link = stop, NEW_PHASE if bridged else NEW_START
    return score


@kernel(internal=True)
def _follow_lock(
    y: FloatArray,
    steps: IntArray,
    usable: BoolArray,
    start: int,
    noise_variance: float,
    rate_variance: float,
    window: int,
    counts: FloatArray,
    rates: FloatArray,
) -> tuple[int, float, bool]:
    """Filter from ``start``. Return where the lock stops, its gain, and whether it was lost."""
    angle, rate, size = _periodogram_peak(y, steps, usable, start, window)
    # The errors at the start of a line fitted to the window: from noise, and from the rate's walk.
    p_angle = 4 * noise_variance / size + rate_variance * size**3 / 105
    p_rate = 12 * noise_variance / size**3 + rate_variance * size / 3
    p_cross = 0.0
    gain, peak, peak_at = 0.0, 0.0, start
    for n in range(start, y.size):
        dt = float(steps[n] - steps[n - 1]) if n > start else 0.0
        angle += dt * rate
        p_angle += dt * (2 * p_cross + dt * (p_rate + rate_variance * dt / 3))
        p_cross += dt * (p_rate + rate_variance * dt / 2)
        p_rate += dt * rate_variance
        if dt > 1 and p_angle > _WIDEST_PREDICTION**2:
            return n, gain, False
        counts[n], rates[n] = np.rint(angle - y[n]), rate
        if not usable[n]:
            continue
        innovation, variance = y[n] + counts[n] - angle, p_angle + noise_variance
        inlier = math.exp(-0.5 * innovation**2 / variance) / math.sqrt(math.tau * variance)
        inlier *= 1 - _OUTLIER_CHANCE
        weight = inlier / (inlier + _OUTLIER_CHANCE) / variance
        angle += weight * p_angle * innovation
        rate += weight * p_cross * innovation
        p_rate -= weight * p_cross * p_cross
        p_cross -= weight * p_angle * p_cross
        p_angle -= weight * p_angle * p_angle
        gain += math.log(inlier + _OUTLIER_CHANCE)
        if gain > peak:
            peak, peak_at = gain, n
        elif gain < peak - _LOST:
            return peak_at + 1, peak, True
    return y.size, gain, False


@kernel(internal=True)
def _periodogram_peak(
    y: FloatArray, steps: IntArray, usable: BoolArray, start: int, window: int
) -> tuple[float, float, float]:
    """Fit a tone to exp(2πi·y) from ``start``. Return its angle there, its rate, and the span."""
    stop = start + 1
    while stop < min(start + window, y.size) and steps[stop] - steps[start] < 2 * window:
        stop += 1
    span = steps[stop - 1] - steps[start] + 1
    points = 8 * span  # the grid then errs by at most 1/32 cycle at the window's ends
    sums = np.zeros(points, np.complex128)
    for n in range(start, stop):
        if usable[n]:
            term = cmath.exp(1j * math.tau * y[n])
            turn = cmath.exp(-1j * math.tau * (steps[n] - steps[start]) / points)
            for point in range(points):
                sums[point] += term
                term *= turn
    best, most = 0, 0.0
    for point in range(points):
        power = sums[point].real ** 2 + sums[point].imag ** 2
        if power > most:
            best, most = point, power
    rate = best / points
    return cmath.phase(sums[best]) / math.tau, rate - np.rint(rate), float(span)
