"""Where a study has a bias, or error bars that are wrong, beyond what chance explains.

Each test is two-sided, and Bonferroni-corrected over all points, estimators and quantities.
"""

import numpy as np
from scipy import special

from crlbkit.core.arrays import BoolArray
from crlbkit.study.critical_values import critical_z
from crlbkit.study.statistics import Statistics


def _level(results: Statistics) -> float:
    """Return the chance, on each side, at which one result is significant."""
    return float(special.ndtr(-critical_z(2 * results.mse.size)))


def biased(results: Statistics) -> BoolArray:
    """Mark each bias that differs from 0 by Student's t-test."""
    freedom = np.maximum(results.trials - results.failures - 1, 1)
    critical_t = -special.stdtrit(freedom, _level(results))
    return np.asarray(abs(results.bias) > critical_t * results.bias_se)


def miscovered(results: Statistics) -> BoolArray:
    """Mark each coverage that differs from 95% by the exact binomial test."""
    stated = results.stored.sums.intervals.astype(np.int64)
    covered = results.stored.sums.covered.astype(np.int64)
    so_few = special.bdtr(covered, stated, 0.95)
    so_many = special.bdtr(stated - covered, stated, 0.05)
    return np.asarray(np.minimum(so_few, so_many) < _level(results))
