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
from crlbkit_estimators._input import Amplitude, amplitudes, normalised, samples

_MAX_TRANSFORM = 10**8
_BLOCK = 256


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
    return estimate(samples(y), amplitude, padding)


def estimate(record: FloatArray, amplitude: Amplitude, padding: int) -> Fit:
    """Run PCP on a record that has been checked."""
    length = len(record) * parse_count(padding, "padding", most=1000)
    if length > _MAX_TRANSFORM:
        raise InputError(f"padding times the record's length is limited to {_MAX_TRANSFORM:,}.")
    x = normalised(record, record.mean(), float(amplitudes(amplitude, 0.0)))
    peak = peak_bin(x, length)
    size, period = peak / length, length // peak

    first = x[:period] - x[:period].mean()
    ramps = np.mod(np.outer([size, -size], np.arange(period)), 1.0)
    ramps -= ramps.mean(axis=1, keepdims=True)
    ramps /= ramps.max(axis=1, keepdims=True)  # the data's own scale is the same for both
    # A record shorter than the period is padded with its mean.
    correlation = fft.irfft(fft.rfft(ramps) * fft.rfft(first, period).conj(), period)
    falling, shift = divmod(int(correlation.argmax()), period)
    frequency = -size if falling else size

    phase, psi = mod1(frequency * shift), float(amplitudes(amplitude, frequency))
    shape = Sawtooth(0.0, frequency, phase, psi).waveform(np.arange(len(record)))
    warnings: tuple[str, ...] = ()
    if 2 * period > len(record):
        warnings = (
            "The record holds under two periods, so the periodogram's peak is a poor guide.",
        )
    offset = float((record - shape).mean())
    return Fit(offset=offset, frequency=frequency, phase=phase, amplitude=psi, warnings=warnings)


def peak_bin(x: FloatArray, length: int) -> int:
    """Return the place, from 1, of the largest value in a periodogram of ``length`` points.

    A long transform of an awkward length is slow, and only its peak is wanted. By Bernstein's
    inequality the spectrum cannot fall from its top faster than ``cos(pi * N * distance)``, so a
    coarse transform shows which few places can hold the peak.
    """
    size = len(x)
    coarse = fft.next_fast_len(2 * size, real=True)
    if size > 500 and length >= 4 * size:
        spectrum = abs(fft.rfft(x.astype(np.float32), coarse))
        lowest = math.cos(math.pi / 2 * (size / length + size / coarse)) - 1e-3
        centres = np.flatnonzero(spectrum >= lowest * spectrum.max()) * (length / coarse)
        reach = length / (2 * coarse)
        if len(centres) * (2 * reach + 1) <= 100:
            around = np.ceil(centres - reach)[:, None] + np.arange(int(2 * reach) + 1)
            bins = np.unique(np.clip(around, 1, length // 2))
            return int(bins[_powers(x, math.tau / length * bins).argmax()])
    return int(abs(fft.rfft(x, length)[1:]).argmax()) + 1


@kernel()
def _powers(x: FloatArray, angles: FloatArray) -> FloatArray:
    """Return the periodogram at a few angular frequencies, a block of samples at a time."""
    powers, cosines, sines = np.empty(len(angles)), np.empty(_BLOCK), np.empty(_BLOCK)
    for place, angle in enumerate(angles):
        turn, step = 1 + 0j, complex(math.cos(angle), math.sin(angle))
        for i in range(_BLOCK):
            cosines[i], sines[i] = turn.real, turn.imag
            turn *= step
        total, start = 0j, 1 + 0j
        for first in range(0, len(x), _BLOCK):
            block = x[first : first + _BLOCK]
            real = imaginary = 0.0
            for i in range(len(block)):
                real += block[i] * cosines[i]
                imaginary += block[i] * sines[i]
            total += start * complex(real, imaginary)
            start *= turn
        powers[place] = total.real**2 + total.imag**2
    return powers
