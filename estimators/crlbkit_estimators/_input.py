"""Checks of what an estimator is given."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.errors import InputError

Amplitude: TypeAlias = float | Callable[[Any], ArrayLike]

MIN_SAMPLES = 4  # one each for offset, frequency, phase and amplitude

# Data and amplitude that differ by more than this factor are taken to be in different units.
_MAX_RATIO = 1e12


def checked_samples(y: ArrayLike) -> FloatArray:
    """Return the record as float64, or say what is wrong with it."""
    if np.ma.is_masked(y):
        raise InputError("y has masked samples. Remove them and give ml their index.")
    try:
        given = np.asarray(y)
    except ValueError:
        raise InputError("y is ragged. Give one flat list of numbers.") from None
    if given.dtype.kind not in "iuf":
        raise InputError(f"y must hold real numbers, not {given.dtype}.")
    if given.ndim != 1:
        raise InputError(
            f"y must be one-dimensional, but has shape {given.shape}. Give one record."
        )
    if not MIN_SAMPLES <= len(given) <= MAX_SAMPLES:
        raise InputError(f"y has {len(given)} samples. Give {MIN_SAMPLES} to {MAX_SAMPLES:,}.")
    record = given.astype(np.float64, copy=False)
    low, high = record.min(), record.max()
    if not np.isfinite(low) or not np.isfinite(high):
        first_bad = int(np.isfinite(record).argmin())
        raise InputError(
            f"y[{first_bad}] is {record[first_bad]}, and samples must be finite. "
            "For a record with gaps, leave them out and give ml the index of the others."
        )
    if low == high:
        raise InputError("y is constant, so it holds no sawtooth. Check the record.")
    return record


def checked_amplitudes(amplitude: Amplitude, frequencies: ArrayLike) -> FloatArray:
    """Return the amplitude at each frequency, or say what is wrong with it."""
    given = amplitude(frequencies) if callable(amplitude) else amplitude
    try:
        found = np.empty(np.shape(frequencies))
        found[...] = given if np.asarray(given).dtype.kind in "iuf" else None
    except (TypeError, ValueError):
        found = np.array(np.nan)
    low, high = found.min(), found.max()
    if not (0 < low <= high < np.inf or -np.inf < low <= high < 0):
        raise InputError(
            "amplitude must be a finite number other than 0, or a function that gives such "
            "numbers, all of one sign, for an array of frequencies."
        )
    return found


def normalised(record: FloatArray, mean: float, amplitude: float) -> FloatArray:
    """Return (record - mean) / amplitude.

    A sawtooth of nanoseconds may sit on an offset of microseconds, and sums of squares of the raw
    samples would lose its digits.
    """
    with np.errstate(over="ignore"):
        scaled = (record - mean) / amplitude
    if not 1 / _MAX_RATIO < abs(scaled).max() < _MAX_RATIO:
        raise InputError(
            f"The data span {np.ptp(record):.3g} and the amplitude is {amplitude:.3g}. "
            "Give both in the same unit."
        )
    return scaled


def alias(frequency: Any) -> Any:
    """Bring a frequency into [-1/2, 1/2], where its samples are the same."""
    return frequency - np.rint(frequency)
