"""The passes over a record that give `ml` its starts: least squares, and the residuals' moments."""

import numpy as np
from numpy.typing import NDArray

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._ml_record import Record
from crlbkit_estimators._ml_vector_math import sine

# The phases tried are j / PHASE_COUNT. More give the local search a closer start, and cost time.
PHASE_COUNT = 128
_BINS = PHASE_COUNT + 2  # the last two take the samples that wrap at none of these phases
_NO_PHASORS = np.empty(0, dtype=np.float32)


def best_on_grid(
    record: Record, frequencies: FloatArray, amplitudes: FloatArray
) -> tuple[int, float]:
    """Return the index of the frequency, and the phase, that leave the least residual variance.

    Neighbouring phases tie if no sample wraps between them, and the middle one is returned.
    """
    size = len(record.z)
    workspace = np.empty(size), np.empty(size, dtype=np.uint8), np.empty(_BINS), np.empty(_BINS)
    return _best_on_grid(record.z, record.n, frequencies, amplitudes, *workspace)


@kernel(exact=True)
def _best_on_grid(
    z: FloatArray,
    n: FloatArray,
    frequencies: FloatArray,
    amplitudes: FloatArray,
    residuals: FloatArray,
    wraps_at: NDArray[np.uint8],
    counts: FloatArray,
    sums: FloatArray,
) -> tuple[int, float]:
    """Do the work of `best_on_grid`, in O(samples + phases) for each frequency.

    As in the grid search, a residual r at phase 0 becomes r + amplitude at the first phase at which
    its sample wraps, apart from a shift that all share. So the samples are binned by that phase.
    Since these phases divide a whole cycle, the bin takes no search, and its loop is vectorised.
    """
    share = 1 / len(z)
    least, best, first_tie, last_tie = np.inf, 0, 0, 0
    for b in range(len(frequencies)):
        frequency, amplitude = frequencies[b], amplitudes[b]
        for i in range(len(z)):
            cycles = frequency * n[i]
            cycle = np.floor(cycles)
            residuals[i] = z[i] - amplitude * (cycles - cycle)
            nearest = np.rint((cycle + 1 - cycles) * PHASE_COUNT)  # the phase nearest the wrap
            wraps_at[i] = nearest + (cycles + nearest / PHASE_COUNT < cycle + 1)

        for j in range(len(counts)):
            counts[j] = sums[j] = 0.0
        total = squares = 0.0
        for i in range(len(z)):
            residual, wrap = residuals[i], wraps_at[i]
            total += residual
            squares += residual * residual
            counts[wrap] += 1
            sums[wrap] += residual

        for j in range(PHASE_COUNT):
            total += amplitude * counts[j]
            squares += amplitude * (2 * sums[j] + amplitude * counts[j])
            cost = squares - total * total * share
            if cost < least:
                least, best, first_tie, last_tie = cost, b, j, j
            elif cost == least and b == best and j == last_tie + 1:
                last_tie = j
    return best, (first_tie + last_tie) / (2 * PHASE_COUNT)


def residual_moments(
    record: Record, frequency: float, phase: float, amplitude: float
) -> tuple[float, float, complex]:
    """Return the means of r, r² and exp(2πj r), where r = z / amplitude - mod1(f n + phase)."""
    mean, mean_square, cos, sin = _residual_phasors(
        record.z, record.n, frequency, phase, amplitude, _NO_PHASORS
    )
    return mean, mean_square, complex(cos, sin)


def phasors(record: Record, amplitude: float) -> NDArray[np.complex64]:
    """Return exp(2πj z / amplitude), in single precision for a faster transform."""
    parts = np.empty(2 * len(record.z), dtype=np.float32)
    _residual_phasors(record.z, record.n, 0.0, 0.0, amplitude, parts)
    return parts.view(np.complex64)


@kernel()
def _residual_phasors(
    z: FloatArray,
    n: FloatArray,
    frequency: float,
    phase: float,
    amplitude: float,
    parts: NDArray[np.float32],
) -> tuple[float, float, float, float]:
    """Return the means of r, r², cos 2πr and sin 2πr, with r as in `residual_moments`.

    ``parts``, unless empty, is filled with each sample's cosine and sine in turn.
    """
    size = len(z)
    total = squares = cosines = sines = 0.0
    for i in range(size):
        cycles = frequency * n[i] + phase
        residual = z[i] / amplitude - (cycles - np.floor(cycles))
        cos, sin = sine(residual + 0.25), sine(residual)
        total += residual
        squares += residual * residual
        cosines += cos
        sines += sin
        if len(parts):
            parts[2 * i], parts[2 * i + 1] = cos, sin
    return total / size, squares / size, cosines / size, sines / size
