"""Whether the residuals of a steady sawtooth are white.

The tests of correlation fire only for an effect large enough to matter, since a million samples
make any blemish significant.
"""

import math

import numpy as np
from scipy import special

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.link import Sawtooth
from crlbkit.core.arrays import FloatArray, IntArray

_FALSE_ALARM = 1e-3  # of each test; together they fire on about one good record in a hundred

_HEAVY_NOISE = 0.2  # in amplitudes; above it, a residual of a whole amplitude need not be a wrap
_WIDE_RESIDUALS = 0.1  # a standard deviation in amplitudes; below it, a drift has not yet wrapped

# The least effects that matter: each makes a variance about a quarter larger than it is stated.
_LEAST_AUTOCORRELATION = 0.1
_LEAST_VARIANCE_RATIO = 1.25

_BLOCK_COUNTS = (8, 64, 512, 4096)  # a factor of 8 apart, to cover slow and fast correlation
_LEAST_BLOCK = 4  # samples; the test of neighbours covers anything shorter


def residuals(y: FloatArray, steps: IntArray, fit: MLFit) -> FloatArray:
    """Return the residuals in amplitudes, without the jumps of samples thrown across a wrap.

    A jump is ±1, so rounding removes it. Under heavy noise only its expected value can be removed.
    """
    return _residuals_and_jumps(y, steps, fit)[0]


def _residuals_and_jumps(
    y: FloatArray, steps: IntArray, fit: MLFit
) -> tuple[FloatArray, FloatArray | None]:
    """Return the `residuals`, and each jump less its expected value; None under heavy noise."""
    fitted = Sawtooth(fit.offset, fit.frequency, fit.phase, fit.amplitude).waveform(steps)
    raw = (y - fitted) / fit.amplitude
    expected = expected_jump((fit.frequency * steps + fit.phase) % 1, fit.jitter)
    if fit.noise < _HEAVY_NOISE * abs(fit.amplitude):
        jumps = np.rint(raw)
        return raw - jumps, jumps - expected
    return raw - expected, None


def expected_jump(u: FloatArray, jitter: float) -> FloatArray:
    """Return the mean jump, Φ(−u/σ_v) − Φ((u − 1)/σ_v), that jitter causes at u in the cycle."""
    if not jitter:
        return np.zeros_like(u)
    return np.asarray(special.ndtr(-u / jitter) - special.ndtr((u - 1) / jitter))


def is_correlated(
    y: FloatArray, steps: IntArray, fit: MLFit, false_alarm: float = _FALSE_ALARM
) -> bool:
    """Tell whether the residuals are correlated, as under a drift or in coloured noise."""
    if fit.status == "noise-free":
        return False
    residual, jumps = _residuals_and_jumps(y, steps, fit)
    if any(_has_trend(x, steps, false_alarm) for x in (residual, jumps) if x is not None):
        return True
    tested = [residual]
    if residual.std() >= _WIDE_RESIDUALS:
        # On the circle, a drift still shows after it has run through whole cycles.
        tested += [np.cos(math.tau * residual), np.sin(math.tau * residual)]
    for series in tested:
        if series.std():
            x = (series - series.mean()) / series.std()
            if (
                _neighbours_correlate(x, steps, false_alarm)
                or _is_curved(x, steps, false_alarm)
                or _block_means_scatter(x, false_alarm)
            ):
                return True
    return False


def _has_trend(x: FloatArray, steps: IntArray, false_alarm: float) -> bool:
    """Test for a sloping baseline, which a steady fit takes for part of the ramp.

    Its wraps then come too early at one end of the record, and too late at the other. So the jumps
    have a trend, or the residuals do if the fit follows the wraps. The test is z = Σp/√Σp², with p
    the product of x and its time from the middle.
    """
    products = (x - x.mean()) * (steps - steps.mean())
    return _is_significant(products.sum(), float(np.linalg.norm(products)), false_alarm)


def _is_significant(statistic: float, standard_error: float, false_alarm: float) -> bool:
    """Apply a two-sided z-test."""
    return bool(abs(statistic) > -special.ndtri(false_alarm / 2) * standard_error)


def _neighbours_correlate(x: FloatArray, steps: IntArray, false_alarm: float) -> bool:
    """Test the lag-1 autocorrelation of standardised residuals, by z = Σp/√Σp², p = x[n]·x[n+1].

    That standard error holds even where the variance changes from sample to sample.
    """
    products = (x[1:] * x[:-1])[np.diff(steps) == 1]
    if not len(products) or abs(products.mean()) <= _LEAST_AUTOCORRELATION:
        return False
    return _is_significant(products.sum(), float(np.linalg.norm(products)), false_alarm)


def _is_curved(x: FloatArray, steps: IntArray, false_alarm: float) -> bool:
    """Test for the quadratic phase of a steady drift, by projecting on the Legendre P₂."""
    time = 2 * (steps - steps[0]) / np.ptp(steps) - 1
    parabola = np.polynomial.legendre.legval(time, [0, 0, 1])
    return _is_significant(float(x @ parabola), float(np.linalg.norm(parabola)), false_alarm)


def _block_means_scatter(x: FloatArray, false_alarm: float) -> bool:
    """Apply a variance-ratio test to the sums of B blocks of standardised residuals.

    In white noise, the sum of their squares over the number of samples is about χ²(B)/B.
    """
    for blocks in _BLOCK_COUNTS:
        length = len(x) // blocks
        if length >= _LEAST_BLOCK:
            sums = x[: length * blocks].reshape(blocks, length).sum(axis=1)
            ratio = float(sums @ sums) / (length * blocks)
            if ratio > max(_LEAST_VARIANCE_RATIO, special.chdtri(blocks, false_alarm) / blocks):
                return True
    return False
