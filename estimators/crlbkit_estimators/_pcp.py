"""PCP: periodogram and correlation peaks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count
from crlbkit.sawtooth.fits import Fit
from crlbkit.sawtooth.link import Sawtooth, turns
from crlbkit_estimators._input import Amplitude, amplitudes, normalised, samples

_MAX_TRANSFORM = 10**8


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
    ramps = np.outer([size, -size], np.arange(period))
    ramps -= np.floor(ramps)
    ramps -= ramps.mean(axis=1, keepdims=True)
    ramps /= ramps.max(axis=1, keepdims=True)  # the data's own scale is the same for both
    # A record shorter than the period is padded with its mean.
    correlation = fft.irfft(fft.rfft(ramps) * fft.rfft(first, period).conj(), period)
    falling, shift = divmod(int(correlation.argmax()), period)
    frequency = -size if falling else size

    phase, psi = turns(frequency * shift), float(amplitudes(amplitude, frequency))
    shape = Sawtooth(0.0, frequency, phase, psi).waveform(np.arange(len(record)))
    warnings = ()
    if 2 * period > len(record):
        warnings = ("The record holds under two periods, so the periodogram's peak is a poor guide.",)
    offset = float((record - shape).mean())
    return Fit(offset=offset, frequency=frequency, phase=phase, amplitude=psi, warnings=warnings)


def peak_bin(x: FloatArray, length: int) -> int:
    """Return the place, from 1, of the largest value in a periodogram of ``length`` points."""
    spectrum = fft.rfft(x, length)[1:]
    return int((spectrum.real**2 + spectrum.imag**2).argmax()) + 1
