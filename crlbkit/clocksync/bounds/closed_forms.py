"""Bounds and their large-N forms from the generated closed forms."""

from collections.abc import Callable, Mapping

import numpy as np

from crlbkit.bounds.evaluator import Points, Rate
from crlbkit.clocksync.generated_calls import arguments_for, call_generated
from crlbkit.core.arrays import FloatArray

_Generated = Callable[..., dict[str, FloatArray]]


def bounds_in_range(function: _Generated, points: Points) -> dict[str, FloatArray] | None:
    """Return generated bounds, or None if an operation leaves float64's range or a bound is 0."""
    try:
        with np.errstate(all="raise"):
            variances = function(*arguments_for(function, points))
    except FloatingPointError:
        return None
    if all(variance.min() > 0 for variance in variances.values()):
        return variances
    return None


def large_n_rates(
    coefficients: _Generated, powers: Mapping[str, int], values: Mapping[str, float]
) -> dict[str, Rate]:
    """Return each target's bound as a sum of terms ``coefficient * N**power``.

    The generated coefficients and powers have keys such as "slope leading" and "slope next".
    """
    terms: dict[str, list[tuple[float, float]]] = {}
    for key, coefficient in call_generated(coefficients, values).items():
        target = key.split()[0]
        terms.setdefault(target, []).append((float(coefficient), powers[key]))
    return {target: Rate(tuple(own_terms)) for target, own_terms in terms.items()}
