"""The tables of a study's report.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from crlbkit.core.tables import Table, distinct
from crlbkit.core.units import format_value, format_with_error
from crlbkit.study.gaps import compared
from crlbkit.study.named_bound import BAYES, CRAMER_RAO, NamedBound
from crlbkit.study.power_laws import fit_power_law, last_decade
from crlbkit.study.series import Series, all_series, trusted_indices, value_label
from crlbkit.study.significance import log_mse_se, log_ratio_se
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.thresholds import attaining, describe_range, joins_bound, near_but_failing
from crlbkit.study.words import Words

_NONE = "–"
SHARPENED = "†"
"""Follows a figure that uses the control variate."""
# What keeps a table to about a page. The CSV files have every number.
_MAX_SERIES, _MAX_POINTS_PER_SERIES = 3, 4
_MAX_THRESHOLD_SERIES = _MAX_BAYES_POINTS = 6
_T = TypeVar("_T")


def _shown_points(results: Statistics) -> Iterator[int]:
    """Yield a few points of a few series, trusted ones where there are any."""
    for series in thinned(all_series(results), _MAX_SERIES):
        trusted = trusted_indices(results, series)
        yield from thinned(
            list(trusted if len(trusted) else series.indices), _MAX_POINTS_PER_SERIES
        )


def thinned(items: list[_T], most: int) -> list[_T]:
    """Return at most so many items, evenly spaced, with the first and the last."""
    return [items[i] for i in sorted(set(np.linspace(0, len(items) - 1, most).round().astype(int)))]


def _swept(results: Statistics, point: int) -> list[str]:
    mark = "" if results.trusted[point] else " (not trusted)"
    *others, last = (
        value_label(results, name, values[point]) for name, values in results.points.items()
    )
    return [*others, last + mark]


def _header(results: Statistics, *first: str) -> list[str]:
    """Return the given column names, then one for each quantity."""
    return [*first, *distinct(results.quantities, first, "quantity ")]


def _marked(cells: Iterable[str], sharpened: Iterable[bool]) -> list[str]:
    return [
        f"{cell} {SHARPENED}" if is_sharpened and cell != _NONE else cell
        for cell, is_sharpened in zip(cells, sharpened, strict=True)
    ]


def efficiency(results: Statistics) -> Table:
    """Return bound / MSE at a few points. Its standard error is efficiency · se(ln MSE)."""
    values = results.efficiency_against(CRAMER_RAO)
    errors = values * log_mse_se(results)
    rows = [
        [
            *_swept(results, p),
            label,
            *_marked(map(format_with_error, values[p, e], errors[p, e]), results.sharpened[p, e]),
        ]
        for p in _shown_points(results)
        for e, label in enumerate(results.names)
    ]
    align = "r" * len(results.points) + "l" + "r" * len(results.quantities)
    header = _header(results, "estimator")
    return Table([*distinct(results.points, header, "swept "), *header], rows, align)


def errors(results: Statistics, p: int) -> Table:
    """Return the RMS error, bias, gross errors and failures at one point.

    By the delta method, se(RMSE) = se(MSE) / (2 · RMSE).
    """
    rows = []
    for (q, name), (e, label) in itertools.product(
        enumerate(results.quantities), enumerate(results.names)
    ):
        at, unit = (p, e, q), results.unit(name)
        rmse, bound = math.sqrt(results.best_mse[at]), math.sqrt(results.bound[p, q])
        rms_error = format_with_error(rmse, results.best_mse_se[at] / (2 * rmse or 1), unit)
        rows.append(
            [
                name,
                label,
                *_marked([rms_error], [results.sharpened[at]]),
                format_value(bound, unit, 3) if math.isfinite(bound) else _NONE,
                format_with_error(results.bias[at], results.bias_se[at], unit),
                f"{results.gross_rate[at]:.1%}" if math.isfinite(results.gross_rate[at]) else _NONE,
                str(results.failures[at]),
            ]
        )
    return Table(
        ["quantity", "estimator", "RMS error", "bound", "bias", "gross", "failures"],
        rows,
        "llrrrrr",
    )


def comparisons(results: Statistics, p: int) -> Table:
    """Return each pair's MSE ratio at one point."""
    rows = []
    for a, b in itertools.combinations(range(len(results.estimators)), 2):
        ratios_db, errors_db, sharpened = compared(results, a, b)
        cells = _marked(map(_decibels, ratios_db[p], errors_db[p]), sharpened[p])
        rows.append([results.names[a], results.names[b], *cells])
    return Table(
        _header(results, "estimator", "against"), rows, "ll" + "r" * len(results.quantities)
    )


def thresholds(results: Statistics) -> Table:
    """Return where each limit and each estimator stays near the Cramér–Rao bound."""
    quantities, rows = range(len(results.quantities)), []
    for series in thinned(all_series(results), _MAX_THRESHOLD_SERIES):
        for limit in results.limits():
            cells = (_joining_cell(results, series, limit, q) for q in quantities)
            rows.append([series.setting, limit.label, *cells])
        for e, label in enumerate(results.names):
            cells = (_threshold_cell(results, series, e, q) for q in quantities)
            rows.append([series.setting, label, *cells])
    if rows[0][0]:
        return Table(_header(results, "at", "estimator"), rows)
    return Table(_header(results, "estimator"), [row[1:] for row in rows])


