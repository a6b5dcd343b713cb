"""Where along a series an estimator attains the bound: the region beyond its threshold."""

import numpy as np

from crlbkit.core.arrays import BoolArray, IntArray
from crlbkit.study.series import Series, runs_of_true, value_label
from crlbkit.study.significance import gaussian_log_mse_se
from crlbkit.study.statistics import DB, Statistics

NEAR_DB = 1.0
"""An MSE this close to the bound counts as attaining it: an efficiency of about 0.8."""


def allowance_db(results: Statistics) -> float:
    """Return two standard errors of an efficient estimator's measured MSE, in dB."""
    return 2 * DB * gaussian_log_mse_se(results.trials)


def near_but_failing(
    results: Statistics, series: Series, estimator: int, quantities: list[int]
) -> IntArray:
    """Return the points at which only failed trials keep an estimator from counting as near."""
    near, failing = _near_and_failing(results, series, estimator, quantities)
    return series.indices[near & failing]


def range_near_bound(
    results: Statistics, series: Series, estimator: int, quantities: list[int]
) -> str | None:
    """Say over which range an estimator stays near the bound; None if it is nowhere near.

    That is the run of points that reaches the end of the series, if it has more than one, or else
    the longest. A point with failed trials does not count, since those may have been the hard ones.
    """
    near, failing = _near_and_failing(results, series, estimator, quantities)
    attained = near & ~failing
    runs = runs_of_true(attained)
    if not len(runs):
        return None
    points = len(series.x)
    first, stop = runs[-1]
    if stop < points or stop - first == 1:
        first, stop = max(runs[::-1], key=np.ptp)  # of equally long runs, the last

    low, high = (value_label(results, series.name, series.x[i]) for i in (first, stop - 1))
    if stop - first == 1:
        text = f"at {series.name} = {low}"
        if points > 1 and len(runs) == 1:
            text += " only"
    elif stop == points:
        text = f"from {series.name} = {low} on"
    else:
        text = f"from {series.name} = {low} to {high}"

    others = int(attained.sum() - (stop - first))
    if others == 1:
        text += " and at 1 other point"
    elif others > 1:
        text += f" and at {others} other points"
    return text


def _near_and_failing(
    results: Statistics, series: Series, estimator: int, quantities: list[int]
) -> tuple[BoolArray, BoolArray]:
    """Mark the points of a series with an MSE near a trusted bound, and those with failures."""
    distance_db = abs(results.excess_db[series.indices, estimator][:, quantities])
    near = (distance_db <= NEAR_DB + allowance_db(results)).all(axis=1)
    failing = results.failures[series.indices, estimator][:, quantities].any(axis=1)
    return near & results.trusted[series.indices], failing
