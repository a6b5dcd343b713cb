"""Ranges of values, for sweeps."""

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count, parse_value

MAX_POINTS = 100_000
_DEFAULT_POINTS = 20


def spaced(name: str, first: float, last: float, points: int, *, log: bool) -> FloatArray:
    """Return evenly spaced values. Those of N are cut to whole numbers, each kept once."""
    if log and not (min(first, last) > 0 or max(first, last) < 0):
        raise InputError(f"A log range of {name} cannot reach 0. Give ends of one sign.")
    values = (np.geomspace if log else np.linspace)(first, last, points)
    if name == "N":
        values = np.floor(values * (1 + 1e-14))  # 999.9999999999998 is meant to be 1000
    return np.array(list(dict.fromkeys(values.tolist())))


def written_values(text: str) -> list[str]:
    """Return the values that are written out in a text: a list's items, or a range's ends."""
    if ".." in text:
        return text.partition(":")[0].split("..", 1)
    return text.strip("[]").split(",")


def parse_range(text: str, name: str, unit: str | None) -> FloatArray:
    """Read a value, a list ``1,2,5``, or a range ``1..5``, ``1..5:9`` or ``1..1e3:9:log``."""
    if ".." not in text:
        if text.count(":") > 0:
            raise InputError(f"{name}: write a range as FIRST..LAST:POINTS, not {text!r}.")
        items = written_values(text)
        if any(item[:1] == "0" and item[1:2].isdigit() for item in items[1:]):
            raise InputError(f"{name}: commas in {text!r} separate values. Write 1000 or 1.05.")
        listed = np.array([parse_value(item, name, unit) for item in items])
        return listed if len(items) > 1 else listed.reshape(())
    ends, options = written_values(text), text.split(":")[1:]
    counts = [option for option in options if option != "log"]
    if len(counts) > 1 or len(ends) != 2:
        raise InputError(f"{name}: write a range as FIRST..LAST:POINTS[:log], not {text!r}.")
    points = parse_count(
        counts[0] if counts else _DEFAULT_POINTS, f"The points in {text}", least=2, most=MAX_POINTS
    )
    low, high = (parse_value(end, name, unit) for end in ends)
    return spaced(name, low, high, points, log="log" in options)
