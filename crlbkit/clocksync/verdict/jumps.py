"""Finding a sawtooth by its jumps alone, whatever its frequency and its baseline do.

A second difference removes the ramp and a smooth baseline, and leaves 0 or ± the height. So the
sizes of second differences must have a second mode, which those of noise and of smooth curves lack.
Square waves and quantised data have one too. But only in a sawtooth does the ramp between two
jumps undo them, so that the next jump goes the same way from the same level: that is one tooth.

Where noise hides the mode, the same is tried on the medians of ever longer blocks. A median keeps
a jump sharp while it lowers the noise, and drops outliers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from crlbkit.core.arrays import FloatArray, IntArray

_LEAST_BLOCKS = 16  # four jumps, four blocks apart
_BLOCK_GROWTH = 1.5  # noise and frequency may leave only a factor of 2 of usable lengths
_HEIGHT_STEP = 1.04  # between the heights tried; well within the width of the mode
_HEIGHT_RANGE = 1e-9  # the least height tried, over the largest second difference

# The mode is 5/6 to 7/6 of the height, and the trough, which is as wide, 1/3 to 2/3 of it.
_MODE, _TROUGH = (5 / 6, 7 / 6), (1 / 3, 2 / 3)
_LEAST_EVIDENCE = 5.0  # a log-likelihood ratio; four clean jumps give 8·ln 2 = 5.5
_LEAST_CONTRAST = 3.0  # mode over trough; the arcsine density of a sine reaches 2.5

# The medians of a wave faster than the blocks are an alias, which may have any shape. So the
# samples must be near their median: noise of 0.2 heights puts a tenth over a third of a height off.
_FAR_FROM_MEDIAN, _MOST_FAR_SHARE = 1 / 3, 0.15

_MOMENTS = 5  # a sine, triangle or square wave with a longer period is unlike any sawtooth
_LARGEST_MOMENT = 0.2  # beyond its standard error; noise of 0.09 heights lowers a third one to this

_LEAST_TEETH = 3
_LEAST_SHARE_IN_TEETH = 0.3  # of the record; the rest may be where the frequency is near zero

_CLEAR_OF_JUMP = 4  # blocks; at this lag, most differences miss the block that holds the jump


@dataclass(frozen=True)
class Jumps:
    """The jumps of a sawtooth.

    Attributes
    ----------
    height
        Their size, in the unit of the data.
    teeth
        How many are followed by a ramp that undoes them.
    evidence
        The log-likelihood ratio for a second mode in the sizes of second differences.
    """

    height: float
    teeth: int
    evidence: float


def find_jumps(y: FloatArray, steps: IntArray) -> Jumps | None:
    """Return the jumps at the block length that shows them best, or None if none shows any."""
    found = (_jumps_in_blocks(y, steps, length) for length in _block_lengths(len(y)))
    return max(filter(None, found), key=lambda jumps: jumps.evidence, default=None)


def _block_lengths(size: int) -> Iterator[int]:
    """Yield 1, 3, 5, 7, 11, …: odd lengths, so that each median is one of the samples."""
    length = 1
    while size // length >= _LEAST_BLOCKS:
        yield length
        length = max(length + 2, int(length * _BLOCK_GROWTH) | 1)


def _jumps_in_blocks(y: FloatArray, steps: IntArray, length: int) -> Jumps | None:
    used, middle = len(y) // length * length, length // 2
    blocks = y[:used].reshape(-1, length)
    medians = np.partition(blocks, middle, axis=1)[:, middle]
    evenly_spaced = abs(np.diff(steps[middle:used:length], 2)) < length / 2
    height, evidence = _second_mode(abs(np.diff(medians, 2))[evenly_spaced])
    if evidence < _LEAST_EVIDENCE:
        return None
    if np.mean(abs(blocks - medians[:, None]) > _FAR_FROM_MEDIAN * height) > _MOST_FAR_SHARE:
        return None
    teeth, in_teeth = _teeth(medians / height)
    if teeth < _LEAST_TEETH or len(in_teeth) < _LEAST_SHARE_IN_TEETH * len(medians):
        return None
    if not _covers_circle(in_teeth):
        return None
    if length > 1:
        height = _height_clear_of_jumps(medians, height)
    return Jumps(height, teeth, evidence)


def _second_mode(sizes: FloatArray) -> tuple[float, float]:
    """Return the place of the clearest mode away from zero, and its log-likelihood ratio.

    If the density falls away from zero, a size is at most as likely to be in the mode's interval
    as in the trough's. With a and b in them, the binomial log-likelihood ratio against equal
    chances is a·ln(2a/(a + b)) + b·ln(2b/(a + b)).
    """
    sizes = np.sort(sizes)
    if not len(sizes) or not sizes[-1]:
        return math.nan, 0.0
    # Even the fastest sawtooth has a jump in no more than all of its second differences, and
    # these are then all of one size. So the height is not below their lower quartile.
    least = max(sizes[len(sizes) // 4], _HEIGHT_RANGE * sizes[-1])
    heights = np.exp(np.arange(math.log(least), math.log(2 * sizes[-1]), math.log(_HEIGHT_STEP)))
    start, stop = np.searchsorted(sizes, np.outer(_MODE, heights))
    mode = stop - start
    trough = np.diff(np.searchsorted(sizes, np.outer(_TROUGH, heights)), axis=0)[0]
    mean = (mode + trough) / 2
    evidence = special.rel_entr(mode, mean) + special.rel_entr(trough, mean)
    evidence[mode <= _LEAST_CONTRAST * trough] = 0
    best = int(evidence.argmax())
    if not evidence[best]:
        return math.nan, 0.0
    # Centre on the mode: the interval with the best contrast may lie to one side of it.
    height = sizes[(start[best] + stop[best]) // 2]
    low, high = np.searchsorted(sizes, [_TROUGH[1] * height, (2 - _TROUGH[1]) * height])
    return float(sizes[(low + high) // 2]), float(evidence[best])


def _teeth(x: FloatArray) -> tuple[int, FloatArray]:
    """Return the number of teeth in ``x``, which is in heights, and the values within them.

    A tooth lies between two successive jumps of one height and one sign, whose midpoints are
    within half a height. Those of a staircase are a whole height apart.
    """
    jump = np.rint(np.diff(x))
    at = np.flatnonzero(jump)
    midpoints = (x[at] + x[at + 1]) / 2
    is_tooth = (jump[at[1:]] * jump[at[:-1]] == 1) & (abs(np.diff(midpoints)) < 0.5)
    if not is_tooth.any():
        return 0, x[:0]
    return int(is_tooth.sum()), x[at[0] + 1 : at[-1] + 1][np.repeat(is_tooth, np.diff(at))]


def _covers_circle(x: FloatArray) -> bool:
    """Tell whether ``x`` is spread evenly modulo 1, by its trigonometric moments.

    Any wave with a period of a few samples takes only a few values, which may by chance be those of
    a sawtooth. If it takes k, evenly spaced, then |mean exp(2πi·k·x)| is 1.
    """
    phasors = np.exp(1j * math.tau * x)
    largest = max(abs(np.mean(phasors**k)) for k in range(1, _MOMENTS + 1))
    return bool(largest < _LARGEST_MOMENT + 1 / math.sqrt(len(x)))


def _height_clear_of_jumps(medians: FloatArray, height: float) -> float:
    """Measure the height again, since noise draws the median of a block with a jump inwards."""
    wraps = np.append(0, np.cumsum(np.rint(np.diff(medians) / height)))
    lag = _CLEAR_OF_JUMP
    bends, jumps = (x[2 * lag :] - 2 * x[lag:-lag] + x[: -2 * lag] for x in (medians, wraps))
    single = abs(jumps) == 1
    return float(np.median(bends[single] * jumps[single])) if single.any() else height
