"""What the results imply, allowing for Monte Carlo error."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.core.units import format_value
from crlbkit.study.statistics import DB, Statistics

NEAR_DB = 1.0
_FALSE_ALARMS = 0.002  # the chance that a set of tests, all of true statements, has one fail


@dataclass(frozen=True)
class Series:
    """The points along the main swept value, in rising order, at one setting of the other."""

    name: str
    places: IntArray
    x: FloatArray
    setting: str


def unit(results: Statistics, name: str) -> str:
    """Return the unit of a value or a quantity."""
    return str(results.stored.units.get(name, ""))


def show(results: Statistics, name: str, value: float) -> str:
    """Return a swept value with its unit."""
    return f"{value:.0f}" if name == "N" else format_value(value, unit(results, name))


def where(results: Statistics, place: int) -> str:
    """Return the swept values of a point, as in ``N = 500``."""
    return ", ".join(f"{k} = {show(results, k, v[place])}" for k, v in results.points.items())


def series(results: Statistics) -> list[Series]:
    """Split the points into series. The main value is the one with more settings; of ties, N."""
    name = max(results.points, key=lambda k: (len(set(results.points[k].tolist())), k == "N"))
    order = np.argsort(results.points[name], kind="stable")
    groups = {"": order}
    for other in results.points.keys() - {name}:
        values = results.points[other]
        groups = {
            f"{other} = {show(results, other, v)}": order[values[order] == v]
            for v in np.unique(values)
        }
    return [
        Series(name, places, results.points[name][places], label)
        for label, places in groups.items()
    ]


def deviations(tests: int) -> float:
    """Return how many standard errors make a difference significant, among so many tests."""
    return NormalDist().inv_cdf(1 - _FALSE_ALARMS / max(tests, 1))


def relative_error(results: Statistics) -> FloatArray:
    """Return the standard error of log(MSE), which is near normal where the MSE is skewed.

    A few trials can by chance look steady, so it is at least what Gaussian errors would give.
    """
    with np.errstate(all="ignore"):
        gaussian = np.sqrt(2 / (results.trials - results.failures))
        return np.asarray(np.fmax(results.mse_se / results.mse, gaussian))


def gap_db(results: Statistics) -> FloatArray:
    """Return how far each MSE lies above the bound, in dB."""
    with np.errstate(all="ignore"):
        return -DB * np.log(results.efficiency)


def significantly_below(results: Statistics, bound: FloatArray) -> BoolArray:
    """Mark each MSE that lies under a finite bound by more than chance allows."""
    with np.errstate(all="ignore"):
        ratio = results.mse / bound[:, None]
        # The cube root of a mean of squares is close to normal, even for a handful of trials.
        spread = relative_error(results) / 3
        below = np.cbrt(ratio) < 1 - spread**2 - deviations(ratio.size) * spread
        return np.asarray(below & np.isfinite(bound[:, None]))


def allowance_db(results: Statistics) -> float:
    """Return two standard errors of an efficient estimator's measured MSE."""
    return 2 * DB * math.sqrt(2 / results.trials)


def always_failing(results: Statistics) -> list[int]:
    """Return the estimators that gave no number in any trial."""
    return np.flatnonzero((results.failures == results.trials).all(axis=(0, 2))).tolist()


def _near_and_failing(
    results: Statistics, line: Series, estimator: int, quantities: list[int]
) -> tuple[BoolArray, BoolArray]:
    """Mark the points of a series with an MSE near a trusted bound, and those with failures."""
    gap = abs(gap_db(results)[line.places, estimator][:, quantities])
    near = (gap <= NEAR_DB + allowance_db(results)).all(axis=1) & results.trusted[line.places]
    return near, results.failures[line.places, estimator][:, quantities].any(axis=1)


def near_but_failing(
    results: Statistics, line: Series, estimator: int, quantities: list[int]
) -> IntArray:
    """Return the points at which only failed trials keep an estimator from counting as near."""
    near, failing = _near_and_failing(results, line, estimator, quantities)
    return line.places[near & failing]


def near_bound(
    results: Statistics, line: Series, estimator: int, quantities: list[int]
) -> str | None:
    """Say over which stretch an estimator stays near the bound: the last, or else the longest.

    A point with failed trials does not count, since those may have been the hard ones.
    """
    near, failing = _near_and_failing(results, line, estimator, quantities)
    good = np.concatenate([[0], near & ~failing, [0]])
    runs = np.flatnonzero(np.diff(good)).reshape(-1, 2)
    if not len(runs):
        return None
    first, stop = (
        runs[-1]
        if runs[-1, 1] == len(line.x) and np.ptp(runs[-1]) > 1
        else max(runs[::-1], key=np.ptp)
    )
    low, high = (show(results, line.name, line.x[i]) for i in (first, stop - 1))
    if first == stop - 1:
        stretch = f"at {line.name} = {low}" + " only" * (len(line.x) > 1 and len(runs) == 1)
    else:
        stretch = f"from {line.name} = {low} " + ("on" if stop == len(line.x) else f"to {high}")
    others = int(good.sum() - (stop - first))
    return stretch + f" and at {others} other point{'s' * (others > 1)}" * (others > 0)


def fitted_places(results: Statistics, line: Series) -> IntArray:
    """Return the points over which a rate is fitted: the last decade of N, where trusted."""
    return np.extract((line.x >= line.x[-1] / 10) & results.trusted[line.places], line.places)


def decay(
    results: Statistics, places: IntArray, values: FloatArray, errors: FloatArray | None = None
) -> tuple[float, float] | None:
    """Fit ``values ~ N**power``. Return the power and its standard error.

    That error is the larger of what the scatter and the ``errors`` of the logarithms imply.
    """
    usable = (values[places] > 0) & np.isfinite(values[places])
    x, y = np.log(results.points["N"][places][usable]), np.log(values[places][usable])
    if len(x) < 2:
        return None
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    power = float(weights @ y)
    scatter = (
        (y - y.mean() - power * (x - x.mean())).var()
        * len(x)
        / max(len(x) - 2, 1)
        * (weights @ weights)
    )
    expected = 0.0 if errors is None else ((weights * errors[places][usable]) ** 2).sum()
    return power, math.sqrt(max(scatter, expected))
