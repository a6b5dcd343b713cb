"""Reading the table in a text file, as people save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.recording import cells, layout
from crlbkit.recording.fields import FieldTable, field_table
from crlbkit.recording.rows import footer_length, is_summary, join_quoted_breaks, table_rows
from crlbkit.recording.sheet import MAX_COLUMNS, MAX_ROWS, Column, Sheet

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median):?", re.IGNORECASE)
_LAYOUT_LINES = 400  # lines that are looked at to find the layout; more would only be slower
_TITLE_LINES = 40  # up to this many of them, and a third at most, are passed over as a title


class NotANumberError(InputError):
    """A cell holds no number. ``fault`` says where, without the advice for a recording."""

    def __init__(self, place: str, cell: str, decimal: str) -> None:
        mark = "point" if decimal == "." else "comma"
        self.fault = f"{place}: {cell.strip()[:40]!r} is not a number with a decimal {mark}."
        super().__init__(
            f"{self.fault} Write NaN for a missing sample, start the line with # to skip it, or "
            "choose other --rows."
        )


@dataclass(frozen=True)
class _DataRows:
    """The data rows, with the line number of each."""

    source: str
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    width: int
    decimal: str

    def column(self, place: int, stretch: slice) -> list[str]:
        rows = self.rows[stretch]
        if set(map(len, rows)) == {self.width}:  # as in most files, so no row needs a look
            return [row[place] for row in rows]
        for row, line in zip(rows, self.lines[stretch], strict=True):
            if len(row) > self.width and any(cell.strip() for cell in row[self.width :]):
                raise InputError(
                    f"{self.source}, line {line}: there are {len(row)} cells, and {self.width} "
                    "elsewhere. Mend the line, or start it with # to skip it."
                )
        return [row[place] if place < len(row) else "" for row in rows]

    def numbers(self, place: int, stretch: slice) -> FloatArray:
        column = self.column(place, stretch)
        try:  # most columns are plain numbers, which are read faster at once
            if self.decimal != "." or "_" in "".join(column):
                raise ValueError
            found = np.fromiter(map(float, column), np.float64, len(column))
        except ValueError:
            found = self._cell_by_cell(column, stretch.start)
        return np.where(np.isfinite(found), found, np.nan)

    def _cell_by_cell(self, column: Sequence[str], first_row: int) -> FloatArray:
        found = np.empty(len(column))
        has_point = self.decimal == "."
        for row, cell in enumerate(column):
            try:
                # Python would read 1_000, and take a point between thousands as the decimal mark.
                if "_" in cell or (not has_point and "." in cell):
                    raise ValueError
                found[row] = float(cell if has_point else cell.replace(",", "."))
            except ValueError:
                found[row] = self._unusual(cell, self.lines[first_row + row])
        return found

    def _unusual(self, cell: str, line: int) -> float:
        try:
            return cells.number(cell, self.decimal)
        except ValueError:
            raise NotANumberError(f"{self.source}, line {line}", cell, self.decimal) from None

    def exact_numbers(self, place: int, stretch: slice) -> list[Decimal]:
        found = []
        for cell, line in zip(self.column(place, stretch), self.lines[stretch], strict=True):
            try:
                found.append(cells.exact_number(cell, self.decimal))
            except ValueError:
                raise NotANumberError(f"{self.source}, line {line}", cell, self.decimal) from None
        return found

    def stamps(self, place: int, stretch: slice) -> FloatArray:
        return cells.seconds(self.column(place, stretch))

    def exact_stamps(self, place: int, stretch: slice) -> list[Decimal]:
        return cells.exact_seconds(self.column(place, stretch))

    def columns(self, names: Sequence[str], kinds: Sequence[str]) -> list[Column]:
        found = []
        for place, (name, kind) in enumerate(zip(names, kinds, strict=True)):
            read = self.stamps if kind == "stamps" else self.numbers
            exact = self.exact_stamps if kind == "stamps" else self.exact_numbers
            found.append(Column(name, kind, partial(read, place), partial(exact, place)))
        return found


def read_text_sheet(text: str, source: str, decimal: str | None) -> Sheet:
    """Find the table in a text. ``decimal`` is the decimal mark, if the user has said."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} lines. Use a part of it.")
    lines = text.rstrip("\x1a").split("\n")  # DOS ends a file with Ctrl-Z
    if '"' in text:
        join_quoted_breaks(lines)
    typical = _typical_lines(lines)
    if not typical:
        raise InputError(f"{source} holds no numbers. Check the file.")
    if fields := field_table(lines, typical):
        return _field_sheet(fields, source, decimal)
    try:
        return _table_sheet(lines, typical, source, decimal)
    except csv.Error as error:
        raise InputError(f"{source} is not CSV: {error}. Check its quotes.") from None


