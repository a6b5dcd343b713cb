"""From a file to samples in seconds, each at its place in time."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import decode, read_bytes
from crlbkit.core.names import listing, resolve
from crlbkit.recording import binary
from crlbkit.recording.headers import scale_of, split_unit
from crlbkit.recording.sheet import MAX_BYTES, Column, Sheet
from crlbkit.recording.text import read_text_sheet
from crlbkit.recording.timing import Timing, is_clock, timing_of

_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Recording:
    """Samples, without the missing ones, and their steps counted from the first row used.

    Attributes
    ----------
    span
        The number of steps, missing ones included.
    timing
        What the index or time column, if any, says of a step.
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


def open_sheet(source: Any, decimal: str | None) -> Sheet:
    """Open a path, ``"-"`` for standard input, or an array. The content decides the format."""
    if not isinstance(source, str | Path):
        try:
            return binary.array_sheet(
                {"": np.ma.filled(np.ma.asarray(source) * 1.0, np.nan)}, "the array"
            )
        except (TypeError, ValueError):
            raise InputError(
                "A record is a path, or an array of real numbers with NaN for a gap."
            ) from None
    if source == "-":
        name, data = "standard input", sys.stdin.buffer.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"Standard input is over the limit of {MAX_BYTES:,} bytes. Send less.")
    else:
        name, data = str(source), read_bytes(Path(source), MAX_BYTES)
    if data.startswith(b"\x93NUMPY"):
        return binary.read_npy(data, name)
    if (data.startswith(b"MATLAB ") and b"\0" in data[:512]) or (
        name.lower().endswith(".mat") and b"\0" in data[:20]
    ):
        return binary.read_mat(data, name)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{name} is a workbook or an archive. Save the record as CSV, .npy or .mat."
        )
    mark = None if decimal is None else _MARKS[resolve(decimal, _MARKS, "--decimal cannot be")]
    return read_text_sheet(decode(data, name), name, mark)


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
    chosen = None if column is None else _find(sheet, column, "--column")
    clock = None if index in (None, "none") else _find(sheet, index or 0, "--index")
    rest = [c for c in sheet.columns if c.kind != "text" and c not in (chosen, clock)]
    others, remarks = _numbers(
        rest if None in (chosen, index) else [], stretch, strict=chosen is None
    )
    clocks = {
        c: v
        for c, v in others.items()
        if c.kind == "stamps" or (is_clock(v) and len(sheet.columns) > 1)
    }
    chosen = chosen or _only_data(sheet, [c for c in others if c not in clocks])
    values = others[chosen] if chosen in others else chosen.read(stretch)
    if column is not None and len(sheet.columns) > 1 and (np.diff(values) > 0).all():
        raise InputError(
            f"{sheet.source}: column {column} only counts up, as an index does. Columns are "
            f"numbered from 0: {_choices(sheet)}."
        )

    timings = [timing_of(clock, clock.read(stretch), stretch.start, sheet.source)] if clock else []
    for candidate, found in clocks.items() if index is None else ():
        if 2 * (abs(np.diff(found)) > 0).sum() >= len(found):
            timings.append(timing_of(candidate, found, stretch.start, sheet.source))
        elif candidate.kind == "stamps" or len(np.unique(found)) > 3:
            remarks.append(
                "The time column is too coarse to show a missing sample, and a gap would corrupt "
                "the frequency."
            )
    # Of a row number and a time, the one that shows more gaps is right.
    timing = max(
        timings,
        key=lambda t: (t.steps[-1], t.unit is not None),
        default=Timing(np.arange(len(values))),
    )
    steps, with_blanks = timing.steps, None
    blanks = sheet.blanks[stretch] * (np.arange(len(values)) > 0)
    meaning = blank_lines and resolve(blank_lines, ("skip", "missing"), "--blank-lines cannot be")
    if not timings and blanks.any() and meaning != "skip":
        if meaning:
            steps = steps + np.cumsum(blanks)
        elif blanks[1:].min() == 0:  # and so the file is not merely double-spaced
            with_blanks = steps + np.cumsum(blanks)

    present = np.isfinite(values)
    return Recording(
        name=Path(sheet.source).name + f", {chosen.name}" * bool(chosen.name),
        y=values[present] * scale_of(chosen.name, unit),
        steps=steps[present],
        span=int(steps[-1]) + 1,
        timing=timing,
        remarks=() if timings else tuple(remarks),
        steps_with_blanks=None if with_blanks is None else with_blanks[present],
    )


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
    for spelling in (str, str.casefold, lambda name: split_unit(name)[0].casefold()):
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


def _stretch(rows: str | slice | None, count: int, source: str) -> slice:
    text = (
        ":"
        if rows is None
        else f"{rows.start or 0}:{'' if rows.stop is None else rows.stop}"
        if isinstance(rows, slice)
        else str(rows)
    )
    match = re.fullmatch(r"\s*(\d{0,12})\s*:\s*(\d{0,12})\s*", text, re.ASCII)
    if match is None or (isinstance(rows, slice) and rows.step not in (None, 1)):
        raise InputError(
            f"--rows is FIRST:END, from 0 with the end left out, as in 25:56; not {rows!r}."
        )
    start, stop = int(match[1] or 0), int(match[2] or count)
    if not start + 4 <= stop <= count:
        raise InputError(
            f"{source} has {count:,} data rows, and a fit needs at least 4."
            + f" Choose --rows within them, not {text}." * (rows is not None)
        )
    return slice(start, stop)
