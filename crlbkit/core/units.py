"""Values with units, read as SI and printed with a prefix."""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal

from crlbkit.core.errors import InputError

_PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXED = ("s", "Hz", "m", "rad", "m/s")
_DEGREE = Decimal(math.pi) / 180

# spelling -> (SI unit, factor). Decimal factors make "10ns" the very same float as 1e-8.
_UNITS: dict[str, tuple[str, Decimal]] = {
    **{
        prefix + unit: (unit, Decimal(10) ** power)
        for unit in _PREFIXED
        for prefix, power in {**_PREFIXES, "u": -6, "μ": -6}.items()
    },
    "cm": ("m", Decimal("0.01")),
    "deg": ("rad", _DEGREE),
    "°": ("rad", _DEGREE),
    "dB": ("dB", Decimal(1)),
}
_EXAMPLES = {"s": "10ns", "Hz": "73Hz", "m": "2m", "rad": "135deg", "m/s": "3e8m/s", "dB": "20dB"}
_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(\D*)", re.ASCII)


def lookup_unit(spelling: str) -> tuple[str, float] | None:
    """Return the SI unit and the factor of a spelling such as ``ns``, or None if it is no unit."""
    found = _UNITS.get(spelling.strip())
    return None if found is None else (found[0], float(found[1]))


def unit_of(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit that `parse_value` should demand of a named value."""
    if name == "N":
        return ""
    unit = units.get(name)
    return unit if unit is None or unit in _EXAMPLES else ""


def squared(unit: str) -> str:
    """Return the unit of a variance."""
    return unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")


def parse_value(value: object, name: str, unit: str | None = None) -> float:
    """Read a number, which as text may carry a unit, and return it in SI units.

    It must be finite, except that an SNR in dB may be ``inf``, for no noise.

    Parameters
    ----------
    value
        A number, or text such as ``"10ns"``.
    name
        What to call the value in a message.
    unit
        The SI unit it must have: ``""`` for a pure number, None where any will do.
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


def _parse_text(text: str, name: str, unit: str | None) -> float:
    if text.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    example = _EXAMPLES.get(unit or "", "1.5e-3")
    spaced = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text)
    match = _VALUE.fullmatch(spaced.replace("−", "-").replace("–", "-").strip())
    if match is None:
        raise InputError(f"{name}: cannot read {text!r} as a number. Write it like {example}.")
    digits, spelling = match.groups()
    if not spelling:
        return float(digits)
    if spelling not in _UNITS:
        raise InputError(f"{name}: {spelling!r} in {text!r} is no unit. Write it like {example}.")
    found, factor = _UNITS[spelling]
    if unit is not None and found != unit:
        wanted = f"is in {unit}" if unit else "has no unit"
        raise InputError(f"{name} {wanted}, but {text!r} is in {found}. Write it like {example}.")
    return float(Decimal(digits) * factor)


def parse_count(value: object, name: str, *, least: int = 1, most: int) -> int:
    """Read a whole number within stated limits. ``"1e6"`` is one."""
    number = parse_value(value, name, "")
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}.")
    return int(number)


def format_value(value: float, unit: str = "", digits: int = 4) -> str:
    """Print an SI value with the prefix that suits it, as in ``2.64 mm``."""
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
    if not 1e-11 * abs(value) < error < math.inf:
        return format_value(value, unit, 7)
    size = float(f"{max(abs(value), error):.4g}")
    number, _, suffix = format_value(size, unit).partition(" ")
    value, error = (part * float(number) / size for part in (value, error))
    places = 1 - math.floor(math.log10(error))
    if -3 < places < 13 and float(number) > 1e-4:
        text = f"{value:.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"
    else:
        digits = max(1, places + math.floor(math.log10(abs(value) or error)))
        text = f"{value:.{digits}e} ± {error:.1e}"
    return f"{text} {suffix}".rstrip()
