"""A study's points grouped into series along one swept value, and labels for them."""

from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.units import format_value
from crlbkit.study.statistics import Statistics


@dataclass(frozen=True)
class Series:
    """The points along the main swept value, in rising order: one curve of a figure.

    Attributes
    ----------
    name, x
        The main swept value, and what it is at each of these points.
    indices
        The index of each of these points in the study's arrays.
    setting
        The other swept value, as in ``sigma = 2``. Empty if the study sweeps only one.
    """

    name: str
    indices: IntArray
    x: FloatArray
    setting: str

    def qualifier(self, lead_in: str) -> str:
        """Return ``lead_in`` and the setting, as in `` at sigma = 2``; nothing if it has none."""
        return f"{lead_in}{self.setting}" if self.setting else ""


def value_label(results: Statistics, name: str, value: float) -> str:
    """Return one of the model's values with its unit."""
    return f"{value:.0f}" if name == "N" else format_value(value, results.unit(name))


def point_label(results: Statistics, point: int) -> str:
    """Return the swept values of a point, as in ``N = 500``."""
    return ", ".join(
        f"{name} = {value_label(results, name, values[point])}"
        for name, values in results.points.items()
    )


def all_series(results: Statistics) -> list[Series]:
    """Split the points into series. The main value is the one with more settings; of ties, N."""
    swept = results.points
    main = max(swept, key=lambda name: (len(set(swept[name].tolist())), name == "N"))
    order = np.argsort(swept[main], kind="stable")
    if len(swept) == 1:
        return [Series(main, order, swept[main][order], "")]
    (other,) = swept.keys() - {main}
    by_setting = {
        f"{other} = {value_label(results, other, value)}": order[swept[other][order] == value]
        for value in np.unique(swept[other])
    }
    return [
        Series(main, indices, swept[main][indices], setting)
        for setting, indices in by_setting.items()
    ]


def trusted_indices(results: Statistics, series: Series) -> IntArray:
    """Return the points of a series at which the bound is trusted."""
    return series.indices[results.trusted[series.indices]]


def featured_series(results: Statistics) -> Series:
    """Return the series that a report dwells on: the middle one of those with a trusted point."""
    every = all_series(results)
    candidates = [series for series in every if trusted_indices(results, series).size] or every
    return candidates[len(candidates) // 2]


def featured_point(results: Statistics) -> int:
    """Return the point that sentences quote: the largest trusted N, or else a middle one."""
    series = featured_series(results)
    indices = trusted_indices(results, series) if results.trusted.any() else series.indices
    return int(indices[-1 if series.name == "N" else len(indices) // 2])


def runs_of_true(flags: np.typing.ArrayLike) -> IntArray:
    """Return a row (first, stop) for each unbroken run of true flags; ``stop`` is past its end."""
    padded = np.concatenate([[0], flags, [0]])
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)
