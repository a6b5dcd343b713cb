"""The values that a bound is asked for at: numbers, text with units, arrays and ranges."""

import math
from collections.abc import Mapping

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.core.ranges import MAX_POINTS, parse_range
from crlbkit.core.unit_warnings import unit_warnings
from crlbkit.core.units import unit_of

MAX_ARRAY_POINTS = 50_000_000  # 400 MB for each array of results

# For names that lack a value because a constant was probably meant.
_HINTS = {
    **dict.fromkeys("ijI", "For the imaginary unit, write 1j in the model."),
    **dict.fromkeys("eE", "For Euler's number, write exp() in the model."),
}


def read_values(evaluator: BoundEvaluator, given: Mapping[str, object]) -> dict[str, FloatArray]:
    """Return arrays that broadcast, with the model's defaults for what was not given.

    Each range written as text gets an axis of its own, so that several make a grid.
    """
    values = {
        name: np.asarray(value, dtype=np.float64) for name, value in evaluator.defaults.items()
    }
    ranges, seen = [], set()
    for label, value in given.items():
        name = resolve(label, evaluator.names, f"{evaluator.name} has no value")
        if name in seen:
            raise InputError(f"{name} is given twice. Keep one.")
        seen.add(name)
        if isinstance(value, str):
            values[name] = parse_range(value, name, unit_of(name, evaluator.units))
            if values[name].ndim:
                ranges.append(name)
        else:
            values[name] = _array(value, name, evaluator.units.get(name))
    if math.prod(values[name].size for name in ranges) > MAX_POINTS:
        raise InputError(f"The ranges make over {MAX_POINTS:,} points. Use fewer.")
    for axis, name in enumerate(reversed(ranges)):
        values[name] = values[name].reshape(-1, *[1] * axis)
    _require_needed(evaluator, values)
    check_samples(evaluator, values["N"])
    try:
        size = math.prod(np.broadcast_shapes(*(array.shape for array in values.values())))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in values.items() if array.ndim)
        raise InputError(f"The arrays do not broadcast: {shapes}. Make them match.") from None
    if size > MAX_ARRAY_POINTS:
        raise InputError(f"The arrays make over {MAX_ARRAY_POINTS:,} points. Use fewer.")
    return values


def _require_needed(evaluator: BoundEvaluator, values: Mapping[str, FloatArray]) -> None:
    missing = [name for name in evaluator.names if name in evaluator.needed and name not in values]
    if missing:
        hints = "".join(f" {_HINTS[name]}" for name in missing if name in _HINTS)
        example = " ".join(f"{name}={1000 if name == 'N' else 1}" for name in missing)
        raise InputError(
            f"{evaluator.name} needs a value for {listing(missing)}. Add {example}, say." + hints
        )


def reading_warnings(
    evaluator: BoundEvaluator, defaults: Mapping[str, object], given: Mapping[str, object]
) -> tuple[str, ...]:
    """Say how units were read where that can mislead, in the values given and the defaults left."""
    named = {
        resolve(label, evaluator.names, f"{evaluator.name} has no value"): value
        for label, value in given.items()
    }
    return unit_warnings({**defaults, **named}, evaluator.units)


def check_samples(evaluator: BoundEvaluator, sizes: FloatArray) -> None:
    """Refuse an N that the model cannot be evaluated at."""
    if not evaluator.extends and sizes.max() > evaluator.max_samples:
        raise InputError(
            f"With its data, {evaluator.name} takes N up to {evaluator.max_samples:,}, not "
            f"{sizes.max():g}. Use a smaller N, more rows, or repeats."
        )
    for extreme in (sizes.min(), sizes.max()):
        if not evaluator.min_samples <= extreme <= evaluator.max_samples:
            raise InputError(
                f"For {evaluator.name}, N must be from {evaluator.min_samples} to "
                f"{evaluator.max_samples:,}, not {extreme:g}. {evaluator.why_limited}".rstrip()
            )
    if evaluator.whole and (np.floor(sizes) != sizes).any():
        raise InputError(f"For {evaluator.name}, N must be a whole number. Round it.")


def _array(value: object, name: str, unit: str | None) -> FloatArray:
    try:
        if np.asarray(value).dtype.kind in "bcSU":
            raise TypeError
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a real number or an array of them.") from None
    if name == "N" and array.size:
        return array  # `check_samples` looks at its extremes anyway
    # A sum is the quickest pass that any NaN or infinity spoils.
    with np.errstate(all="ignore"):
        finite = np.isfinite(array.sum())
    if not finite:  # the sum may only have overflowed, and a ratio in dB may be +inf
        finite = (array > -np.inf if unit == "dB" else np.isfinite(array)).all()
    if not array.size or not finite:
        raise InputError(f"{name} must be finite, and not empty.")
    return array
