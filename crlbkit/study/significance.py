"""Significance tests on a study's statistics: which differences Monte Carlo error cannot explain.

All assume independent trials. They use normal approximations, which are too optimistic where rare
gross errors dominate an MSE, since a run may hold none.
"""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.bayes_limit import NUMERICAL_GAP
from crlbkit.study.critical_values import critical_z
from crlbkit.study.named_bound import BAYES, ZIV_ZAKAI, NamedBound
from crlbkit.study.statistics import Statistics


def gaussian_log_mse_se(trials: int) -> float:
    """Return √(2/n), the standard error of ln(MSE) over n trials with zero-mean Gaussian errors.

    For errors of variance σ², n·MSE/σ² is χ² with n degrees of freedom: mean n, variance 2n.
    """
    return math.sqrt(2 / trials)


def log_mse_se(results: Statistics) -> FloatArray:
    """Return the standard error of ln(MSE), which is also the MSE's relative standard error.

    The logarithm is nearer to normal than the skewed MSE itself. By the delta method::

        se(ln MSE) = se(MSE) / MSE

    A few trials can by chance look steady, so for a plain mean the result is at least √(2/n), its
    value for Gaussian errors in the n trials that gave a number.
    """
    with np.errstate(all="ignore"):
        gaussian = np.sqrt(2 / (results.trials - results.failures))
        least = np.where(results.sharpened, 0.0, gaussian)
        return np.asarray(np.fmax(results.best_mse_se / results.best_mse, least))


def log_ratio_se(results: Statistics, bound: NamedBound) -> FloatArray:
    """Return the standard error of ln(MSE / bound).

    The Bayes limit comes from the same records as the MSE, so much of the error cancels, as in
    `Statistics.compare`. What is left is at least that of the posterior mean. An MSE with a control
    variate shares little of its error with the limit, so there the two errors add.
    """
    sums = results.stored.sums
    if bound is not BAYES or results.bayes is None:
        return log_mse_se(results)
    squares, fourths = (np.einsum("peeq->peq", paired) for paired in (sums.squares, sums.fourths))
    limit, limit_squares = sums.bounds[BAYES.column][:, None], sums.bayes["bayes_squares"][:, None]
    with np.errstate(all="ignore"):
        cross = sums.bayes["bayes_cross"] / (squares * limit)
        variance = fourths / squares**2 + limit_squares / limit**2 - 2 * cross
        paired = np.fmax(np.sqrt(variance), results.bayes.log_mse_se[:, None])
        of_limit = np.hypot(results.bayes.standard_error / results.bayes.value, NUMERICAL_GAP)
        return np.where(results.sharpened, np.hypot(log_mse_se(results), of_limit[:, None]), paired)


def significantly_below(
    results: Statistics, bound: FloatArray, least_log_se: FloatArray | float = 0.0
) -> BoolArray:
    """Mark each MSE that lies under a finite bound by more than chance allows.

    The null hypothesis is that the true MSE equals the bound. MSE/bound is then taken to be χ²/k,
    with the k degrees of freedom that match its variance: 2/k = se(ln MSE)². By the Wilson–Hilferty
    approximation its cube root is close to normal, even for a handful of trials::

        (χ²/k)^(1/3) ~ Normal(1 − s², s²),    s = √(2/(9k)) = se(ln MSE) / 3

    The test is one-sided, and Bonferroni-corrected over all points, estimators and quantities.
    ``least_log_se`` is a floor under se(ln MSE).
    """
    with np.errstate(all="ignore"):
        ratio = results.best_mse / bound[:, None]
        cube_root_std = np.fmax(log_mse_se(results), least_log_se) / 3
        cube_root_mean = 1 - cube_root_std**2
        below = np.cbrt(ratio) < cube_root_mean - critical_z(ratio.size) * cube_root_std
        return np.asarray(below & np.isfinite(bound[:, None]))


def below_limit(results: Statistics, limit: NamedBound) -> BoolArray:
    """Mark each MSE that lies significantly below one of the `LIMITS`.

    Where the study has posteriors, they tell how low an MSE may come out by missing rare errors.
    """
    least_log_se = 0.0 if results.bayes is None else results.bayes.log_mse_se[:, None]
    return significantly_below(results, results.bounds[limit.column], least_log_se)


def bayes_below_ziv_zakai(results: Statistics) -> BoolArray:
    """Mark where the measured Bayes limit lies significantly below the Ziv–Zakai bound."""
    bayes, se = results.bounds[BAYES.column], results.bound_bayes_se
    highest = bayes * (1 + NUMERICAL_GAP) + critical_z(bayes.size) * se
    return highest < results.bounds[ZIV_ZAKAI.column]


def allowed_failures(rate: float, trials: int, tests: int) -> float:
    """Return the most failed trials that agree with a failure rate, in each of so many tests.

    This is the normal approximation to the binomial, n·p + z·√(n·p·(1 − p)), with z from
    `critical_z`. A rate of 0 allows no failure.
    """
    return rate * trials + critical_z(tests) * math.sqrt(rate * (1 - rate) * trials)
