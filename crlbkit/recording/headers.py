"""The unit that a column's name states."""

import re

from crlbkit.core.errors import InputError
from crlbkit.core.units import lookup_unit

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "femto": "f"}
# A unit as in "delay [ns]" or "delay (in ns)"; and as in "delay_ns", "delay/ns" or "delayNs".
_BRACKETED = re.compile(r"[\[(]\s*(?:in\s+)?([^\])]*?)\s*[\])]")
_SUFFIX = re.compile(r"[\s_/,.\-]+([^\W\d_]+)\s*$|(?<=[a-z])([A-Z][a-z]+)$")
_LONGEST_UNIT = 6  # in characters; longer text in brackets is taken for a remark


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


def scale_of(name: str, unit: str | None) -> float:
    """Return the seconds in one unit of a column: from ``unit``, its name, or else 1."""
    if unit is not None:
        factor = seconds_in(unit)
        if factor is None:
            raise InputError(f"--unit must be a unit of time, such as s, us or ns, not {unit!r}.")
        return factor
    factor = split_unit(name)[1]
    stated = [label for label in _BRACKETED.findall(name) if 0 < len(label) <= _LONGEST_UNIT]
    if factor is None and stated:
        raise InputError(
            f"The column {name!r} has the unit {stated[0]!r}, which is no time. Give --unit; "
            "with --unit s the numbers are taken as they are."
        )
    return factor or 1.0
