"""From a sheet of columns to samples in seconds, each at its place in time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.core.units import format_value
from crlbkit.recording import choosing
from crlbkit.recording.headers import scale_of
from crlbkit.recording.index_column import Timing, is_index, timing_of
from crlbkit.recording.sheet import ARRAY, MIN_SAMPLES, Column, Sheet

__all__ = ["MIN_SAMPLES", "Recording", "read_recording"]

# No timing error spreads over seconds, and pulses come more often than every 1000 s. Numbers beyond
# these limits, with no unit stated, are more likely milliseconds or less.
_WIDEST_SPREAD, _LONGEST_PERIOD = 2.0, 1000.0
_LEAST_CHANGE = 1e-14  # in seconds; a comment whose unit makes the data finer is not about them
_FEW_VALUES = 3  # a column with no more values is taken for a flag or a setting, and not a time


@dataclass(frozen=True)
class Recording:
    """Samples, without the missing ones, and their steps counted from the first row used.

    Attributes
    ----------
    span
        The number of steps, missing ones included.
    timing
        What the index or time column, if any, says of a step.
    remarks
        Warnings about the file.
    steps_with_blanks
        The steps if blank lines are missing samples, where the file leaves that open.
    """

    name: str
    y: FloatArray
    steps: IntArray
    span: int
    timing: Timing
    remarks: tuple[str, ...] = ()
    steps_with_blanks: IntArray | None = None


def read_recording(
    sheet: Sheet,
    *,
    column: str | int | None,
    index: str | int | None,
    rows: str | slice | None,
    unit: str | None,
    blank_lines: str | None,
) -> Recording:
    """Pick the data out of a sheet. The options are those of `fit`."""
    sheet = choosing.sheet_with(sheet, column)
    stretch = _stretch(rows, len(sheet.blanks) - sheet.footer, sheet.source)
    data_column = None if column is None else choosing.find_column(sheet, column, "--column")
    index_column = None
    if index not in (None, "none"):
        index_column = choosing.find_column(sheet, index or 0, "--index")
    if blank_lines:
        blank_lines = resolve(blank_lines, ("skip", "missing"), "--blank-lines cannot be")

    # Whichever of the two the user did not name is looked for among the other columns.
    unnamed = []
    if data_column is None or index is None:
        named = (data_column, index_column)
        unnamed = [c for c in sheet.columns if c.kind != "text" and c not in named]
    candidates, doubts = _numbers(unnamed, stretch, strict=data_column is None)
    index_like = {c: v for c, v in candidates.items() if c.kind == "stamps" or is_index(v)}
    if data_column is None:
        data = choosing.unnamed_data(sheet, candidates, index_like, stretch, unit)
        index_like.pop(data.column, None)
    else:
        data = choosing.named_data(sheet, data_column, stretch, unit)

    header = _header(data)
    stated_scale = scale_of(header, unit)
    scale = stated_scale or 1.0
    remarks = list(sheet.remarks) if rows is None else []
    if column is None and (others := choosing.other_vectors(sheet)):
        remarks.append(f"The longest vector was fitted. --column can name {listing(others)}.")
    if stated_scale is None:
        remarks += _doubt_about_seconds(data, sheet.source)

    values, timing, with_blanks = data.values, None, None
    if data.stamps is not None:  # they are their own index
        values = data.stamps.left
        timing = Timing(data.stamps.steps, float(data.stamps.period), scale, data.column.name)
        remarks.append(data.stamps.remark(scale))
    elif index_column is not None:
        timing = timing_of(index_column, index_column.read(stretch), stretch.start, sheet.source)
    elif index is None:
        timing, index_doubts = _best_timing(index_like, stretch.start, sheet.source)
        doubts += index_doubts

    if timing is None:
        timing = Timing(np.arange(len(values)))
        steps, with_blanks = _steps_without_index(sheet, stretch, blank_lines)
        remarks += doubts
        if rows is None and not blank_lines:  # either flag is the user's answer to these
            remarks += sheet.doubts
    else:  # the index shows every gap, which is all that the doubts warn of
        steps = timing.steps

    name = Path(sheet.source).name
    present = np.isfinite(values)
    return Recording(
        name=f"{name}, {header}" if header else name,
        y=values[present] * scale,
        steps=steps[present],
        span=int(steps[-1]) + 1,
        timing=timing,
        remarks=tuple(remarks),
        steps_with_blanks=None if with_blanks is None else with_blanks[present],
    )


def _header(data: choosing.Data) -> str:
    """Return the comment that states the data's unit, if it can be meant, or else their name."""
    label, values = data.column.label, data.values
    if not label:
        return data.column.name
    changes = abs(np.diff(values[np.isfinite(values)])) * (scale_of(label, None) or 1.0)
    return label if (changes > _LEAST_CHANGE).any() else data.column.name


