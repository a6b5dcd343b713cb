"""The power of N at which an MSE or a bound falls, fitted over a study's points."""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.study.series import Series
from crlbkit.study.statistics import Statistics


def last_decade(results: Statistics, series: Series) -> IntArray:
    """Return the points to fit over: the trusted ones within a factor of 10 of the largest N."""
    is_large = series.x >= series.x[-1] / 10
    return np.extract(is_large & results.trusted[series.indices], series.indices)


def fit_power_law(
    results: Statistics, indices: IntArray, values: FloatArray, log_se: FloatArray | None = None
) -> tuple[float, float] | None:
    """Fit ``values ∝ N**power`` at some points. Return the power and its standard error.

    This is ordinary least squares of y = ln(values) on x = ln(N)::

        power = Σ wᵢ yᵢ,    wᵢ = (xᵢ − x̄) / Σ (xⱼ − x̄)²

    The points are taken as independent. The variance of the power is the larger of what the k
    residuals r imply, Σ r² / (k − 2) · Σ w², and of Σ (w · log_se)², where ``log_se`` holds the
    standard errors of y. With under two positive, finite values the result is None.
    """
    usable = indices[(values[indices] > 0) & np.isfinite(values[indices])]
    x, y = np.log(results.points["N"][usable]), np.log(values[usable])
    if len(x) < 2:
        return None
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    power = float(weights @ y)
    residuals = y - y.mean() - power * (x - x.mean())
    residual_variance = residuals.var() * len(x) / max(len(x) - 2, 1)
    variance = residual_variance * (weights @ weights)
    if log_se is not None:
        variance = max(variance, ((weights * log_se[usable]) ** 2).sum())
    return power, math.sqrt(variance)
