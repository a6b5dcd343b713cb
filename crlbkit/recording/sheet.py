"""A file's columns, before it is known which is which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from crlbkit.core.arrays import FloatArray, IntArray

# Limits on a file, so that a wrong or damaged one is refused before it fills the memory.
MAX_BYTES = 100_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 200


@dataclass(frozen=True)
class Column:
    """One column. ``name`` is empty without a header.

    ``read`` returns the numbers in a stretch of rows, with NaN for a missing one; it raises
    `InputError` at anything else. ``kind`` is "numbers", "stamps" (read as seconds) or "text".
    """

    name: str
    kind: str
    read: Callable[[slice], FloatArray]


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length. ``blanks`` counts the empty rows just before each data row.

    ``summary`` is the word, such as "Total", by which the last row looks like no data.
    """

    source: str
    columns: Sequence[Column]
    blanks: IntArray
    summary: str = ""
