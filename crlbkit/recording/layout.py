"""Finding how a text file is laid out: its delimiter, decimal mark, first row and header."""

import csv
import itertools
import re
from collections.abc import Sequence

from crlbkit.core.errors import InputError
from crlbkit.recording import cells
from crlbkit.recording.headers import as_label, gives_value, is_unit_label, split_unit

_SPREADSHEET_ERROR = "|".join(map(re.escape, cells.SPREADSHEET_ERRORS))
_COMMENT = re.compile(rf'\s*"?(?!{_SPREADSHEET_ERROR})(#|%|//|!|```)')
_RULE = re.compile(r"(?=.*?(===|---|___|\*\*\*|~~~))[=\-_*~+|:,;\s]+")
_TIME_AXIS = re.compile(r"\b(t|times?|timestamps?|epoch|elapsed)\b", re.IGNORECASE)
# 5,021 could be two cells, a decimal comma (_COMMA_PAIR) or a comma between thousands (_GROUPED).
_COMMA_PAIR = re.compile(r"([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})?")
_COMMA_PAIR_SHARE = 0.9  # of the lines, for a decimal comma to be possible; a few may be spoilt
_HEADER_WORDS = 4  # a longer comment above a lone column is taken for prose, and not its name
_DISTINCTIVE_LENGTH = 5  # in characters; a shorter number's pattern could be in a header by chance


def is_blank(line: str) -> bool:
    """Tell whether a line holds only delimiters and spaces."""
    return not line.strip(",;|\t \xa0")


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment. A spreadsheet's error, such as #N/A, is none."""
    return _COMMENT.match(line) is not None


def is_rule(line: str) -> bool:
    """Tell whether a line is drawn across the table, as ``=====`` and ``---+---`` are."""
    return _RULE.fullmatch(line) is not None


def split(line: str, delimiter: str | None) -> list[str]:
    """Split a line. No delimiter means one column, and a space means any white space."""
    if delimiter is None:
        return [line]
    if delimiter == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


class AmbiguousCommaError(InputError):
    """A comma can be read in two ways. ``doubt`` says so, without the advice."""

    def __init__(self, source: str, cell: str, readings: str) -> None:
        self.doubt = f"{source}: {cell.strip()!r} may be {readings}."
        super().__init__(f"{self.doubt} Settle it with --decimal point or --decimal comma.")


