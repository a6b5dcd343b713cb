"""A model's ``[data]``: known values that differ from step to step."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import is_name, spell
from crlbkit.core.units import parse_value
from crlbkit.recording.headers import split_unit
from crlbkit.recording.layout import AmbiguousCommaError
from crlbkit.recording.opening import open_sheet
from crlbkit.recording.sheet import MAX_ROWS, Column, Sheet
from crlbkit.recording.text import NotANumberError
from crlbkit.symbolic.steps import RESERVED

Data: TypeAlias = "str | Path | Mapping[str, Any]"

_WITH_UNIT = re.compile(r"(.*?)\s*[\[(]\s*(?:in\s+)?([^\])]*?)\s*[\])]")  # as in "dose [mg]"
_TIME_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns", 1e-12: "ps", 1e-15: "fs"}


@dataclass(frozen=True)
class TableColumn:
    """One column, not yet read.

    Attributes
    ----------
    read
        Given the unit that the model states for the column, returns its values in that unit.
    example
        One value as it was written, with its unit, for the warnings on units.
    """

    read: Callable[[str | None], FloatArray]
    example: object = 1.0


@dataclass(frozen=True)
class DataTable:
    """Columns of equal length by their names in ASCII, and what to call the table in a message."""

    origin: str
    rows: int
    columns: Mapping[str, TableColumn]


def read_table(data: Data) -> DataTable:
    """Read a file, or a table of lists."""
    if isinstance(data, str | Path):
        return _from_sheet(_opened(Path(data)))
    if not hasattr(data, "keys"):
        raise InputError('data must be a table of lists, or a file as in data = "doses.csv".')
    return _from_lists({str(name): data[name] for name in data})


def _opened(path: Path) -> Sheet:
    try:
        return open_sheet(path, None)
    except AmbiguousCommaError as error:  # a model has no flag for the decimal mark
        raise InputError(
            f"{error.doubt} Save the file with a decimal point, and a name over each column."
        ) from None


def _from_lists(lists: Mapping[str, Any]) -> DataTable:
    columns: dict[str, TableColumn] = {}
    lengths = {}
    for name, listed in lists.items():
        if not is_name(name) or spell(name) in (*RESERVED, *columns):
            raise InputError(f"data: {name!r} cannot name a column. Choose another name.")
        if isinstance(listed, str | Mapping) or not hasattr(listed, "__len__"):
            raise InputError(f"data.{name} must be a list. A single value goes under [values].")
        if not 1 <= len(listed) <= MAX_ROWS:
            raise InputError(
                f"data.{name} must have 1 to {MAX_ROWS:,} values, not {len(listed):,}."
            )
        lengths[name] = len(listed)
        texts = [] if hasattr(listed, "dtype") else [v for v in listed if isinstance(v, str)]
        example = list(dict.fromkeys(map(str, listed))) if texts else 1.0
        columns[spell(name)] = TableColumn(partial(_listed_values, name, listed), example)
    if not columns:
        raise InputError("data is empty. Give a list for each column, as in t = [0, 1, 5].")
    (first, rows), *others = lengths.items()
    for name, length in others:
        if length != rows:
            raise InputError(
                f"data.{name} has {length} values and data.{first} has {rows}. Give each column "
                "one value for each step."
            )
    return DataTable("data", rows, columns)


def _listed_values(name: str, listed: Any, unit: str | None) -> FloatArray:
    if getattr(getattr(listed, "dtype", None), "kind", "") in ("f", "i", "u") and listed.ndim == 1:
        values = np.ma.filled(np.ma.asarray(listed, dtype=np.float64), np.nan)
    else:
        values = np.array([parse_value(v, f"data.{name}[{i}]", unit) for i, v in enumerate(listed)])
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"data.{name}[{finite.argmin()}] must be a finite number. Mend it.")
    return values


def _from_sheet(sheet: Sheet) -> DataTable:
    if sheet.summary:
        raise InputError(
            f"{sheet.source} ends in a row marked {sheet.summary!r}, which would count as a step. "
            "Remove the row, or start it with #."
        )
    columns: dict[str, TableColumn] = {}
    for column in sheet.columns:
        for name, unit in _readings(column.name).items():
            read = partial(_file_values, sheet, column, unit)
            if name in columns:
                read = partial(_refuse_twin, sheet, name)
            columns[name] = TableColumn(read, f"1{unit}" if _is_known(unit) else 1.0)
    if not columns:
        if uneven := sheet.uneven_line():  # names are not recognised over rows of another length
            raise InputError(f"{sheet.source}, {uneven}. Give each row one for each column.")
        raise InputError(
            f"{sheet.source} has no names over its columns. Give it one line with a name for each."
        )
    return DataTable(sheet.source, len(sheet.blanks), columns)


def _readings(header: str) -> dict[str, str]:
    """Return the names that a formula may call a column by, each with the unit left over."""
    header = re.sub(r"(\[[^\]]*\])\s*\1$", r"\1", header)  # a row of units may say it again
    readings = {header: ""}
    bare, seconds = split_unit(header)
    if seconds in _TIME_UNITS:
        readings.setdefault(bare, _TIME_UNITS[seconds])
    if match := _WITH_UNIT.fullmatch(header):
        readings.setdefault(match[1], match[2])
    return {spell(name): unit for name, unit in readings.items() if is_name(name)}


def _is_known(unit: str) -> bool:
    try:
        return bool(unit and parse_value(f"1{unit}", unit))
    except InputError:
        return False


def _file_values(sheet: Sheet, column: Column, written: str, stated: str | None) -> FloatArray:
    """Read a column whose header has the unit ``written`` into the unit that is ``stated``."""
    try:
        values = column.read(slice(0, len(sheet.blanks)))
    except NotANumberError as error:  # a model has no missing samples, and no --rows
        raise InputError(f"{error.fault} Mend it, or start the line with # to skip it.") from None
    if (missing := np.isnan(values)).any():
        raise InputError(
            f"{sheet.source}, {sheet.place(int(missing.argmax()))}: the column {column.name!r} "
            "has no number. Fill it in, or remove the row."
        )
    if not written or written == stated or (stated is None and not _is_known(written)):
        return values
    factor = parse_value(f"1{written}", f"{sheet.source}: the column {column.name!r}", stated)
    divisor = float(f"{1 / factor:.15g}")  # dividing by 1000 is exact, and multiplying by 0.001 not
    return values / divisor if divisor.is_integer() else values * factor


def _refuse_twin(sheet: Sheet, name: str, _: str | None) -> FloatArray:
    raise InputError(f"{sheet.source} has two columns called {name!r}. Rename one.")
