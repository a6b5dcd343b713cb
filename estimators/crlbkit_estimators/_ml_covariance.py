"""The covariance of a maximum-likelihood estimate."""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._ml_likelihood import (
    LOG_AMPLITUDE,
    LOG_JITTER,
    LOG_NOISE,
    OFFSET,
    PARAMETER_COUNT,
    PHASE,
)
from crlbkit_estimators._ml_local_search import LocalMaximum, Problem
from crlbkit_estimators._ml_quasi_newton import diagonalise, evaluate, objective_at

# Keeps every variance finite. A frequency or a phase is never more uncertain than one drawn at
# random, whose variance is 1/12. The offset and the logarithms get a variance of 1 at most.
_PRIOR_INFORMATION = np.diag([1.0, 12, 12, 1, 1, 1])
_RIDGE = 1e-15  # a few rounding errors, added to the diagonal so that it can always be inverted

# A quadratic log-likelihood falls by k²/2 at k standard errors.
_FALL_AT_TWO_STD = 2
_FALL_AT_FOUR_STD = 8  # found at two, it shows the standard error to be twice too large or more
_SMOOTH_WITHIN = 0.5  # of the lower noise level; a smaller standard error is not checked
_MIN_NARROWING = 1e-6  # the bisection's lower end, in standard errors
_BISECTIONS = 8  # of the logarithm, which leaves the distance within 6%


def covariance_and_log_densities(
    problem: Problem, maximum: LocalMaximum
) -> tuple[FloatArray, FloatArray]:
    """Return the covariance of a maximum's six parameters, and the log-density of each sample.

    The covariance is the inverse of the Fisher information, as the sum of the scores' outer
    products estimates it (OPG). That assumes that the model holds and that the log-likelihood is
    near quadratic. With little or no noise it is not, and the wrap's variance is found otherwise.
    """
    z, n, point = problem.record.z, problem.record.n, maximum.point
    log_densities = np.empty(len(z))
    objective, outer = evaluate(
        z, n, point, maximum.amplitude_slope, problem.outlier_density, log_densities
    )
    if maximum.noise_free:
        amplitude = math.exp(point[LOG_AMPLITUDE])
        inliers = log_densities >= min(0.0, log_densities.max())
        return _noise_free_covariance(z[inliers] / amplitude, amplitude), log_densities
    covariance = outer + _PRIOR_INFORMATION
    _invert(covariance, maximum.free)
    return _narrowed_to_likelihood_interval(problem, point, objective, covariance), log_densities


@kernel()
def _invert(matrix: FloatArray, free: BoolArray) -> None:
    """Invert the free parameters' block in place, and set the other entries to 0.

    Elimination turns [A | I] into [D | D A⁻¹] with a diagonal D. Without pivoting, its accuracy
    does not depend on the parameters' scales.
    """
    size = len(matrix)
    system = np.empty((size, 2 * size))
    for a in range(size):
        for b in range(size):
            system[a, b] = matrix[a, b] if free[a] and free[b] else 0.0
            system[a, size + b] = a == b and free[a]
        system[a, a] = matrix[a, a] * (1 + _RIDGE)
    diagonalise(system)
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = system[a, size + b] / system[a, a]


def _noise_free_covariance(ramp: FloatArray, amplitude: float) -> FloatArray:
    """Return the covariance of a wrap that may lie anywhere between the samples nearest it.

    The phase is uniform over the width w that the samples leave of the ramp, so its variance is
    w²/12. The offset moves against it, by one amplitude a cycle.
    """
    direction = np.zeros(PARAMETER_COUNT)
    direction[[OFFSET, PHASE]] = -amplitude, 1
    width = 1 - np.ptp(ramp)
    return np.outer(direction, direction * width**2 / 12)


def _narrowed_to_likelihood_interval(
    problem: Problem, point: FloatArray, objective: float, covariance: FloatArray
) -> FloatArray:
    """Narrow the phase's standard error where the log-likelihood is flat and then falls steeply.

    With no sample at the wrap, the scores at the maximum show nothing of that fall. If it is far
    too large at two standard errors, both ways, then half the distance at which it is 2 becomes
    the standard error, as in a likelihood-ratio interval.
    """
    z, n = problem.record.z, problem.record.n
    std = math.sqrt(abs(covariance[PHASE, PHASE]))
    if std < _SMOOTH_WITHIN * math.exp(min(point[LOG_JITTER], point[LOG_NOISE])):
        return covariance
    regression = covariance[PHASE] / std**2  # how each parameter follows the phase
    direction = regression.copy()
    direction[LOG_JITTER:] = 0  # the noise levels and the amplitude are held

    def falls_both_ways(distance: float, fall: float) -> bool:
        ends = (point + sign * distance * direction for sign in (1, -1))
        return all(
            objective - objective_at(z, n, end, problem.outlier_density) > fall for end in ends
        )

    if not falls_both_ways(2 * std, _FALL_AT_FOUR_STD):
        return covariance
    near, far = _MIN_NARROWING * std, 2 * std
    for _ in range(_BISECTIONS):
        middle = math.sqrt(near * far)
        if falls_both_ways(middle, _FALL_AT_TWO_STD):
            far = middle
        else:
            near = middle
    excess_variance = std**2 - (far / 2) ** 2
    return np.asarray(covariance - excess_variance * np.outer(regression, regression))
