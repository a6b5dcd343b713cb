"""A damped quasi-Newton ascent of the penalised log-likelihood, with bounds on the noise levels.

With the gradient g and the curvature B, which stands for minus the Hessian, a step is B⁻¹g,
shortened until the objective rises. Far from the maximum B is the sum of the scores' outer
products (the BHHH method), and near it BFGS updates correct that.

The decrement g'B⁻¹g is the objective's slope along the step. It is also the squared distance to
the predicted maximum, in standard errors.
"""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._ml_likelihood import (
    FREQUENCY,
    LOG_AMPLITUDE,
    LOG_JITTER,
    LOG_NOISE,
    PARAMETER_COUNT,
    PHASE,
    objective_and_scores,
)

_NO_OUTPUT = np.empty(0)
_NONE_FREE = np.zeros(PARAMETER_COUNT, dtype=bool)

_MAX_LOG_JITTER = math.log(0.6)  # beyond, the wrapped phase is uniform to one part in 600

# When to stop.
_MAX_ITERATIONS = 200  # caps the time spent on a start that does not converge
_CONVERGED_DECREMENT = 1e-4  # a hundredth of a standard error from the maximum
_MIN_RISE = 1e-7  # the line search gives up on a step that promises less than this
_STALLED_DECREMENT = 0.1  # giving up within a third of a standard error counts as converged

# Added to the curvature's diagonal (Levenberg's damping), so that a parameter on which the data
# say little takes a finite step. More damping is safer and slower.
_DAMPING = 1.0  # for offset, frequency and phase
_LOG_DAMPING = 0.05  # for the logarithms, which may have several units to go
_RELATIVE_DAMPING = 1e-13  # survives rounding where the curvature is huge

# The longest step. A longer one saves iterations, but may leave this maximum for another.
_MAX_PHASE_STEP = 0.15  # cycles, at either end of the record
_MAX_LOG_STEP = 0.8  # a noise level changes by a factor of 2.2 at most
_AMPLITUDE_STEP_WEIGHT = 3  # and the amplitude, which moves every residual, by 1.3
_MIN_BACKTRACK = 0.1  # a cliff in the objective shortens the step tenfold at most

# When BFGS is used in place of the outer products.
_BFGS_MAX_RISE = 2  # the last step was about two standard errors or less
_BFGS_MIN_CURVATURE = 0.05  # measured over predicted; at 0, B would stop being positive definite


@kernel(inline=True)
def diagonalise(system: FloatArray) -> None:
    """Make the left square of ``system`` diagonal, by Gauss-Jordan elimination on whole rows.

    That square must be positive definite, so that no pivoting is needed.
    """
    rows, columns = system.shape
    for a in range(rows):
        for b in range(rows):
            factor = system[b, a] / system[a, a] if b != a else 0.0
            for c in range(columns):
                system[b, c] -= factor * system[a, c]


@kernel(inline=True)
def _newton_step(
    curvature: FloatArray,
    gradient: FloatArray,
    free: BoolArray,
    step: FloatArray,
    system: FloatArray,
) -> float:
    """Solve (B + damping) step = g for the free parameters, and return the decrement.

    ``system`` is space for the matrix with g beside it.
    """
    size = right_side = len(step)  # not the constant, since unrolled loops are slow to compile
    for a in range(size):
        for b in range(size):
            system[a, b] = curvature[a, b] if free[a] and free[b] else 0.0
        damping = _LOG_DAMPING if a >= LOG_JITTER else _DAMPING
        system[a, a] = system[a, a] * (1 + _RELATIVE_DAMPING) + damping
        system[a, right_side] = gradient[a] if free[a] else 0.0
    diagonalise(system)
    decrement = 0.0
    for a in range(size):
        step[a] = system[a, right_side] / system[a, a]
        decrement += step[a] * gradient[a]
    return decrement


@kernel(inline=True)
def _allowed_fraction(step: FloatArray, n: FloatArray) -> float:
    """Return the fraction of the step, up to 1, that keeps within the limits on its length."""
    phase_step = abs(step[PHASE]) + abs(step[FREQUENCY]) * (n[-1] - n[0]) / 2
    log_step = max(
        abs(step[LOG_JITTER]),
        abs(step[LOG_NOISE]),
        _AMPLITUDE_STEP_WEIGHT * abs(step[LOG_AMPLITUDE]),
    )
    return 1 / max(1.0, phase_step / _MAX_PHASE_STEP, log_step / _MAX_LOG_STEP)


