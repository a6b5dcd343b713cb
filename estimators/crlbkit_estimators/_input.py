"""Checks of what an estimator is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.errors import InputError

Amplitude: TypeAlias = float | Callable[[Any], ArrayLike]

MIN_SAMPLES = 4  # one each for offset, frequency, phase and amplitude

# Data and amplitude that differ by more than this factor are taken to be in different units.
_MAX_RATIO = 1e12


@dataclass
class CheckedRecord:
    """A record's samples as float64, their mean, and the farthest that any lies from the mean."""

    samples: FloatArray
    mean: float
    largest_deviation: float

    @classmethod
    def of(cls, y: ArrayLike) -> Self:
        """Check what an estimator was given, and say what is wrong with it."""
        samples, low, high = _samples_and_extremes(y)
        mean = average(samples)
        return cls(samples, mean, max(high - mean, mean - low))

    def normalised(self, amplitude: float) -> FloatArray:
        """Return (samples - mean) / amplitude.

        A sawtooth of nanoseconds may sit on an offset of microseconds, and sums of squares of the
        raw samples would lose its digits.
        """
        if not 1 / _MAX_RATIO < self.largest_deviation / abs(float(amplitude)) < _MAX_RATIO:
            raise InputError(
                f"The data span {np.ptp(self.samples):.3g} and the amplitude is {amplitude:.3g}. "
                "Give both in the same unit."
            )
        scaled = self.samples - self.mean
        scaled /= amplitude
        return scaled


def average(values: FloatArray) -> float:
    """Return ``values.mean()`` to the last bit, in half the time for a short record."""
    return float(np.add.reduce(values)) / len(values)


def _extremes(values: FloatArray) -> tuple[float, float]:
    """Return the least and the greatest value, or NaN if there is one. `min` is slower to call."""
    return values.item(values.argmin()), values.item(values.argmax())


def _samples_and_extremes(y: ArrayLike) -> tuple[FloatArray, float, float]:
    if type(y) is not np.ndarray and np.ma.is_masked(y):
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
    low, high = _extremes(record)
    if not math.isfinite(low) or not math.isfinite(high):
        first_bad = int(np.isfinite(record).argmin())
        raise InputError(
            f"y[{first_bad}] is {record[first_bad]}, and samples must be finite. "
            "For a record with gaps, leave them out and give ml the index of the others."
        )
    if low == high:
        raise InputError("y is constant, so it holds no sawtooth. Check the record.")
    return record, low, high


def checked_amplitudes(amplitude: Amplitude, frequencies: ArrayLike) -> FloatArray:
    """Return the amplitude at each frequency, or say what is wrong with it."""
    given = amplitude(frequencies) if callable(amplitude) else amplitude
    try:
        found = np.empty(np.asarray(frequencies).shape)
        found[...] = given if np.asarray(given).dtype.kind in "iuf" else None
    except (TypeError, ValueError):
        found = np.array(np.nan)
    low, high = _extremes(found)
    if not (0 < low <= high < np.inf or -np.inf < low <= high < 0):
        raise InputError(
            "amplitude must be a finite number other than 0, or a function that gives such "
            "numbers, all of one sign, for an array of frequencies."
        )
    return found


def alias(frequency: Any) -> Any:
    """Bring a frequency into [-1/2, 1/2], where its samples are the same."""
    return frequency - np.rint(frequency)
