"""A sum of noise processes as a state-space model, and how errors in it reach the Fisher matrix.

The state is x = (p, f, a): the sum p of the two walks, the rate f of the integrated one, and the
AR(1) process a. With q1 and q2 the levels of the walks, and s and r those of a,

    x[n] = T x[n-1] + step,   T = [[1, 1, 0],     cov(step) = [[q1 + q2/3, q2/2, 0],
    y[n] = p + a + white           [0, 1, 0],                  [q2/2,      q2,   0],
                                   [0, 0, r]]                  [0,         0,    s]]

The walks are 0 at n = -1, and a is stationary. A Kalman filter's innovations, each divided by its
standard deviation, are ``inverse(L) y`` for the Cholesky factor L of the record's covariance C.

The functions here take floats or balls.
"""

import math
from typing import Any, NamedTuple

from crlbkit.core.arrays import UNDERFLOW

# A step of the filter puts some twenty operations into an entry, each good to 8 units of rounding,
# and an error in a 3×3 covariance is at most 3 times its diagonal.
_ROUNDINGS_IN_A_STEP = 512


class Levels(NamedTuple):
    """The variance of each process's step, and the AR(1) coefficient. What is absent is 0."""

    white: Any
    random_walk: Any
    integrated_random_walk: Any
    ar1: Any
    coefficient: Any

    @property
    def least_variance(self) -> Any:
        """A lower bound on the eigenvalues of C: each spectrum's minimum, added up."""
        return self.white + self.random_walk / 4 + self.integrated_random_walk / 48 + self.ar1 / 4

    @property
    def fit_float64(self) -> bool:
        """Whether levels that were rounded to float64 are still those of a noise, in full."""
        return bool(UNDERFLOW < self.least_variance < math.inf and abs(self.coefficient) < 1)

    @property
    def ar1_gain(self) -> Any:
        """The AR(1) process's variance over that of its step."""
        return 1 / ((1 - self.coefficient) * (1 + self.coefficient))


def rounding_growth(levels: Levels, size: float) -> Any:
    """Bound the filter's relative error, in units of one rounding, whatever the levels' ratios.

    The bound holds for C in every direction, and for the length of a whitened column. The
    analysis is backward. Write A for `Levels.ar1_gain` and λ for `Levels.least_variance`.

    A rounding in the state's covariance P is a change of cov(step). Extrapolating the last two
    samples shows that P[p, p] < 36 A λ, and a change e in p's step moves C by at most e N². So C
    moves by 36 A N² roundings of itself; the other entries bring that to under 100 A N².

    A rounding in the state is a change of the column that is being whitened. By Cauchy–Schwarz,
    a state's estimate is at most that state's standard deviation times the whitened column's
    length. Summed over the states and steps, that length moves by under 20 √A N² roundings.
    """
    return _ROUNDINGS_IN_A_STEP * 100 * levels.ar1_gain * size**2


def covariance_error(levels: Levels, errors: Levels, size: float) -> Any:
    """Bound the relative change of C, in any direction, with errors in the levels.

    C is a sum of positive matrices, so it moves by no larger a share than its levels do. For a
    level near 0 it is better to use the largest eigenvalue that its process has at level 1.
    """
    largest = (1, size**2, size**4, levels.ar1_gain * size)
    total = 4 * errors.coefficient / (1 - abs(levels.coefficient))
    for level, error, eigenvalue in zip(levels[:-1], errors[:-1], largest, strict=True):
        per_unit = eigenvalue / levels.least_variance
        total += error * (min(1 / level, per_unit) if level > 0 else per_unit)
    return total
