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

Away from a wrap one Gaussian branch is the whole density, and needs no exp or erfc. So a block of
samples is first evaluated as if all were of that kind, and the others are then gathered and summed
over their branches. Neither loop has a jump in it, which lets the compiler vectorise both.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density_scalar
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._ml_vector_math import with_vector_math

OFFSET, FREQUENCY, PHASE, LOG_JITTER, LOG_NOISE, LOG_AMPLITUDE = range(6)
PARAMETER_COUNT = 6
LOG_NOISE_LEVELS = slice(LOG_JITTER, LOG_NOISE + 1)

_branch = kernel(inline=True)(with_vector_math(density_scalar.branch))
_log_gaussian_branch = kernel(inline=True)(density_scalar.ramp)
_standardised = kernel(inline=True)(density_scalar.ends)

_TAIL_CUTOFF = 6.0  # standard deviations, beyond which a Gaussian tail (1e-9) is dropped
_MIN_DENSITY = 1e-300  # keeps the logarithm finite where every branch underflows

# A block has a column for each sample. Its first rows are the derivatives by the six parameters.
_LOG_P, _X, _RAMP, _IS_GAUSSIAN = range(PARAMETER_COUNT, PARAMETER_COUNT + 4)
_P, _COLUMN = _LOG_P, _IS_GAUSSIAN  # among gathered samples: p(x), and the column it came from
_ROWS = PARAMETER_COUNT + 4
_BLOCK = 288  # samples: 23 kB, which stays in the CPU's cache
_LANES = 8  # the most float64 that one instruction takes; _BLOCK is a multiple of it


@kernel(inline=True)
def _nearest_branch(x: float, ramp: float, jitter: float, noise: float) -> tuple[float, bool]:
    """Return the centre of a sample's nearest branch, and whether its Gaussian is all of p(x).

    A distance is in standard deviations, so its square is about -2 log of the branch's density,
    up to a constant. Far from both ends of the ramp, Φ(high) - Φ(low) is 1 and a Gaussian is left.
    Three branches suffice: with enough jitter to reach a fourth, no Gaussian is all of p(x).
    """
    nearest = second_nearest = np.inf
    centre, is_gaussian = ramp, False
    for k in range(-1, 2):
        residual, low, high = _standardised(x, ramp + k, jitter, noise)
        beyond_end = max(low, -high)
        distance = residual**2 + max(beyond_end, 0.0) ** 2
        second_nearest = min(second_nearest, max(nearest, distance))
        if distance < nearest:
            nearest, centre, is_gaussian = distance, ramp + k, beyond_end < -_TAIL_CUTOFF
    return centre, is_gaussian & (second_nearest > nearest + _TAIL_CUTOFF**2)


@kernel(inline=True)
def _sum_branches(
    block: FloatArray, gathered: FloatArray, count: int, jitter: float, noise: float, floor: float
) -> None:
    """Put log(p(x) + floor) and its scores in the ``count`` columns that ``gathered`` lists.

    The sum runs over the branches with |k| <= K. Its last is the farthest from the sample's ramp:
    for a sample r cycles from a wrap, that is at most exp(-K (K - 2r) / (2 jitter²)) times the
    branch k = 0, whatever x is. So it can usually be left out.
    """
    padded = (count + _LANES - 1) // _LANES * _LANES  # repeats cost less than a scalar remainder
    from_wrap = 0.0
    for j in range(padded):
        i = np.uint64(gathered[_COLUMN, j if j < count else 0])
        ramp = block[_RAMP, i]
        from_wrap = max(from_wrap, 0.5 - abs(ramp - 0.5))
        gathered[_X, j], gathered[_RAMP, j], gathered[_P, j] = block[_X, i], ramp, floor
        for a in range(PARAMETER_COUNT):
            gathered[a, j] = 0.0
    max_wraps = 1 + int(_TAIL_CUTOFF * jitter)  # K
    needs_last = max_wraps * (max_wraps - 2 * from_wrap) < (_TAIL_CUTOFF * jitter) ** 2
    for k in range(-max_wraps, max_wraps + needs_last):
        for j in range(padded):
            ramp = gathered[_RAMP, j]
            p, by_offset, by_phase, _, by_jitter, by_noise, by_amplitude = _branch(
                gathered[_X, j], ramp - k if ramp < 0.5 else ramp + k, jitter, noise
            )
            gathered[_P, j] += p
            gathered[OFFSET, j] += by_offset
            gathered[PHASE, j] += by_phase
            gathered[LOG_JITTER, j] += by_jitter
            gathered[LOG_NOISE, j] += by_noise
            gathered[LOG_AMPLITUDE, j] += by_amplitude
    for j in range(count):
        i, p = np.uint64(gathered[_COLUMN, j]), gathered[_P, j]
        block[_LOG_P, i] = math.log(p)
        for a in range(PARAMETER_COUNT):
            block[a, i] = gathered[a, j] / p  # a score is a derivative over p


