"""Values at points where a formula reads 0/0, found as limits in high precision."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from crlbkit.bounds.inversion import precision

PIVOT_TOLERANCE = 1e-80
"""What counts as zero in a matrix of limits, which are good to 120 digits."""

_NEAR, _NEARER = 60, 120


def limit(
    compute: Callable[[dict[str, Any], Any], Sequence[Any]],
    values: Mapping[str, float],
    fixed: Collection[str],
    order: int = 0,
) -> list[Any]:
    """Return the limits of ``compute(values, context)`` as the values are approached.

    The values not in ``fixed`` are nudged by 1e-60 and then by 1e-120, with enough digits to
    survive a denominator that vanishes to the power ``order``. A result that stays put is the
    limit, one that shrinks with the nudge is 0, and any other has none and is NaN.
    """
    runs = []
    for digits in (_NEAR, _NEARER):
        mp = precision(digits * (order + 2))
        nudged = {}
        for place, name in enumerate(sorted(values)):
            value = mp.mpf(repr(float(values[name])))  # 0.1 as it was typed
            step = 0 if name in fixed else mp.mpf(10) ** -digits * math.sqrt(place + 2)
            nudged[name] = value + step * (value or 1)
        runs.append(compute(nudged, mp))
    return [
        _settle(mp.convert(near), mp.convert(nearer), mp)
        for near, nearer in zip(*runs, strict=True)
    ]


def _settle(near: Any, nearer: Any, mp: Any) -> Any:
    if not (mp.isfinite(near) and mp.isfinite(nearer)):
        return mp.nan
    if abs(near - nearer) <= 1e-20 * abs(nearer):
        return mp.re(nearer) if abs(mp.im(nearer)) <= 1e-40 * abs(nearer) else nearer
    return mp.zero if not near or abs(nearer) < 0.01 * abs(near) else mp.nan


def real(numbers: Sequence[Any]) -> bool:
    """Tell whether all of these mpmath numbers are finite and real."""
    return all(not number.imag and number - number == 0 for number in numbers)
