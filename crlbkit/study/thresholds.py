"""Where along a series an estimator or a limit attains a bound: the region beyond a threshold."""

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.study.named_bound import BAYES, NamedBound
from crlbkit.study.series import Series, runs_of_true, value_label
from crlbkit.study.significance import below_limit, gaussian_log_mse_se, log_mse_se, log_ratio_se
from crlbkit.study.statistics import DB, Statistics

NEAR_DB = 1.0
"""An MSE this close to the bound counts as attaining it: an efficiency of about 0.8."""


def allowance_db(results: Statistics) -> FloatArray:
    """Return two of each MSE's own standard errors, in dB."""
    return 2 * DB * log_mse_se(results)


def attaining(
    results: Statistics, series: Series, estimator: int, quantities: list[int]
) -> BoolArray:
    """Mark the points of a series at which an estimator is near the bound.

    A point with failed trials does not count, since those may have been the hard ones.
    """
    near, failing = _near_and_failing(results, series, estimator, quantities)
    return near & ~failing


def near_but_failing(
    results: Statistics, series: Series, estimator: int, quantities: list[int]
) -> IntArray:
    """Return the points at which only failed trials keep an estimator from counting as near."""
    near, failing = _near_and_failing(results, series, estimator, quantities)
    return series.indices[near & failing]


def describe_range(results: Statistics, series: Series, attained: BoolArray) -> str | None:
    """Put the marked points of a series in words; None if there are none.

    Named is the run of points that reaches the end of the series, if it has more than one, or else
    the longest.
    """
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
    """Mark the points of a series with an MSE near a trusted bound, and those with failures.

    Where the Bayes limit has joined the bound, that shows it to be trustworthy too. Where a
    limit lies above it, an MSE can be near it only by a run's luck, or by a start at the truth.

    Gross errors make an MSE so uncertain that it would excuse itself. So its own error counts only
    up to that of an efficient estimator's plain mean.
    """
    allowed_db = np.fmin(allowance_db(results), 2 * DB * gaussian_log_mse_se(results.trials))
    is_near = abs(results.excess_db()) <= NEAR_DB + allowed_db
    near = is_near[series.indices, estimator][:, quantities].all(axis=1)
    failing = results.failures[series.indices, estimator][:, quantities].any(axis=1)
    trusted = results.trusted | joins_bound(results, BAYES, quantities)
    for limit in results.limits():
        trusted &= ~(over_bound_db(results, limit)[:, quantities] > NEAR_DB).any(axis=1)
    return near & trusted[series.indices], failing


def over_bound_db(results: Statistics, limit: NamedBound) -> FloatArray:
    """Return how far a limit lies above the Cramér–Rao bound, shaped (point, quantity)."""
    with np.errstate(all="ignore"):
        return np.asarray(DB * np.log(results.bounds[limit.column] / results.bound))


def joins_bound(results: Statistics, limit: NamedBound, quantities: list[int]) -> BoolArray:
    """Mark the points at which a limit is near the Cramér–Rao bound in all these quantities."""
    return np.asarray((abs(over_bound_db(results, limit)[:, quantities]) <= NEAR_DB).all(axis=1))


def limited_quantities(results: Statistics) -> list[int]:
    """Return the quantities that have a Bayes limit."""
    return np.flatnonzero(np.isfinite(results.bounds[BAYES.column]).any(axis=0)).tolist()


def bayes_allowance_db(results: Statistics, estimator: int) -> FloatArray:
    """Return two standard errors of the posterior mean's measured MSE, in dB.

    They are largest near a threshold, where a handful of gross errors decide the MSE. An MSE with
    a control variate is allowed only its own, if those are smaller.
    """
    assert results.bayes is not None
    log_se = results.bayes.log_mse_se
    own = np.fmin(log_se, log_ratio_se(results, BAYES)[:, estimator])
    return np.asarray(DB * np.log1p(2 * np.where(results.sharpened[:, estimator], own, log_se)))


def near_bayes_limit(results: Statistics, estimator: int, quantities: list[int]) -> BoolArray:
    """Mark the points with no failed trial and an MSE near the Bayes limit in these quantities."""
    near = results.excess_db(BAYES)[:, estimator] <= NEAR_DB + bayes_allowance_db(
        results, estimator
    )
    near &= ~below_limit(results, BAYES)[:, estimator] & (results.failures[:, estimator] == 0)
    near &= ~_clearly_beaten(results, estimator)
    return np.asarray(near[:, quantities].all(axis=1))


def _clearly_beaten(results: Statistics, estimator: int) -> BoolArray:
    """Mark where another estimator has an MSE lower by over `NEAR_DB` and two standard errors.

    The limit is lower still. Near a threshold, this paired comparison is far sharper than one with
    the limit itself.
    """
    beaten = np.zeros(results.bound.shape, dtype=bool)
    for other in {*results.estimators} - {*results.stored.started_at_truth}:
        ratio_db, se_db = results.compare(results.estimators[estimator], other)
        beaten |= ratio_db > np.maximum(NEAR_DB, 2 * se_db)
    return beaten
