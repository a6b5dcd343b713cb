"""An index or time column, and the steps at which it puts the samples."""

import re
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.recording.headers import split_unit
from crlbkit.recording.sheet import Column
from crlbkit.sawtooth.simulation import MAX_SAMPLES

_TIME_NAME = re.compile(r"t$|.*(time|epoch|elapsed|tow)", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    """Each row's step, counted from the first. ``period`` is in seconds, where a column tells."""

    steps: IntArray
    period: float | None = None
    remark: str | None = None


def counts_up(values: FloatArray) -> bool:
    """Tell whether a column is an index or a time, perhaps with a fault, and so is no data.

    A sawtooth with little noise also rises in most steps, but its falls add up to its rises.
    """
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
    changes = np.diff(values)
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
    factor = 1.0 if column.kind == "stamps" else split_unit(column.name)[1]
    remark = None
    if (
        factor is None
        and step != 1
        and step.is_integer()
        and column.name
        and not _TIME_NAME.match(column.name)
    ):
        remark = (
            f"The column {column.name!r} counts in steps of {step:g}, each taken as one sample."
        )
    return Timing(
        np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64), factor and factor * step, remark
    )
