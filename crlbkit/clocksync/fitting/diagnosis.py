"""Whether a fitted frequency stands out from white noise, and its amplitude is as expected."""

import math

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.units import format_value

_FALSE_DETECTION = 0.01  # the chance allowed that white noise passes for a sawtooth

# A fitted amplitude is at odds with the expected one if it differs by both of these.
_AMPLITUDE_TOLERANCE, _AMPLITUDE_STANDARD_ERRORS = 0.03, 5
# Units of time are a factor of 1000 apart. From about halfway, a wrong unit is the likely cause.
_WRONG_UNIT_DECADES = 1.5
_ROUGH_AMPLITUDE_FACTOR = 30  # so an amplitude that is only guessed is allowed about that much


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


def amplitude_warning(
    y: FloatArray, expected: float, free_fit: MLFit | None, origin: str
) -> str | None:
    """Warn if the data's amplitude is not the one expected, which comes from ``origin``.

    The data's is that of a fit with the amplitude free. Without a sound one it is guessed as
    √12 standard deviations, which is the width of a uniform distribution.
    """
    if free_fit is not None:
        found = abs(free_fit.amplitude)
        allowed = max(
            _AMPLITUDE_TOLERANCE * abs(expected),
            _AMPLITUDE_STANDARD_ERRORS * free_fit.amplitude_std,
        )
        if abs(found - abs(expected)) < allowed:
            return None
    else:
        found = math.sqrt(12) * float(y.std())
        if 1 / _ROUGH_AMPLITUDE_FACTOR < found / abs(expected) < _ROUGH_AMPLITUDE_FACTOR:
            return None
    ratio = found / abs(expected)
    mend = "Check that value."
    if abs(math.log10(ratio)) > _WRONG_UNIT_DECADES:
        mend = "Check the file's unit (--unit) and that value."
    return (
        f"The amplitude is at odds with {origin}: the data show about "
        f"{format_value(found, 's', 3)}, "
        f"{ratio:.3g} times the {format_value(abs(expected), 's')} expected. {mend}"
    )
