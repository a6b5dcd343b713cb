"""The sawtooth's log-likelihood and its scores.

The model is that of the paper, with independent Gaussian jitter V and noise W::

    z[n] = offset + amplitude * mod1(frequency * n + phase + V[n]) + W[n]

The density of x = (z - offset) / amplitude is a sum of branches, one for each whole number k of
cycles by which the jitter may carry a sample across a wrap::

    p(x) = sum over k of  φ((x - c) / s) / s * (Φ(high) - Φ(low))
    c = mod1(frequency * n + phase) + k,    s² = jitter² + noise²

Here φ and Φ are the standard normal density and distribution, and the noise is in units of the
amplitude. Φ(high) - Φ(low) is the probability, given x, that c + V lies on the ramp [0, 1).
derivations/sawtooth.md derives a branch, and `density_scalar` is the code generated from that.

A point is an array of the six parameters, indexed by the constants below. Offset, noise and
amplitude are in units of a reference amplitude, and the phase is that at ``n = 0``, which should
be the record's middle.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density_scalar
from crlbkit_estimators._compile import kernel

OFFSET, FREQUENCY, PHASE, LOG_JITTER, LOG_NOISE, LOG_AMPLITUDE = range(6)
PARAMETER_COUNT = 6
LOG_NOISE_LEVELS = [LOG_JITTER, LOG_NOISE]

_branch = kernel(inline=True)(density_scalar.branch)
_log_gaussian_branch = kernel(inline=True)(density_scalar.ramp)
_standardised = kernel(inline=True)(density_scalar.ends)

_TAIL_CUTOFF = 6.0  # standard deviations, beyond which a Gaussian tail (1e-9) is dropped
_MIN_DENSITY = 1e-300  # keeps the logarithm finite where every branch underflows
_BLOCK = 256  # samples whose scores are summed together: 12 kB, which stays in the CPU's cache
_NO_OUTPUT = np.empty(0)


@kernel(inline=True)
def _squared_distance(x: float, centre: float, jitter: float, noise: float) -> tuple[float, bool]:
    """Return a sample's squared distance from a branch, and whether the branch is Gaussian there.

    The distance is in standard deviations, so its square is about -2 log of the branch's density,
    up to a constant. Far from both ends of the ramp, Φ(high) - Φ(low) is 1 and a Gaussian is left.
    """
    residual, low, high = _standardised(x, centre, jitter, noise)
    beyond_end = max(low, -high)
    return residual**2 + max(beyond_end, 0.0) ** 2, beyond_end < -_TAIL_CUTOFF


@kernel(inline=True)
def _log_density_and_scores(
    x: float, ramp: float, jitter: float, noise: float, max_wraps: int, outlier_density: float
) -> tuple[float, float, float, float, float, float]:
    """Return log(p(x) + outlier_density) for one sample, and its five scores.

    They are the derivatives by offset / amplitude, by the phase, and by the logarithms of the
    jitter, the noise and the amplitude. The sum runs over the branches with |k| <= ``max_wraps``.
    """
    nearest, nearest_k, nearest_is_gaussian = np.inf, 0, False
    second_nearest = np.inf
    for k in range(-max_wraps, max_wraps + 1):
        distance, is_gaussian = _squared_distance(x, ramp + k, jitter, noise)
        if distance < nearest:
            second_nearest = nearest
            nearest, nearest_k, nearest_is_gaussian = distance, k, is_gaussian
        else:
            second_nearest = min(second_nearest, distance)

    # Away from a wrap one Gaussian branch is the whole density, and needs no exp or erfc.
    if nearest_is_gaussian and second_nearest > nearest + _TAIL_CUTOFF**2 and not outlier_density:
        log_p, by_offset, by_phase, _, by_jitter, by_noise, by_amplitude = _log_gaussian_branch(
            x, ramp + nearest_k, jitter, noise
        )
        return log_p, by_offset, by_phase, by_jitter, by_noise, by_amplitude

    # Sum the density p and its derivatives over the branches. A score is a derivative over p.
    p = outlier_density + _MIN_DENSITY
    by_offset = by_phase = by_jitter = by_noise = by_amplitude = 0.0
    for k in range(-max_wraps, max_wraps + 1):
        distance, is_gaussian = _squared_distance(x, ramp + k, jitter, noise)
        if distance > nearest + _TAIL_CUTOFF**2:
            continue
        if is_gaussian:
            terms = _log_gaussian_branch(x, ramp + k, jitter, noise)
            weight = math.exp(terms[0])  # turns derivatives of the logarithm into derivatives
            p += weight
        else:
            terms = _branch(x, ramp + k, jitter, noise)
            weight = 1.0
            p += terms[0]
        by_offset += weight * terms[1]
        by_phase += weight * terms[2]
        by_jitter += weight * terms[4]
        by_noise += weight * terms[5]
        by_amplitude += weight * terms[6]
    return math.log(p), by_offset / p, by_phase / p, by_jitter / p, by_noise / p, by_amplitude / p


@kernel(inline=True)
def _add_scores(scores: FloatArray, count: int, gradient: FloatArray, outer: FloatArray) -> None:
    """Add the first ``count`` columns to ``gradient``, and their outer products to ``outer``."""
    for a in range(PARAMETER_COUNT):
        for b in range(-1, a + 1):  # b = -1 stands for a row of ones, which gives the plain sum
            product = 0.0
            for i in range(count):
                product += scores[a, i] * (scores[b, i] if b >= 0 else 1.0)
            if b < 0:
                gradient[a] += product
            else:
                outer[a, b] += product
                outer[b, a] = outer[a, b]


@kernel()
def objective_and_scores(
    z: FloatArray,
    n: FloatArray,
    point: FloatArray,
    amplitude_slope: float,
    outlier_density: float,
    log_densities: FloatArray,
) -> tuple[float, FloatArray, FloatArray]:
    """Return the objective, its gradient, and the sum of the scores' outer products.

    The objective is the penalised log-likelihood of independent samples::

        sum over n of log(p(x[n]) / amplitude + outlier_density)  +  log(jitter)

    With few samples near a wrap, the plain likelihood often peaks at no jitter at all, and then
    places the wrap with false confidence. The penalty log(jitter) rules that out, and is soon
    outweighed by the data. The sum of outer products estimates the Fisher information (the OPG
    or BHHH estimate).

    ``amplitude_slope`` is d log(amplitude) / d frequency, for an amplitude that is a function of
    the frequency. ``log_densities``, unless empty, is filled with the log-density of each x[n],
    the outliers' share included.
    """
    amplitude = math.exp(point[LOG_AMPLITUDE])
    jitter, noise = math.exp(point[LOG_JITTER]), math.exp(point[LOG_NOISE]) / amplitude
    offset, frequency, phase = point[OFFSET], point[FREQUENCY], point[PHASE]
    max_wraps = 1 + int(_TAIL_CUTOFF * jitter)
    total = -len(z) * point[LOG_AMPLITUDE]
    gradient, outer = np.zeros(PARAMETER_COUNT), np.zeros((PARAMETER_COUNT, PARAMETER_COUNT))
    scores = np.empty((PARAMETER_COUNT, _BLOCK))
    for first in range(0, len(z), _BLOCK):
        count = min(_BLOCK, len(z) - first)
        for i in range(count):
            index = n[first + i]
            cycles = frequency * index + phase
            log_p, by_offset, by_phase, by_jitter, by_noise, by_amplitude = _log_density_and_scores(
                (z[first + i] - offset) / amplitude,
                cycles - np.floor(cycles),
                jitter,
                noise,
                max_wraps,
                outlier_density * amplitude,
            )
            total += log_p
            if len(log_densities):
                log_densities[first + i] = log_p
            scores[OFFSET, i] = by_offset / amplitude
            scores[FREQUENCY, i] = index * by_phase + amplitude_slope * by_amplitude
            scores[PHASE, i] = by_phase
            scores[LOG_JITTER, i] = by_jitter
            scores[LOG_NOISE, i] = by_noise
            scores[LOG_AMPLITUDE, i] = by_amplitude
        _add_scores(scores, count, gradient, outer)
    gradient[LOG_JITTER] += 1  # the penalty's derivative
    return total + point[LOG_JITTER], gradient, outer


def objective_at(z: FloatArray, n: FloatArray, point: FloatArray, outlier_density: float) -> float:
    """Return the objective of `objective_and_scores` alone."""
    return objective_and_scores(z, n, point, 0.0, outlier_density, _NO_OUTPUT)[0]
