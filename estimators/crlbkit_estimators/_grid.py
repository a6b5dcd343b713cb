"""LGS and GGS: least squares on a local or a global grid. `_grid_costs` defines the cost."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from crlbkit.clocksync.estimator_results import GridFit
from crlbkit.clocksync.link import mod1
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count, parse_value
from crlbkit_estimators import _grid_costs, _grid_pruning, _pcp
from crlbkit_estimators._input import (
    Amplitude,
    CheckedRecord,
    alias,
    average,
    checked_amplitudes,
)

_MAX_AXIS_POINTS = 10**6  # a thousand times the default; guards time and memory against a slip
_MAX_SURFACE = 10**8  # points, which take 800 MB
_CYCLE_TOLERANCE = 1e-9  # a range this near to one cycle is a whole cycle, but for rounding

# In cycles over the record. With a wider step, the nearest frequency can be off by over 1/16 of
# a cycle at the record's ends.
_MAX_FREQUENCY_STEP = 0.25

# The check for a better fit outside the grid. Finer steps notice a smaller gain, and take longer.
_CHECK_PADDING = 4
_CHECK_AROUND_PEAK = np.linspace(-0.5, 0.5, 21)  # cycles over the record
_CHECK_PHASES = np.arange(256) / 256


def lgs(
    y: ArrayLike,
    amplitude: Amplitude,
    *,
    frequencies: int = 1000,
    phases: int = 100,
    frequency_half_width: float = 5e-4,
    phase_half_width: float = 0.028,
    padding: int = 5,
) -> GridFit:
    """Estimate a sawtooth by least squares on a grid around the PCP estimate.

    Neighbouring phases often tie exactly; the middle one is returned.

    Parameters
    ----------
    y
        Evenly spaced samples.
    amplitude
        ψ, or a function of the frequency that gives it.
    frequencies, phases
        The number of grid points along each axis.
    frequency_half_width, phase_half_width
        How far the grid reaches to each side, in cycles a sample and in cycles.
    padding
        As for `pcp`.
    """
    record = CheckedRecord.of(y)
    frequency, phase, warnings = _pcp.frequency_and_phase(record, amplitude, padding)
    axes = []
    for name, centre, half_width, points in (
        ("frequency", frequency, frequency_half_width, frequencies),
        ("phase", phase, phase_half_width, phases),
    ):
        half = parse_value(half_width, f"{name}_half_width", "")
        if not 0 < half <= 0.5:
            raise InputError(f"{name}_half_width must be over 0 and at most 0.5, not {half}.")
        axes.append(_axis(name, centre - half, centre + half, points))
    return _Grid(record, amplitude, *axes).fit(frequency, warnings)


def ggs(
    y: ArrayLike,
    amplitude: Amplitude,
    *,
    frequencies: int = 1000,
    phases: int = 1000,
    frequency_range: tuple[float, float] = (1e-4, 1e-2),
    phase_range: tuple[float, float] = (0.0, 1.0),
) -> GridFit:
    """Estimate a sawtooth by least squares on a fixed grid.

    The default range, the paper's, holds only small positive frequencies. The fit carries a
    warning if it lies at the range's edge, or if a frequency outside the range fits better.
    Neighbouring phases often tie exactly; the middle one is returned.

    Parameters
    ----------
    y
        Evenly spaced samples.
    amplitude
        ψ, or a function of the frequency that gives it.
    frequencies, phases
        The number of grid points along each axis.
    frequency_range, phase_range
        The grid's ends, in cycles a sample and in cycles. A whole cycle leaves out its end.
    """
    record = CheckedRecord.of(y)
    axis = _axis("frequency", *_ends("frequency", frequency_range), frequencies)
    if axis[0] < -0.5 or axis[-1] > 0.5:
        raise InputError("frequency_range is in cycles a sample. Keep it within -0.5 to 0.5.")
    grid = _Grid(record, amplitude, axis, _axis("phase", *_ends("phase", phase_range), phases))
    length = fft.next_fast_len(_CHECK_PADDING * len(grid.x), real=True)
    peak = _pcp.peak_bin(grid.x, length) / length
    fit = grid.fit(peak if axis[0] + axis[-1] >= 0 else -peak)
    return replace(fit, warnings=fit.warnings + grid.better_outside(peak, fit.cost))


def _ends(name: str, ends: tuple[float, float]) -> tuple[float, float]:
    """Read the two ends of a range."""
    if np.shape(ends) != (2,):
        raise InputError(f"{name}_range must be a pair of numbers, not {ends!r}.")
    low, high = (parse_value(end, f"{name}_range", "") for end in ends)
    return low, high


def _axis(name: str, low: float, high: float, points: int) -> FloatArray:
    """Return the grid points along one axis: those of `np.linspace`, which is slower to call."""
    count = parse_count(points, f"The number of {name} points", most=_MAX_AXIS_POINTS)
    if not 0 < high - low <= 1 + _CYCLE_TOLERANCE or max(abs(low), abs(high)) > 2:
        raise InputError(
            f"{name}_range must rise by at most one cycle within ±2, not {(low, high)}."
        )
    if count == 1:
        return np.array([(low + high) / 2])
    whole_cycle = high - low >= 1 - _CYCLE_TOLERANCE
    axis = np.arange(count, dtype=np.float64)
    axis *= (high - low) / (count if whole_cycle else count - 1)
    axis += low
    if not whole_cycle:
        axis[-1] = high
    return axis


def _is_at_edge(axis: FloatArray, chosen: int) -> bool:
    """Return whether a grid point is an axis's first or last. A whole cycle has no edge."""
    if len(axis) == 1 or chosen not in (0, len(axis) - 1):
        return False
    range_plus_step = axis[-1] + axis[1] - 2 * axis[0]
    return bool(range_plus_step < 1 - _CYCLE_TOLERANCE)