def _joining_cell(results: Statistics, series: Series, limit: NamedBound, quantity: int) -> str:
    if np.isnan(results.bounds[limit.column][series.indices, quantity]).all():
        return _NONE
    joined = joins_bound(results, limit, [quantity])[series.indices]
    return describe_range(results, series, joined) or "nowhere"


def against_bayes_limit(results: Statistics, series: Series) -> Table:
    """Return the Bayes limit as an RMS error, and each estimator's MSE over it, at a few points."""
    limit, limit_se = results.bounds[BAYES.column], results.bound_bayes_se
    excess_db, se_db = results.excess_db(BAYES), DB * log_ratio_se(results, BAYES)
    rows = []
    for p in thinned(list(series.indices), _MAX_BAYES_POINTS):
        at = value_label(results, series.name, results.points[series.name][p])
        root = np.sqrt(limit[p])
        cells = [
            format_with_error(root[q], limit_se[p, q] / (2 * root[q]), results.unit(name))
            for q, name in enumerate(results.quantities)
        ]
        if results.bayes and results.bayes.withheld[p]:
            cells = ["failed its check"] * len(cells)
        rows.append([at, "the limit, as RMS error", *cells])
        rows += [
            [
                at,
                label,
                *_marked(map(_decibels, excess_db[p, e], se_db[p, e]), results.sharpened[p, e]),
            ]
            for e, label in enumerate(results.names)
        ]
    header = _header(results, "estimator")
    align = "rl" + "r" * len(results.quantities)
    return Table([*distinct([series.name], header, "swept "), *header], rows, align)


def _decibels(value: float, error: float) -> str:
    return f"{value:.2f} ± {error:.2f} dB" if math.isfinite(value + error) else _NONE


def _threshold_cell(results: Statistics, series: Series, estimator: int, quantity: int) -> str:
    attained = attaining(results, series, estimator, [quantity])
    if near_range := describe_range(results, series, attained):
        return near_range
    if near_but_failing(results, series, estimator, [quantity]).size:
        return "only where trials failed"
    if (results.failures[series.indices, estimator, quantity] == results.trials).all():
        return "every trial failed"
    return "nowhere"


def rates(results: Statistics, series: Series) -> Table:
    """Return the power of N at which each MSE falls, beside the bound's."""
    indices, log_se = last_decade(results, series), log_mse_se(results)
    derived = results.stored.derived_powers
    columns = range(len(results.quantities))
    of_bound = (fit_power_law(results, indices, results.bound[:, q]) for q in columns)
    rows = [
        [
            "bound, derived for large N",
            *(f"{derived[k]:g}" if k in derived else _NONE for k in results.quantities),
        ],
        ["bound, over these N", *(f"{fit[0]:.2f}" if fit else _NONE for fit in of_bound)],
    ]
    for e, label in enumerate(results.names):
        fits = (
            fit_power_law(results, indices, results.best_mse[:, e, q], log_se[:, e, q])
            for q in columns
        )
        rows.append([label, *(f"{fit[0]:.2f} ± {fit[1]:.2f}" if fit else _NONE for fit in fits)])
    return Table(_header(results, "power of N"), rows, "l" + "r" * len(results.quantities))


def times(results: Statistics) -> Table:
    """Return the mean time of one estimate at a few points."""
    rows = [
        [
            *_swept(results, p),
            *(format_value(s, "s", 2) if math.isfinite(s) else _NONE for s in results.seconds[p]),
        ]
        for p in _shown_points(results)
    ]
    header = [*distinct(results.points, results.names, "swept "), *results.names]
    return Table(header, rows, "r" * len(header))


def settings(results: Statistics) -> Table:
    """Return the study's values, sweep and estimators."""
    study, words, rows = results.stored.study, Words(results), []
    for name, value in study["values"].items():
        if isinstance(value, dict):
            rows.append([words.title(name), _distribution(results, name, value)])
        else:
            rows.append([words.title(name), value_label(results, name, float(value))])
    for name, values in study["sweep"].items():
        low, high = (value_label(results, name, end(values)) for end in (min, max))
        rows.append(
            [
                words.title(name),
                f"{len(values)} values from {low} to {high}" if len(values) > 1 else low,
            ]
        )
    for name, ends in study.get("ranges", {}).items():
        low, high = (value_label(results, name, end) for end in ends)
        rows.append([words.sentence(f"search for {name}"), f"from {low} to {high}"])
    rows += [["taken as known", words.title(name)] for name in study["known"]]
    for entry in study["estimators"]:
        if entry["use"] != entry["label"] or entry["settings"]:
            given = [f"{name} = {value}" for name, value in entry["settings"].items()]
            rows.append([entry["label"], ", ".join([entry["use"], *given])])
    return Table(["name", "value"], rows)


def _distribution(results: Statistics, name: str, draw: dict[str, Any]) -> str:
    """Describe how a value is drawn, from its table in the study."""
    kind, numbers = next(iter(draw.items()))
    first, second = (value_label(results, name, number) for number in numbers)
    if kind == "normal":
        text = f"normal, mean {first}, std {second}"
    else:
        text = f"{kind.replace('_', '-')} from {first} to {second}"
    return f"{text}, with a random sign" if draw["random_sign"] else text
