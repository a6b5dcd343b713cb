"""PCP: periodogram and correlation peaks."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from crlbkit.clocksync.estimator_results import Fit
from crlbkit.clocksync.link import mod1
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._input import Amplitude, CheckedRecord, average, checked_amplitudes

_MAX_TRANSFORM = 10**8  # points, which take 800 MB an array
_BLOCK = 256  # samples that share one table of sines and cosines, small enough to stay in cache

# The coarse transform of `peak_bin` saves time only for a long, well padded record with few
# candidate bins, since each of those costs a pass over the samples. The peak is the same.
_COARSE_ABOVE_SAMPLES = 500
_COARSE_MIN_PADDING = 4
_MAX_CANDIDATE_BINS = 100
_ROUNDING_MARGIN = 1e-3  # of the largest magnitude, ample for a transform in single precision

# Correlations closer than this, times Σ|x|, count as tied. It is above the rounding error of a sum
# of 1e7 terms.
_TIE_MARGIN = 1e-8


def pcp(y: ArrayLike, amplitude: Amplitude, *, padding: int = 5) -> Fit:
    """Estimate a sawtooth from its periodogram's peak and its first period.

    The peak gives the frequency's size. Correlating the first period with a rising and a falling
    ramp gives its sign and the phase, and the mean residual gives the offset.

    Parameters
    ----------
    y
        Evenly spaced samples.
    amplitude
        ψ, or a function of the frequency that gives it.
    padding
        The periodogram has this many times as many points as the record.
    """
    record = CheckedRecord.of(y)
    frequency, phase, warnings = frequency_and_phase(record, amplitude, padding)
    psi = float(checked_amplitudes(amplitude, frequency))
    offset = average(residuals(record.samples, frequency, phase, psi))
    return Fit(offset=offset, frequency=frequency, phase=phase, amplitude=psi, warnings=warnings)


def frequency_and_phase(
    record: CheckedRecord, amplitude: Amplitude, padding: int
) -> tuple[float, float, tuple[str, ...]]:
    """Run the first two of the paper's steps, and return their estimates and any warnings.

    1. |frequency| is where the zero-padded periodogram peaks.
    2. The first period is correlated circularly with mod1(±|frequency| * n). The highest peak
       gives the sign, and its lag the phase, mod1(frequency * lag).
    """
    size = len(record.samples)
    length = size * parse_count(padding, "padding", most=1000)
    if length > _MAX_TRANSFORM:
        raise InputError(f"padding times the record's length is limited to {_MAX_TRANSFORM:,}.")
    x = record.normalised(float(checked_amplitudes(amplitude, 0.0)))
    peak = peak_bin(x, length)
    abs_frequency, period = peak / length, length // peak

    highest = _correlation_peak(x[:period], abs_frequency, period)
    if highest < 0:
        highest = int(_correlations(x[:period], abs_frequency, period).argmax())
    falling, lag = divmod(highest, period)
    frequency = -abs_frequency if falling else abs_frequency
    warnings: tuple[str, ...] = ()
    if 2 * period > size:
        warnings = (
            "The record holds under two periods, so the periodogram's peak is a poor guide.",
        )
    return frequency, mod1(frequency * lag), warnings


def residuals(samples: FloatArray, frequency: float, phase: float, amplitude: float) -> FloatArray:
    """Return y[n] - amplitude * mod1(frequency * n + phase), whose mean is the best offset."""
    found = samples.copy()
    _subtract_sawtooth(found, frequency, phase, amplitude)
    return found


@kernel(exact=True)
def _subtract_sawtooth(y: FloatArray, frequency: float, phase: float, amplitude: float) -> None:
    for n in range(len(y)):
        cycles = frequency * n + phase
        y[n] -= amplitude * (cycles - np.floor(cycles))


def _correlations(x: FloatArray, frequency: float, period: int) -> FloatArray:
    """Correlate the first period circularly with a rising and a falling ramp, a row for each."""
    cycles = np.multiply.outer((frequency, -frequency), np.arange(period))
    ramps = cycles - np.floor(cycles)
    ramps -= ramps.sum(axis=1, keepdims=True) / period
    ramps /= ramps.max(axis=1, keepdims=True)  # the data's own scale is the same for both
    # A record shorter than the period is padded with its mean.
    spectra = fft.rfft(ramps) * fft.rfft(x - average(x), period).conj()
    correlations: FloatArray = fft.irfft(spectra, period)
    return correlations


@kernel(exact=True)
def _correlation_peak(x: FloatArray, frequency: float, period: int) -> int:
    """Return the flat index of the largest of `_correlations` in O(period), or -1 if several tie.

    Let P be the period, and take x about its mean, so that a ramp's own mean drops out. At a lag,
    the ramps start again at sample w = -lag mod P, and the correlation with 0, 1, ..., P - 1 is::

        c = Σ n x[n] - P (x[P - lag] + ... + x[P - 1])

    The rising ramp is frequency·n, which gives frequency·c. The falling one is 1 - frequency·n,
    but 0 at n = 0, which gives -frequency·c - x[w]. Each is divided by its top above its mean.
    """
    mean = magnitude = c = 0.0
    for n in range(len(x)):
        mean += x[n]
        magnitude += abs(x[n])
    mean /= len(x)
    for n in range(len(x)):
        c += n * (x[n] - mean)
    rising_scale = 2 / (period - 1)
    falling_scale = 1 / (1 - frequency - (period - 1) * (1 / period - frequency / 2))

    peak, highest, second = -1, -np.inf, -np.inf
    for lag in range(period):
        w = period - lag if lag else 0
        at_wrap = x[w] - mean if w < len(x) else 0.0
        if lag:
            c -= period * at_wrap
        for falling in range(2):
            value = -(frequency * c + at_wrap) * falling_scale if falling else c * rising_scale
            if value > highest:
                peak, highest, second = falling * period + lag, value, highest
            elif value > second:
                second = value
    return peak if highest - second > _TIE_MARGIN * magnitude else -1


def peak_bin(x: FloatArray, length: int) -> int:
    """Return the bin, from 1, of the largest value in a periodogram of ``length`` points.

    A long transform of an awkward length is slow, and only its peak is wanted. By Bernstein's
    inequality the spectrum cannot fall from its top faster than ``cos(pi * N * distance)``, so a
    coarse transform shows which few bins can hold the peak.
    """
    size = len(x)
    if size > _COARSE_ABOVE_SAMPLES and length >= _COARSE_MIN_PADDING * size:
        coarse_length = fft.next_fast_len(2 * size, real=True)
        padded = np.zeros(coarse_length, np.float32)
        padded[:size] = x
        spectrum = abs(fft.rfft(padded, overwrite_x=True))
        lowest = math.cos(math.pi / 2 * (size / length + size / coarse_length)) - _ROUNDING_MARGIN
        (centres,) = (spectrum >= lowest * spectrum.item(spectrum.argmax())).nonzero()
        spacing = length / coarse_length
        if len(centres) * (spacing + 1) <= _MAX_CANDIDATE_BINS:
            return _strongest_bin(x, length, centres, spacing)
    return int(abs(fft.rfft(x, length)[1:]).argmax()) + 1


@kernel()
def _strongest_bin(x: FloatArray, length: int, centres: IntArray, spacing: float) -> int:
    """Return the bin k of most power |Σ x[n] exp(2πj k n / length)|² near some coarse bins.

    The coarse bins are ``spacing`` bins apart, and each stands for those within half of that.
    The sum is taken a block of samples at a time.
    """
    cosines, sines = np.empty(_BLOCK), np.empty(_BLOCK)
    strongest, most, k = 1, -1.0, 1
    for i in range(len(centres)):
        nearest = int(np.ceil((centres[i] - 0.5) * spacing))
        k = nearest if nearest > k else k
        while k <= (centres[i] + 0.5) * spacing and 2 * k <= length:
            # Double the table by the addition theorems, with the cosine and sine of its length.
            cos, sin = math.cos(math.tau / length * k), math.sin(math.tau / length * k)
            cosines[0], sines[0], filled = 1.0, 0.0, 1
            while filled < _BLOCK:
                for m in range(filled):
                    cosines[np.uint64(filled + m)] = cosines[m] * cos - sines[m] * sin
                    sines[np.uint64(filled + m)] = sines[m] * cos + cosines[m] * sin
                cos, sin, filled = cos * cos - sin * sin, 2 * sin * cos, 2 * filled
            # Horner's rule over the blocks. It turns the sum's phase, and leaves its power.
            real = imaginary = 0.0
            first = 0
            while first < len(x):
                real, imaginary = real * cos + imaginary * sin, imaginary * cos - real * sin
                for m in range(_BLOCK if first + _BLOCK < len(x) else len(x) - first):
                    real += x[np.uint64(first + m)] * cosines[m]
                    imaginary += x[np.uint64(first + m)] * sines[m]
                first += _BLOCK
            if real * real + imaginary * imaginary > most:
                strongest, most = k, real * real + imaginary * imaginary
            k += 1
    return strongest
