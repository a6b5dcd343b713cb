"""From a sheet of columns to samples in seconds, each at its place in time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import listing, resolve
from crlbkit.recording.headers import scale_of, split_unit
from crlbkit.recording.index_column import Timing, is_index, timing_of
from crlbkit.recording.sheet import Column, Sheet

MIN_SAMPLES = 4  # the fewest that can be fitted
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
    stretch = _stretch(rows, len(sheet.blanks), sheet.source)
    data_column = None if column is None else _find(sheet, column, "--column")
    index_column = None if index in (None, "none") else _find(sheet, index or 0, "--index")

    # Whichever of the two the user did not name is looked for among the other columns.
    unnamed = []
    if data_column is None or index is None:
        named = (data_column, index_column)
        unnamed = [c for c in sheet.columns if c.kind != "text" and c not in named]
    candidates, remarks = _numbers(unnamed, stretch, strict=data_column is None)
    index_like = {
        candidate: numbers
        for candidate, numbers in candidates.items()
        if candidate.kind == "stamps" or (is_index(numbers) and len(sheet.columns) > 1)
    }
    if data_column is None:
        data_column = _only_data(sheet, [c for c in candidates if c not in index_like])
        values = candidates[data_column]
    else:
        values = data_column.read(stretch)
        if len(sheet.columns) > 1 and (np.diff(values) > 0).all():
            raise InputError(
                f"{sheet.source}: column {column} only counts up, as an index does. Columns are "
                f"numbered from 0: {_choices(sheet)}."
            )

    timing = None
    if index_column is not None:
        timing = timing_of(index_column, index_column.read(stretch), stretch.start, sheet.source)
    elif index is None:
        timing, index_remarks = _best_timing(index_like, stretch.start, sheet.source)
        remarks += index_remarks

    if blank_lines:
        blank_lines = resolve(blank_lines, ("skip", "missing"), "--blank-lines cannot be")
    if timing is None:
        timing = Timing(np.arange(len(values)))
        steps, with_blanks = _steps_without_index(sheet.blanks[stretch], blank_lines)
    else:  # the index shows every gap, which is all that the remarks warn of
        steps, with_blanks, remarks = timing.steps, None, []

    name = Path(sheet.source).name
    present = np.isfinite(values)
    return Recording(
        name=f"{name}, {data_column.name}" if data_column.name else name,
        y=values[present] * scale_of(data_column.name, unit),
        steps=steps[present],
        span=int(steps[-1]) + 1,
        timing=timing,
        remarks=tuple(remarks),
        steps_with_blanks=None if with_blanks is None else with_blanks[present],
    )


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
    blanks: IntArray, blank_lines: str | None
) -> tuple[IntArray, IntArray | None]:
    """Return the rows' steps and, if the file leaves blank lines open, `steps_with_blanks`."""
    between_rows = blanks[1:]
    skipping = np.arange(len(blanks))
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


def _choices(sheet: Sheet) -> str:
    return listing(
        f"{place} ({c.name})" if c.name else str(place)
        for place, c in enumerate(sheet.columns)
        if c.kind == "numbers"
    )


def _only_data(sheet: Sheet, candidates: list[Column]) -> Column:
    if len(candidates) != 1:
        problem = (
            "several columns could be the data"
            if candidates
            else "no column holds numbers that rise and fall"
        )
        raise InputError(f"{sheet.source}: {problem}. Pick one with --column: {_choices(sheet)}.")
    return candidates[0]


def _find(sheet: Sheet, wanted: str | int, flag: str) -> Column:
    """Return a column by its name, with or without its unit, or by its number from 0."""
    text = str(wanted).strip()
    for spelling in (str, str.casefold, _bare_name):  # from the strictest match to the loosest
        matches = [c for c in sheet.columns if c.name and spelling(c.name) == spelling(text)]
        if len(matches) > 1:
            raise InputError(
                f"{sheet.source}: several columns are called {text!r}. Give {flag} a number: "
                f"{_choices(sheet)}."
            )
        if matches:
            return matches[0]
    if re.fullmatch(r"\d{1,6}", text, re.ASCII) and int(text) < len(sheet.columns):
        return sheet.columns[int(text)]
    names = [c.name for c in sheet.columns if c.name]
    hint = f" {suggest(text, names)}" if names and not text.isdigit() else ""
    raise InputError(
        f"{sheet.source} has no column {text!r}.{hint} For {flag}, they are numbered from 0: "
        f"{_choices(sheet)}."
    )


def _bare_name(name: str) -> str:
    return split_unit(name)[0].casefold()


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
