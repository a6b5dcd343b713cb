"""Starting points for the global search of `ml`.

1. Two periodograms suggest frequencies.
2. Least squares on a small grid around each picks a frequency and a phase.
3. The residuals' moments give the offset and the two noise levels.

Differences of frequency are stated in cycles over the record, that is, times its span. One such
cycle is the periodogram's resolution. The constants are tuned, not derived. They decide which
maxima are found and how soon, and do not enter the likelihood.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._input import alias
from crlbkit_estimators._ml_least_squares import best_on_grid, phasors, residual_moments
from crlbkit_estimators._ml_record import Record, alias_of

AmplitudeFunction = Callable[[FloatArray], FloatArray]

# Step 1. More peaks miss the true frequency less often, and each costs a grid.
_DATA_PEAKS = 3
_PHASOR_PEAKS = 2
_AMPLITUDE_DECIMALS = 2  # amplitudes that agree to 1% share one periodogram of phasors
_DETECTION_MARGIN = 2  # over log(span), which is about the highest power that noise alone gives
_SAME_FREQUENCY = 0.2  # cycles over the record; the grid around one such guess covers the other

# Step 2. Finer grids give the local search a closer start, and cost time in proportion.
_AROUND_PEAK = np.linspace(-0.3, 0.3, 7)  # cycles over the record
_SHORT_SPAN = 64  # up to here a periodogram is a poor guide, and trying all frequencies is cheap
_SHORT_POINTS_PER_CYCLE = 12
_SHORT_BANDS = 4  # each gives a start, so that least squares alone does not pick the frequency
_NEAR_EDGE = 1.5  # cycles over the record from 0 or 1/2, where a peak merges with its mirror image
_EDGE_POINTS_PER_CYCLE = 10
_EDGE_POINTS = 20  # to each side: two cycles, which reaches past _NEAR_EDGE

# Step 3. The phasors are used if their mean is clearly longer than the 1/√N of random phases.
_RESULTANT_MARGIN = 0.1
_RESULTANT_DEVIATIONS = 2
_RESULTANT_ALWAYS_USED = 0.6  # lets the shortest records pass too

# Squared error per cycle of jitter. It is 0.8 for a small jitter and less for a larger one, and
# these two stand for the range of jitter that each case allows.
_LOW_NOISE_ERROR_PER_JITTER = 0.6
_HIGH_NOISE_ERROR_PER_JITTER = 0.4

# Limits on the starting levels, in cycles or amplitudes. A level that starts too high only
# smooths the likelihood, while one that starts too low leaves it with many narrow maxima.
MIN_START_LEVEL = 0.015  # about two steps of the grid's phases
_LOW_NOISE_MIN_TOTAL_STD = 0.02
_LOW_NOISE_MAX_JITTER_SHARE = 0.85  # of the total deviation, which leaves the noise about half
_HIGH_NOISE_MIN_VARIANCE = 1e-4
_HIGH_NOISE_MIN_ERROR_SHARE = 0.25  # of the squared error, where the variance shows no noise
_HIGH_NOISE_MIN_JITTER = 0.03
_HIGH_NOISE_MAX_JITTER = 0.3  # beyond, little of the sawtooth is left to follow


def starting_points(record: Record, amplitude_at: AmplitudeFunction | None) -> list[FloatArray]:
    """Return a point for each sign of each plausible frequency.

    An unknown amplitude A, given as None, is guessed in two ways: a sawtooth's variance is A²/12,
    and its fundamental has the magnitude A/2π.
    """
    if amplitude_at is not None:
        return _starts_at_amplitude(record, amplitude_at)
    _, magnitudes = record.data_peaks(1)
    points = []
    for guess in (math.sqrt(12 * record.variance), math.tau * magnitudes[0]):
        points += _starts_at_amplitude(record, _constant(guess))
    return points


def _constant(amplitude: float) -> AmplitudeFunction:
    return lambda frequencies: np.full(len(frequencies), amplitude)


def _starts_at_amplitude(record: Record, amplitude_at: AmplitudeFunction) -> list[FloatArray]:
    """Return the least-squares point of each frequency grid."""
    grids = _frequency_grids(record, amplitude_at)
    frequencies = alias(np.concatenate(grids))
    amplitudes = amplitude_at(frequencies)
    points, first = [], 0
    for grid in grids:
        part = slice(first, first + len(grid))
        index, phase = best_on_grid(record, frequencies[part], amplitudes[part])
        frequency, amplitude = frequencies.item(first + index), amplitudes.item(first + index)
        points.append(_complete_point(record, frequency, phase, amplitude))
        first += len(grid)
    return points


def _frequency_grids(record: Record, amplitude_at: AmplitudeFunction) -> list[FloatArray]:
    """Return the grids of frequencies, each of which is to give one start."""
    span = record.span
    data_peaks, _ = record.data_peaks(_DATA_PEAKS)
    guesses = _frequency_guesses(record, data_peaks, amplitude_at)
    around_peak = _AROUND_PEAK / span
    grids = [guess + around_peak for guess in guesses]
    if span <= _SHORT_SPAN:
        count = _SHORT_POINTS_PER_CYCLE * span
        grids += list((np.arange(-count // 2, count // 2) / count).reshape(_SHORT_BANDS, -1))
    for edge in (0.0, 0.5):
        if abs(abs(data_peaks[0]) - edge) * span < _NEAR_EDGE:
            distances = np.arange(1, _EDGE_POINTS + 1) / (_EDGE_POINTS_PER_CYCLE * span)
            grids += [edge + distances, edge - distances]
    return grids


def _frequency_guesses(
    record: Record, data_peaks: list[float], amplitude_at: AmplitudeFunction
) -> list[float]:
    """Return the distinct peaks of the phasors' periodogram and, with both signs, of the data's.

    Whole cycles drop out of the phasors exp(2πj z / amplitude), so that a sawtooth becomes one
    complex tone, with a sign and no harmonics. But noise outside the wrap washes that tone out.
    The data's own periodogram survives such noise, and has no sign.
    """
    guesses = data_peaks + [-peak for peak in data_peaks]
    amplitudes = amplitude_at(np.array(guesses)).tolist()
    # For random phases, the power N magnitude² is exponential with mean 1.
    min_power = math.log(record.span) + _DETECTION_MARGIN
    min_magnitude = math.sqrt(min_power / len(record.z))
    for amplitude in sorted({round(value, _AMPLITUDE_DECIMALS) for value in amplitudes}):
        peaks = record.periodogram_peaks(phasors(record, amplitude), _PHASOR_PEAKS)
        tones = [tone for tone, magnitude in zip(*peaks, strict=True) if magnitude > min_magnitude]
        guesses = tones + guesses
    distinct: list[float] = []
    for guess in guesses:
        if all(abs(alias_of(guess - other)) * record.span > _SAME_FREQUENCY for other in distinct):
            distinct.append(guess)
    return distinct


def _complete_point(record: Record, frequency: float, phase: float, amplitude: float) -> FloatArray:
    """Add the offset and the noise levels to a start, by the method of moments.

    With the residual r and the noise in amplitudes, Gaussian jitter and noise give::

        |mean of exp(2πj r)| = exp(-2π² (jitter² + noise²))     (a wrapped normal's resultant)
        mean of r²           ≈ jitter² + noise² + 0.8 jitter    (for a small jitter)
        variance of z        = amplitude² (1/12 + noise²)       (over many cycles)

    The term 0.8 jitter is E|V|: the share of samples that the jitter V carries across a wrap,
    each to be wrong by about one amplitude. In low noise the first two equations are solved. In
    high noise the resultant is lost, and the last two are.
    """
    offset, mean_square, resultant = residual_moments(record, frequency, phase, amplitude)
    squared_error = mean_square - offset**2
    above_chance = _RESULTANT_MARGIN + _RESULTANT_DEVIATIONS / math.sqrt(len(record.z))
    if abs(resultant) > min(_RESULTANT_ALWAYS_USED, above_chance):
        offset += alias_of(cmath.phase(resultant) / math.tau - offset)  # the nearest circular mean
        jitter, noise = _levels_in_low_noise(squared_error, abs(resultant))
    else:
        jitter, noise = _levels_in_high_noise(squared_error, record.variance / amplitude**2)
    logarithms = math.log(jitter), math.log(noise * amplitude), math.log(amplitude)
    return np.array([offset * amplitude, frequency, phase, *logarithms])


def _levels_in_low_noise(squared_error: float, resultant_length: float) -> tuple[float, float]:
    """Return jitter and noise from the first two equations of `_complete_point`."""
    total_variance = -math.log(resultant_length) / (2 * math.pi**2)
    total_std = math.sqrt(max(total_variance, _LOW_NOISE_MIN_TOTAL_STD**2))
    jitter = (squared_error - total_std**2) / _LOW_NOISE_ERROR_PER_JITTER
    jitter = min(max(jitter, MIN_START_LEVEL), _LOW_NOISE_MAX_JITTER_SHARE * total_std)
    return jitter, math.sqrt(total_std**2 - jitter**2)


def _levels_in_high_noise(squared_error: float, data_variance: float) -> tuple[float, float]:
    """Return jitter and noise from the last two equations of `_complete_point`."""
    least_variance = max(_HIGH_NOISE_MIN_ERROR_SHARE * squared_error, _HIGH_NOISE_MIN_VARIANCE)
    noise = math.sqrt(max(data_variance - 1 / 12, least_variance))
    jitter = (squared_error - noise**2) / _HIGH_NOISE_ERROR_PER_JITTER
    return min(max(jitter, _HIGH_NOISE_MIN_JITTER), _HIGH_NOISE_MAX_JITTER), noise