def _doubt_about_seconds(data: choosing.Data, source: str) -> list[str]:
    """Warn if data with no stated unit make no sense in seconds."""
    values = data.values[np.isfinite(data.values)]
    if data.stamps is not None:
        if data.stamps.period < _LONGEST_PERIOD:
            return []
        evidence = f"the period is then {format_value(float(data.stamps.period), 's')}"
    elif not len(values) or values.max() < values.min() + 1:
        return []
    elif not (values % 1).any():
        evidence = "the values are then whole seconds"
    else:
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")  # without any outliers
        if high < low + _WIDEST_SPREAD or source == ARRAY:  # an array is often a pure number
            return []
        evidence = f"the values then spread over {format_value(float(high) - float(low), 's', 2)}"
    return [
        f"No unit is stated, so seconds were assumed, and {evidence}. Name the unit with --unit: "
        "s, ns or ps, say, or a tick such as 15.65ps."
    ]


def _best_timing(
    index_like: dict[Column, FloatArray], first_row: int, source: str
) -> tuple[Timing | None, list[str]]:
    """Return the timing of the best index or time column, if any, and remarks on the others."""
    timings, remarks = [], []
    for column, values in index_like.items():
        rows_that_change = (abs(np.diff(values)) > 0).sum()
        if 2 * rows_that_change >= len(values):
            timings.append(timing_of(column, values, first_row, source))
        elif column.kind == "stamps" or len(np.unique(values)) > _FEW_VALUES:
            remarks.append(
                "The time column is too coarse to show a missing sample, and a gap would corrupt "
                "the frequency."
            )
    # Of a row number and a time, the one that shows more gaps is right; a stated unit breaks a tie.
    best = max(timings, key=lambda t: (t.steps[-1], t.unit is not None), default=None)
    return best, remarks


def _steps_without_index(
    sheet: Sheet, stretch: slice, blank_lines: str | None
) -> tuple[IntArray, IntArray | None]:
    """Return the rows' steps and, if the file leaves blank lines open, `steps_with_blanks`."""
    between_rows = sheet.blanks[stretch][1:]
    skipping = np.arange(len(between_rows) + 1)
    if sheet.lost is not None:
        skipping[1:] += np.cumsum(sheet.lost[stretch][1:])
    if blank_lines == "skip" or not between_rows.any():
        return skipping, None
    counting = skipping + np.concatenate([[0], np.cumsum(between_rows)])
    if blank_lines == "missing":
        return counting, None
    double_spaced = between_rows.min() > 0
    return skipping, None if double_spaced else counting


def _numbers(
    columns: list[Column], stretch: slice, *, strict: bool
) -> tuple[dict[Column, FloatArray], list[str]]:
    """Read columns. Unless ``strict``, one with a bad cell is passed over with a remark."""
    found, remarks = {}, []
    for column in columns:
        try:
            found[column] = column.read(stretch)
        except InputError as error:
            if strict:
                raise
            remarks.append(
                f"A column could not be tried as an index, so gaps may be missed. {error}"
            )
    return found, remarks


def _stretch(rows: str | slice | None, count: int, source: str) -> slice:
    """Return the data rows that ``--rows`` asks for, out of ``count``."""
    if rows is None:
        text = ":"
    elif isinstance(rows, slice):
        text = f"{rows.start or 0}:{'' if rows.stop is None else rows.stop}"
    else:
        text = str(rows)
    match = re.fullmatch(r"\s*(\d{0,12})\s*:\s*(\d{0,12})\s*", text, re.ASCII)
    if match is None or (isinstance(rows, slice) and rows.step not in (None, 1)):
        raise InputError(
            f"--rows is FIRST:END, from 0 with the end left out, as in 25:56; not {rows!r}."
        )
    start, stop = int(match[1] or 0), int(match[2] or count)
    if not start + MIN_SAMPLES <= stop <= count:
        message = f"{source} has {count:,} data rows, and a fit needs at least {MIN_SAMPLES}."
        if rows is not None:
            message += f" Choose --rows within them, not {text}."
        raise InputError(message)
    return slice(start, stop)
