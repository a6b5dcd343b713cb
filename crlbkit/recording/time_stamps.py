"""Time stamps as the data: t[n] = t0 + period·n + y[n], of which y is wanted.

A counter may write ten digits before the point and twelve after, and float64 holds sixteen. So the
stamps stay decimal numbers until t0 + period·n has been taken off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext

import numpy as np

from crlbkit.core.arrays import MAX_SAMPLES, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import format_value
from crlbkit.recording.index_column import single_step
from crlbkit.recording.sheet import Column

_ARITHMETIC = Context(prec=60, rounding=ROUND_HALF_EVEN, traps=[])  # far more digits than a stamp
_SHORTEST_PERIOD = 1e-7  # in seconds; a column that rises more slowly is a ramp of the data
_REGULAR_SHARE = 0.7  # of the changes, which must be whole periods; the rest may be faults
_REGULAR_TOLERANCE = 0.02  # in periods, for a change to count as whole periods
_STEP_TOLERANCE = 0.35  # in periods; a stamp further from a whole step could belong to either one
_MOST_CHANNELS = 4
_CHANNEL_TOLERANCE = 1e-4  # in periods; a counter's channel is this even, and noisy data are not
_END_STAMPS = 20  # this many at each end show to how many digits the column is written

# For each count of significant digits, how far, relatively, the measured period may be from a round
# one. A crystal is within 100 ppm, but any number is that close to one of four digits.
_ROUND_WITHIN = {1: 2e-4, 2: 1e-4, 3: 1e-6, 4: 1e-7}


@dataclass(frozen=True)
class TimeStamps:
    """A column of stamps less ``origin + period * steps``, all in the column's unit.

    ``left`` and ``steps`` have an entry for each row that has a stamp. ``is_round`` is false if
    the period is only the mean step, and ``is_index`` true if nothing but rounding is left.
    """

    left: FloatArray
    steps: IntArray
    origin: Decimal
    period: Decimal
    is_round: bool
    is_index: bool

    def remark(self, scale: float) -> str:
        """Say what was taken off. ``scale`` is the seconds in the column's unit."""
        unit = "s" if scale == 1 else f"units of {format_value(scale, 's', 7)}"
        period = "the nominal period" if self.is_round else "their mean step, as no round one fits,"
        return (
            f"The data are time stamps. With {period} of "
            f"{format_value(float(self.period) * scale, 's', 12)}, {self.origin:f} + "
            f"{self.period.normalize(Context(prec=22)):f} × step was taken off, in {unit}."
        )


def time_stamps(column: Column, stretch: slice, scale: float, source: str) -> TimeStamps | None:
    """Take the period off a rising column; None if it has none. ``scale`` is its unit in s."""
    with localcontext(_ARITHMETIC):
        cells = column.exact(stretch)
        rows = np.flatnonzero([cell.is_finite() for cell in cells])
        stamps = [cells[row] for row in rows]
        elapsed = np.array([float(stamp - stamps[0]) for stamp in stamps])
        _refuse_several_channels(elapsed, scale, source)
        step = _regular_step(np.diff(elapsed), scale)
        if step is None:
            return None
        steps = _steps(np.diff(elapsed) / step, rows + stretch.start, source)
        round_period = _round_period(elapsed, steps, scale)
        period = round_period or Decimal(f"{elapsed[-1] / steps[-1]:.15g}")
        steps += rows[0]  # a row without a stamp is a missing pulse, at the start too
        origin = stamps[0] - period * int(steps[0])
        if (as_written := origin.quantize(stamps[0])).is_finite():  # a float may have more digits
            origin = as_written
        left = np.array(
            [float(t - origin - period * n) for t, n in zip(stamps, steps.tolist(), strict=True)]
        )
        is_index = _is_rounding(left, steps, stamps, exact_period=round_period is not None)
        return TimeStamps(left, steps, origin, period, round_period is not None, is_index)


def _regular_step(changes: FloatArray, scale: float) -> float | None:
    """Return the step of which most changes are a multiple, if it could be a period."""
    rises = changes[(changes > 0) & np.isfinite(changes)]
    if len(rises) < 3:
        return None
    rough = single_step(rises)
    single = rises[abs(rises / rough - 1) < _REGULAR_TOLERANCE]  # without any stray stamp
    if rough * scale < _SHORTEST_PERIOD or not len(single):
        return None
    step = float(single.mean())
    periods = changes / step
    regular = (abs(periods - np.rint(periods)) < _REGULAR_TOLERANCE) & (periods > 0.5)
    return step if regular.mean() >= _REGULAR_SHARE else None


