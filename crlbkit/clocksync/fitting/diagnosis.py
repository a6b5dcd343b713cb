"""Whether a fitted frequency stands out from white noise."""

import math

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.core.arrays import FloatArray, IntArray

_FALSE_DETECTION = 0.01  # the chance allowed that white noise passes for a sawtooth


def has_sawtooth(y: FloatArray, steps: IntArray, fit: MLFit) -> bool:
    """Tell whether the fitted frequency explains more than the best of all would in white noise.

    The first test is the F-test of a sinusoid. If least squares leaves a share r of the variance of
    N samples, white Gaussian noise does as well with a chance of r^((N − 3)/2). The Bonferroni
    correction multiplies that by the frequencies searched, taken as twice the record's span.

    A short record may fail that and pass on the circle, where the harmonics count too. There the
    statistic is Rayleigh's, R² = |mean exp(2πi·(y/ψ − βn))|², and the chance is taken as
    span²·(1 − R²)^(N − 4). That is a rule of thumb of the same form, and no exact distribution.
    """
    angle = math.tau * fit.frequency * steps
    design = np.array([np.cos(angle), np.sin(angle), np.ones(len(y))]).T
    standardised = (y - y.mean()) / y.std()
    coefficients = np.linalg.lstsq(design, standardised, rcond=None)[0]
    unexplained = np.mean((standardised - design @ coefficients) ** 2)
    span = float(steps[-1] - steps[0] + 1)
    if fit.status == "noise-free":
        return True
    if 2 * span * unexplained ** ((len(y) - 3) / 2) < _FALSE_DETECTION:
        return True
    coherence = abs(np.exp(1j * (math.tau * y / fit.amplitude - angle)).mean()) ** 2
    over_one_cycle = abs(fit.frequency) * span > 1
    return over_one_cycle and bool(span**2 * (1 - coherence) ** (len(y) - 4) < _FALSE_DETECTION)
