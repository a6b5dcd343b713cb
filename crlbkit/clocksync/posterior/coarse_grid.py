"""An approximate likelihood on a grid of every frequency and phase, to locate the modes.

Within a cell of the grid each sample is taken as Gaussian, with the mean and the variance that
mod₁(βn + γ + V) has when β and γ range over the cell. The offset then has a closed form, by
weighted least squares. Folding the record into bins of phase gives a whole row of cells at once.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from crlbkit.clocksync.posterior import priors
from crlbkit.clocksync.posterior.compiling import kernel
from crlbkit.clocksync.posterior.target import Target
from crlbkit.core.arrays import FloatArray
from crlbkit.study.draws import Draw
from crlbkit.study.search import UnresolvedError

PHASES = 32
"""Cells to a cycle of the middle phase."""

_ROWS_A_CYCLE = 12  # rows to a cycle gained over the record: its ends then err by 1/48 at most
_LEAST_ROWS = 12  # to an interval of the prior, so that the rows follow the prior's shape
_CELL_BLUR = 0.6 / PHASES  # the deviation, in cycles, of a sample's phase within a cell and a bin
_TAIL_WIDENING = 1.5  # of the jitter, in the variances: a rare wrap must not cost too much
_MOST_WORK = 5e9  # rows times samples: some seconds a trial


@dataclass(frozen=True)
class CoarseGrid:
    """The last three arrays are shaped (row, phase). Cell g is centred on the phase g/`PHASES`."""

    starts: FloatArray
    """The lowest frequency offset of each row."""
    widths: FloatArray
    log_likelihood: FloatArray
    """With the distance integrated out, under a flat prior."""
    distance: FloatArray
    distance_deviation: FloatArray


def coarse_grid(target: Target) -> CoarseGrid:
    """Evaluate the approximate likelihood over the prior's frequencies."""
    starts, widths = frequency_rows(target)
    at_no_distance = target.sawtooth(0.0, starts + widths / 2, 0.0)
    level, amplitude = target.record.mean(), at_no_distance["psi"]
    folded = np.zeros((3, len(starts), PHASES))
    _fold(target.record - level, np.ascontiguousarray(at_no_distance["beta"]), folded)
    counts, sums, squares = folded
    sums, squares = sums / amplitude[:, None], squares / amplitude[:, None] ** 2

    # With z = (y − level)/ψ, and a bin's mean m and precision w, minimise Σ w·(z − m − shift)².
    precision, weighted_mean, constant = _templates(target.jitter, target.noise)
    information = counts @ precision
    shift = (sums @ precision - counts @ weighted_mean) / information
    cost = squares @ precision - 2 * sums @ weighted_mean + counts @ constant
    cost += np.log(information) - information * shift**2

    metres_a_second = target.known["wave_speed"] / 2  # of the round trip
    metres_a_cycle = metres_a_second * amplitude[:, None]
    at_level = metres_a_second * (level - at_no_distance["alpha"])[:, None]
    deviation = -metres_a_cycle * np.sqrt(1 / information + _CELL_BLUR**2 / 2)
    return CoarseGrid(starts, widths, -cost / 2, at_level + metres_a_cycle * shift, deviation)


def frequency_rows(target: Target) -> tuple[FloatArray, FloatArray]:
    """Return the start and the width of each row of frequency offsets."""
    if "frequency_offset" in target.known:
        return np.array([target.known["frequency_offset"]], dtype=np.float64), np.zeros(1)
    size, period = len(target.record), target.known["sample_period"]
    draw = target.prior["frequency_offset"]
    intervals = priors.support(draw)
    lowest, highest = intervals[0][0], intervals[-1][1]
    if (highest - lowest) * period > 1 + 1e-9:
        raise UnresolvedError(
            f"frequency_offset ranges from {lowest:g} to {highest:g} Hz, but offsets "
            f"{1 / period:g} Hz apart give the same sawtooth. Narrow it, or shorten sample_period."
        )
    if lowest * target.known["clock_period"] <= -1:
        raise UnresolvedError(
            f"frequency_offset reaches {lowest:g} Hz, which would stop the remote clock. Narrow it."
        )
    width = intervals[0][1] - intervals[0][0]  # two intervals are mirror images
    count = max(_LEAST_ROWS, math.ceil(width * period * size * _ROWS_A_CYCLE))
    if count * len(intervals) * size > _MOST_WORK:
        raise UnresolvedError(
            f"N = {size} is too long to search over this range of frequency_offset. "
            "Narrow the range, or shorten the record."
        )
    edges = [_edges(draw, low, high, count) for low, high in intervals]
    return np.concatenate([e[:-1] for e in edges]), np.concatenate([np.diff(e) for e in edges])


def _edges(draw: Draw, low: float, high: float, count: int) -> FloatArray:
    """Cut an interval into equal rows, and a log-uniform one also at least at every doubling."""
    edges = np.linspace(low, high, count + 1)
    if draw.kind == "log_uniform":
        doublings = math.ceil(math.log2(draw.second / draw.first))
        return np.union1d(edges, np.geomspace(low, high, doublings + 1))
    return edges


@functools.lru_cache(maxsize=16)
def _templates(jitter: float, noise: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return w, w·m and w·m² − log w, each shaped (bin, cell)."""
    blur = math.hypot(jitter, _CELL_BLUR)
    mean, _ = _moments(blur)
    _, variance = _moments(_TAIL_WIDENING * blur)
    precision = 1 / (variance + noise**2)
    phase_of = (np.arange(PHASES)[:, None] + np.arange(PHASES)) % PHASES
    constant = precision * mean**2 - np.log(precision)
    return precision[phase_of], (precision * mean)[phase_of], constant[phase_of]


def _moments(deviation: float) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the variance of mod₁(phase + Gaussian) at the middle of each bin."""
    steps = np.linspace(-5, 5, 200)
    weights = np.exp(-(steps**2) / 2)
    weights /= weights.sum()
    ramp = ((np.arange(PHASES)[:, None] + 0.5) / PHASES + deviation * steps) % 1
    mean = ramp @ weights
    return mean, ramp**2 @ weights - mean**2


@kernel()
def _fold(record: FloatArray, frequencies: FloatArray, folded: FloatArray) -> None:
    """Add 1, y and y² of each sample to the bin of its phase, counted from the record's middle."""
    middle = (len(record) - 1) / 2
    for row in range(len(frequencies)):
        for n in range(len(record)):
            phase_bin = int(np.floor(frequencies[row] * (n - middle) * PHASES)) % PHASES
            folded[0, row, phase_bin] += 1
            folded[1, row, phase_bin] += record[n]
            folded[2, row, phase_bin] += record[n] ** 2
