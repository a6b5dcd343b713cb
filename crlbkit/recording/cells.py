"""Text cells as numbers or as time stamps."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal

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
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,](\d+)")  # of a second
_THOUSANDS_MARK = {".": ",", ",": "."}  # for each decimal mark
_SECONDS_A_DAY = 86_400


def _number_pattern(decimal: str) -> re.Pattern[str]:
    """Match a number with this decimal mark, perhaps in groups of three or with an exponent."""
    grouped = rf"[1-9]\d{{0,2}}(?:[ '{_THOUSANDS_MARK[decimal]}]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    exponent = r"[eEdD][+-]?\d+"  # Fortran writes D
    return re.compile(rf"[+-]?(?:{mantissa})(?:{exponent})?", re.ASCII)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _THOUSANDS_MARK}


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
    return float(_plain_number(cell, decimal))


def exact_number(cell: str, decimal: str) -> Decimal:
    """Read a cell as `number` does, with every digit."""
    is_plain = decimal == "." and cell.isascii() and cell.replace(".", "", 1).isdigit()
    plain = cell if is_plain else _plain_number(cell, decimal)
    return Decimal(plain if math.isfinite(float(plain)) else "nan")


def _plain_number(cell: str, decimal: str) -> str:
    """Spell a cell as Python spells a number."""
    text = clean(cell)
    if text.lower() in _MISSING:
        return "nan"
    if not _NUMBER[decimal].fullmatch(text):
        raise ValueError(cell)
    ungrouped = re.sub(f"[ '{_THOUSANDS_MARK[decimal]}]", "", text)
    return ungrouped.replace(",", ".").lower().replace("d", "e")


def exact_seconds(cells: Sequence[str]) -> list[Decimal]:
    """Read time stamps as seconds from the first one's whole second, with every digit."""
    whole = seconds([_FRACTION.sub("", cell) for cell in cells])
    fractions = [match[1] if (match := _FRACTION.search(cell)) else "0" for cell in cells]
    return [
        Decimal(f"{second:.0f}") + Decimal(f"0.{fraction}")
        for second, fraction in zip(whole, fractions, strict=True)
    ]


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
    times = np.array([_time_of_day(cell) for cell in cells])
    passes_midnight = np.diff(times, prepend=times[0]) < -_SECONDS_A_DAY / 2
    return np.asarray(times - times[0] + _SECONDS_A_DAY * np.cumsum(passes_midnight))


def _time_of_day(cell: str) -> float:
    """Return the seconds since midnight, or NaN if the cell holds no time of day."""
    match = _TIME_OF_DAY.search(cell)
    if match is None:
        return np.nan
    hour, minute, second = int(match[1]), int(match[2]), float(match[3].replace(",", "."))
    if match[4]:  # the A of AM or the P of PM
        hour %= 12
        if match[4].upper() == "P":
            hour += 12
    return 3600 * hour + 60 * minute + second
