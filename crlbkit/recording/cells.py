"""Text cells as numbers or as time stamps."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from crlbkit.core.arrays import FloatArray

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING = {
    "",
    *"nan na n/a null none - -- ? inf -inf +inf timeout time-out lost".split(),
    *map(str.lower, SPREADSHEET_ERRORS),
}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)(?:\s*([AP])M)?", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[ '{groups}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, groups in (".,", ",.")
}


def clean(cell: str) -> str:
    """Strip what spreadsheets and typesetters put around a value."""
    plain = unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY))
    return plain.strip().lstrip("='").strip('"').strip()


def is_missing(cell: str) -> bool:
    """Tell whether a cell stands for a missing sample."""
    return clean(cell).lower() in _MISSING


def is_number(cell: str, decimal: str = ".,") -> bool:
    """Tell whether a cell is a number with one of these decimal marks."""
    return any(_NUMBER[mark].fullmatch(clean(cell)) for mark in decimal)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell holds a time of day."""
    return _TIME_OF_DAY.search(cell) is not None


def number(cell: str, decimal: str) -> float:
    """Read a cell, or raise ValueError. A missing one is NaN."""
    text = clean(cell)
    if text.lower() in _MISSING:
        return np.nan
    if not _NUMBER[decimal].fullmatch(text):
        raise ValueError(cell)
    return float(
        re.sub(f"[ '{',.'[decimal == ',']}]", "", text).replace(",", ".").lower().replace("d", "e")
    )


def seconds(cells: Sequence[str]) -> FloatArray:
    """Read time stamps as seconds from the first; NaN for a cell that is none."""
    try:
        stamps = [datetime.fromisoformat(clean(cell)) for cell in cells]
    except ValueError:
        pass
    else:
        aware = [stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC) for stamp in stamps]
        return np.array([(stamp - aware[0]).total_seconds() for stamp in aware])
    # Any other date's order of day and month is unknown, so only the time of day is used.
    found = np.full(len(cells), np.nan)
    for place, match in enumerate(map(_TIME_OF_DAY.search, cells)):
        if match:
            hour = (
                int(match[1]) % 12 + 12 * (match[4].upper() == "P") if match[4] else int(match[1])
            )
            found[place] = 3600 * hour + 60 * int(match[2]) + float(match[3].replace(",", "."))
    midnights = np.cumsum(np.diff(found, prepend=found[0]) < -43_200)
    return np.asarray(found - found[0] + 86_400 * midnights)
