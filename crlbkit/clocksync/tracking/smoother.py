"""A Kalman smoother of baseline and phase, given the counts of wraps.

In heights, the state is (baseline b, its slope, phase φ, its frequency, jitter v). Baseline and
phase each take a random walk, and so do their rates; v is white. A sample is observed twice:

    y + k + 1/2 = b + φ + v + noise
    site mean   = u + an error of the site's precision,    where u = φ + v − k

The Gaussian site stands in for 0 ≤ u < 1: see `constraints`. The backward pass is the modified
Bryson–Frazier smoother, which inverts no matrix. In the notation of Durbin and Koopman (Time Series
Analysis by State Space Methods, chapter 4) it carries a vector r and a matrix N, such that a state
with the filtered mean m and covariance P has the smoothed mean m + P·r and covariance P − P·N·P.
"""

from dataclasses import dataclass

import numpy as np

from crlbkit.clocksync.tracking.compiling import kernel
from crlbkit.clocksync.tracking.unwrapping import CONTINUES, NEW_START, Unwrapped
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray

# Places in the state. The same places in `variances` hold the variance that one step adds to each,
# and the last holds that of the noise.
BASELINE, SLOPE, PHASE, FREQUENCY, JITTER, NOISE = range(6)
_STATES = 5

# The prior at a start: wide, but not so wide that P − P·N·P loses its digits.
START_VARIANCE = 4.0
START_RATE_VARIANCE = 0.04

# The forward pass keeps these linear functions hᵀx of the state, with P·h for each.
_SUM, _POSITION, _BASELINE, _FREQUENCY = range(4)


@dataclass(frozen=True)
class Smoothed:
    """The posterior at each sample, and what the likelihood needs."""

    baseline: FloatArray
    baseline_variance: FloatArray
    position: FloatArray  # u, the place on the ramp
    position_variance: FloatArray
    frequency: FloatArray
    residual: FloatArray  # of y, when left out, in standard deviations
    misfit: float  # Σ innovation²/variance
    # The log-likelihood's derivative by each of the variances is (observed − expected)/2.
    observed: FloatArray
    expected: FloatArray


def smooth(
    record: Unwrapped,
    inliers: BoolArray,
    site_mean: FloatArray,
    site_precision: FloatArray,
    variances: FloatArray,
) -> Smoothed:
    """Smooth a record, of whose y only the ``inliers`` are observed."""
    size = record.y.size
    # For each kept function: P·h, and then its mean. For each update: see `_observe`.
    kept, updates = np.empty((size, 4, _STATES + 1)), np.empty((size, 2, 2))
    data = record.y, record.counts, record.steps, record.links
    misfit = _forward(
        *data, record.rate, inliers, site_mean, site_precision, variances, kept, updates
    )
    series, sums = np.empty((6, size)), np.zeros((2, variances.size))
    _backward(*data, variances[NOISE], kept, updates, series, sums)
    baseline, baseline_variance, position, position_variance, frequency, residual = series
    return Smoothed(
        baseline, baseline_variance, position, position_variance, frequency, residual, misfit, *sums
    )


