"""A record that may have gaps, and its spectra."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._input import average

# Zero padding. More places a peak better and costs a longer transform.
_PERIODOGRAM_PADDING = 2
_WINDOW_PADDING = 4

_MIN_PEAK = 0.7  # of the largest magnitude, which is half its power
_MIN_CURVATURE = 1e-30  # keeps the interpolation of a flat peak from dividing by zero

# A lower threshold or more sidelobes miss fewer maxima, and cost the global search more hops.
_MIN_SIDELOBE = 0.4  # of the main lobe
_SIDELOBES_OF_EACH_KIND = 2
_NEARLY_COMPLETE = 0.9  # with this share of samples present, no sidelobe from gaps exceeds 1/9


def alias_of(frequency: float) -> float:
    """Bring one frequency into [-1/2, 1/2], as `alias` does for an array, but faster."""
    return math.remainder(frequency, 1)


@kernel(exact=True)
def _find_peaks(
    magnitude: NDArray[np.float32], circular: bool, least: float, peaks: FloatArray
) -> int:
    """List the highest peaks that reach ``least``, in order, and return how many are listed.

    A row of ``peaks`` gets a height and a bin, which is the top of the parabola through the peak
    and its two neighbours. The last row is spare, for the peak that drops out.
    """
    count, last = 0, len(magnitude) - 1
    before_first, after_last = (last, 0) if circular else (0, last)
    for i in range(len(magnitude)):
        at = magnitude[i]
        if at >= least:
            before = magnitude[i - 1 if i > 0 else before_first]
            after = magnitude[i + 1 if i < last else after_last]
            if at >= before and at >= after:
                curvature = before - 2 * at + after - _MIN_CURVATURE
                row = count
                while row > 0 and peaks[row - 1, 0] < at:
                    peaks[row, 0], peaks[row, 1] = peaks[row - 1, 0], peaks[row - 1, 1]
                    row -= 1
                peaks[row, 0], peaks[row, 1] = at, i + (before - after) / (2 * curvature)
                count += count < len(peaks) - 1
    return count


class Record:
    """Samples ``z`` in units of a reference amplitude, at indices ``n`` counted from the middle.

    The ``span`` is the number of samples that the record would have without gaps.
    """

    def __init__(self, z: FloatArray, n: FloatArray) -> None:
        self.z, self.n = z, n
        self.span = int(n[-1] - n[0]) + 1
        self._fft_length = fft.next_fast_len(_PERIODOGRAM_PADDING * self.span)
        self._centred = z - average(z)

    @cached_property
    def variance(self) -> float:
        """The variance of the samples."""
        return float(self._centred.dot(self._centred)) / len(self.z)

    def data_peaks(self, most: int) -> tuple[list[float], list[float]]:
        """Return the `periodogram_peaks` of the samples less their mean."""
        return self.periodogram_peaks(self._centred, most)

    def periodogram_peaks(self, signal: NDArray[Any], most: int) -> tuple[list[float], list[float]]:
        """Return the frequencies and magnitudes of a signal's ``most`` largest peaks, in order.

        The signal has one value for each of the N samples, and its magnitude at a frequency f is
        |sum of signal[n] exp(-2πj f n)| / N. A real signal gives only frequencies from 0 to 1/2.
        """
        is_real = signal.dtype.kind == "f"
        padded = np.zeros(self._fft_length, dtype=np.float32 if is_real else np.complex64)
        if self.span == len(signal):
            padded[: len(signal)] = signal
        else:
            padded[self._positions()] = signal
        magnitude = abs(fft.rfft(padded) if is_real else fft.fft(padded, overwrite_x=True))

        least = _MIN_PEAK * magnitude.item(magnitude.argmax())
        table = np.empty((most + 1, 2))
        count = _find_peaks(magnitude, not is_real, least, table)
        peaks = table[:count].tolist()
        frequencies = [alias_of(peak_bin / self._fft_length) for _, peak_bin in peaks]
        return frequencies, [height / len(signal) for height, _ in peaks]

    def sidelobe_frequencies(self) -> FloatArray:
        """Return where the spectral window, |sum of exp(-2πj f n)| / N, has strong sidelobes.

        Two frequencies that differ by one of these fit almost equally well: bursts of samples
        show the phase in each, but hardly how many cycles lie between.
        """
        if len(self.z) > _NEARLY_COMPLETE * self.span:
            return np.empty(0)
        length = fft.next_fast_len(_WINDOW_PADDING * self.span, real=True)
        present = np.zeros(length, dtype=np.float32)
        present[self._positions()] = 1
        window = np.append(abs(fft.rfft(present)) / len(self.z), 0)  # the 0 allows a peak at 1/2
        before, at, after = window[:-2], window[1:-1], window[2:]
        peaks = np.flatnonzero((at > _MIN_SIDELOBE) & (at > before) & (at >= after))

        # Parabolic interpolation through each peak and its two neighbours.
        shifts = (before - after)[peaks] / (2 * (before - 2 * at + after)[peaks])
        magnitudes = at[peaks] - (before - after)[peaks] * shifts / 4

        nearest = np.arange(len(peaks))[:_SIDELOBES_OF_EACH_KIND]  # repeated, they reach the rest
        strongest = np.argsort(-magnitudes)[:_SIDELOBES_OF_EACH_KIND]
        chosen = np.union1d(nearest, strongest)
        return np.asarray((peaks + 1 + shifts)[chosen] / length).clip(max=0.5)

    def _positions(self) -> NDArray[np.int_]:
        """Return each sample's index counted from the first."""
        return np.asarray(self.n - self.n[0], dtype=int)
