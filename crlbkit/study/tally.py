"""Sums over trials, from which every statistic follows. Their size does not grow with trials."""

from typing import TypeAlias

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray

Tally: TypeAlias = dict[str, FloatArray]
"""Sums by name. Axes are (estimator, estimator, quantity) or a part of them."""

_LARGEST = 1e70  # an error past this has a fourth power that overflows; it counts as a failure


def usable(errors: FloatArray) -> BoolArray:
    """Mark the errors that are numbers."""
    return abs(errors) < _LARGEST


def tally_trials(
    errors: FloatArray,
    stds: FloatArray,
    bounds: FloatArray,
    doubtful: BoolArray,
    gross_error: float,
) -> Tally:
    """Sum over trials.

    ``errors`` and ``stds`` are shaped (trial, estimator, quantity) and ``bounds`` (trial,
    quantity). A sum with two estimators runs over the trials on which both gave a number.
    """
    good = usable(errors)
    clean, weight = np.where(good, errors, 0.0), good.astype(np.float64)
    squares, stated = clean**2, good & np.isfinite(stds)

    def paired(left: FloatArray, right: FloatArray) -> FloatArray:
        return np.asarray((left[:, :, None] * right[:, None]).sum(axis=0))

    return {
        "count": paired(weight, weight),
        "squares": paired(squares, weight),
        "fourths": paired(squares**2, weight),
        "cross": paired(squares, squares),
        "errors": clean.sum(axis=0),
        "gross": (squares > gross_error**2 * bounds[:, None]).sum(axis=0) * 1.0,
        "intervals": stated.sum(axis=0) * 1.0,
        "covered": (stated & (abs(clean) <= 1.959964 * stds)).sum(axis=0) * 1.0,
        "doubtful": np.array(doubtful.sum() * 1.0),
        "doubtful_bound": bounds[doubtful].sum(axis=0),
    }


def merged(first: Tally | None, second: Tally) -> Tally:
    """Add two tallies. Done in the order of the trials, it gives the same bits on any workers."""
    return second if first is None else {name: first[name] + second[name] for name in second}