@kernel(inline=True)
def _bfgs_update(curvature: FloatArray, s: FloatArray, y: FloatArray, bs: FloatArray) -> bool:
    """Add yy'/(y's) - (Bs)(Bs)'/(s'Bs) to B if that is safe, and return whether it was.

    ``s`` is the step taken, ``y`` the gradient's decrease over it, and ``bs`` space for Bs.
    """
    measured = predicted = 0.0
    for a in range(PARAMETER_COUNT):
        bs[a] = 0.0
        for b in range(PARAMETER_COUNT):
            bs[a] += curvature[a, b] * s[b]
        measured += y[a] * s[a]
        predicted += bs[a] * s[a]
    if not measured > _BFGS_MIN_CURVATURE * predicted > 0:
        return False
    for a in range(PARAMETER_COUNT):
        for b in range(PARAMETER_COUNT):
            curvature[a, b] += y[a] * y[b] / measured - bs[a] * bs[b] / predicted
    return True


def maximise(
    z: FloatArray,
    n: FloatArray,
    point: FloatArray,
    free: BoolArray,
    amplitude_slope: float,
    outlier_density: float,
    min_log_level: float,
) -> tuple[float, bool]:
    """Move ``point`` to a local maximum. Return the objective there, and whether it converged.

    Only the ``free`` parameters are searched, and the logarithms of free noise levels stay above
    ``min_log_level``. The other arguments are those of `objective_and_scores`.
    """
    objective, converged, _ = _ascend(
        z, n, point, free, amplitude_slope, outlier_density, min_log_level, _NO_OUTPUT
    )
    return objective, converged


def evaluate(
    z: FloatArray,
    n: FloatArray,
    point: FloatArray,
    amplitude_slope: float,
    outlier_density: float,
    log_densities: FloatArray,
) -> tuple[float, FloatArray]:
    """Return the objective and the outer products of `objective_and_scores`.

    This is an ascent with nothing free, which ends where it starts. A kernel of its own would have
    the likelihood compiled a second time.
    """
    objective, _, outer = _ascend(
        z, n, point, _NONE_FREE, amplitude_slope, outlier_density, 0.0, log_densities
    )
    return objective, outer


def objective_at(z: FloatArray, n: FloatArray, point: FloatArray, outlier_density: float) -> float:
    """Return the objective alone."""
    return evaluate(z, n, point, 0.0, outlier_density, _NO_OUTPUT)[0]


@kernel()
def _ascend(
    z: FloatArray,
    n: FloatArray,
    point: FloatArray,
    free: BoolArray,
    amplitude_slope: float,
    outlier_density: float,
    min_log_level: float,
    log_densities: FloatArray,
) -> tuple[float, bool, FloatArray]:
    """Do the work of `maximise`, and return the last curvature too."""
    step, trial = np.empty(PARAMETER_COUNT), np.empty(PARAMETER_COUNT)
    workspace, system = np.empty(PARAMETER_COUNT), np.empty((PARAMETER_COUNT, PARAMETER_COUNT + 1))
    moving = free.copy()
    objective, gradient, curvature = objective_and_scores(
        z, n, point, amplitude_slope, outlier_density, log_densities
    )
    for _ in range(_MAX_ITERATIONS):
        # A noise level is held while it is at a bound and the gradient points beyond it.
        for a in (LOG_JITTER, LOG_NOISE):
            moving[a] = free[a] and not (point[a] <= min_log_level and gradient[a] < 0)
        if point[LOG_JITTER] >= _MAX_LOG_JITTER and gradient[LOG_JITTER] > 0:
            moving[LOG_JITTER] = False
        decrement = _newton_step(curvature, gradient, moving, step, system)
        if decrement < _CONVERGED_DECREMENT:
            return objective, True, curvature

        # Backtracking line search.
        fraction = _allowed_fraction(step, n)
        while True:
            for a in range(PARAMETER_COUNT):
                trial[a] = point[a] + fraction * step[a]
            if moving[LOG_JITTER]:
                trial[LOG_JITTER] = max(min_log_level, min(trial[LOG_JITTER], _MAX_LOG_JITTER))
            if moving[LOG_NOISE]:
                trial[LOG_NOISE] = max(min_log_level, trial[LOG_NOISE])
            trial[LOG_AMPLITUDE] += amplitude_slope * fraction * step[FREQUENCY]
            new_objective, new_gradient, outer = objective_and_scores(
                z, n, trial, amplitude_slope, outlier_density, log_densities
            )
            if new_objective > objective:
                break
            # Go to the top of the parabola through both values, with the slope at the first.
            fall = objective - new_objective
            fraction *= max(_MIN_BACKTRACK, 0.5 / (1 + fall / (fraction * decrement)))
            if not fraction * decrement > _MIN_RISE:
                return objective, decrement < _STALLED_DECREMENT, curvature

        gradient_decrease = gradient  # overwritten in place
        for a in range(PARAMETER_COUNT):
            step[a] = trial[a] - point[a] if free[a] else 0.0
            gradient_decrease[a] -= new_gradient[a]
            point[a] = trial[a]
        updated = False
        if new_objective - objective < _BFGS_MAX_RISE:
            updated = _bfgs_update(curvature, step, gradient_decrease, workspace)
        if not updated:
            curvature = outer
        objective, gradient = new_objective, new_gradient
    return objective, False, curvature
