"""A record that may have gaps, and its spectra."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._input import alias

# Zero padding. More places a peak better and costs a longer transform.
_PERIODOGRAM_PADDING = 2
_WINDOW_PADDING = 4

_MIN_PEAK = 0.7  # of the largest magnitude, which is half its power
_MIN_CURVATURE = 1e-30  # keeps the interpolation of a flat peak from dividing by zero

# A lower threshold or more sidelobes miss fewer maxima, and cost the global search more hops.
_MIN_SIDELOBE = 0.4  # of the main lobe
_SIDELOBES_OF_EACH_KIND = 2
_NEARLY_COMPLETE = 0.9  # with this share of samples present, no sidelobe from gaps exceeds 1/9


class Record:
    """Samples ``z`` in units of a reference amplitude, at indices ``n`` counted from the middle.

    The ``span`` is the number of samples that the record would have without gaps.
    """

    def __init__(self, z: FloatArray, n: FloatArray) -> None:
        self.z, self.n = z, n
        self.span = int(n[-1] - n[0]) + 1
        self._fft_length = fft.next_fast_len(_PERIODOGRAM_PADDING * self.span)

    def periodogram_peaks(self, signal: NDArray[Any], most: int) -> tuple[FloatArray, FloatArray]:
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

        bins = np.flatnonzero(magnitude >= _MIN_PEAK * magnitude.max())
        before, at, after = (
            magnitude.take(bins + shift, mode="clip" if is_real else "wrap") for shift in (-1, 0, 1)
        )
        is_peak = (at >= before) & (at >= after)
        largest = np.argsort(np.where(is_peak, -at, 0), kind="stable")[:most]
        largest = largest[is_peak[largest]]

        # Parabolic interpolation through each peak and its two neighbours.
        curvature = np.minimum(before - 2 * at + after, -_MIN_CURVATURE)[largest]
        peak_bins = bins[largest] + (before - after)[largest] / (2 * curvature)
        return alias(peak_bins / self._fft_length), at[largest] / len(signal)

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
