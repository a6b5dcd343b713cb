"""Sums over trials, from which every statistic follows. Their size does not grow with trials."""

from typing import TypeAlias

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray

TrialSums: TypeAlias = dict[str, FloatArray]
"""Sums by name. `stored.Sums` defines each; here they lack its axis of points."""

# A larger error counts as a failure: fourth powers overflow from 1e77 on, and their sums before.
_LARGEST_ERROR = 1e70
_Z_95 = 1.959964  # Φ⁻¹(0.975): a normal estimate's 95% interval is ± so many standard errors


def is_usable(errors: FloatArray) -> BoolArray:
    """Mark the errors that are numbers."""
    return abs(errors) < _LARGEST_ERROR


def sum_trials(
    errors: FloatArray,
    stds: FloatArray,
    bounds: FloatArray,
    doubtful: BoolArray,
    gross_error: float,
) -> TrialSums:
    """Sum over trials.

    Parameters
    ----------
    errors, stds
        Each estimate's error, and the standard error that the estimator stated for it or else NaN.
        They are shaped (trial, estimator, quantity).
    bounds, doubtful
        The Cramér–Rao bound, shaped (trial, quantity), and for each trial whether it is in doubt.
    gross_error
        The multiple of √bound above which an error is gross.
    """
    usable = is_usable(errors)
    errors = np.where(usable, errors, 0.0)  # so that a failed trial adds nothing to any sum
    indicator = usable.astype(np.float64)
    squares = errors**2
    has_interval = usable & np.isfinite(stds)

    def paired(left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the sum over trials of left[a] · right[b], for each pair of estimators."""
        return np.asarray((left[:, :, None] * right[:, None]).sum(axis=0))

    return {
        "count": paired(indicator, indicator),
        "squares": paired(squares, indicator),
        "fourths": paired(squares**2, indicator),
        "cross": paired(squares, squares),
        "errors": errors.sum(axis=0),
        "gross": (squares > gross_error**2 * bounds[:, None]).sum(axis=0) * 1.0,
        "intervals": has_interval.sum(axis=0) * 1.0,
        "covered": (has_interval & (abs(errors) <= _Z_95 * stds)).sum(axis=0) * 1.0,
        "doubtful": np.array(doubtful.sum() * 1.0),
        "doubtful_bound": bounds[doubtful].sum(axis=0),
    }


def add_sums(first: TrialSums | None, *later: TrialSums) -> TrialSums:
    """Add sums. In the order of the trials, this gives the same bits on any workers."""
    total, *parts = later if first is None else (first, *later)
    for part in parts:
        total = {name: total[name] + part[name] for name in part}
    return total
