"""The local search of `ml`: from one start to a maximum, however little noise the record has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit_estimators._input import MIN_SAMPLES
from crlbkit_estimators._ml_likelihood import (
    FREQUENCY,
    LOG_AMPLITUDE,
    LOG_JITTER,
    LOG_NOISE,
    LOG_NOISE_LEVELS,
    OFFSET,
    PARAMETER_COUNT,
    PHASE,
)
from crlbkit_estimators._ml_quasi_newton import maximise, objective_at
from crlbkit_estimators._ml_record import Record, alias_of
from crlbkit_estimators._ml_starts import AmplitudeFunction

# Noise levels are in cycles or amplitudes. The phases of N samples lie about 1/N apart, and a
# wrap that is blurred by much less looks sharp. So the levels are at first kept above a minimum.
_MIN_LEVEL_TIMES_N = 0.3
_SHORT_RECORD_MIN_LEVEL = 0.003  # under 100 samples, where 0.3/N would hide real noise

# A record with less noise than that minimum is unwrapped and fitted by least squares.
_LOG_LOW_NOISE = math.log(0.006)  # tried below this, which is twice the largest minimum
_NO_NOISE = 1e-9  # a smaller residual is taken for rounding error,
_NO_NOISE_SHARE_OF_RANGE = 1e-3  # unless the samples' own range is nearly as small
_LOG_NEAR_MINIMUM = 1  # a residual under e times the minimum shows that the minimum may bind
_LOG_NEW_MINIMUM = 2  # it is then set e² times under the residual, which is out of the way
_LOG_EQUAL_SHARE = 0.3  # about log √2: jitter and noise restart with half the variance each

_GAUSS_NEWTON_STEPS = 3  # the problem is nearly linear: two to converge, one to measure residuals
_SINGULAR_VALUE_CUTOFF = 1e-9  # within one cycle, frequency and amplitude cannot be told apart
_MAX_RESIDUAL_IN_MEDIANS = 8  # 5.4 Gaussian deviations; a robust fit leaves out larger residuals
_MAX_FROM_MID_RAMP = 0.6  # and samples over a tenth of the amplitude beyond the ramp's ends

_DIFFERENCE_STEP = 1e-5  # about the cube root of the rounding error, as suits a central difference
_AMPLITUDE_TOLERANCE = 1e-3  # of the minimum level; a smaller error cannot show in the residuals

_ALL_FREE = np.ones(PARAMETER_COUNT, dtype=bool)


@dataclass(frozen=True)
class Problem:
    """What is to be fitted, in units of a reference amplitude.

    Attributes
    ----------
    record
        The samples.
    amplitude_at
        The amplitude as a function of the frequency, or None if it is to be estimated.
    known_log_levels
        The logarithms of the noise levels that are given, by their index in a point.
    outlier_density
        The constant that a robust fit adds to each sample's density, or else 0.
    """

    record: Record
    amplitude_at: AmplitudeFunction | None
    known_log_levels: Mapping[int, float]
    outlier_density: float


@dataclass(frozen=True)
class LocalMaximum:
    """Where a local search ended.

    Attributes
    ----------
    point, objective
        The parameters, and the penalised log-likelihood there.
    converged, noise_free
        Whether the search reached a maximum, and whether that fits to rounding error.
    free
        Which parameters were estimated.
    amplitude_slope
        d log(amplitude) / d frequency.
    """

    point: FloatArray
    objective: float
    converged: bool
    noise_free: bool
    free: BoolArray
    amplitude_slope: float


def local_search(problem: Problem, start: FloatArray) -> LocalMaximum:
    """Maximise the penalised log-likelihood from one start, in up to three passes."""
    z, n, outlier_density = problem.record.z, problem.record.n, problem.outlier_density
    point = start.copy()
    free = _ALL_FREE.copy()
    free[LOG_AMPLITUDE] = problem.amplitude_at is None

    # 1. The noise levels are free even if they are given, since high ones smooth the likelihood.
    min_log_level = math.log(min(_MIN_LEVEL_TIMES_N / len(z), _SHORT_RECORD_MIN_LEVEL))
    for level in (LOG_JITTER, LOG_NOISE):
        point[level] = max(point[level], min_log_level)
    slope = _set_amplitude(problem, point)
    objective, converged = maximise(z, n, point, free, slope, outlier_density, min_log_level)

    # 2. If the noise is very low, least squares tells how low, and gives a closer start.
    if max(point[LOG_JITTER], point[LOG_NOISE]) < _LOG_LOW_NOISE:
        fitted, residual_std = _unwrapped_least_squares(problem, point)
        if residual_std < _NO_NOISE < _NO_NOISE_SHARE_OF_RANGE * np.ptp(z):
            fitted[LOG_NOISE_LEVELS] = math.log(_NO_NOISE)
            objective = objective_at(z, n, fitted, outlier_density)
            return LocalMaximum(
                fitted, objective, converged=True, noise_free=True, free=free, amplitude_slope=slope
            )
        log_residual_std = math.log(max(residual_std, _NO_NOISE))
        if log_residual_std < min_log_level + _LOG_NEAR_MINIMUM:
            point, min_log_level = fitted, log_residual_std - _LOG_NEW_MINIMUM
            point[LOG_NOISE_LEVELS] = log_residual_std - _LOG_EQUAL_SHARE
            objective, converged = maximise(
                z, n, point, free, slope, outlier_density, min_log_level
            )

    # 3. Fix the levels that are given, and the amplitude, which so far has followed its tangent.
    extrapolated = point[LOG_AMPLITUDE]
    slope = _set_amplitude(problem, point)
    amplitude_error = abs(point[LOG_AMPLITUDE] - extrapolated)
    for parameter, log_level in problem.known_log_levels.items():
        point[parameter] = max(log_level, min_log_level)
        free[parameter] = False
    if problem.known_log_levels or amplitude_error > _AMPLITUDE_TOLERANCE * math.exp(min_log_level):
        objective, converged = maximise(z, n, point, free, slope, outlier_density, min_log_level)
    return LocalMaximum(
        point, objective, converged, noise_free=False, free=free, amplitude_slope=slope
    )


def _set_amplitude(problem: Problem, point: FloatArray) -> float:
    """Give the point the amplitude of its frequency, and return d log(amplitude) / d frequency."""
    if problem.amplitude_at is None:
        return 0.0
    frequency = alias_of(point[FREQUENCY])
    low, high = max(frequency - _DIFFERENCE_STEP, -0.5), min(frequency + _DIFFERENCE_STEP, 0.5)
    amplitudes = problem.amplitude_at(np.array([low, frequency, high]))
    below, at, above = map(math.log, amplitudes.tolist())
    point[LOG_AMPLITUDE] = at
    return (above - below) / (high - low)


def _unwrapped_least_squares(problem: Problem, start: FloatArray) -> tuple[FloatArray, float]:
    """Fit the unwrapped samples by Gauss-Newton. Return the point and the residuals' deviation.

    The residual is (z - offset) / amplitude - frequency * n - phase, less the nearest whole
    number. It does not tell the offset from the phase: with too little noise to blur the wrap,
    every phase between the samples nearest it fits. So the wrap is put midway between those.
    """
    z, n, span = problem.record.z, problem.record.n, problem.record.span
    point = start.copy()
    used = np.ones(len(z), dtype=bool)
    for _ in range(_GAUSS_NEWTON_STEPS):
        slope = _set_amplitude(problem, point)
        amplitude = math.exp(point[LOG_AMPLITUDE])
        ramp = (z - point[OFFSET]) / amplitude
        residual = ramp - point[FREQUENCY] * n - point[PHASE]
        residual -= np.rint(residual)
        if problem.outlier_density:
            largest = _MAX_RESIDUAL_IN_MEDIANS * np.median(abs(residual)) + _NO_NOISE
            used = (abs(residual) <= largest) & (abs(ramp - 0.5) < _MAX_FROM_MID_RAMP)
        if used.sum() < MIN_SAMPLES:
            return point, math.inf
        by_offset = np.ones(len(z))
        by_frequency = (n + slope * ramp) / span  # scaled to the size of the other columns
        by_amplitude = ramp if problem.amplitude_at is None else np.zeros(len(z))
        jacobian = np.array([by_offset, by_frequency, by_amplitude]).T
        step = np.linalg.lstsq(jacobian[used], residual[used], rcond=_SINGULAR_VALUE_CUTOFF)[0]
        point[[OFFSET, FREQUENCY, LOG_AMPLITUDE]] += step * [amplitude, 1 / span, 1]

    ramp = ramp[used]
    to_middle = (1 - ramp.max() - ramp.min()) / 2
    point[OFFSET] -= amplitude * to_middle
    point[PHASE] += to_middle
    overshoot = np.ptp(ramp) - 1  # only noise takes the samples' range past one amplitude
    return point, max(float(residual[used].std()), overshoot)