def _kinds(examples: Sequence[Sequence[str]], width: int, source: str) -> list[str]:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source} has over {MAX_COLUMNS} columns. Save it with one sample a line."
        )
    return [
        layout.column_kind([row[place] for row in examples if place < len(row)])
        for place in range(width)
    ]


def _field_sheet(fields: FieldTable, source: str, decimal: str | None) -> Sheet:
    rows, width = fields.rows, len(fields.names)
    examples = rows.cells[:: len(rows.cells) // _LAYOUT_LINES + 1]
    decimal = decimal or layout.find_decimal(examples, None, source)
    data = _DataRows(source, rows.cells, rows.lines, width, decimal)
    columns = data.columns(fields.names, _kinds(examples, width, source))
    blanks, lost = np.array(rows.blanks), np.array(fields.lost)
    return Sheet(
        source,
        columns,
        blanks,
        lines=rows.lines,
        remarks=rows.remarks,
        doubts=rows.doubts,
        lost=lost,
    )


def _table_sheet(
    lines: Sequence[str], typical: Sequence[str], source: str, decimal: str | None
) -> Sheet:
    filled = (
        k
        for k, line in enumerate(lines)
        if not (layout.is_blank(line) or layout.is_comment(line) or layout.is_rule(line))
    )
    head = list(itertools.islice(filled, _LAYOUT_LINES))
    delimiter = layout.find_delimiter([lines[k] for k in head], typical, decimal, source)
    examples = [layout.split(line, delimiter) for line in typical]
    width = Counter(map(len, examples)).most_common(1)[0][0]
    kinds = _kinds(examples, width, source)
    start = layout.first_data_line(lines, head, delimiter, kinds, source)
    rows = table_rows(lines, start, delimiter)
    names = layout.column_names(lines[:start], delimiter, width)
    is_under_rule = start >= 2 and layout.is_rule(lines[start - 1])
    if delimiter == " " and is_under_rule and not any(names) and len(lines[start].split()) == width:
        names = layout.aligned_names(lines[start - 2], lines[start])
    labels = layout.column_labels(lines[:start][-_LAYOUT_LINES:], names, kinds, delimiter)

    decimal = decimal or layout.find_decimal(examples, delimiter, source)
    columns = _DataRows(source, rows.cells, rows.lines, width, decimal).columns(names, kinds)
    footer = footer_length(rows.cells, kinds)
    remarks = []
    if footer and not any(map(is_summary, rows.cells[-footer:])):
        remarks.append(f"From line {rows.lines[-footer]} on there are no data; that was left out.")
    last_row = [cell.strip() for cell in rows.cells[-1]]
    return Sheet(
        source,
        [replace(column, label=label) for column, label in zip(columns, labels, strict=True)],
        np.array(rows.blanks),
        summary=next(filter(_SUMMARY.fullmatch, last_row), ""),
        lines=rows.lines,
        uneven_line=partial(_uneven_line, lines, [k for k in head if k < start], rows.lines),
        footer=footer,
        remarks=remarks,
        doubts=rows.doubts,
    )


def _uneven_line(lines: Sequence[str], above: Sequence[int], line_numbers: Sequence[int]) -> str:
    """Go by the header's own delimiter, since uneven rows may have hidden it from the layout."""
    header = lines[above[-1]] if above else ""
    if delimiter := next((mark for mark in "\t;|," if mark in header), None):
        width = len(layout.split(header, delimiter))
        for number in line_numbers:
            if (count := len(layout.split(lines[number - 1], delimiter))) != width:
                return f"line {number}: the header has {width} cells, and this line {count}"
    return ""


def _typical_lines(lines: Sequence[str]) -> list[str]:
    """Return lines of data from all over the file."""
    stride = len(lines) // _LAYOUT_LINES + 1
    # The place within each stride moves on. A fixed one could meet only the blank lines of a
    # double-spaced file, or only the headers of one in pages.
    chosen = (start + count % stride for count, start in enumerate(range(0, len(lines), stride)))
    sample = [lines[k] for k in chosen if k < len(lines)]
    with_digits = [
        line for line in sample if not layout.is_comment(line) and re.search(r"\d", line)
    ]
    return with_digits[min(len(with_digits) // 3, _TITLE_LINES) :]
