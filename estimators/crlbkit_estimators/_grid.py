"""LGS and GGS: least squares on a local or a global grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from crlbkit.clocksync.estimator_results import GridFit
from crlbkit.clocksync.link import Sawtooth, mod1
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count, parse_value
from crlbkit_estimators import _pcp, _search
from crlbkit_estimators._input import Amplitude, alias, amplitudes, normalised, samples

_MAX_SIDE = 10**6
_MAX_SURFACE = 10**8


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
        The number of grid points along each side.
    frequency_half_width, phase_half_width
        How far the grid reaches to each side, in cycles a sample and in cycles.
    padding
        As for `pcp`.
    """
    record = samples(y)
    start = _pcp.estimate(record, amplitude, padding)
    sides = []
    for name, centre, half_width, points in (
        ("frequency", start.frequency, frequency_half_width, frequencies),
        ("phase", start.phase, phase_half_width, phases),
    ):
        half = parse_value(half_width, f"{name}_half_width", "")
        if not 0 < half <= 0.5:
            raise InputError(f"{name}_half_width must be over 0 and at most 0.5, not {half}.")
        sides.append(_side(name, (centre - half, centre + half), points))
    fit = _Grid(record, amplitude, *sides).fit()
    return replace(fit, warnings=start.warnings + fit.warnings)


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
        The number of grid points along each side.
    frequency_range, phase_range
        The grid's ends, in cycles a sample and in cycles. A whole cycle leaves out its end.
    """
    record = samples(y)
    side = _side("frequency", frequency_range, frequencies)
    if abs(side).max() > 0.5:
        raise InputError("frequency_range is in cycles a sample. Keep it within -0.5 to 0.5.")
    grid = _Grid(record, amplitude, side, _side("phase", phase_range, phases))
    fit = grid.fit()
    return replace(fit, warnings=fit.warnings + grid.better_outside(fit.cost))


def _side(name: str, ends: tuple[float, float], points: int) -> FloatArray:
    """Return the grid points along one side."""
    if np.shape(ends) != (2,):
        raise InputError(f"{name}_range must be a pair of numbers, not {ends!r}.")
    low, high = (parse_value(end, f"{name}_range", "") for end in ends)
    count = parse_count(points, f"The number of {name} points", most=_MAX_SIDE)
    if not 0 < high - low <= 1 + 1e-9 or max(abs(low), abs(high)) > 2:
        raise InputError(f"{name}_range must rise by at most one cycle within ±2, not {ends}.")
    if count == 1:
        return np.array([(low + high) / 2])
    return np.linspace(low, high, count, endpoint=high - low < 1 - 1e-9)


@dataclass
class _Grid:
    record: FloatArray
    amplitude: Amplitude
    frequencies: FloatArray
    phases: FloatArray

    def __post_init__(self) -> None:
        self.aliased = alias(self.frequencies)
        psi = amplitudes(self.amplitude, self.aliased)
        self.unit = float(psi[0])
        self.heights = psi / self.unit
        self.x = normalised(self.record, self.record.mean(), self.unit)
        self.n = np.arange(len(self.x), dtype=np.float64)

    def fit(self) -> GridFit:
        row = _search.best_frequency(self.x, self.n, self.aliased, self.heights, self.phases)
        one = slice(row, row + 1)
        ((_, first, last),) = _search.best_phases(
            self.x, self.n, self.aliased[one], self.heights[one], self.phases
        )
        column = int(first + last) // 2
        frequency, psi = float(self.aliased[row]), float(self.heights[row] * self.unit)
        phase = float(self.phases[column])
        residual = self.record - Sawtooth(0.0, frequency, phase, psi).waveform(self.n)
        return GridFit(
            offset=float(residual.mean()),
            frequency=frequency,
            phase=mod1(phase),
            amplitude=psi,
            warnings=self.warnings(row, column),
            cost=float(residual.var()),
            surface=self.surface,
        )

    def warnings(self, row: int, column: int) -> tuple[str, ...]:
        found = []
        for name, side, place in (
            ("frequency", self.frequencies, row),
            ("phase", self.phases, column),
        ):
            if (
                len(side) > 1
                and place in (0, len(side) - 1)
                and side[-1] + side[1] - 2 * side[0] < 1 - 1e-9
            ):
                found.append(f"The {name} lies at the edge of the range searched. Widen the range.")
        if (
            len(self.frequencies) > 1
            and (self.frequencies[1] - self.frequencies[0]) * len(self.x) > 0.25
        ):
            found.append("The grid's frequencies are too far apart for so long a record. Use more.")
        return tuple(found)

    def better_outside(self, cost: float) -> tuple[str, ...]:
        """Try the periodogram's peak, with either sign, where the grid does not cover it."""
        length = fft.next_fast_len(4 * len(self.x), real=True)
        near = _pcp.peak_bin(self.x, length) / length + np.linspace(-0.5, 0.5, 21) / len(self.x)
        rivals = alias(np.concatenate([near, -near]))
        rivals = rivals[(rivals < self.frequencies[0]) | (rivals > self.frequencies[-1])]
        if not len(rivals):
            return ()
        heights = amplitudes(self.amplitude, rivals) / self.unit
        costs = _search.best_phases(self.x, self.n, rivals, heights, np.arange(256) / 256)[:, 0]
        if costs.min() * self.unit**2 >= cost:
            return ()
        return (
            f"The data point outside the range searched: a frequency near "
            f"{rivals[costs.argmin()]:.3g} fits better. Set frequency_range to hold it.",
        )

    def surface(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        if len(self.frequencies) * len(self.phases) > _MAX_SURFACE:
            raise InputError(
                f"A surface is limited to {_MAX_SURFACE:,} points. Use a smaller grid."
            )
        costs = np.empty((len(self.frequencies), len(self.phases)))
        for frequency, height, row in zip(self.aliased, self.heights, costs, strict=True):
            _search.phase_costs(self.x, self.n, frequency, height, self.phases, row)
        return self.aliased, self.phases, costs * self.unit**2
