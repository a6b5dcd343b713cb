"""PCP: periodogram and correlation peaks."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from crlbkit.clocksync.estimator_results import Fit
from crlbkit.clocksync.link import Sawtooth, mod1
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._input import Amplitude, checked_amplitudes, checked_samples, normalised

_MAX_TRANSFORM = 10**8  # points, which take 800 MB an array
_BLOCK = 256  # samples that share one table of sines and cosines, small enough to stay in cache

# The coarse transform of `peak_bin` saves time only for a long, well padded record with few
# candidate bins, since each of those costs a pass over the samples. The peak is the same.
_COARSE_ABOVE_SAMPLES = 500
_COARSE_MIN_PADDING = 4
_MAX_CANDIDATE_BINS = 100
_ROUNDING_MARGIN = 1e-3  # of the largest magnitude, ample for a transform in single precision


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
    return estimate(checked_samples(y), amplitude, padding)


def estimate(record: FloatArray, amplitude: Amplitude, padding: int) -> Fit:
    """Run the paper's three steps of PCP on a record that has been checked.

    1. |frequency| is where the zero-padded periodogram peaks.
    2. The first period is correlated circularly with mod1(±|frequency| * n). The highest peak
       gives the sign, and its lag the phase, mod1(frequency * lag).
    3. The offset is the mean of y[n] - amplitude * mod1(frequency * n + phase).
    """
    length = len(record) * parse_count(padding, "padding", most=1000)
    if length > _MAX_TRANSFORM:
        raise InputError(f"padding times the record's length is limited to {_MAX_TRANSFORM:,}.")
    x = normalised(record, record.mean(), float(checked_amplitudes(amplitude, 0.0)))
    peak = peak_bin(x, length)
    abs_frequency, period = peak / length, length // peak

    first_period = x[:period] - x[:period].mean()
    ramps = np.mod(np.outer([abs_frequency, -abs_frequency], np.arange(period)), 1.0)
    ramps -= ramps.mean(axis=1, keepdims=True)
    ramps /= ramps.max(axis=1, keepdims=True)  # the data's own scale is the same for both
    # A record shorter than the period is padded with its mean.
    correlation = fft.irfft(fft.rfft(ramps) * fft.rfft(first_period, period).conj(), period)
    falling, lag = divmod(int(correlation.argmax()), period)
    frequency = -abs_frequency if falling else abs_frequency

    phase, psi = mod1(frequency * lag), float(checked_amplitudes(amplitude, frequency))
    waveform = Sawtooth(0.0, frequency, phase, psi).waveform(np.arange(len(record)))
    warnings: tuple[str, ...] = ()
    if 2 * period > len(record):
        warnings = (
            "The record holds under two periods, so the periodogram's peak is a poor guide.",
        )
    offset = float((record - waveform).mean())
    return Fit(offset=offset, frequency=frequency, phase=phase, amplitude=psi, warnings=warnings)


def peak_bin(x: FloatArray, length: int) -> int:
    """Return the bin, from 1, of the largest value in a periodogram of ``length`` points.

    A long transform of an awkward length is slow, and only its peak is wanted. By Bernstein's
    inequality the spectrum cannot fall from its top faster than ``cos(pi * N * distance)``, so a
    coarse transform shows which few bins can hold the peak.
    """
    size = len(x)
    coarse_length = fft.next_fast_len(2 * size, real=True)
    if size > _COARSE_ABOVE_SAMPLES and length >= _COARSE_MIN_PADDING * size:
        spectrum = abs(fft.rfft(x.astype(np.float32), coarse_length))
        lowest = math.cos(math.pi / 2 * (size / length + size / coarse_length)) - _ROUNDING_MARGIN
        centres = np.flatnonzero(spectrum >= lowest * spectrum.max()) * (length / coarse_length)
        half_width = length / (2 * coarse_length)
        if len(centres) * (2 * half_width + 1) <= _MAX_CANDIDATE_BINS:
            around = np.ceil(centres - half_width)[:, None] + np.arange(int(2 * half_width) + 1)
            bins = np.unique(np.clip(around, 1, length // 2))
            return int(bins[_powers(x, math.tau / length * bins).argmax()])
    return int(abs(fft.rfft(x, length)[1:]).argmax()) + 1


@kernel()
def _powers(x: FloatArray, angles: FloatArray) -> FloatArray:
    """Return |sum of x[n] exp(j angle n)|² at a few angles, a block of samples at a time."""
    powers, cosines, sines = np.empty(len(angles)), np.empty(_BLOCK), np.empty(_BLOCK)
    for k, angle in enumerate(angles):
        phasor, rotation = 1 + 0j, complex(math.cos(angle), math.sin(angle))
        for i in range(_BLOCK):
            cosines[i], sines[i] = phasor.real, phasor.imag
            phasor *= rotation
        total, block_phasor = 0j, 1 + 0j
        for first in range(0, len(x), _BLOCK):
            block = x[first : first + _BLOCK]
            real = imaginary = 0.0
            for i in range(len(block)):
                real += block[i] * cosines[i]
                imaginary += block[i] * sines[i]
            total += block_phasor * complex(real, imaginary)
            block_phasor *= phasor
        powers[k] = total.real**2 + total.imag**2
    return powers
