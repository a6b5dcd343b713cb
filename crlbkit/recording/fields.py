"""Lines of words with name=value fields, as in ``64 bytes from host: seq=5 time=20.3 ms``."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from crlbkit.core.units import lookup_unit
from crlbkit.recording import cells, layout
from crlbkit.recording.headers import seconds_in
from crlbkit.recording.index_column import is_index
from crlbkit.recording.rows import Rows

_NUMBER = r"[+\-−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][+-]?\d{1,3})?"
_END = r"(?=[\s,;|)\]\"]|$)"
# A name, and then a number with perhaps a word after it, or else any other value.
_FIELD = re.compile(
    rf"(?<![\w.])([^\W\d][\w.]*(?:\[\w+\])?) *=(?: *({_NUMBER})(?:(\s?)([^\W\d_]+)(?! *=))?{_END}"
    r"|([^\s,;|\"]*))"
)
# A time of day, perhaps after a date, or a count of seconds.
_LEADING_TIME = re.compile(
    rf"\s*\[?\s*((?:\d[\d/.\-]+[ T]|[A-Z][a-z]{{2}} +\d\d? )?"
    rf"\d\d?:\d\d:\d\d(?:[.,]\d+)?|{_NUMBER}(?=[\s\],;:]))"
)
_LOST = re.compile(r"time[d -]*out|\blost\b|unreachable|no (answer|reply|response)", re.IGNORECASE)
_DUPLICATE = "(DUP!)"  # ping's mark on a second reply to one request


@dataclass(frozen=True)
class FieldTable:
    """The fields as columns. ``lost`` counts the lines before each row that report a loss."""

    names: list[str]
    rows: Rows
    lost: list[int]


def field_table(lines: Sequence[str], typical: Sequence[str]) -> FieldTable | None:
    """Make a table of the fields; None if the ``typical`` lines have their data elsewhere."""
    examples = [fields for line in typical if (fields := _fields(line))]
    if 2 * len(examples) <= sum(not _LOST.search(line) for line in typical):
        return None
    # A line that reports a loss has fewer fields than one with a sample, and may be more common.
    forms = Counter(tuple(fields) for fields in examples)
    names = max(forms, key=lambda form: forms[form] * len(form) ** 2)
    examples = [fields for fields in examples if tuple(fields) == names]
    varying = [name for name in names if _varies([fields[name][0] for fields in examples])]
    full_lines = [line for line in typical if tuple(_fields(line)) == names]
    if not varying or _has_data_outside_fields(full_lines):
        return None
    units = {name: Counter(f[name][1] for f in examples).most_common(1)[0][0] for name in names}
    # A time at the start of the line is that of its arrival, so a sequence number does better.
    is_numbered = len(varying) > 1 and any("seq" in name.lower() for name in varying)
    has_time = not is_numbered and len(set(map(_leading_time, full_lines))) > 1
    rows, lost = _rows(lines, units, has_time=has_time)
    headers = [f"{name} [{unit}]" if unit else name for name, unit in units.items()]
    return FieldTable([""] * has_time + headers, rows, lost)


def _fields(line: str) -> dict[str, tuple[str, str]]:
    """Return the value and the unit of each field of a line."""
    found: dict[str, tuple[str, str]] = {}
    if "=" not in line:
        return found
    for name, number, space, word, other in _FIELD.findall(line.partition(" # ")[0]):
        is_unit = word and (not space or lookup_unit(word) or seconds_in(word))
        while name in found:  # each of two fields with one name is a column
            name += "'"
        found[name] = (number or other, word if is_unit else "")
    return found


def _varies(values: Sequence[str]) -> bool:
    return len(set(filter(cells.is_number, values))) > 1


def _has_data_outside_fields(lines: Sequence[str]) -> bool:
    """Tell whether the lines are a table whose numbers rise and fall, with fields as notes."""
    bare = [re.split(r"[\s,;|\"]+", _FIELD.sub("", line)) for line in lines]
    numbers = [[cells.number(w, ".") for w in words if cells.is_number(w, ".")] for words in bare]
    width = Counter(map(len, numbers)).most_common(1)[0][0]
    table = np.array([row for row in numbers if len(row) == width])
    return not all(is_index(column) for column in table.T)


def _leading_time(line: str) -> str:
    match = _LEADING_TIME.match(line)
    return match[1] if match else ""


def _rows(lines: Sequence[str], units: dict[str, str], *, has_time: bool) -> tuple[Rows, list[int]]:
    """Make a row of each line that has most of the fields, and count the lines between them."""
    rows, lost, others = Rows(), [], []
    losses = empty = limits = 0
    for number, line in enumerate(lines, start=1):
        if layout.is_comment(line) or _DUPLICATE in line:
            continue
        fields = _fields(line)
        limits += any(f"{name}<" in line for name in units.keys() - fields.keys())
        if 2 * len(fields.keys() & units.keys()) > len(units):
            row = [_in_unit(*fields.get(name, ("", "")), unit) for name, unit in units.items()]
            rows.cells.append([_leading_time(line), *row] if has_time else row)
            rows.lines.append(number)
            rows.blanks.append(empty)
            lost.append(losses)
            losses = empty = 0
        elif _LOST.search(line):
            losses += 1
        else:
            empty += 1
            if rows.lines and not layout.is_blank(line):
                others.append(number)
    if limits:
        rows.remarks.append(
            f"{limits:,} line(s) give only a limit, as in time<1ms, and count as missing samples."
        )
    if others and others[0] < rows.lines[-1]:
        rows.doubts.append(
            f"Lines without the fields, from line {others[0]} on, count as blank lines, and no "
            "index shows whether they stand for samples. If so, give --blank-lines missing."
        )
    return rows, lost


def _in_unit(value: str, written: str, unit: str) -> str:
    """Return a value in its column's unit. If that cannot be done, the cell is no number."""
    if written == unit or not written:
        return value
    given, wanted = seconds_in(written), seconds_in(unit)
    if given is None or wanted is None:
        return f"{value} {written}"
    number = Decimal(cells.clean(value).replace(",", "."))
    converted = f"{number * Decimal(repr(given)) / Decimal(repr(wanted)):f}"
    return converted.replace(".", ",") if "," in value else converted
