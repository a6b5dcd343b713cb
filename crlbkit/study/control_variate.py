"""The MSE with a control variate: the same quantity as the plain mean, from far fewer trials.

Let s be a record's score at the truth, F the Fisher matrix and g a quantity. An efficient
estimator would make the error e* = ∇gᵀ·F⁻¹·s, and the mean of e*² is exactly the Cramér–Rao bound.
So x = e*² − bound has mean 0. It moves with the squared error e² of any good estimator, and::

    mse_cv = mean(e²) − c·mean(x),    c = cov(e², x) / var(x)

takes the luck of the records out of the MSE. It is the value at x = 0 of the least-squares line
through the trials' (x, e²). With a random truth, each trial has its own e* and bound.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.trial_sums import TrialSums

_POWERS = 5  # 0 to 4: the error of a standard error needs fourth moments
_LEAST_TRIALS = 100  # with fewer, the residuals are too skewed for two errors to cover 90%
_LEAST_RELATIVE_SE = 1e-4  # 0.0004 dB, about what rounding may do to the mean of e*²
_MOST_SE_OVER_PLAIN = 0.9  # a smaller gain is not worth a second figure
_MOST_CONTROL_Z = 5.0  # mean(x) further from 0 shows that the records do not follow the model
_SCALES = (1e-70, 1e70)  # of an MSE whose fourth power float64 holds
_LEAST_CURVATURE_SEEN = 1e-6  # under it x takes only two values, as for one bit, and has no curve

_Linear = dict[tuple[int, int], FloatArray | float]
"""A polynomial of the first degree: by (i, j), the coefficient of uⁱ·xʲ."""


def control_sums(errors: FloatArray, controls: FloatArray, rival_peaks: int) -> TrialSums:
    """Sum over trials. ``errors`` is shaped (trial, estimator, quantity), and x (trial, quantity).

    ``cv_powers`` is Σ uⁱ·xʲ, shaped (estimator, quantity, i, j), for u = e² − x and i + j ≤ 4. The
    line through (x, u) has the same value at x = 0 and the same residuals as that through (x, e²),
    and less cancels in its sums. ``cv_rival_peaks`` counts the records that had a rival peak.
    """
    x, exponents = controls[:, None, :, None], np.arange(_POWERS)
    u = errors[..., None] ** 2 - x
    powers = ((u**exponents)[..., None] * (x**exponents)[..., None, :]).sum(axis=0)
    needed = exponents[:, None] + exponents < _POWERS
    return {
        "cv_powers": np.where(needed, powers, 0.0),
        "cv_rival_peaks": np.array(float(rival_peaks)),
    }


class ControlledMse(NamedTuple):
    """The MSE and its standard error, shaped (point, estimator, quantity); NaN where not used."""

    value: FloatArray
    standard_error: FloatArray


@np.errstate(all="ignore")
def controlled_mse(
    sums: Mapping[str, FloatArray], plain_se: FloatArray, allowed: BoolArray
) -> ControlledMse:
    """Return the MSE with the control variate, where it is ``allowed``, believable and sharper."""
    if not sums:  # a folder from before there was one
        return ControlledMse(*np.full((2, *plain_se.shape), np.nan))
    trials = sums["cv_powers"][..., 0, 0]
    moments = sums["cv_powers"] / trials[..., None, None]
    value, standard_error = _intercept(moments, trials)
    control_z = moments[..., 0, 1] * np.sqrt(trials / moments[..., 0, 2])
    used = (
        allowed
        & (sums["cv_rival_peaks"] == 0)[:, None, None]
        & (trials >= _LEAST_TRIALS)
        & (abs(control_z) < _MOST_CONTROL_Z)
        & (_SCALES[0] < value)
        & (value < _SCALES[1])
        & (standard_error < _MOST_SE_OVER_PLAIN * plain_se)
    )
    return ControlledMse(np.where(used, value, np.nan), np.where(used, standard_error, np.nan))


def _intercept(moments: FloatArray, trials: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the value at x = 0 of the least-squares line through (x, u), and its standard error.

    That value is the mean of w·u, with w = 1 − x̄·(x − x̄)/var(x). The residuals r grow with x, so
    its variance is White's, mean(w²·r²)/n, with three corrections for a finite n:

    - Most runs hold less than their share of large x: see `_missed_curvature`.
    - The line bends towards a trial by its leverage h = (1 + (x − x̄)²/var(x))/n. So the variance is
      divided by (1 − h)², as in the form HC3, with h averaged over the trials in proportion to r².
    - A few large residuals make it uncertain itself. Satterthwaite's degrees of freedom,
      ν = 2n·mean(r²)²/var(r²), say how much. Two errors are made to reach as far as Student's t.
    """
    mean_x, mean_u = moments[..., 0, 1], moments[..., 1, 0]
    variance_x = moments[..., 0, 2] - mean_x**2
    slope = (moments[..., 1, 1] - mean_u * mean_x) / variance_x
    value = mean_u - slope * mean_x

    residual = _linear(-value, 1, -slope)
    weight = _linear(1 + mean_x**2 / variance_x, 0, -mean_x / variance_x)
    z_score = _linear(-mean_x / np.sqrt(variance_x), 0, 1 / np.sqrt(variance_x))
    second = _mean_of_product(moments, residual, residual)
    fourth, weighted, far_out = (
        _mean_of_product(moments, residual, residual, factor, factor)
        for factor in (residual, weight, z_score)
    )
    variance = np.maximum(weighted, 0) + _missed_curvature(moments, residual, z_score)
    standard_error = np.sqrt(variance / trials)

    freedom = np.fmin(2 * trials / np.fmax(fourth / second**2 - 1, 0), trials - 2)
    leverage = (1 + far_out / second) / trials
    widened = standard_error / (1 - leverage) * special.stdtrit(freedom, special.ndtr(2)) / 2
    least = _LEAST_RELATIVE_SE * value  # under this, the fourth moment is lost in rounding
    return value, np.where(standard_error < least, least, widened)


def _missed_curvature(moments: FloatArray, residual: _Linear, z: _Linear) -> FloatArray:
    """Return the residuals' variance that is missing because the trials had few large x.

    Where the error is a curved function of e*, the residuals are largest at the rare large x. With
    z the standardised x, let γ be their slope on the part of z² that a line leaves over. That part
    has the variance v = mean(z⁴) − mean(z³)² − 1, which is 6 for a Gaussian e*.
    """
    seen = _mean_of_product(moments, z, z, z, z) - _mean_of_product(moments, z, z, z) ** 2 - 1
    curvature = _mean_of_product(moments, residual, z, z) / seen
    return np.where(seen > _LEAST_CURVATURE_SEEN, curvature**2 * np.maximum(6 - seen, 0), 0.0)


def _linear(constant: FloatArray, of_u: float, of_x: FloatArray) -> _Linear:
    return {(0, 0): constant, (1, 0): of_u, (0, 1): of_x}


def _mean_of_product(moments: FloatArray, *factors: _Linear) -> FloatArray:
    """Return the mean over the trials of a product of up to four factors.

    Each factor turns the table of mean(uⁱ·xʲ) into that of mean(factor·uⁱ·xʲ), one size smaller.
    """
    for factor in factors:
        size = moments.shape[-1] - 1
        moments = np.sum(
            [
                np.asarray(coefficient)[..., None, None] * moments[..., i : i + size, j : j + size]
                for (i, j), coefficient in factor.items()
            ],
            axis=0,
        )
    return moments[..., 0, 0]