@kernel(inline=True)
def _add_scores(block: FloatArray, count: int, gradient: FloatArray, outer: FloatArray) -> None:
    """Add the first ``count`` columns to ``gradient``, and their outer products to ``outer``."""
    for a in range(len(gradient)):
        score_sum = 0.0
        for b in range(a + 1):
            score_sum = product_sum = 0.0  # a loop of its own for the first would take longer
            for i in range(count):
                score_sum += block[a, i]
                product_sum += block[a, i] * block[b, i]
            outer[a, b] = outer[b, a] = outer[a, b] + product_sum
        gradient[a] += score_sum


@kernel(internal=True)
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
    total = -len(z) * point[LOG_AMPLITUDE]
    floor = outlier_density * amplitude + _MIN_DENSITY
    gradient, outer = np.empty(PARAMETER_COUNT), np.empty((PARAMETER_COUNT, PARAMETER_COUNT))
    for a in range(PARAMETER_COUNT):  # np.zeros is slow to compile
        gradient[a] = 0.0
        for b in range(PARAMETER_COUNT):
            outer[a, b] = 0.0
    block, gathered = np.empty((_ROWS, _BLOCK)), np.empty((_ROWS, _BLOCK))
    for first in range(0, len(z), _BLOCK):
        count = _BLOCK if first + _BLOCK < len(z) else len(z) - first

        # 1. Take each sample's nearest branch for a Gaussian.
        for i in range(count):
            sample = np.uint64(first + i)  # unsigned, which spares the test for a negative index
            x, cycles = (z[sample] - offset) / amplitude, frequency * n[sample] + phase
            ramp = cycles - np.floor(cycles)
            centre, is_gaussian = _nearest_branch(x, ramp, jitter, noise)
            log_p, by_offset, by_phase, _, by_jitter, by_noise, by_amplitude = _log_gaussian_branch(
                x, centre, jitter, noise
            )
            block[_X, i], block[_RAMP, i], block[_IS_GAUSSIAN, i] = x, ramp, is_gaussian
            block[_LOG_P, i], block[OFFSET, i], block[PHASE, i] = log_p, by_offset, by_phase
            block[LOG_JITTER, i], block[LOG_NOISE, i] = by_jitter, by_noise
            block[LOG_AMPLITUDE, i] = by_amplitude

        # 2. Sum the branches where that is not the whole density.
        listed = 0
        for i in range(count):
            gathered[_COLUMN, listed] = i
            listed += (block[_IS_GAUSSIAN, i] == 0) | (outlier_density > 0)
        _sum_branches(block, gathered, listed, jitter, noise, floor)

        # 3. The chain rule, from offset / amplitude to the offset and from phase to frequency.
        for i in range(count):
            sample = np.uint64(first + i)
            through_amplitude = amplitude_slope * block[LOG_AMPLITUDE, i]
            block[FREQUENCY, i] = n[sample] * block[PHASE, i] + through_amplitude
            block[OFFSET, i] /= amplitude
            total += block[_LOG_P, i]
            if len(log_densities):
                log_densities[sample] = block[_LOG_P, i]
        _add_scores(block, count, gradient, outer)
    gradient[LOG_JITTER] += 1  # the penalty's derivative
    return total + point[LOG_JITTER], gradient, outer