@dataclass
class _Grid:
    """A record and its grid, with a row for each frequency and a column for each phase.

    ``x`` and ``amplitudes`` are in the ``unit`` of the first row's amplitude.
    """

    record: CheckedRecord
    amplitude: Amplitude
    frequencies: FloatArray
    phases: FloatArray

    def __post_init__(self) -> None:
        self.aliased = alias(self.frequencies)
        psi = checked_amplitudes(self.amplitude, self.aliased)
        self.unit = float(psi[0])
        self.amplitudes = psi / self.unit
        self.x = self.record.normalised(self.unit)
        self.n = np.arange(len(self.x), dtype=np.float64)

    def fit(self, guess: float, warnings: tuple[str, ...] = ()) -> GridFit:
        """Return the point of least cost; of tied frequencies, the first.

        The search starts at the frequency ``guess``, which affects only its time.
        """
        start = min(int(self.frequencies.searchsorted(guess)), len(self.frequencies) - 1)
        rows = _grid_pruning.candidate_rows(
            self.x, self.n, self.aliased, self.amplitudes, self.phases, start
        )
        found = _grid_costs.best_phases(
            self.x, self.n, self.aliased[rows], self.amplitudes[rows], self.phases
        )
        best = found[:, 0].argmin()
        row, (_, first, last) = int(rows[best]), found[best].tolist()
        column = int(first + last) // 2
        frequency, psi = float(self.aliased[row]), float(self.amplitudes[row] * self.unit)
        phase = float(self.phases[column])
        residuals = _pcp.residuals(self.record.samples, frequency, phase, psi)
        offset = average(residuals)
        residuals -= offset
        return GridFit(
            offset=offset,
            frequency=frequency,
            phase=mod1(phase),
            amplitude=psi,
            warnings=warnings + self.warnings(row, column),
            cost=average(residuals * residuals),
            surface=self.surface,
        )

    def warnings(self, row: int, column: int) -> tuple[str, ...]:
        found = []
        for name, axis, chosen in (
            ("frequency", self.frequencies, row),
            ("phase", self.phases, column),
        ):
            if _is_at_edge(axis, chosen):
                found.append(f"The {name} lies at the edge of the range searched. Widen the range.")
        if (
            len(self.frequencies) > 1
            and (self.frequencies[1] - self.frequencies[0]) * len(self.x) > _MAX_FREQUENCY_STEP
        ):
            found.append("The grid's frequencies are too far apart for so long a record. Use more.")
        return tuple(found)

    def better_outside(self, peak: float, cost: float) -> tuple[str, ...]:
        """Try the periodogram's peak, with either sign, where the grid does not cover it."""
        near = peak + _CHECK_AROUND_PEAK / len(self.x)
        candidates = alias(np.concatenate([near, -near]))
        candidates = candidates[
            (candidates < self.frequencies[0]) | (candidates > self.frequencies[-1])
        ]
        if not len(candidates):
            return ()
        amplitudes = checked_amplitudes(self.amplitude, candidates) / self.unit
        costs = _grid_costs.best_phases(self.x, self.n, candidates, amplitudes, _CHECK_PHASES)[:, 0]
        if costs.min() * self.unit**2 >= cost:
            return ()
        return (
            f"The data point outside the range searched: a frequency near "
            f"{candidates[costs.argmin()]:.3g} fits better. Set frequency_range to hold it.",
        )

    def surface(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        if len(self.frequencies) * len(self.phases) > _MAX_SURFACE:
            raise InputError(
                f"A surface is limited to {_MAX_SURFACE:,} points. Use a smaller grid."
            )
        costs = np.empty((len(self.frequencies), len(self.phases)))
        for frequency, amplitude, row in zip(self.aliased, self.amplitudes, costs, strict=True):
            _grid_costs.phase_costs(self.x, self.n, frequency, amplitude, self.phases, row)
        return self.aliased, self.phases, costs * self.unit**2
