"""An index or time column, and the steps at which it puts the samples."""

import math
import re
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import MAX_SAMPLES, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.recording.headers import split_unit
from crlbkit.recording.sheet import Column

_TIME_NAME = re.compile(r"t$|.*(time|epoch|elapsed|tow)", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    """Each row's step, counted from the first.

    ``step`` is that of the column which tells, and ``unit`` the seconds in its unit, if stated.
    """

    steps: IntArray
    step: float = 1.0
    unit: float | None = None
    name: str = ""

    def doubt(self, sample_period: float | None) -> str | None:
        """Warn if the column's step is not one sample."""
        column = "The index or time column" + f" {self.name!r}" * bool(self.name)
        if self.unit is None and self.step == 1:
            return None
        if sample_period is None:
            counter = (
                self.unit is None and self.step.is_integer() and not _TIME_NAME.match(self.name)
            )
            return (
                f"{column} counts in steps of {self.step:g}, each taken as one sample."
                if counter
                else None
            )
        units = [self.unit] if self.unit else [1, 1e-3, 1e-6, 1e-9]
        if any(abs(self.step * unit / sample_period - 1) < 0.01 for unit in units):
            return None
        step = f"{self.step * self.unit:.6g} s" if self.unit else f"{self.step:.6g}"
        return (
            f"{column} steps by {step}, but sample_period is {sample_period:.6g} s. Each step was "
            "taken as one sample period, and the frequency offset scales with that."
        )


def _unwrapped(values: FloatArray) -> FloatArray:
    """Undo the wraps of a counter of limited width, such as a 16-bit sequence number."""
    changes = np.diff(values)
    if not (changes < 0).any() or (values % 1).any() or np.mean(changes == 1) < 0.7:
        return values
    digits = (math.ceil(math.log(max(values.max(), 1) + 1, base) - 1e-9) for base in (2, 10))
    width = min(float(base**count) for base, count in zip((2, 10), digits, strict=True))
    if (changes[changes < 0] + width).max() > 16 + 4 * changes.max():
        return values  # a restart, and no wrap
    return values + width * np.cumsum(np.diff(values, prepend=values[0]) < 0)


def is_clock(values: FloatArray) -> bool:
    """Tell whether a column is an index or a time, even a faulty one, or is constant."""
    return _counts_up(values) or _counts_up(-values) or bool(np.mean(np.diff(values) == 1) > 0.7)


def _counts_up(values: FloatArray) -> bool:
    """A sawtooth with little noise also rises in most steps, but its falls add up to its rises."""
    changes = np.diff(values[np.isfinite(values)])
    falls = int((changes < 0).sum())
    return len(changes) > 1 and (
        not falls
        or (falls <= len(changes) / 20 and -changes[changes < 0].sum() < changes.sum() / 4)
    )


def timing_of(column: Column, values: FloatArray, first_row: int, source: str) -> Timing:
    """Turn an index or time column into steps, or say why it gives none."""
    label = f"{source}: the index or time column" + f" {column.name!r}" * bool(column.name)
    mend = "Mend it, choose other --rows, or give --index none to take the rows as evenly spaced."
    changes = np.diff(_unwrapped(values))
    if (changes < 0).mean() > 0.5:
        raise InputError(
            f"{label} runs backwards. Put the oldest row first, or give --index none if it "
            "is no time."
        )
    if not (changes > 0).all():
        row = first_row + int((changes > 0).argmin()) + 1
        raise InputError(f"{label} is empty, repeats or goes back at data row {row}. {mend}")
    step = float(np.median(changes[changes < 1.5 * np.quantile(changes, 0.1)]))
    short = changes[np.rint(changes / step) == 1]
    step = float(short.mean()) if len(short) else step
    jumps = np.rint(changes / step)
    odd = (abs(changes / step - jumps) > 0.35) | (jumps < 1)
    if odd.any():
        row = first_row + int(odd.argmax()) + 1
        raise InputError(
            f"{label} moves by {changes[odd][0]:.6g} at data row {row}, which is no multiple of "
            f"its step {step:.6g}. {mend}"
        )
    if jumps.sum() >= MAX_SAMPLES:
        raise InputError(f"{label} spans over {MAX_SAMPLES:,} steps. {mend}")
    unit = 1.0 if column.kind == "stamps" else split_unit(column.name)[1]
    return Timing(np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64), step, unit, column.name)
