"""Values with units, read in the unit that their name is stated in, or else in SI, and printed."""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal

from crlbkit.core.errors import InputError

_PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_LEAST_RELATIVE_ERROR = 1e-11  # beside a smaller error, a value would need over a dozen digits
_PREFIXED = ("s", "Hz", "m", "rad", "m/s")
_DEGREE = Decimal(math.pi) / 180


def _with_prefixes(*units: str) -> dict[str, tuple[str, Decimal]]:
    return {
        prefix + unit: (unit, Decimal(10) ** power)
        for unit in units
        for prefix, power in {**_PREFIXES, "u": -6, "μ": -6}.items()
    }


# spelling -> (SI unit, factor). Decimal factors make "10ns" the very same float as 1e-8.
_UNITS: dict[str, tuple[str, Decimal]] = {
    **_with_prefixes(*_PREFIXED),
    "cm": ("m", Decimal("0.01")),
    "deg": ("rad", _DEGREE),
    "°": ("rad", _DEGREE),
    "dB": ("dB", Decimal(1)),
}
# The further ones are read only for a name with a stated unit. Nobody who writes "0.1cycles" or
# "2h" for any other name expects radians or seconds, and "min" in a column's name is no unit.
_CONVERTIBLE: dict[str, tuple[str, Decimal]] = {
    **_UNITS,
    **_with_prefixes("V", "A", "W", "J", "K", "T", "Pa", "g"),
    **dict.fromkeys(("sec", "second", "seconds"), ("s", Decimal(1))),
    "min": ("s", Decimal(60)),
    "h": ("s", Decimal(3600)),
    **dict.fromkeys(("day", "days"), ("s", Decimal(86400))),
    **dict.fromkeys(("radian", "radians"), ("rad", Decimal(1))),
    **dict.fromkeys(("degree", "degrees"), ("rad", _DEGREE)),
    **dict.fromkeys(("cycle", "cycles"), ("rad", 360 * _DEGREE)),
}
_EXAMPLES = {"s": "10ns", "Hz": "73Hz", "m": "2m", "rad": "135deg", "m/s": "3e8m/s", "dB": "20dB"}
_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(.*)", re.ASCII)


def lookup_unit(spelling: str) -> tuple[str, float] | None:
    """Return the SI unit and the factor of a spelling such as ``ns``, or None if it is no unit."""
    found = _UNITS.get(spelling.strip())
    return None if found is None else (found[0], float(found[1]))


def in_si(unit: str) -> tuple[str, float] | None:
    """Return the SI unit and the factor of any unit that can be converted, or else None."""
    found = _CONVERTIBLE.get(unit.strip())
    return None if found is None else (found[0], float(found[1]))


def full_turn(unit: str) -> float | None:
    """Return a full turn in this unit, such as 360 for ``deg``, or None if it is no angle."""
    kind, factor = _CONVERTIBLE.get(unit.strip(), ("", Decimal(1)))
    return float(360 * _DEGREE / factor) if kind == "rad" else None


def unit_of(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit that `parse_value` should read a named value in."""
    return "" if name == "N" else units.get(name)


def squared(unit: str) -> str:
    """Return the unit of a variance."""
    if not unit:
        return ""
    return f"{unit}²" if unit.isalpha() else f"({unit})²"


def parse_value(value: object, name: str, unit: str | None = None) -> float:
    """Read a number, which as text may carry a unit, and return it in ``unit``.

    It must be finite, except that a ratio in dB may be ``inf``, as for no noise.

    Parameters
    ----------
    value
        A number, or text such as ``"10ns"``.
    name
        What to call the value in a message.
    unit
        The unit stated for it, which a bare number is taken to be in. It is ``""`` for a pure
        number, and None where none is stated: a value with a unit is then returned in SI.
    """
    if isinstance(value, str):
        number = _parse_text(value, name, unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise InputError(f"{name} is too large: keep it under 1e308.") from None
    else:
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not (math.isfinite(number) or (unit == "dB" and number == math.inf)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return number


def split_value(text: str) -> tuple[str, str] | None:
    """Return the number that a text starts with and what follows it, or None if it has none."""
    spaced = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text)
    match = _VALUE.fullmatch(spaced.replace("−", "-").replace("–", "-").strip())
    return None if match is None else (match[1], match[2])


def _parse_text(text: str, name: str, unit: str | None) -> float:
    if text.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    stated = (unit or "").strip()
    mend = f"Write it like {_EXAMPLES.get(stated, f'1.5e-3 {stated}'.strip())}."
    digits, spelling = split_value(text) or ("", "")
    if digits and (spelling in ("", stated) or f"1{spelling}" == stated):  # "5/s" is in 1/s
        return float(digits)
    if not digits or any(character.isdigit() for character in spelling):
        raise InputError(f"{name}: cannot read {text!r} as a number. {mend}")
    if unit is None and spelling in _UNITS:
        return float(Decimal(digits) * _UNITS[spelling][1])
    if unit is None:
        raise InputError(
            f"{name}: {spelling!r} in {text!r} is no unit that is read as SI. {mend} A model can "
            "state any unit under [units]."
        )
    if not stated:
        raise InputError(f"{name} has no unit, but {text!r} is in {spelling}. {mend}")
    if stated not in _CONVERTIBLE:
        raise InputError(f"{name} is in {stated}, to which {text!r} cannot be converted. {mend}")
    if spelling not in _CONVERTIBLE:
        raise InputError(f"{name}: {spelling!r} in {text!r} is no unit. {mend}")
    (kind, factor), (stated_kind, stated_factor) = _CONVERTIBLE[spelling], _CONVERTIBLE[stated]
    if kind != stated_kind:
        raise InputError(f"{name} is in {stated}, but {text!r} is in {kind}. {mend}")
    return float(Decimal(digits) * factor / stated_factor)


def parse_count(value: object, name: str, *, least: int = 1, most: int) -> int:
    """Read a whole number within stated limits. ``"1e6"`` is one."""
    number = parse_value(value, name, "")
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}.")
    return int(number)


def format_value(value: float, unit: str = "", digits: int = 4) -> str:
    """Print a value. An SI unit gets the prefix that suits it, as in ``2.64 mm``; no other does."""
    rounded = float(f"{value:.{digits}g}")
    if unit in _PREFIXED and unit != "m/s" and rounded != 0 and math.isfinite(rounded):
        power = 3 * math.floor(math.log10(abs(rounded)) / 3)
        for prefix, prefix_power in _PREFIXES.items():
            if prefix_power == power:
                return f"{rounded / 10.0**power:.{max(digits, 3)}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}".rstrip()


def format_with_error(value: float, error: float, unit: str = "") -> str:
    """Print ``value ± error`` to the two digits of the error, as in ``2.0013 ± 0.0042 m``."""
    if not math.isfinite(value):
        return "–"
    if not _LEAST_RELATIVE_ERROR * abs(value) < error < math.inf:
        return format_value(value, unit, 7)
    # Both numbers take the prefix that suits the larger.
    size = float(f"{max(abs(value), error):.4g}")
    number, _, suffix = format_value(size, unit).partition(" ")
    value, error = (part * float(number) / size for part in (value, error))
    decimals = 1 - math.floor(math.log10(error))
    # Fixed-point, unless that would take long runs of zeros.
    if -3 < decimals < 13 and float(number) > 1e-4:
        text = f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    else:
        digits = max(1, decimals + math.floor(math.log10(abs(value) or error)))
        text = f"{value:.{digits}e} ± {error:.1e}"
    return f"{text} {suffix}".rstrip()
