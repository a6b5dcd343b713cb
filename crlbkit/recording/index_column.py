"""Recognising an index or time column, and reading from it the step n of each row.

The thresholds are rules of thumb. Each trades accepting a faulty index against mistaking data, or
a broken index, for a good one.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import MAX_SAMPLES, BoolArray, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.recording.headers import split_unit
from crlbkit.recording.sheet import Column

_TIME_NAME = re.compile(r"t$|.*(time|epoch|elapsed|tow)", re.IGNORECASE)
_USUAL_TIME_UNITS = (1, 1e-3, 1e-6, 1e-9)  # in seconds; tried for a column that states none
_PERIOD_TOLERANCE = 0.01  # relative; a column's step within this of sample_period agrees with it
_COUNTER_SHARE = 0.7  # a counter rises by exactly 1 in this share of rows; the rest may be gaps
_ROWS_PER_FALL = 20  # a faulty index goes back in at most one row of this many
_RISE_PER_FALL = 4  # and its net rise is over this many times all that it goes back

# The gap across a counter's overflow may be this much plus so many times its largest other gap.
_OVERFLOW_GAP, _OVERFLOW_GAP_FACTOR = 16, 4

_SINGLE_STEP_QUANTILE = 0.1  # this quantile of the changes is one step, even among many gaps
_STEP_TOLERANCE = 0.35  # in steps; a time further from a whole step could belong to either one


@dataclass(frozen=True)
class Timing:
    """Each row's step, counted from the first.

    Attributes
    ----------
    increment
        How much the index or time column rises in one step.
    unit
        The seconds in that column's unit, if it states one.
    name
        That column's name.
    """

    steps: IntArray
    increment: float = 1.0
    unit: float | None = None
    name: str = ""

    def warning(self, sample_period: float | None) -> str | None:
        """Warn if the column's increment is not one sample."""
        column = f"The {_described(self.name)}"
        if self.unit is None and self.increment == 1:
            return None
        if sample_period is None:
            is_time = self.unit is not None or _TIME_NAME.match(self.name)
            if is_time or not self.increment.is_integer():
                return None
            return f"{column} counts in steps of {self.increment:g}, each taken as one sample."
        for unit in [self.unit] if self.unit else _USUAL_TIME_UNITS:
            if abs(self.increment * unit / sample_period - 1) < _PERIOD_TOLERANCE:
                return None
        step = f"{self.increment * self.unit:.6g} s" if self.unit else f"{self.increment:.6g}"
        return (
            f"{column} steps by {step}, but sample_period is {sample_period:.6g} s. Each step was "
            "taken as one sample period, and the frequency offset scales with that."
        )


def _described(name: str) -> str:
    return f"index or time column {name!r}" if name else "index or time column"


def _without_overflows(values: FloatArray) -> FloatArray:
    """Undo the overflows of a counter of limited width, such as a 16-bit sequence number."""
    changes = np.diff(values)
    if not (changes < 0).any() or (values % 1).any() or np.mean(changes == 1) < _COUNTER_SHARE:
        return values
    modulus = min(_power_above(max(values.max(), 1), base) for base in (2, 10))
    largest_gap = (changes[changes < 0] + modulus).max()
    if largest_gap > _OVERFLOW_GAP + _OVERFLOW_GAP_FACTOR * changes.max():
        return values  # the counter was restarted
    return values + modulus * np.cumsum(np.diff(values, prepend=values[0]) < 0)


def _power_above(count: float, base: int) -> float:
    """Return the least power of ``base`` that is above a whole number."""
    digits = math.ceil(math.log(count + 1, base) - 1e-9)  # the logarithm may round up
    return float(base**digits)


def is_index(values: FloatArray) -> bool:
    """Tell whether a column is an index or a time, even a faulty one, or is constant."""
    if _counts_up(values) or _counts_up(-values):
        return True
    return bool(np.mean(np.diff(values) == 1) > _COUNTER_SHARE)


def is_counter(values: FloatArray) -> bool:
    """Tell whether a column has whole numbers that move one way, mostly by 1."""
    present = values[np.isfinite(values)]
    if len(present) < 2 or (present % 1).any():
        return False
    changes = np.diff(present)
    one_way = (changes > 0).all() or (changes < 0).all()
    return bool(one_way and np.mean(abs(changes) == 1) > _COUNTER_SHARE)


def _counts_up(values: FloatArray) -> bool:
    """Tell whether a column never falls, or falls seldom and by little.

    Periodic data may rise in most rows too, but their falls add up to their rises.
    """
    changes = np.diff(values[np.isfinite(values)])
    if len(changes) < 2:
        return False
    falls = -changes[changes < 0]
    if not len(falls):
        return True
    seldom = len(falls) <= len(changes) / _ROWS_PER_FALL
    return seldom and bool(falls.sum() < changes.sum() / _RISE_PER_FALL)


def single_step(changes: FloatArray) -> float:
    """Estimate a column's rise in one step, from changes of which some span several steps."""
    nearer_one_than_two = changes < 1.5 * np.quantile(changes, _SINGLE_STEP_QUANTILE)
    rough = float(np.median(changes[nearer_one_than_two]))
    single_steps = changes[np.rint(changes / rough) == 1]
    return float(single_steps.mean()) if len(single_steps) else rough


def _faulty_row(faulty: BoolArray, changes: FloatArray) -> int:
    """Return the row to blame for the first faulty change: the later of its two, as a rule.

    A bad cell in row 1 spoils the second change too. If that one is sound, row 0 is at fault.
    """
    first = int(faulty.argmax())
    if first > 0 or changes[0] == 0 or len(changes) < 3:
        return first + 1
    return 0 if abs(changes[1] - changes[2]) < _STEP_TOLERANCE * changes[2] else 1


def timing_of(column: Column, values: FloatArray, first_row: int, source: str) -> Timing:
    """Turn an index or time column into steps, or say why it gives none."""
    label = f"{source}: the {_described(column.name)}"
    mend = "Mend it, choose other --rows, or give --index none to take the rows as evenly spaced."
    changes = np.diff(_without_overflows(values))
    if (changes < 0).mean() > 0.5:
        raise InputError(
            f"{label} runs backwards. Put the oldest row first, or give --index none if it "
            "is no time."
        )
    if not (changes > 0).all():
        row = first_row + _faulty_row(~(changes > 0), changes)
        raise InputError(f"{label} is empty, repeats or goes back at data row {row}. {mend}")
    increment = single_step(changes)
    jumps = np.rint(changes / increment)
    off_grid = (abs(changes / increment - jumps) > _STEP_TOLERANCE) | (jumps < 1)
    if off_grid.any():
        row = first_row + _faulty_row(off_grid, changes)
        raise InputError(
            f"{label} moves by {changes[off_grid][0]:.6g} at data row {row}, which is no "
            f"multiple of its step {increment:.6g}. {mend}"
        )
    if jumps.sum() >= MAX_SAMPLES:
        raise InputError(f"{label} spans over {MAX_SAMPLES:,} steps. {mend}")
    unit = 1.0 if column.kind == "stamps" else split_unit(column.name)[1]
    steps = np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64)
    return Timing(steps, increment, unit, column.name)
