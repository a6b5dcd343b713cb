"""The slow trend of a record, which may be far steeper than its sawtooth is high.

A counter on a free-running crystal gains microseconds a second, under a sawtooth of nanoseconds.
"""

import numpy as np

from crlbkit.clocksync.screening import plausible
from crlbkit.core.arrays import FloatArray, IntArray

_DEGREE = 3  # a frequency offset, its drift, and a change in that
_SAMPLES_A_DEGREE = 100  # in fewer, a curve would follow the sawtooth itself
_ROUNDS = 3  # of screening and fitting; each brings nearer outliers to light


def slow_trend(y: FloatArray, steps: IntArray) -> FloatArray:
    """Return a polynomial's values at the steps, fitted by least squares without far outliers.

    It starts as the line with the median slope between samples half the record apart.
    """
    half = len(y) // 2
    slope = np.median((y[half : 2 * half] - y[:half]) / (steps[half : 2 * half] - steps[:half]))
    trend = slope * steps
    trend += np.median(y - trend)
    degree = min(1 + len(y) // _SAMPLES_A_DEGREE, _DEGREE)
    for _ in range(_ROUNDS):
        kept = plausible(y - trend, None)
        trend += np.polynomial.Legendre.fit(steps[kept], (y - trend)[kept], degree)(steps)
    return np.asarray(trend)
