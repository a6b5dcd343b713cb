"""Text files as people save them: finding the delimiter, the decimal mark and the header."""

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
from crlbkit.recording import cells
from crlbkit.recording.headers import is_unit_label
from crlbkit.recording.sheet import MAX_COLUMNS, MAX_ROWS, Column, Sheet

_NO_ERROR = "|".join(map(re.escape, cells.SPREADSHEET_ERRORS))
_COMMENT = re.compile(rf'\s*"?(?!{_NO_ERROR})(#|%|//|!|```)')
_SAMPLE = 400  # lines that are looked at to find the layout
_COMMA_PAIR = re.compile(r"([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})?")


def _split(line: str, delimiter: str | None) -> list[str]:
    """Split a line. No delimiter means one column, and a space means any white space."""
    if delimiter is None:
        return [line]
    if delimiter == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _ambiguous(source: str, cell: str, readings: str) -> InputError:
    return InputError(
        f"{source}: {cell.strip()!r} may be {readings}. Settle it with --decimal point or "
        "--decimal comma."
    )


def _find_delimiter(
    head: Sequence[str], body: Sequence[str], decimal: str | None, source: str
) -> str | None:
    """Choose the delimiter from lines of data; ``head`` is the start of the file."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in body]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    spaced = 2 * sum(bool(re.search(r"[^,\s] +[^,\s]", line)) for line in bare) > len(bare)
    if 2 * sum("," in line for line in bare) <= len(bare) or decimal == ",":
        return " " if spaced else None
    if spaced and all(cells.is_number(cell, ",") for line in bare for cell in line.split()):
        return " "
    pairs = [
        _COMMA_PAIR.fullmatch(cells.clean(line)) for line in bare if not cells.is_missing(line)
    ]
    whole = [pair for pair in pairs if pair]
    if decimal == "." or len(whole) < 0.9 * len(pairs):
        return ","
    # Digits, a comma and digits: two columns of whole numbers, or one with a decimal comma?
    header = [
        line for line in head if re.search(r"[A-DF-Za-df-z]", line) and not cells.is_missing(line)
    ][-1:]
    firsts = [int(pair[1]) for pair in whole]
    if any("," in line for line in header) or all(a < b for a, b in itertools.pairwise(firsts)):
        return ","
    if header or any(re.match(r"0\d|.*[eE]", pair[2] or "") for pair in whole):
        return None
    raise _ambiguous(source, whole[0][0], "two whole numbers or one with a decimal comma")


def _find_decimal(rows: Sequence[Sequence[str]], delimiter: str | None, source: str) -> str:
    numbers = [cells.clean(cell) for row in rows for cell in row if cells.is_number(cell)]
    with_comma = [cell for cell in numbers if "," in cell]
    if not with_comma or not all(cells.is_number(cell, ",") for cell in with_comma):
        return "."
    if delimiter != ";" and all(map(_GROUPED.fullmatch, with_comma)):
        if any("." in cell for cell in numbers):
            return "."
        raise _ambiguous(source, with_comma[0], "in thousands or have a decimal comma")
    return ","


@dataclass(frozen=True)
class _Body:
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
        plain = self.decimal == "."
        for row, cell in enumerate(column):
            try:
                if "_" in cell or (not plain and "." in cell):
                    raise ValueError
                found[row] = float(cell if plain else cell.replace(",", "."))
            except ValueError:
                found[row] = self._unusual(cell, self.lines[stretch.start + row])
        return np.where(np.isfinite(found), found, np.nan)

    def _unusual(self, cell: str, line: int) -> float:
        try:
            return cells.number(cell, self.decimal)
        except ValueError:
            raise InputError(
                f"{self.source}, line {line}: {cell.strip()[:40]!r} is not a number with a decimal "
                f"{'point' if self.decimal == '.' else 'comma'}. Write NaN for a missing sample, "
                "start the line with # to skip it, or choose other --rows."
            ) from None

    def stamps(self, place: int, stretch: slice) -> FloatArray:
        return cells.seconds(self.column(place, stretch))


def read_text_sheet(text: str, source: str, decimal: str | None) -> Sheet:
    """Find the table in a text. ``decimal`` is the decimal mark, if the user has said."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} lines. Split it.")
    lines = text.rstrip("\x1a").split("\n")
    filled = (
        k for k, line in enumerate(lines) if line.strip(",;|\t \xa0") and not _COMMENT.match(line)
    )
    sample = list(itertools.islice(filled, _SAMPLE))
    spread = [line for line in lines[:: len(lines) // _SAMPLE + 1 | 1] if not _COMMENT.match(line)]
    with_digits = [line for line in spread if re.search(r"\d", line)]
    typical = with_digits[min(len(with_digits) // 3, 40) :]  # past any title
    if not typical:
        raise InputError(f"{source} holds no numbers. Check the file.")
    try:
        delimiter = _find_delimiter([lines[k] for k in sample], typical, decimal, source)
        examples = [_split(line, delimiter) for line in typical]
        width = Counter(map(len, examples)).most_common(1)[0][0]
        if width > MAX_COLUMNS:
            raise InputError(
                f"{source} has over {MAX_COLUMNS} columns. Save it with one sample a line."
            )
        kinds = [
            _kind([row[place] for row in examples if place < len(row)]) for place in range(width)
        ]
        start = _first_row(lines, sample, delimiter, kinds, source)
        rows, numbers, blanks = _data_rows(lines, start, delimiter)
        names = _names(lines[:start], delimiter, width)
    except csv.Error as error:
        raise InputError(f"{source} is not CSV: {error}. Check its quotes.") from None
    body = _Body(
        source, rows, numbers, width, decimal or _find_decimal(examples, delimiter, source)
    )
    columns = [
        Column(name, kind, partial(body.stamps if kind == "stamps" else body.numbers, place))
        for place, (name, kind) in enumerate(zip(names, kinds, strict=True))
    ]
    return Sheet(source, columns, np.array(blanks))


def _kind(examples: Sequence[str]) -> str:
    present = [cell for cell in examples if not cells.is_missing(cell)]
    for kind, test in (("numbers", cells.is_number), ("stamps", cells.is_stamp)):
        if 2 * sum(map(test, present)) > len(present):
            return kind
    return "text"


def _first_row(
    lines: Sequence[str],
    sample: Sequence[int],
    delimiter: str | None,
    kinds: Sequence[str],
    source: str,
) -> int:
    """Return the first line that looks like the data, past any title and header."""
    if "numbers" not in kinds:
        raise InputError(f"{source} has no column of numbers. Save each value without its unit.")

    def looks(row: Sequence[str]) -> list[str]:
        """Say of each cell in a column of numbers or stamps whether it is good, missing or bad."""
        tests = {"numbers": cells.is_number, "stamps": cells.is_stamp}
        return [
            "good" if tests[kind](cell) else "missing" if cells.is_missing(cell) else "bad"
            for cell, kind in zip(row, kinds, strict=False)
            if kind in tests
        ]

    rows = {k: _split(lines[k], delimiter) for k in sample}
    clean = (
        place
        for place, found in enumerate(map(looks, rows.values()))
        if "bad" not in found and ("good" in found or len(kinds) == 1)
    )
    place = next(clean, None)
    if place is None:
        raise InputError(
            f"{source} has no line of numbers near its start. Remove what stands above the data."
        )
    # A first row with a bad cell must be refused like any other, and not taken for the header.
    while place and _resembles(rows[sample[place - 1]], rows[sample[place]]):
        place -= 1
    return sample[place]


def _resembles(above: Sequence[str], row: Sequence[str]) -> bool:
    """Tell whether a line is a spoilt row of data: it has an error, or a cell like the next."""

    def shape(cell: str) -> str:
        return re.sub(r"\d", "0", cells.clean(cell))

    def alike(first: str, second: str) -> bool:
        if cells.is_number(first) or cells.is_stamp(first):
            return bool(shape(first) == shape(second))
        return first.strip().lower() in ("err", "fail") or (
            cells.is_number(second) and len(shape(second)) > 4 and shape(second) in shape(first)
        )

    return len(above) == len(row) and any(map(alike, above, row))


def _data_rows(
    lines: Sequence[str], start: int, delimiter: str | None
) -> tuple[list[list[str]], list[int], list[int]]:
    rows, numbers, blanks, empty = [], [], [], 0
    for number, line in enumerate(itertools.islice(lines, start, None), start=start + 1):
        if not line[:1].isdigit():
            if not line.strip(",;|\t \xa0"):
                empty += 1
                continue
            if _COMMENT.match(line):
                continue
        rows.append(_split(line.partition(" # ")[0] if '"' not in line else line, delimiter))
        numbers.append(number)
        blanks.append(empty)
        empty = 0
    return rows, numbers, blanks


def _names(above: Sequence[str], delimiter: str | None, width: int) -> list[str]:
    """Return the header: the last line above the data, or else a comment that has its shape."""
    filled = [line for line in above if line.strip(",;|\t \xa0")]
    plain = [line for line in filled if not _COMMENT.match(line)]
    candidates = plain[-2:] or [
        line.lstrip("#%/! ") for line in filled[-1:] if width > 1 or len(line.split()) <= 4
    ]
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        candidates = [re.sub(r"(?<=\w) +(?=[\[(])", "", line) for line in candidates]
    rows = [[cells.clean(cell) for cell in _split(line, delimiter)] for line in candidates]
    rows = [row + [""] * (width - len(row)) for row in rows if not any(row[width:])]
    if len(rows) == 2 and all(map(is_unit_label, filter(None, rows[1]))):  # a row of units
        return [
            f"{name} [{unit.strip('[]()')}]" if unit.strip("[]()-1#") else name
            for name, unit in zip(*rows, strict=False)
        ][:width]
    return rows[-1][:width] if rows else [""] * width
