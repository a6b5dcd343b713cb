"""Warnings that say how a value's unit was read, where the reading can mislead."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from crlbkit.core.names import listing
from crlbkit.core.ranges import written_values
from crlbkit.core.units import in_si, lookup_unit, parse_value, split_value, unit_of

# What each SI unit is made of. Units that share a dimension meet in formulas, as f*t does.
_DIMENSIONS = {
    "s": {"time"},
    "Hz": {"time"},
    "m": {"length"},
    "m/s": {"length", "time"},
    "rad": {"angle"},
}
_PURE_NUMBERS = {"sample", "samples", "step", "steps", "count", "counts", "ppm", "ppb"}


def unit_warnings(written: Mapping[str, object], units: Mapping[str, str]) -> tuple[str, ...]:
    """Return the warnings for values that have been read without an error.

    Parameters
    ----------
    written
        By name, each value as it was given: a number, an array, text that holds a value, a list
        or a range, or a list of texts.
    units
        The units that the model states.
    """
    warnings: list[str] = []
    for name, value in written.items():
        if isinstance(value, str):
            warnings += _of_texts(name, written_values(value), units)
        elif isinstance(value, list | tuple) and value and isinstance(value[0], str):
            warnings += _of_texts(name, list(value), units)
        elif carried := _carried_unit(value):
            warnings.append(
                f"{name} was given as an object with the unit {carried}, of which only the number "
                'was read. To have it converted, give it as text, such as "10ms".'
            )
    return tuple(warnings)


def _carried_unit(value: object) -> str:
    """Return the unit of a NumPy time, or of a quantity from Astropy, Pint and the like."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    dtype = getattr(first, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return str(np.datetime_data(dtype)[0])
    unit = str(getattr(first, "unit", getattr(first, "units", "")))
    return "" if unit == "dimensionless" else unit


def _of_texts(name: str, texts: list[str], units: Mapping[str, str]) -> Iterator[str]:
    stated = unit_of(name, units)
    parts = {}  # by each text, its digits and the spelling of its unit
    for text in texts:
        if split := split_value(text):
            parts[text.strip()] = split
    bare = [text for text, (digits, spelling) in parts.items() if not spelling and float(digits)]
    # One value stands for all that are written in the same unit.
    examples = {spelling: text for text, (_, spelling) in reversed(parts.items()) if spelling}
    rescaled = [
        text
        for spelling, text in examples.items()
        if parse_value(f"1 {spelling}", name, stated) != 1
    ]
    if bare and rescaled:
        yield (
            f"In {name}, {bare[0]} has no unit and was read as it stands, while {rescaled[0]} was "
            f"read as {parse_value(rescaled[0], name, stated):.6g}. Give each value its unit."
        )
    if stated is not None:
        return
    kinds = {}  # by SI unit, a text that is in it
    for spelling, text in examples.items():
        if found := lookup_unit(spelling):
            kinds[found[0]] = text
    if len(kinds) > 1:
        yield (
            f"The values of {name} are in units of different kinds, {listing(sorted(kinds))}, "
            "and only their numbers in SI were kept. Give them units of one kind."
        )
    for kind, text in kinds.items():
        yield from _of_unstated(name, text, kind, units)


def _of_unstated(name: str, text: str, kind: str, units: Mapping[str, str]) -> Iterator[str]:
    """Warn of a value in a unit of this kind, given for a name that has no stated unit."""
    number = f"{parse_value(text, name):.6g}"
    if kind == "dB":
        yield (
            f"The model states no unit for {name}, so {text} was read as the number {number}, and "
            f'not converted to a ratio. If the formulas take decibels, add {name} = "dB" under '
            "[units]; if they take a ratio, give the ratio."
        )
        return
    others = [f"{other} is in {unit}" for other, unit in units.items() if _may_clash(unit, kind)]
    if others:
        yield (
            f"The model states no unit for {name}, so {text} was read as {number}, in {kind}, "
            f"while {listing(others)}. State the unit of {name} under [units]."
        )


def _may_clash(stated: str, kind: str) -> bool:
    """Tell whether a stated unit, such as ``1/ms``, may measure part of ``kind`` outside SI."""
    for word in re.findall(r"[^\W\d_²³¹]+|°", stated):
        if word in _PURE_NUMBERS or word.startswith("dB"):
            continue
        found = in_si(word)
        if found is None:  # it could be a unit of anything
            return True
        if found[1] != 1 and _DIMENSIONS.get(found[0], set()) & _DIMENSIONS[kind]:
            return True
    return False