@kernel()
def _forward(
    y: FloatArray,
    counts: FloatArray,
    steps: IntArray,
    links: IntArray,
    rate: FloatArray,
    inliers: BoolArray,
    site_mean: FloatArray,
    site_precision: FloatArray,
    variances: FloatArray,
    kept: FloatArray,
    updates: FloatArray,
) -> float:
    """Run the Kalman filter, filling ``kept`` and ``updates``. Return the misfit."""
    # P, with the mean m as a last column: P·h and hᵀm are then the same sum of rows.
    state = np.zeros((_STATES, _STATES + 1))
    misfit = 0.0
    for n in range(y.size):
        dt = float(steps[n] - steps[n - 1]) if n else 0.0
        if links[n] == NEW_START:
            _restart(state, BASELINE, y[n], START_VARIANCE)
            _restart(state, SLOPE, 0.0, START_RATE_VARIANCE)
        else:
            _predict(state, BASELINE, dt, variances[BASELINE], variances[SLOPE])
        if links[n] == CONTINUES:
            _predict(state, PHASE, dt, variances[PHASE], variances[FREQUENCY])
        else:
            _restart(state, PHASE, counts[n] + 0.5, START_VARIANCE)
            _restart(state, FREQUENCY, rate[n], START_RATE_VARIANCE)
        _restart(state, JITTER, 0.0, variances[JITTER])

        for i in range(_STATES + 1):
            kept[n, _SUM, i] = state[BASELINE, i] + state[PHASE, i] + state[JITTER, i]
        precision = 1 / variances[NOISE] if inliers[n] else 0.0
        misfit += _observe(state, kept, updates, n, _SUM, y[n] + counts[n] + 0.5, precision)

        for i in range(_STATES + 1):
            kept[n, _POSITION, i] = state[PHASE, i] + state[JITTER, i]
            kept[n, _BASELINE, i] = state[BASELINE, i]
            kept[n, _FREQUENCY, i] = state[FREQUENCY, i]
        value = site_mean[n] + counts[n]
        misfit += _observe(state, kept, updates, n, _POSITION, value, site_precision[n])
    return misfit


@kernel(inline=True)
def _restart(state: FloatArray, place: int, mean: float, variance: float) -> None:
    """Make one state independent of all that came before."""
    for i in range(_STATES):
        state[place, i] = state[i, place] = 0.0
    state[place, place], state[place, _STATES] = variance, mean


@kernel(inline=True)
def _predict(state: FloatArray, level: int, dt: float, walk: float, rate_walk: float) -> None:
    """Advance a level and its rate, which is the next state, by ``dt`` steps."""
    rate = level + 1
    for i in range(_STATES + 1):
        state[level, i] += dt * state[rate, i]
    for i in range(_STATES):
        state[i, level] += dt * state[i, rate]
    state[level, level] += walk * dt + rate_walk * dt**3 / 3
    state[level, rate] += rate_walk * dt**2 / 2
    state[rate, level] = state[level, rate]
    state[rate, rate] += rate_walk * dt


@kernel(inline=True)
def _prior_variance(kept: FloatArray, n: int, which: int) -> float:
    """Return hᵀ·P·h for `_SUM` or `_POSITION`."""
    variance: float = kept[n, which, PHASE] + kept[n, which, JITTER]
    if which == _SUM:
        variance += kept[n, which, BASELINE]
    return variance


@kernel(inline=True)
def _observe(
    state: FloatArray,
    kept: FloatArray,
    updates: FloatArray,
    n: int,
    which: int,
    value: float,
    precision: float,
) -> float:
    """Update by one observation. Keep the innovation and its precision, and return its misfit."""
    weight = precision / (1 + precision * _prior_variance(kept, n, which))
    innovation: float = value - kept[n, which, _STATES]
    updates[n, which, 0], updates[n, which, 1] = innovation, weight
    for i in range(_STATES):
        gain = weight * kept[n, which, i]
        for j in range(i + 1):
            state[i, j] = state[j, i] = state[i, j] - gain * kept[n, which, j]
        state[i, _STATES] += gain * innovation
    return weight * innovation**2


