"""Reading the table in a text file, as people save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.recording import cells, layout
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
        for row, line in zip(self.rows[stretch], self.lines[stretch], strict=True):
            if len(row) > self.width and any(cell.strip() for cell in row[self.width :]):
                raise InputError(
                    f"{self.source}, line {line}: there are {len(row)} cells, and {self.width} "
                    "elsewhere. Mend the line, or start it with # to skip it."
                )
        return [row[place] if place < len(row) else "" for row in self.rows[stretch]]

    def numbers(self, place: int, stretch: slice) -> FloatArray:
        column = self.column(place, stretch)
        found = np.empty(len(column))
        has_point = self.decimal == "."
        for row, cell in enumerate(column):
            try:
                # Python would read 1_000, and take a point between thousands as the decimal mark.
                if "_" in cell or (not has_point and "." in cell):
                    raise ValueError
                found[row] = float(cell if has_point else cell.replace(",", "."))
            except ValueError:
                found[row] = self._unusual(cell, self.lines[stretch.start + row])
        return np.where(np.isfinite(found), found, np.nan)

    def _unusual(self, cell: str, line: int) -> float:
        try:
            return cells.number(cell, self.decimal)
        except ValueError:
            raise NotANumberError(f"{self.source}, line {line}", cell, self.decimal) from None

    def stamps(self, place: int, stretch: slice) -> FloatArray:
        return cells.seconds(self.column(place, stretch))


def read_text_sheet(text: str, source: str, decimal: str | None) -> Sheet:
    """Find the table in a text. ``decimal`` is the decimal mark, if the user has said."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} lines. Use a part of it.")
    lines = text.rstrip("\x1a").split("\n")  # DOS ends a file with Ctrl-Z
    filled = (
        k for k, line in enumerate(lines) if not (layout.is_blank(line) or layout.is_comment(line))
    )
    head = list(itertools.islice(filled, _LAYOUT_LINES))
    typical = _typical_lines(lines)
    if not typical:
        raise InputError(f"{source} holds no numbers. Check the file.")
    try:
        delimiter = layout.find_delimiter([lines[k] for k in head], typical, decimal, source)
        examples = [layout.split(line, delimiter) for line in typical]
        width = Counter(map(len, examples)).most_common(1)[0][0]
        if width > MAX_COLUMNS:
            raise InputError(
                f"{source} has over {MAX_COLUMNS} columns. Save it with one sample a line."
            )
        kinds = [
            layout.column_kind([row[place] for row in examples if place < len(row)])
            for place in range(width)
        ]
        start = layout.first_data_line(lines, head, delimiter, kinds, source)
        rows, line_numbers, blanks = _data_rows(lines, start, delimiter)
        names = layout.column_names(lines[:start], delimiter, width)
    except csv.Error as error:
        raise InputError(f"{source} is not CSV: {error}. Check its quotes.") from None
    data = _DataRows(
        source,
        rows,
        line_numbers,
        width,
        decimal or layout.find_decimal(examples, delimiter, source),
    )
    columns = [
        Column(name, kind, partial(data.stamps if kind == "stamps" else data.numbers, place))
        for place, (name, kind) in enumerate(zip(names, kinds, strict=True))
    ]
    summary = next((cell.strip() for cell in rows[-1] if _SUMMARY.fullmatch(cell.strip())), "")
    uneven_line = partial(_uneven_line, lines, [k for k in head if k < start], line_numbers)
    return Sheet(source, columns, np.array(blanks), summary, line_numbers, uneven_line)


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
    if stride % 2 == 0:  # an even one could meet only the blank lines of a double-spaced file
        stride += 1
    with_digits = [
        line for line in lines[::stride] if not layout.is_comment(line) and re.search(r"\d", line)
    ]
    return with_digits[min(len(with_digits) // 3, _TITLE_LINES) :]


def _data_rows(
    lines: Sequence[str], start: int, delimiter: str | None
) -> tuple[list[list[str]], list[int], list[int]]:
    """Return each data row's cells, its line number, and the count of blank lines before it."""
    rows, line_numbers, blanks, empty = [], [], [], 0
    for number, line in enumerate(itertools.islice(lines, start, None), start=start + 1):
        if not line[:1].isdigit():  # a quick test that most lines of data pass
            if layout.is_blank(line):
                empty += 1
                continue
            if layout.is_comment(line):
                continue
        without_comment = line if '"' in line else line.partition(" # ")[0]
        rows.append(layout.split(without_comment, delimiter))
        line_numbers.append(number)
        blanks.append(empty)
        empty = 0
    return rows, line_numbers, blanks
