"""The table ``[ranges]`` of a model: where each unknown may lie."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.core.names import resolve
from crlbkit.core.units import parse_value


def read_ranges(
    written: Mapping[str, object], unknown: Sequence[str], units: Mapping[str, str]
) -> dict[str, tuple[float, float]]:
    """Return the ends of each range in its unknown's unit, in the order of the unknowns."""
    if not isinstance(written, Mapping):
        raise InputError("ranges must give [low, high] under the name of each unknown.")
    ranges: dict[str, tuple[float, float]] = {}
    for label, ends in written.items():
        name = resolve(str(label), unknown, "ranges: there is no unknown")
        if name in ranges:
            raise InputError(f"ranges: {name} is given twice. Keep one.")
        ranges[name] = _read_ends(ends, f"ranges.{name}", units.get(name))
    return {name: ranges[name] for name in unknown if name in ranges}


def _read_ends(given: object, where: str, unit: str | None) -> tuple[float, float]:
    ends = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{where} must be [low, high], as in [0, 0.5], not {given!r:.60}.")
    low, high = (parse_value(end, where, unit) for end in ends)
    if not low < high:
        raise InputError(
            f"{where} runs from {ends[0]} to {ends[1]}. Give a lower end, then a higher."
        )
    if not math.isfinite(high - low):
        raise InputError(f"{where} must have a finite width. Give nearer ends.")
    return low, high