@kernel()
def _backward(
    y: FloatArray,
    counts: FloatArray,
    steps: IntArray,
    links: IntArray,
    noise_variance: float,
    kept: FloatArray,
    updates: FloatArray,
    series: FloatArray,
    sums: FloatArray,
) -> None:
    """Fill ``series`` and ``sums`` with the arrays of `Smoothed`, in its order."""
    adjoint = np.zeros((_STATES, _STATES + 1))  # N, with r as a last column
    product = np.zeros(_STATES)
    for n in range(y.size - 1, -1, -1):
        _absorb(adjoint, product, kept, updates, n, _POSITION)
        shift, shrinkage = _correction(adjoint, product, kept, n, _BASELINE)
        series[0, n] = kept[n, _BASELINE, _STATES] + shift
        series[1, n] = kept[n, _BASELINE, BASELINE] - shrinkage
        shift, shrinkage = _correction(adjoint, product, kept, n, _POSITION)
        series[2, n] = kept[n, _POSITION, _STATES] - counts[n] + shift
        series[3, n] = _prior_variance(kept, n, _POSITION) - shrinkage
        shift, shrinkage = _correction(adjoint, product, kept, n, _FREQUENCY)
        series[4, n] = kept[n, _FREQUENCY, _STATES] + shift

        shift, shrinkage = _absorb(adjoint, product, kept, updates, n, _SUM)
        error, weight = updates[n, _SUM, 0] - shift, updates[n, _SUM, 1]
        if weight > 0:
            variance = 1 / weight + shrinkage
            sums[0, NOISE] += (weight * error) ** 2
            sums[1, NOISE] += weight**2 * variance
        else:
            variance = noise_variance + max(_prior_variance(kept, n, _SUM) - shrinkage, 0.0)
        series[5, n] = error / np.sqrt(variance)

        sums[0, JITTER] += adjoint[JITTER, _STATES] ** 2
        sums[1, JITTER] += adjoint[JITTER, JITTER]
        _restart(adjoint, JITTER, 0.0, 0.0)
        dt = float(steps[n] - steps[n - 1]) if n else 0.0
        _step_back(adjoint, sums, BASELINE, dt, links[n] != NEW_START)
        _step_back(adjoint, sums, PHASE, dt, links[n] == CONTINUES)


@kernel(inline=True)
def _correction(
    adjoint: FloatArray, product: FloatArray, kept: FloatArray, n: int, which: int
) -> tuple[float, float]:
    """Return hᵀ·P·r and hᵀ·P·N·P·h, and leave N·P·h in ``product``."""
    shift = shrinkage = 0.0
    for i in range(_STATES):
        total = 0.0
        for j in range(_STATES):
            total += adjoint[i, j] * kept[n, which, j]
        product[i] = total
        shift += kept[n, which, i] * adjoint[i, _STATES]
        shrinkage += kept[n, which, i] * total
    return shift, shrinkage


@kernel(inline=True)
def _absorb(
    adjoint: FloatArray,
    product: FloatArray,
    kept: FloatArray,
    updates: FloatArray,
    n: int,
    which: int,
) -> tuple[float, float]:
    """Take one observation into r and N. Return the `_correction` from before it.

    With the innovation e, its precision w and L = I − w·P·h·hᵀ, r becomes w·e·h + Lᵀr and N
    becomes w·h·hᵀ + LᵀNL.
    """
    shift, shrinkage = _correction(adjoint, product, kept, n, which)
    innovation, weight = updates[n, which, 0], updates[n, which, 1]
    first = BASELINE if which == _SUM else PHASE  # h is 1 at every second place from here
    for i in range(first, _STATES, 2):
        adjoint[i, _STATES] += weight * (innovation - shift)
        for j in range(_STATES):
            adjoint[i, j] -= weight * product[j]
            adjoint[j, i] -= weight * product[j]
        for j in range(first, _STATES, 2):
            adjoint[i, j] += weight * (1 + weight * shrinkage)
    for i in range(_STATES):
        for j in range(i):
            adjoint[i, j] = adjoint[j, i]
    return shift, shrinkage


@kernel(inline=True)
def _step_back(
    adjoint: FloatArray, sums: FloatArray, level: int, dt: float, continues: bool
) -> None:
    """Undo `_predict` or `_restart`, and add rᵀ·Q′·r and trace(N·Q′) for each variance in Q."""
    rate = level + 1
    if not continues:
        _restart(adjoint, level, 0.0, 0.0)
        _restart(adjoint, rate, 0.0, 0.0)
        return
    r_level, r_rate = adjoint[level, _STATES], adjoint[rate, _STATES]
    sums[0, level] += dt * r_level**2
    sums[1, level] += dt * adjoint[level, level]
    sums[0, rate] += dt * (r_rate**2 + dt * r_level * (r_rate + dt * r_level / 3))
    sums[1, rate] += dt * (
        adjoint[rate, rate] + dt * (adjoint[level, rate] + dt * adjoint[level, level] / 3)
    )
    for i in range(_STATES + 1):
        adjoint[rate, i] += dt * adjoint[level, i]
    for i in range(_STATES):
        adjoint[i, rate] += dt * adjoint[i, level]
