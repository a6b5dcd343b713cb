"""The unit that a column's name states."""

import math
import re
from decimal import Decimal

from crlbkit.core.errors import InputError
from crlbkit.core.units import lookup_unit, split_value

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "femto": "f"}
# A unit as in "delay [ns]" or "delay (in ns)"; and as in "delay_ns", "delay/ns" or "delayNs".
_BRACKETED = re.compile(r"[\[(]\s*(?:in\s+)?([^\])]*?)\s*[\])]")
_SUFFIX = re.compile(r"[\s_/,.\-]+([^\W\d_]+)\s*$|(?<=[a-z])([A-Z][a-z]+)$")
_LONGEST_UNIT = 6  # in characters; longer text in brackets is taken for a remark
# A comment such as "gate 100 ms" or "interval in ms" gives the unit of a setting, not of the data.
_VALUE = re.compile(r"(?<=[\s=:])[+-]?\d[\d.]* ?[^\W\d]+\W*$")
_SETTING = re.compile(
    r"[=:]\s*[+-]?\d|\b(gate|tau0?|rate|every|per|step|period|resolution|sampl(ed|ing)|cable"
    r"|(?<!time )interval)\b",
    re.IGNORECASE,
)
_IN_UNIT = re.compile(r"\b(?:in|units?:?) +([^\W\d_]+)", re.IGNORECASE)


def seconds_in(spelling: str) -> float | None:
    """Return the seconds in a unit of time, however it is spelt; None for anything else."""
    # "Âµ" is the micro sign of UTF-8 read as Windows-1252, and "æ" is that of code page 850.
    text = spelling.strip().lower().replace("âµ", "u").replace("æ", "u").replace("mus", "us")
    for word, prefix in _PREFIXES.items():
        text = text.replace(word, prefix)
    found = lookup_unit(re.sub(r"sec(ond)?s?$", "s", text))
    return found[1] if found and found[0] == "s" else None


def is_unit_label(cell: str) -> bool:
    """Tell whether a cell holds only a unit."""
    return (
        cell in ("-", "1", "#") or bool(_BRACKETED.fullmatch(cell)) or seconds_in(cell) is not None
    )


def split_unit(name: str) -> tuple[str, float | None]:
    """Return a column's name without its unit of time, and the seconds in that unit."""
    for match in (*_BRACKETED.finditer(name), *_SUFFIX.finditer(name)):
        factor = seconds_in(match[match.lastindex or 0])
        if factor is not None:
            return (name[: match.start()] + name[match.end() :]).strip(), factor
    return name, seconds_in(name)


def gives_value(comment: str) -> bool:
    """Tell whether a comment ends in a value with a unit, as "gate 100 ms" does."""
    return _VALUE.search(comment) is not None


def as_label(comment: str) -> str:
    """Return a comment as a column's name with a unit of time; empty if it states none."""
    if gives_value(comment) or _SETTING.search(comment):
        return ""
    bare, factor = split_unit(comment)
    if factor is not None and bare != comment:
        return comment
    for match in _IN_UNIT.finditer(comment):
        if seconds_in(match[1]) is not None:
            return f"{comment[: match.start()].strip()} [{match[1]}]".strip()
    return ""


def scale_of(name: str, unit: str | None) -> float | None:
    """Return the seconds in one unit of a column, from ``unit`` or its name; None if unstated."""
    if unit is not None:
        return _seconds_in_tick(unit)
    factor = split_unit(name)[1]
    stated = [label for label in _BRACKETED.findall(name) if 0 < len(label) <= _LONGEST_UNIT]
    if factor is None and stated:
        raise InputError(
            f"The column {name!r} has the unit {stated[0]!r}, which is no time. Give --unit; "
            "with --unit s the numbers are taken as they are."
        )
    return factor


def _seconds_in_tick(unit: str) -> float:
    """Read a unit of time, or a multiple of one such as ``15.65ps``."""
    count, spelling = split_value(str(unit)) or ("1", str(unit))
    factor = seconds_in(spelling)
    tick = 0.0 if factor is None else float(Decimal(count) * Decimal(repr(factor)))
    if not 0 < tick < math.inf:
        raise InputError(
            "--unit must be a unit of time, such as s, us or ns, or a tick such as 15.65ps, "
            f"not {unit!r}."
        )
    return tick
