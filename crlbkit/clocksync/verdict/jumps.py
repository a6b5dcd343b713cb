"""Finding a sawtooth by its jumps alone, whatever its frequency and its baseline do.

The running median of the differences y[n+1] − y[n] is the slope of the ramp and the baseline. Less
that slope, each difference is 0 or ± the height, so their sizes have a second mode, which those of
noise and of smooth curves lack. Square waves and quantised data have one too. But only in a
sawtooth does a ramp undo each jump, so that the next goes the same way from the same level. The
stretch between two such jumps is a tooth.

Where noise hides the mode, the same is tried on the medians of ever longer blocks. A median keeps
a jump sharp while it lowers the noise, and drops outliers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from crlbkit.core.arrays import FloatArray, IntArray

_LEAST_BLOCKS = 16  # four jumps, four blocks apart
_BLOCK_GROWTH = 1.5  # noise and frequency may leave only a factor of 2 of usable lengths
_SLOPE_WINDOW = 11  # differences; adds a tenth to their noise, and still follows a quick drift
_GAP = 1.5  # times the usual spacing; halfway to one missing sample
_HEIGHT_STEP = 1.04  # between the heights tried; well within the width of the mode
_LEAST_QUANTA = 5  # in a height; a coarser quantiser adds noise of over 0.06 heights
_HEIGHT_RANGE = 1e-9  # the least height tried, over the largest size

# The mode is 5/6 to 7/6 of the height, and the trough, which is as wide, 1/3 to 2/3 of it.
_MODE, _TROUGH = (5 / 6, 7 / 6), (1 / 3, 2 / 3)
_LEAST_EVIDENCE = 2.5  # a log-likelihood ratio; four clean jumps give 4·ln 2 = 2.8
_LEAST_CONTRAST = 2.0  # mode over trough; a long record makes any slight bump significant

# The medians of a wave faster than the blocks are an alias, which may have any shape. So the
# samples must be near their median: noise of 0.2 heights puts a tenth over a third of a height off.
_FAR_FROM_MEDIAN, _MOST_FAR_SHARE = 1 / 3, 0.15

_MOMENTS = 5  # a sine, triangle or square wave with a longer period is unlike any sawtooth
_LARGEST_MOMENT = 0.2  # beyond its standard error; noise of 0.09 heights lowers a third one to this

_EXPECTED_WITHIN = 0.1  # relative; the mode is found to a few percent
_ONE_WAY_Z = 3.0  # a quantised random walk goes so far one way once in 400 records

_LEAST_TEETH = 3
_LEAST_SHARE_IN_TEETH = 0.3  # of the record; the rest may be where the frequency is near zero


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
        The log-likelihood ratio for a second mode in the sizes of the differences.
    """

    height: float
    teeth: int
    evidence: float


def find_jumps(y: FloatArray, steps: IntArray, expected: float | None = None) -> Jumps | None:
    """Return the jumps of a sawtooth, or None if no length of block shows any.

    Jumps of the ``expected`` height need only go one way. The baseline may then move as fast as the
    ramp, which leaves no teeth.
    """
    if len(y) < _LEAST_BLOCKS:
        return None
    if in_samples := _jumps_in_blocks(y, steps, 1, expected):
        return in_samples
    tried = (_jumps_in_blocks(y, steps, length, expected) for length in _block_lengths(len(y)))
    found = [jumps for jumps in tried if jumps]
    if not found:
        return None
    best = max(found, key=lambda jumps: jumps.evidence)
    # Each length that shows at least half as much has a say in the height.
    heights = [jumps.height for jumps in found if jumps.evidence >= best.evidence / 2]
    return replace(best, height=float(np.median(heights)))


def _block_lengths(size: int) -> Iterator[int]:
    """Yield 3, 5, 7, 11, …: odd lengths, so that each median is one of the samples."""
    length = 3
    while size // length >= _LEAST_BLOCKS:
        yield length
        length = max(length + 2, int(length * _BLOCK_GROWTH) | 1)


