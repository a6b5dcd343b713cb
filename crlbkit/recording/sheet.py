"""A file's columns, before it is known which is which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from crlbkit.core.arrays import FloatArray, IntArray

# Limits on a file, so that a wrong or damaged one is refused before it fills the memory.
MAX_BYTES = 100_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 200

MIN_SAMPLES = 4  # the fewest that can be fitted

ARRAY = "the array"  # the `Sheet.source` of data that come from no file


@dataclass(frozen=True)
class Column:
    """One column. ``name`` is empty without a header.

    ``read`` returns the numbers in a stretch of rows, with NaN for a missing one; it raises
    `InputError` at anything else. ``kind`` is "numbers", "stamps" (read as seconds) or "text".
    ``exact`` reads as ``read`` does, with every digit. ``label`` is a comment that states the
    column's unit, where its name does not.
    """

    name: str
    kind: str
    read: Callable[[slice], FloatArray]
    exact: Callable[[slice], list[Decimal]]
    label: str = ""


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length. ``blanks`` counts the empty rows just before each data row.

    ``summary`` is the word, such as "Total", by which the last row looks like no data. A text
    file also has the line number of each row, and `uneven_line` says where a row first differs in
    length from the line above the data.

    Attributes
    ----------
    footer
        How many of the last rows are no samples.
    remarks
        Warnings about the file.
    doubts
        Warnings that hold only if no index shows the gaps.
    lost
        How many lines just before each row report a lost sample, if any can.
    others
        The file's vectors of other lengths, with a sheet for each length.
    """

    source: str
    columns: Sequence[Column]
    blanks: IntArray
    summary: str = ""
    lines: Sequence[int] = ()
    uneven_line: Callable[[], str] = str
    footer: int = 0
    remarks: Sequence[str] = ()
    doubts: Sequence[str] = ()
    lost: IntArray | None = None
    others: Sequence["Sheet"] = ()

    def place(self, row: int) -> str:
        """Return where a data row stands in the file."""
        return f"line {self.lines[row]}" if self.lines else f"row {row}, counted from 0"
