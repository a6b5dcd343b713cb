"""Which column of a sheet holds the data, by the user's word or by its numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import listing
from crlbkit.recording.headers import scale_of, split_unit
from crlbkit.recording.index_column import is_counter, is_index
from crlbkit.recording.sheet import MIN_SAMPLES, Column, Sheet
from crlbkit.recording.time_stamps import TimeStamps, time_stamps


@dataclass(frozen=True)
class Data:
    """The data's column and its numbers, with the period taken off if they are time stamps."""

    column: Column
    values: FloatArray
    stamps: TimeStamps | None = None


def sheet_with(sheet: Sheet, wanted: str | int | None) -> Sheet:
    """Return the vectors that are as long as the wanted one, where a file has several lengths."""
    for candidate in (sheet, *sheet.others):
        if wanted is not None and any(c.name == str(wanted).strip() for c in candidate.columns):
            return candidate
    for candidate in (sheet, *sheet.others):
        if wanted is not None and _named(candidate, str(wanted).strip()):
            return candidate
    return sheet


def named_data(sheet: Sheet, column: Column, stretch: slice, unit: str | None) -> Data:
    """Read the column that the user named, unless it is an index."""
    data = _as_data(sheet, column, column.read(stretch), stretch, unit)
    if data is not None:
        return data
    if len(sheet.columns) == 1 and not sheet.others:
        raise _no_data(sheet)
    raise InputError(
        f"{sheet.source}: column {sheet.columns.index(column)} only counts up, as an index does. "
        f"Columns are numbered from 0: {choices(sheet)}."
    )


def unnamed_data(
    sheet: Sheet,
    numbers: Mapping[Column, FloatArray],
    index_like: Mapping[Column, FloatArray],
    stretch: slice,
    unit: str | None,
) -> Data:
    """Return the one column that rises and falls or, failing that, the one of time stamps."""
    found = [Data(c, values) for c, values in numbers.items() if c not in index_like]
    doubtful = []  # columns that look like an index, but would be read if they were named
    if not found:
        for column, values in index_like.items():
            if column.kind == "numbers" and (
                data := _as_data(sheet, column, values, stretch, unit)
            ):
                if data.stamps or len(sheet.columns) == 1:
                    found.append(data)
                elif len(np.unique(values[np.isfinite(values)])) > 1:
                    doubtful.append(column)
    if len(found) == 1:
        return found[0]
    if found:
        offered = [data.column for data in found] if found[0].stamps else None
        raise InputError(
            f"{sheet.source}: several columns could be the data. Pick one with --column: "
            f"{choices(sheet, offered)}."
        )
    if doubtful or other_vectors(sheet):
        raise InputError(
            f"{sheet.source}: no column holds numbers that rise and fall. Pick one with --column: "
            f"{choices(sheet, doubtful)}."
        )
    raise _no_data(sheet)


def _as_data(
    sheet: Sheet, column: Column, values: FloatArray, stretch: slice, unit: str | None
) -> Data | None:
    """Return a column as data, or None if it is an index."""
    if not is_index(values):
        return Data(column, values)
    stated = split_unit(column.label or column.name)[1] if unit is None else scale_of("", unit)
    stamps = time_stamps(column, stretch, stated or 1.0, sheet.source)
    if stamps is not None:
        return None if stamps.is_index else Data(column, values, stamps)
    only_rises = len(sheet.columns) > 1 and (np.diff(values) > 0).all()
    return None if only_rises or is_counter(values) else Data(column, values)


def _no_data(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.source} has no data: no column holds numbers that rise and fall, or time stamps "
        "that differ from an index. Save the measured values too, with all their digits."
    )


def other_vectors(sheet: Sheet) -> list[str]:
    """Return the names of the shorter vectors that could be fitted."""
    fittable = [other for other in sheet.others if len(other.blanks) >= MIN_SAMPLES]
    return [column.name for other in fittable for column in other.columns]


def choices(sheet: Sheet, among: Sequence[Column] | None = None) -> str:
    """List the columns of numbers as ``--column`` takes them."""
    numbered = [
        f"{place} ({c.name})" if c.name else str(place)
        for place, c in enumerate(sheet.columns)
        if c.kind == "numbers" and (among is None or c in among)
    ]
    return listing([*numbered, *other_vectors(sheet)])


def _named(sheet: Sheet, text: str) -> list[Column]:
    for spelling in (str, str.casefold, _bare_name):  # from the strictest match to the loosest
        if matches := [c for c in sheet.columns if c.name and spelling(c.name) == spelling(text)]:
            return matches
    return []


def find_column(sheet: Sheet, wanted: str | int, flag: str) -> Column:
    """Return a column by its name, with or without its unit, or by its number from 0."""
    text = str(wanted).strip()
    matches = _named(sheet, text)
    if len(matches) > 1:
        raise InputError(
            f"{sheet.source}: several columns are called {text!r}. Give {flag} a number: "
            f"{choices(sheet)}."
        )
    if matches:
        return matches[0]
    if re.fullmatch(r"\d{1,6}", text, re.ASCII) and int(text) < len(sheet.columns):
        return sheet.columns[int(text)]
    names = [c.name for c in sheet.columns if c.name]
    hint = f" {suggest(text, names)}" if names and not text.isdigit() else ""
    raise InputError(
        f"{sheet.source} has no column {text!r}.{hint} For {flag}, they are numbered from 0: "
        f"{choices(sheet)}."
    )


def _bare_name(name: str) -> str:
    return split_unit(name)[0].casefold()
