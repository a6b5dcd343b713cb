"""How far an MSE lies from a bound or from another MSE, and how to say so.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import math
from statistics import NormalDist

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.named_bound import BAYES, NamedBound
from crlbkit.study.significance import (
    below_limit,
    gaussian_log_mse_se,
    log_mse_se,
    log_ratio_se,
    significantly_below,
)
from crlbkit.study.statistics import DB, Statistics

LEAST_GAP_DB = 0.05
"""A smaller gap, about 1% of the MSE, is not worth a word however significant it is."""

ROUGH_DB = 3.0
"""An MSE that may be off by this much, a factor of 2, is not known to be near a bound."""

_CHANCE_ABOVE = 0.025  # that an efficient estimator is said to lie above the bound at a point
# One gross error makes an MSE so uncertain that it would excuse itself. So its standard error
# counts only up to this multiple of what Gaussian errors would give.
_MAX_SE_OVER_GAUSSIAN = 2


class Gaps:
    """The gap between each MSE and one bound. Arrays are shaped (point, estimator, quantity).

    Attributes
    ----------
    db, se_db
        10·log₁₀(MSE / bound), and its standard error.
    above, below
        Where Monte Carlo error does not explain the gap. An MSE below a bound is an alarm, so
        that test allows for all of a study's gaps; the other for those of one point.
    at_bound
        Where it does.
    within_db
        How large the true gap may be: the measured one and two standard errors.
    """

    def __init__(self, results: Statistics, bound: NamedBound) -> None:
        self._name = results.called(bound)
        log_se = log_ratio_se(results, bound)
        self.db, self.se_db = results.excess_db(bound), DB * log_se
        chance = np.fmin(log_se, _MAX_SE_OVER_GAUSSIAN * gaussian_log_mse_se(results.trials))
        if bound is BAYES and results.bayes is not None:
            # Not even the best estimator is free of the scatter that the posteriors predict.
            scatter = np.fmin(log_se, results.bayes.log_mse_se[:, None])
            chance, below = np.fmax(chance, scatter), below_limit(results, bound)
        else:
            below = significantly_below(results, results.bounds[bound.column])
        z = NormalDist().inv_cdf(1 - _CHANCE_ABOVE / len(results.quantities))
        self.above: BoolArray = self.db > np.fmax(z * DB * chance, LEAST_GAP_DB)
        self.below: BoolArray = below & (self.db < -LEAST_GAP_DB)
        self.at_bound: BoolArray = np.isfinite(self.db) & ~self.above & ~self.below
        self.within_db: FloatArray = abs(self.db) + 2 * self.se_db

    def describe(self, p: int, e: int, q: int) -> str:
        """Put one finite gap in words."""
        at = (p, e, q)
        if self.at_bound[at]:
            return f"at the {self._name}, {to_within(self.within_db[at])}"
        side = "above" if self.above[at] else "below"
        return f"{with_error_db(abs(self.db[at]), self.se_db[at])} {side} the {self._name}"


def compared(
    results: Statistics, first: int, second: int
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return by how many dB one estimator's MSE exceeds another's, and the standard error.

    This is the paired `Statistics.compare`, unless an MSE has a control variate and the ratio
    with it is sharper still. The two errors then add, since the luck that they shared is taken out.
    The third array marks where that is so.
    """
    paired, paired_se = results.compare(results.estimators[first], results.estimators[second])
    log_se = log_mse_se(results)
    with np.errstate(all="ignore"):
        ratio = DB * np.log(results.best_mse[:, first] / results.best_mse[:, second])
    se = DB * np.hypot(log_se[:, first], log_se[:, second])
    sharper = (results.sharpened[:, first] | results.sharpened[:, second]) & (se < paired_se)
    sharper &= (results.failures[:, first] == 0) & (results.failures[:, second] == 0)
    return np.where(sharper, ratio, paired), np.where(sharper, se, paired_se), sharper


def to_within(db: float) -> str:
    """Say how sharply an MSE is known to be at a bound."""
    return f"{'but only ' if db > ROUGH_DB else ''}to within {at_most_db(db)}"


def at_most_db(value: float) -> str:
    """Print an upper limit in decibels, rounded up so that it stays one."""
    decimals = 1 if value > 0.09 else 2
    return f"{max(math.ceil(value * 10**decimals), 1) / 10**decimals:.{decimals}f} dB"


def with_error_db(value: float, error: float) -> str:
    """Print decibels with their error, which is never shown as 0."""
    if error >= 0.095:
        return f"{value:.1f} ± {error:.1f} dB"
    return f"{value:.2f} ± {max(error, 0.01):.2f} dB"


def unseen_rate(trials: int) -> float:
    """Return the 95% upper limit on the rate of an event that none of n trials had.

    It solves (1 − rate)ⁿ = 0.05, and is about 3/n.
    """
    return float(1 - 0.05 ** (1 / trials))
