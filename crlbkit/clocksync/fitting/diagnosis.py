"""Whether one sawtooth in white noise describes a record.

Each test fires on about one good record in several hundred, and only for an effect large enough
to matter, since a million samples make any blemish significant.
"""

import math

import numpy as np
from scipy import special

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.link import Sawtooth
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.units import format_value

_FALSE_ALARM = 1e-3  # of each test of the residuals
_FALSE_DETECTION = 0.01  # the chance allowed that white noise passes for a sawtooth

_HEAVY_NOISE = 0.2  # in amplitudes; above it, a residual of a whole amplitude need not be a wrap
_WIDE_RESIDUALS = 0.1  # a standard deviation in amplitudes; below it, a drift has not yet wrapped

# The least effects that matter: each makes a variance about a quarter larger than it is stated.
_LEAST_AUTOCORRELATION = 0.1
_LEAST_VARIANCE_RATIO = 1.25

_BLOCK_COUNTS = (8, 64, 512, 4096)  # a factor of 8 apart, to cover slow and fast correlation
_LEAST_BLOCK = 4  # samples; the test of neighbours covers anything shorter

# A fitted amplitude is at odds with the expected one if it differs by both of these.
_AMPLITUDE_TOLERANCE, _AMPLITUDE_STANDARD_ERRORS = 0.03, 5
# Units of time are a factor of 1000 apart. From about halfway, a wrong unit is the likely cause.
_WRONG_UNIT_DECADES = 1.5
_ROUGH_AMPLITUDE_FACTOR = 30  # so an amplitude that is only guessed is allowed about that much


def residuals(y: FloatArray, steps: IntArray, fit: MLFit) -> FloatArray:
    """Return the residuals in amplitudes, without the jumps of samples thrown across a wrap.

    A jump is ±1, so rounding removes it. Under heavy noise only its expected value can be removed:
    Φ(−u/σ_v) − Φ((u − 1)/σ_v) at the place u = mod₁(βn + γ) in the cycle.
    """
    fitted = Sawtooth(fit.offset, fit.frequency, fit.phase, fit.amplitude).waveform(steps)
    raw = (y - fitted) / fit.amplitude
    if fit.noise < _HEAVY_NOISE * abs(fit.amplitude):
        return np.asarray(raw - np.rint(raw))
    u = (fit.frequency * steps + fit.phase) % 1
    return np.asarray(raw - special.ndtr(-u / fit.jitter) + special.ndtr((u - 1) / fit.jitter))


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


def is_correlated(y: FloatArray, steps: IntArray, fit: MLFit) -> bool:
    """Tell whether the residuals are correlated, as under a drift or in coloured noise."""
    if fit.status == "noise-free":
        return False
    residual = residuals(y, steps, fit)
    tested = [residual]
    if residual.std() >= _WIDE_RESIDUALS:
        # On the circle, a drift still shows after it has run through whole cycles.
        tested += [np.cos(math.tau * residual), np.sin(math.tau * residual)]
    for series in tested:
        if series.std():
            x = (series - series.mean()) / series.std()
            if _neighbours_correlate(x, steps) or _is_curved(x, steps) or _block_means_scatter(x):
                return True
    return False


def _is_significant(statistic: float, standard_error: float) -> bool:
    """Apply a two-sided z-test."""
    return bool(abs(statistic) > -special.ndtri(_FALSE_ALARM / 2) * standard_error)


def _neighbours_correlate(x: FloatArray, steps: IntArray) -> bool:
    """Test the lag-1 autocorrelation of standardised residuals, by z = Σp/√Σp², p = x[n]·x[n+1].

    That standard error holds even where the variance changes from sample to sample.
    """
    products = (x[1:] * x[:-1])[np.diff(steps) == 1]
    if not len(products) or abs(products.mean()) <= _LEAST_AUTOCORRELATION:
        return False
    return _is_significant(products.sum(), float(np.linalg.norm(products)))


def _is_curved(x: FloatArray, steps: IntArray) -> bool:
    """Test for the quadratic phase of a steady drift, by projecting on the Legendre P₂."""
    time = 2 * (steps - steps[0]) / np.ptp(steps) - 1
    parabola = np.polynomial.legendre.legval(time, [0, 0, 1])
    return _is_significant(float(x @ parabola), float(np.linalg.norm(parabola)))


def _block_means_scatter(x: FloatArray) -> bool:
    """Apply a variance-ratio test to the sums of B blocks of standardised residuals.

    In white noise, the sum of their squares over the number of samples is about χ²(B)/B.
    """
    for blocks in _BLOCK_COUNTS:
        length = len(x) // blocks
        if length >= _LEAST_BLOCK:
            sums = x[: length * blocks].reshape(blocks, length).sum(axis=1)
            ratio = float(sums @ sums) / (length * blocks)
            if ratio > max(_LEAST_VARIANCE_RATIO, special.chdtri(blocks, _FALSE_ALARM) / blocks):
                return True
    return False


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