def _refuse_several_channels(elapsed: FloatArray, scale: float, source: str) -> None:
    """Refuse stamps that are evenly spaced only in every second, third or fourth row."""

    def is_even(stride: int, tolerance: float) -> bool:
        changes = np.diff(elapsed[::stride])
        if len(changes) < _END_STAMPS:
            return False
        step = np.median(changes)
        is_period = step * scale >= stride * _SHORTEST_PERIOD
        return bool(is_period and np.mean(abs(changes / step - 1) < tolerance) >= _REGULAR_SHARE)

    if is_even(1, _REGULAR_TOLERANCE):
        return
    for channels in range(2, _MOST_CHANNELS + 1):
        if is_even(channels, _CHANNEL_TOLERANCE):
            raise InputError(
                f"{source}: the time stamps seem to be those of {channels} channels in turn. Keep "
                "only the lines of one channel."
            )


def _steps(periods: FloatArray, rows: IntArray, source: str) -> IntArray:
    """Return each stamp's step, from the periods between one stamp and the next."""
    jumps = np.rint(periods)
    off_grid = (abs(periods - jumps) > _STEP_TOLERANCE) | (jumps < 1)
    if off_grid.any():
        first = int(off_grid.argmax())
        raise InputError(
            f"{source}: the time stamps in data rows {rows[first]} and {rows[first + 1]} are "
            f"{periods[first]:.3g} periods apart, and must rise by whole periods. Start the line "
            "of a stray stamp with #, or choose other --rows."
        )
    if jumps.sum() >= MAX_SAMPLES:
        raise InputError(
            f"{source}: the time stamps span over {MAX_SAMPLES:,} periods, with the longest gap "
            f"before data row {rows[jumps.argmax() + 1]}. Choose --rows on one side of it."
        )
    return np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64)


def _round_period(elapsed: FloatArray, steps: IntArray, scale: float) -> Decimal | None:
    """Return the period of fewest digits that fits: in the column's unit, in s, or in whole Hz."""
    measured = elapsed[-1] / steps[-1]
    # Jitter of the first and last stamps limits how well the period is measured.
    jitter = np.median(abs(np.diff(elapsed - measured * steps)))
    uncertainty = 3 * jitter / elapsed[-1]
    unit = Decimal(repr(scale))
    for digits, tolerance in _ROUND_WITHIN.items():
        form = f".{digits - 1}e"
        candidates = [
            Decimal(format(measured, form)),
            Decimal(format(measured * scale, form)) / unit,
        ]
        rate = Decimal(format(1 / (measured * scale), form))
        if rate == rate.to_integral_value():
            candidates.append(1 / rate / unit)
        nearest = min(candidates, key=lambda period: abs(float(period) - measured))
        if abs(float(nearest) / measured - 1) <= tolerance + uncertainty:
            return nearest
    return None


def _is_rounding(
    left: FloatArray, steps: IntArray, stamps: Sequence[Decimal], *, exact_period: bool
) -> bool:
    """Tell whether what is left is only the rounding of an index, to decimals or to float64."""
    ends = (stamps[:_END_STAMPS], stamps[-_END_STAMPS:])
    # Trailing zeros may be left out, and %g writes fewer decimals for a larger number.
    last_digit = 10.0 ** max(min(int(t.as_tuple().exponent) for t in end) for end in ends)
    line = left[0] + (left[-1] - left[0]) * (steps - steps[0]) / (steps[-1] - steps[0])
    # Rounding spreads over one last digit, and a line through two rounded ends adds as much.
    if np.ptp(left) < last_digit or (not exact_period and np.ptp(left - line) < 2 * last_digit):
        return True
    were_floats = all(Decimal(float(t)).quantize(t) == t for end in ends for t in end)
    spacing = np.spacing(float(max(abs(stamps[0]), abs(stamps[-1]))))
    rises = np.diff(left) / np.diff(steps)
    return were_floats and bool(np.ptp(rises) <= 4 * spacing)  # two roundings, either way