def _jumps_in_blocks(
    y: FloatArray, steps: IntArray, length: int, expected: float | None
) -> Jumps | None:
    used, middle = len(y) // length * length, length // 2
    blocks = y[:used].reshape(-1, length)
    medians = np.partition(blocks, middle, axis=1)[:, middle]
    spacing = np.diff(steps[middle:used:length])
    differences = np.diff(medians)[spacing < _GAP * np.median(spacing)]
    slope = ndimage.median_filter(differences, _SLOPE_WINDOW, mode="mirror")
    sizes = np.sort(abs(differences - slope))
    height, evidence = _second_mode(sizes, 0.0)
    if evidence >= _LEAST_EVIDENCE and not _covers_circle(medians / height):
        # The mode may be the step of a quantiser, with that of a sawtooth further up.
        higher = _second_mode(sizes, _LEAST_QUANTA * height)
        if higher[1] >= _LEAST_EVIDENCE:
            height, evidence = higher
    if evidence < _LEAST_EVIDENCE:
        return None
    if np.mean(abs(blocks - medians[:, None]) > _FAR_FROM_MEDIAN * height) > _MOST_FAR_SHARE:
        return None
    teeth, in_teeth = _teeth(medians / height)
    enough = teeth >= _LEAST_TEETH and len(in_teeth) >= _LEAST_SHARE_IN_TEETH * len(medians)
    if not (enough and _covers_circle(in_teeth)):
        is_expected = expected is not None and abs(height / expected - 1) < _EXPECTED_WITHIN
        if not (is_expected and (teeth := _one_way_jumps((differences - slope) / height))):
            return None
    if length > 1:
        return Jumps(_height_from_medians(medians, height), teeth, evidence)
    return Jumps(_height_from_samples(differences, height), teeth, evidence)


def _second_mode(sizes: FloatArray, above: float) -> tuple[float, float]:
    """Return the place of the clearest mode of sorted sizes, and its log-likelihood ratio.

    If the density falls away from zero, a size is at most as likely to be in the mode's interval
    as in the trough's. With a and b in them, the binomial log-likelihood ratio against equal
    chances is a·ln(2a/(a + b)) + b·ln(2b/(a + b)).
    """
    if not len(sizes) or sizes[-1] <= above:
        return math.nan, 0.0
    # At most half of the differences are jumps, so the height is not below their median.
    least = max(sizes[len(sizes) // 2], _HEIGHT_RANGE * sizes[-1], above)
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


def _one_way_jumps(differences: FloatArray) -> int:
    """Return the net count of jumps of one height, or 0 unless they go one way beyond chance.

    Jitter adds pairs of jumps, up and down, as do a square wave and quantised noise.
    """
    jumps = np.rint(differences)
    jumps = jumps[abs(jumps) == 1]
    net = abs(int(jumps.sum()))
    return net if net > _ONE_WAY_Z * math.sqrt(len(jumps)) else 0


def _covers_circle(x: FloatArray) -> bool:
    """Tell whether ``x`` is spread evenly modulo 1, by its trigonometric moments.

    Any wave with a period of a few samples takes only a few values, which may by chance be those of
    a sawtooth. If it takes k, evenly spaced, then |mean exp(2πi·k·x)| is 1.
    """
    phasors = np.exp(1j * math.tau * x)
    largest = max(abs(np.mean(phasors**k)) for k in range(1, _MOMENTS + 1))
    return bool(largest < _LARGEST_MOMENT + 1 / math.sqrt(len(x)))


def _height_from_samples(differences: FloatArray, height: float) -> float:
    """Measure the jumps as second differences, since frequent jumps bias the running median."""
    sizes = abs(np.diff(differences))
    near = sizes[abs(sizes / height - 1) < _TROUGH[0]]
    return float(np.median(near)) if len(near) else height


def _height_from_medians(medians: FloatArray, height: float) -> float:
    """Measure each jump from one block further out on each side, less the slope over the three.

    Noise draws the median of the block that holds a jump towards the middle of the jump.
    """
    differences = np.diff(medians) / height
    jump = np.rint(differences)
    is_clear = ~ndimage.binary_dilation(jump != 0)
    at = 1 + np.flatnonzero((abs(jump[1:-1]) == 1) & (jump[:-2] == 0) & (jump[2:] == 0))
    if not len(at) or not is_clear.any():
        return height
    smoothed = ndimage.uniform_filter1d(differences[is_clear], _SLOPE_WINDOW)
    slope = np.interp(at, np.flatnonzero(is_clear), smoothed)
    across = medians[at + 2] - medians[at - 1] - 3 * slope * height
    return float(np.median(across * jump[at]))
