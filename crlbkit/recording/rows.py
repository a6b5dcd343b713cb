"""Telling the rows of a text table from the lines among and below them that hold no data."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from crlbkit.recording import cells, layout

_STATISTIC = re.compile(
    r"\b((sub)?totals?|sum|summary|statistics|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|std|std?[. ]*dev|deviation|sigma|rms|variance|count)\b",
    re.IGNORECASE,
)
_OPEN_QUOTE = re.compile(r'(?:[^"]*"[^"]*")*(?:[^"]*[,;|\t ])?"[^"]*')  # a cell is left open
_CELL_LINES = 10  # a quote that stays open for more lines is a stray one
_FOOTER_ROWS = 40  # more rows without data are a fault, and no footer


@dataclass
class Rows:
    """The cells of each row, its line number, and the count of blank lines before it.

    ``doubts`` are warnings of lines left out, for a file with no index to show what they hide.
    ``remarks`` are warnings in any case.
    """

    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    blanks: list[int] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def join_quoted_breaks(lines: list[str]) -> None:
    """Join the lines of a quoted cell. Comments take the place of the rest, to keep the numbers."""
    for first, line in enumerate(lines):
        if '"' not in line:
            continue
        if line.count('"') % 2 and _OPEN_QUOTE.fullmatch(line) and not layout.is_comment(line):
            for last in range(first + 1, min(first + _CELL_LINES, len(lines))):
                if lines[last].count('"') % 2:
                    if re.match(r'(?:[^"]|"")*"(?:[,;|\t ]|$)', lines[last]):
                        joined = " ".join(lines[first : last + 1])
                        lines[first : last + 1] = [joined, *["#"] * (last - first)]
                    break


def table_rows(lines: Sequence[str], start: int, delimiter: str | None) -> Rows:
    """Split the lines from ``start`` on, without comments, rules and repeats of the header."""
    headings = {line for line in lines[:start] if _has_words(line, delimiter)}
    rows: list[list[str]] = []
    line_numbers, blanks, empty = [], [], 0
    repeats, doubts = [], []
    for number, line in enumerate(itertools.islice(lines, start, None), start=start + 1):
        if line in headings:
            if not _is_ruled(lines, number - 1):
                repeats.append((len(rows), number))
            continue
        if not line[:1].isdigit():  # a quick test that most lines of data pass
            if layout.is_blank(line):
                empty += 1
                continue
            if layout.is_comment(line):
                continue
            if not line[-1].isdigit() and layout.is_rule(line):
                beside = [*lines[number - 2 : number - 1], *lines[number : number + 1]]
                if not any(_has_words(other, delimiter, alone=True) for other in beside):
                    empty += 1  # it may be how an instrument writes a missing sample
                continue
            if not line[-1].isdigit() and _is_ruled_header(lines, number - 1, delimiter):
                continue
        without_comment = line if '"' in line else line.partition(" # ")[0]
        rows.append(layout.split(without_comment, delimiter))
        line_numbers.append(number)
        blanks.append(empty)
        empty = 0
    page_lengths = {b - a for a, b in itertools.pairwise([0, *(row for row, _ in repeats)])}
    if len(repeats) == 1 or len(page_lengths) > 1:  # pages of one length are only layout
        doubts.append(
            f"The header comes again at line {repeats[0][1]}, and no index shows whether samples "
            "are missing there. If the log was restarted, choose --rows on one side of data row "
            f"{repeats[0][0]}."
        )
    return Rows(rows, line_numbers, blanks, doubts)


def _has_words(line: str, delimiter: str | None, *, alone: bool = False) -> bool:
    """Tell whether a line has words other than those for a missing sample; ``alone``, no number."""
    if layout.is_comment(line):
        return False
    row = [cell for cell in layout.split(line, delimiter) if not cells.is_missing(cell)]
    words = [cell for cell in row if re.search(r"[^\W\d]", cell) and not cells.is_number(cell)]
    return bool(words) and not (alone and any(map(cells.is_number, row)))


def _is_ruled(lines: Sequence[str], place: int) -> bool:
    """Tell whether a line has a rule just above or below it."""
    return any(map(layout.is_rule, lines[place - 1 : place + 2]))


def _is_ruled_header(lines: Sequence[str], place: int, delimiter: str | None) -> bool:
    """Recognise a header between two rules, in a log that does not start with one."""
    return (
        0 < place < len(lines) - 1
        and not lines[place - 1][:1].isdigit()
        and layout.is_rule(lines[place - 1])
        and layout.is_rule(lines[place + 1])
        and _has_words(lines[place], delimiter, alone=True)
    )


def footer_length(rows: Sequence[Sequence[str]], kinds: Sequence[str]) -> int:
    """Count the last rows that are words or statistics, or numbers under names of statistics."""

    def is_footer(row: Sequence[str], above: Sequence[str]) -> bool:
        if not layout.is_data(row, kinds) or any(cell.strip() for cell in row[len(kinds) :]):
            return bool(re.search(r"[^\W\d]{2}", " ".join(row))) and not only_missing(row)
        under_names = is_summary(above) and not any(map(cells.is_number, above))
        return under_names or (is_labelled(row) and not is_labelled(rows[0]))

    def is_labelled(row: Sequence[str]) -> bool:
        return any(_STATISTIC.fullmatch(cell.strip(" :=.")) for cell in row)

    def only_missing(row: Sequence[str]) -> bool:
        return all(map(cells.is_missing, row))

    for length in range(min(_FOOTER_ROWS, len(rows) - 1)):
        if not is_footer(rows[-1 - length], rows[-2 - length]):
            return length
    return 0


def is_summary(row: Sequence[str]) -> bool:
    """Tell whether a row names a statistic, such as the mean."""
    return _STATISTIC.search(" ".join(row)) is not None
