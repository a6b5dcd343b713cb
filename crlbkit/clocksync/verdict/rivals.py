"""How much better a steady sawtooth explains a record than curves without its jumps do.

Each model is fitted by least squares. If two leave the shares r₀ and r₁ of the variance of N
samples, their Gaussian log-likelihood ratio is (N/2)·ln(r₀/r₁). Only the mean waveform counts, so
noise that is merely not Gaussian, such as uniform or quantised noise, favours no model.
"""

import math
from dataclasses import dataclass

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.verdict.residuals import expected_jump
from crlbkit.core.arrays import FloatArray, IntArray

_LEAST_SHARE = 1e-10  # of the variance; what is left below it is rounding, and counts as a tie
_PHASE_BINS = 256  # puts the edge of a square wave within 0.2% of a cycle
_DUTY_CYCLES = (0.5, 0.4, 0.3, 0.2, 0.1)  # with a negative amplitude these cover 0.1 to 0.9
_HARMONICS = (1, 2, 3)  # a fit to a sine may match it with one of the sawtooth's harmonics
_CURVE_DEGREE = 3  # follows a line or a bend, but not the two jumps of the slowest sawtooth
_AUTOREGRESSIVE_ORDER = 8  # enough for a random walk in white noise, and for flicker noise
_SAMPLES_PER_COEFFICIENT = 10  # with fewer, an autoregression fits the noise


@dataclass(frozen=True)
class Comparison:
    """Log-likelihood ratios of the sawtooth over its rivals.

    Attributes
    ----------
    over_waveforms
        The ratio over each other waveform, by its name. "a sine" comes first.
    over_noise
        The ratio over the better of white and autoregressive noise, less the cost of the search.
    """

    over_waveforms: dict[str, float]
    over_noise: float


def compare(y: FloatArray, steps: IntArray, fit: MLFit) -> Comparison:
    """Compare the fitted sawtooth with its rivals. ``y`` holds no outliers, and is not constant."""
    x = (y - y.mean()) / y.std()
    cycle = (fit.frequency * steps + fit.phase) % 1
    time = 2 * (steps - steps[0]) / np.ptp(steps) - 1
    sawtooth = _unexplained(x, [cycle + expected_jump(cycle, fit.jitter)])

    def ratio_over(rival: float) -> float:
        return len(x) / 2 * math.log(rival / sawtooth)

    waveforms = {
        "a sine": min(_sine(x, harmonic * cycle, time) for harmonic in _HARMONICS),
        "a smooth curve": _unexplained(x, [time**k for k in range(1, _CURVE_DEGREE + 1)]),
        **_triangle_and_square(x, cycle),
    }
    over_waveforms = {name: ratio_over(left) for name, left in waveforms.items()}
    # The best of M independent frequencies gains about ln M on noise alone.
    search_cost = math.log(np.ptp(steps))
    return Comparison(over_waveforms, ratio_over(_noise(x)) - search_cost)


def _unexplained(x: FloatArray, regressors: list[FloatArray]) -> float:
    """Return the mean square that a constant and the regressors leave of ``x``."""
    design = np.array([np.ones(len(x)), *regressors])
    coefficients = np.linalg.lstsq(design @ design.T, design @ x, rcond=None)[0]
    return max(float(np.mean((x - coefficients @ design) ** 2)), _LEAST_SHARE)


def _sine(x: FloatArray, cycle: FloatArray, time: FloatArray) -> float:
    """Fit a sine, and then its derivative by frequency, so that it too has its best frequency."""
    phasor = np.exp(1j * math.tau * cycle)
    fitted = phasor * np.vdot(phasor, x) / len(x)
    return _unexplained(x, [phasor.real, phasor.imag, time * fitted.imag])


def _triangle_and_square(x: FloatArray, cycle: FloatArray) -> dict[str, float]:
    """Fit each at every phase, by circular correlation with the folded record.

    A waveform w explains (Σwx)²/(Σw² − (Σw)²/N) of the sum of squares of x, whose mean is 0.
    """
    bins = (cycle * _PHASE_BINS).astype(np.int64) % _PHASE_BINS
    counts, sums = np.bincount(bins, None, _PHASE_BINS), np.bincount(bins, x, _PHASE_BINS)
    u = np.arange(_PHASE_BINS) / _PHASE_BINS
    shapes = np.array([abs(u - 0.5), *(u < duty for duty in _DUTY_CYCLES)])

    def correlate(folded: FloatArray | IntArray, w: FloatArray) -> FloatArray:
        return np.fft.irfft(np.fft.rfft(folded) * np.fft.rfft(w).conj())

    power = correlate(counts, shapes**2) - correlate(counts, shapes) ** 2 / len(x)
    explained = correlate(sums, shapes) ** 2 / np.maximum(power, _LEAST_SHARE * len(x))
    left = np.maximum(1 - explained.max(axis=1) / len(x), _LEAST_SHARE)
    return {"a triangle wave": float(left[0]), "a square wave": float(left[1:].min())}


def _noise(x: FloatArray) -> float:
    """Predict each sample from those before it, closing any gaps. Return the share left."""
    order = min(_AUTOREGRESSIVE_ORDER, len(x) // _SAMPLES_PER_COEFFICIENT)
    past = [x[order - lag : -lag] for lag in range(1, order + 1)]
    # Akaike's final prediction error makes up for the coefficients fitted.
    return min(1.0, _unexplained(x[order:], past) * (len(x) + order) / (len(x) - order))