def find_delimiter(
    head: Sequence[str], body: Sequence[str], decimal: str | None, source: str
) -> str | None:
    """Choose the delimiter from lines of data; ``head`` is the start of the file."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in body]

    def in_most_lines(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for delimiter in "\t;|":
        if in_most_lines(re.escape(delimiter)):
            return delimiter
    spaced = in_most_lines(r"[^,\s] +[^,\s]")
    if decimal == "," or not in_most_lines(","):
        return " " if spaced else None
    if spaced and all(cells.is_number(cell, ",") for line in bare for cell in line.split()):
        return " "
    if decimal == "." or _comma_is_delimiter(head, bare, source):
        return ","
    return None


def _comma_is_delimiter(head: Sequence[str], body: Sequence[str], source: str) -> bool:
    """Tell two columns of whole numbers from one column with a decimal comma."""
    matches = [
        _COMMA_PAIR.fullmatch(cells.clean(line)) for line in body if not cells.is_missing(line)
    ]
    pairs = [match for match in matches if match]
    if len(pairs) < _COMMA_PAIR_SHARE * len(matches):
        return True
    # A line with a letter, other than the E of an exponent, is a title or the header.
    with_words = [
        line for line in head if re.search(r"[A-DF-Za-df-z]", line) and not cells.is_missing(line)
    ]
    if with_words and "," in with_words[-1]:
        return True
    if all(int(a[1]) < int(b[1]) for a, b in itertools.pairwise(pairs)):  # an index comes first
        return True
    # A second part with a leading zero or an exponent is no whole number.
    if with_words or any(re.match(r"0\d|.*[eE]", pair[2] or "") for pair in pairs):
        return False
    raise AmbiguousCommaError(source, pairs[0][0], "two whole numbers or one with a decimal comma")


def find_decimal(rows: Sequence[Sequence[str]], delimiter: str | None, source: str) -> str:
    """Return the decimal mark of these rows of data."""
    numbers = [cells.clean(cell) for row in rows for cell in row if cells.is_number(cell)]
    with_comma = [cell for cell in numbers if "," in cell]
    if not with_comma or not all(cells.is_number(cell, ",") for cell in with_comma):
        return "."
    if delimiter != ";" and all(map(_GROUPED.fullmatch, with_comma)):
        if any("." in cell for cell in numbers):
            return "."
        raise AmbiguousCommaError(source, with_comma[0], "in thousands or have a decimal comma")
    return ","


def column_kind(examples: Sequence[str]) -> str:
    """Return the `Column.kind` of most of these cells."""
    present = [cell for cell in examples if not cells.is_missing(cell)]
    for kind, test in (("numbers", cells.is_number), ("stamps", cells.is_stamp)):
        if 2 * sum(map(test, present)) > len(present):
            return kind
    return "text"


def first_data_line(
    lines: Sequence[str],
    head: Sequence[int],
    delimiter: str | None,
    kinds: Sequence[str],
    source: str,
) -> int:
    """Return the first line that looks like the data, past any title and header.

    ``head`` has the numbers of the file's first lines that are neither blank nor comments.
    """
    if "numbers" not in kinds:
        raise InputError(f"{source} has no column of numbers. Save each value without its unit.")

    rows = [split(lines[k], delimiter) for k in head]
    place = next((place for place, row in enumerate(rows) if is_data(row, kinds)), None)
    if place is None:
        raise InputError(
            f"{source} has no line of numbers near its start. Remove what stands above the data."
        )
    # A first row with a bad cell must be refused like any other, and not taken for the header.
    while place and _resembles(rows[place - 1], rows[place]):
        place -= 1
    return head[place]


def is_data(row: Sequence[str], kinds: Sequence[str]) -> bool:
    """Tell whether every cell in a column of numbers or stamps is one, or is missing."""
    tests = {"numbers": cells.is_number, "stamps": cells.is_stamp}
    has_value = False
    for cell, kind in zip(row, kinds, strict=False):
        if kind not in tests:
            continue
        if tests[kind](cell):
            has_value = True
        elif not cells.is_missing(cell):
            return False
    return has_value or len(kinds) == 1  # a lone column may open with a missing sample


def _resembles(above: Sequence[str], row: Sequence[str]) -> bool:
    """Tell whether a line is a spoilt row of data: it has an error, or a cell like the next."""

    def digit_pattern(cell: str) -> str:
        return re.sub(r"\d", "0", cells.clean(cell))

    def alike(first: str, second: str) -> bool:
        if cells.is_number(first) or cells.is_stamp(first):
            return bool(digit_pattern(first) == digit_pattern(second))
        if first.strip().lower() in ("err", "fail"):
            return True
        distinctive = cells.is_number(second) and len(digit_pattern(second)) >= _DISTINCTIVE_LENGTH
        return distinctive and digit_pattern(second) in digit_pattern(first)

    return len(above) == len(row) and any(map(alike, above, row))


def column_names(above: Sequence[str], delimiter: str | None, width: int) -> list[str]:
    """Return the header: the last line above the data, or else a comment that has its shape."""
    filled = [line for line in above if not (is_blank(line) or is_rule(line))]
    plain = [line for line in filled if not is_comment(line)]
    candidates = plain[-2:]  # the names, and perhaps a row of units
    if filled and not plain:
        comment = filled[-1]
        is_name = len(comment.split()) <= _HEADER_WORDS and not gives_value(comment)
        if width > 1 or is_name:
            candidates = [comment.lstrip("#%/! ")]
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        candidates = [re.sub(r"(?<=\w) +(?=[\[(])", "", line) for line in candidates]
    rows = [[cells.clean(cell) for cell in split(line, delimiter)] for line in candidates]
    rows = [row + [""] * (width - len(row)) for row in rows if not any(row[width:])]
    if len(rows) == 2 and all(map(is_unit_label, filter(None, rows[1]))):  # a row of units
        return [
            f"{name} [{unit.strip('[]()')}]" if unit.strip("[]()-1#") else name
            for name, unit in zip(*rows, strict=False)
        ][:width]
    return rows[-1][:width] if rows else [""] * width


def aligned_names(header: str, row: str) -> list[str]:
    """Name the cells of a row by the words that stand above each, as "Raw offset" may."""
    spans = [cell.span() for cell in re.finditer(r"\S+", row)]
    names = [""] * len(spans)
    for word in re.finditer(r"\S+", header):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        place = overlaps.index(max(overlaps))
        names[place] = f"{names[place]} {word[0]}".strip()
    return names


def column_labels(
    above: Sequence[str], names: Sequence[str], kinds: Sequence[str], delimiter: str | None
) -> list[str]:
    """Return for each column the comment that states its unit, if its name has none."""
    comments = [line.strip(' \t,;"').lstrip("#%/! ") for line in above if is_comment(line)]
    has_header = not all(is_blank(line) or is_comment(line) or is_rule(line) for line in above)
    is_lone = kinds.count("numbers") == 1

    def label(comment: str, place: int) -> str:
        row = [cells.clean(cell) for cell in split(comment, delimiter)]
        if not has_header and 1 < len(row) == len(names) and "in" not in row:
            return as_label(row[place])  # a header, with other comments below it
        whole = as_label(comment)
        subject = split_unit(whole)[0].casefold().removesuffix(" in")
        if subject == names[place].casefold():
            return whole
        may_be_of_the_index = len(names) > 1 and _TIME_AXIS.search(subject)
        return whole if (is_lone or not has_header) and not may_be_of_the_index else ""

    labels = []
    for place, name in enumerate(names):
        found = [text for comment in comments if (text := label(comment, place))]
        agreed = len({split_unit(text)[1] for text in found}) == 1
        has_unit = split_unit(name)[1] is not None or re.search(r"[\[(]", name)
        labels.append(found[-1] if agreed and not has_unit else "")
    return labels
