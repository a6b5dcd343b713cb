"""The log-likelihood of a record at many sawtooths, with the slow functions tabulated.

The density of x = (y − α)/ψ is a sum of branches, one for each centre βn + γ + k. A branch is the
Gaussian `density_scalar.ramp` times the probability that the jittered phase lies on the ramp. That
probability depends on one number, the overshoot t = max(low, −high) of `density_scalar.ends`, so
its logarithm is tabulated from `density_scalar.branch`. So is the log(1 + exp(−d)) that adds two
branches. The tables move a sample's log-density by less than 1e-4 while t < 36.
"""

import functools
import math

import numpy as np

from crlbkit.clocksync.posterior.compiling import kernel
from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density_scalar

_branch = kernel(inline=True)(density_scalar.branch)
_log_gaussian = kernel(inline=True)(density_scalar.ramp)
_ends = kernel(inline=True)(density_scalar.ends)

_STEPS = 64  # table entries to a unit; linear interpolation then errs by 1/(8·64²) = 3e-5 at most
_LEAST_OVERSHOOT = -6.0  # below it the probability is 1, to within 1e-9
_MOST_OVERSHOOT = 36.0  # above it the probability underflows, and falls on as exp(−t²/2)
_NEGLIGIBLE = 16.0  # nats by which a branch lies below another when it adds only 1e-7 to it
_JITTER_REACH = 5.0  # deviations of jitter that the branches cover at least: all but 6e-7 of it
_LOG_ONE_PLUS_EXP = np.log1p(np.exp(-np.arange(_NEGLIGIBLE * _STEPS + 2) / _STEPS))


def log_likelihoods(
    record: FloatArray, sawtooths: FloatArray, jitter: float, noise: float
) -> FloatArray:
    """Return Σ log p(x[n]) for each column (α, β, γ, ψ). The noise is in units of |ψ|."""
    branches = max(2, math.ceil(1 + 2 * _JITTER_REACH * jitter))
    totals = np.empty(sawtooths.shape[1])
    table = _log_probability_table(jitter, noise)
    _sum_log_densities(record, sawtooths, jitter, noise, branches, table, totals)
    return totals


@functools.lru_cache(maxsize=16)
def _log_probability_table(jitter: float, noise: float) -> FloatArray:
    """Tabulate log(branch / Gaussian) + max(t, 0)²/2, which varies slowly with the overshoot t."""
    table = np.empty(int((_MOST_OVERSHOOT - _LEAST_OVERSHOOT) * _STEPS) + 2)
    _fill_table(jitter, noise, table)
    return table


@kernel(exact=True)
def _fill_table(jitter: float, noise: float, table: FloatArray) -> None:
    low_at_one = _ends(1.0, 1.0, jitter, noise)[1]  # at x = centre, low is proportional to x
    for i in range(len(table)):
        overshoot = _LEAST_OVERSHOOT + i / _STEPS
        x = overshoot / low_at_one
        gaussian = math.exp(_log_gaussian(x, x, jitter, noise)[0])
        probability = _branch(x, x, jitter, noise)[0] / gaussian
        table[i] = math.log(probability) + max(overshoot, 0.0) ** 2 / 2


@kernel(inline=True)
def _interpolate(table: FloatArray, distance: float) -> float:
    """Read a table at a distance from its start."""
    position = distance * _STEPS
    i = np.uint32(position)
    return float(table[i] + (position - i) * (table[i + np.uint32(1)] - table[i]))


@kernel(inline=True)
def _log_branch(x: float, centre: float, jitter: float, noise: float, table: FloatArray) -> float:
    _, low, high = _ends(x, centre, jitter, noise)
    overshoot = max(low, -high)
    within_table = min(max(overshoot, _LEAST_OVERSHOOT), _MOST_OVERSHOOT) - _LEAST_OVERSHOOT
    log_probability = _interpolate(table, within_table) - max(overshoot, 0.0) ** 2 / 2
    return _log_gaussian(x, centre, jitter, noise)[0] + log_probability


@kernel(inline=True)
def _log_add(first: float, second: float) -> float:
    """Return log(exp(first) + exp(second))."""
    gap = min(_NEGLIGIBLE, abs(first - second))
    return max(first, second) + _interpolate(_LOG_ONE_PLUS_EXP, gap)


@kernel(inline=True)
def _centre(cycles: float, lowest: float) -> float:
    """Return cycles + k, with the whole k that puts it in [lowest, lowest + 1)."""
    return float(cycles - np.floor(cycles - lowest))


@kernel()
def _sum_log_densities(
    record: FloatArray,
    sawtooths: FloatArray,
    jitter: float,
    noise: float,
    branches: int,
    table: FloatArray,
    totals: FloatArray,
) -> None:
    """Fill ``totals``, summing over the ``branches`` centres nearest the middle of the ramp."""
    lowest = (1 - branches) / 2
    for j in range(len(totals)):
        offset, frequency, phase = sawtooths[0, j], sawtooths[1, j], sawtooths[2, j]
        scale = 1 / sawtooths[3, j]
        total = 0.0
        if branches == 2:  # the usual case, which without an inner loop is vectorised
            for n in range(len(record)):
                x, centre = (record[n] - offset) * scale, _centre(frequency * n + phase, lowest)
                total += _log_add(
                    _log_branch(x, centre, jitter, noise, table),
                    _log_branch(x, centre + 1, jitter, noise, table),
                )
        else:
            for n in range(len(record)):
                x, centre = (record[n] - offset) * scale, _centre(frequency * n + phase, lowest)
                log_density = _log_branch(x, centre, jitter, noise, table)
                for k in range(1, branches):
                    branch = _log_branch(x, centre + k, jitter, noise, table)
                    log_density = _log_add(log_density, branch)
                total += log_density
        totals[j] = total
