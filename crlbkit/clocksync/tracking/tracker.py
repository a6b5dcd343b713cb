"""Splitting a record into a moving baseline and a sawtooth whose frequency drifts.

The model is y = baseline + height·(mod₁(phase + jitter) − 1/2) + noise. The wraps are counted
(`unwrapping`), the height and the variances are learnt on a bounded share of the record
(`learning`), and then the whole is smoothed (`constraints`). Time and memory are linear in its
length.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from crlbkit.clocksync.tracking.band import baseline_deviation, poorly_known
from crlbkit.clocksync.tracking.constraints import Constraints
from crlbkit.clocksync.tracking.learning import learn
from crlbkit.clocksync.tracking.smoother import JITTER, NOISE
from crlbkit.clocksync.tracking.unwrapping import unwrap
from crlbkit.clocksync.trend import slow_trend
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray

# Learning uses this many stretches of this length, spread evenly over a longer record.
_STRETCHES, _STRETCH = 4, 5000
_SWEEPS = 24

# The filters expect a baseline that moves little from step to step. A trend is taken off first if
# the data usually move by over a height in this many samples, and by under half as much without it.
_TREND_LAG = 50


@dataclass(frozen=True)
class Tracked:
    """``y = baseline + sawtooth + noise``, in the unit of y, with an entry for each sample."""

    height: float
    """Positive."""
    height_std: float
    """0 if the height was known."""
    baseline: FloatArray
    baseline_std: FloatArray
    sawtooth: FloatArray
    """height·(mod₁(phase) − 1/2), with each sample on the side of a wrap that it fell on."""
    frequency: FloatArray
    """In cycles a sample, aliased to [−1/2, 1/2]; negative for a falling ramp."""
    noise: float
    jitter: float
    """In cycles."""
    outliers: BoolArray
    """The samples left out, among them any stretch in which no sawtooth could be followed."""
    poorly_known: tuple[tuple[int, int], ...]
    """(start, stop) in steps, stop excluded: where nothing wraps and the band widens."""


def track(y: FloatArray, steps: IntArray, height: float, *, height_is_known: bool) -> Tracked:
    """Follow the sawtooth in ``y``, which has no NaN, at the rising whole indices ``steps``.

    ``height`` is positive. If it is not known, it must be good to a few percent.
    """
    centre, share = _centre(y, steps, height), _learning_share(y.size)
    record = unwrap((y - centre) / height, np.ascontiguousarray(steps, np.int64), share)
    learnt = learn(record.part(share), height_is_known=height_is_known)
    record, height = replace(record, y=learnt.scale * record.y), height / learnt.scale

    constraints = Constraints(record)
    for _ in range(_SWEEPS):
        constraints.sweep(record, learnt.variances)
    smoothed, inliers = constraints.smooth(record, learnt.variances), constraints.inliers

    # An outlier does not say on which side of a wrap it fell.
    position = np.where(inliers, np.clip(smoothed.position, 0, 1), smoothed.position % 1)
    frequency = smoothed.frequency - np.round(smoothed.frequency)
    baseline_std = baseline_deviation(smoothed, record.links, inliers, learnt.variances)
    return Tracked(
        height=height,
        height_std=height * learnt.scale_std / learnt.scale,
        baseline=centre + height * smoothed.baseline,
        baseline_std=height * baseline_std,
        sawtooth=height * (position - 0.5),
        frequency=frequency,
        noise=height * math.sqrt(learnt.variances[NOISE]),
        jitter=math.sqrt(learnt.variances[JITTER]),
        outliers=~inliers,
        poorly_known=poorly_known(steps, position, frequency, baseline_std, inliers),
    )


def _centre(y: FloatArray, steps: IntArray, height: float) -> FloatArray | float:
    """Return what to take off before tracking: a steep trend, or else the median."""
    trend, lag = slow_trend(y, steps), min(_TREND_LAG, y.size // 2)
    before, after = (np.median(np.abs(x[lag:] - x[:-lag])) for x in (y, y - trend))
    return trend if before > max(height, 2 * after) else float(np.median(y))


def _learning_share(size: int) -> IntArray:
    """Return the indices of the samples to learn from."""
    if size <= _STRETCHES * _STRETCH:
        return np.arange(size)
    starts = np.linspace(0, size - _STRETCH, _STRETCHES).astype(np.int64)
    return np.add.outer(starts, np.arange(_STRETCH)).ravel()
