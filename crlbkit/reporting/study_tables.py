"""The tables of a study's report."""

import itertools
import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from crlbkit.core.tables import Table, distinct
from crlbkit.core.units import format_value, format_with_error
from crlbkit.study.power_laws import fit_power_law, last_decade
from crlbkit.study.series import Series, all_series, value_label
from crlbkit.study.significance import log_mse_se
from crlbkit.study.statistics import Statistics
from crlbkit.study.thresholds import near_but_failing, range_near_bound

_NONE = "–"
_T = TypeVar("_T")


def _shown_points(results: Statistics) -> Iterator[int]:
    """Yield up to four points of up to three series, trusted ones where there are any."""
    for line in some(all_series(results), 3):
        trusted = line.indices[results.trusted[line.indices]]
        yield from some(list(trusted if len(trusted) else line.indices), 4)


def some(items: list[_T], most: int) -> list[_T]:
    """Return at most so many items, evenly spread, with the first and the last."""
    return [items[i] for i in sorted(set(np.linspace(0, len(items) - 1, most).round().astype(int)))]


def _swept(results: Statistics, place: int) -> list[str]:
    mark = "" if results.trusted[place] else " (not trusted)"
    *others, last = (
        value_label(results, name, values[place]) for name, values in results.points.items()
    )
    return [*others, last + mark]


def _header(results: Statistics, *first: str) -> list[str]:
    """Return the given column names, then one for each quantity."""
    return [*first, *distinct(results.quantities, first, "quantity ")]


def efficiency(results: Statistics) -> Table:
    """Return bound / MSE at a few points."""
    errors = results.efficiency * log_mse_se(results)
    rows = [
        [
            *_swept(results, p),
            label,
            *map(format_with_error, results.efficiency[p, e], errors[p, e]),
        ]
        for p in _shown_points(results)
        for e, label in enumerate(results.estimators)
    ]
    align = "r" * len(results.points) + "l" + "r" * len(results.quantities)
    header = _header(results, "estimator")
    return Table([*distinct(results.points, header, "swept "), *header], rows, align)


def errors(results: Statistics, p: int) -> Table:
    """Return the RMS error, bias, gross errors and failures at one point."""
    rows = []
    for (q, name), (e, label) in itertools.product(
        enumerate(results.quantities), enumerate(results.estimators)
    ):
        at, its_unit = (p, e, q), results.unit(name)
        rmse, bound = math.sqrt(results.mse[at]), math.sqrt(results.bound[p, q])
        rows.append(
            [
                name,
                label,
                format_with_error(rmse, results.mse_se[at] / (2 * rmse or 1), its_unit),
                format_value(bound, its_unit, 3) if math.isfinite(bound) else _NONE,
                format_with_error(results.bias[at], results.bias_se[at], its_unit),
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
    rows = [
        [
            first,
            second,
            *(
                f"{d:.2f} ± {e:.2f} dB" if math.isfinite(d + e) else _NONE
                for d, e in zip(*(a[p] for a in results.compare(first, second)), strict=True)
            ),
        ]
        for first, second in itertools.combinations(results.estimators, 2)
    ]
    return Table(
        _header(results, "estimator", "against"), rows, "ll" + "r" * len(results.quantities)
    )


def thresholds(results: Statistics) -> Table:
    """Return where each estimator stays near the bound."""
    lines = some(all_series(results), 6)
    quantities = range(len(results.quantities))
    rows = [
        [line.setting, label, *(_stretch(results, line, e, q) for q in quantities)]
        for line in lines
        for e, label in enumerate(results.estimators)
    ]
    if lines[0].setting:
        return Table(_header(results, "at", "estimator"), rows)
    return Table(_header(results, "estimator"), [row[1:] for row in rows])


def _stretch(results: Statistics, line: Series, estimator: int, quantity: int) -> str:
    if stretch := range_near_bound(results, line, estimator, [quantity]):
        return stretch
    if near_but_failing(results, line, estimator, [quantity]).size:
        return "only where trials failed"
    if (results.failures[line.indices, estimator, quantity] == results.trials).all():
        return "every trial failed"
    return "nowhere"


def rates(results: Statistics, line: Series) -> Table:
    """Return the power of N at which each MSE falls, beside the bound's."""
    places, spread = last_decade(results, line), log_mse_se(results)
    derived = results.stored.derived_powers
    columns = range(len(results.quantities))
    of_bound = (fit_power_law(results, places, results.bound[:, q]) for q in columns)
    rows = [
        [
            "bound, derived for large N",
            *(f"{derived[k]:g}" if k in derived else _NONE for k in results.quantities),
        ],
        ["bound, over these N", *(f"{fit[0]:.2f}" if fit else _NONE for fit in of_bound)],
    ]
    for e, label in enumerate(results.estimators):
        fits = (
            fit_power_law(results, places, results.mse[:, e, q], spread[:, e, q]) for q in columns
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
    header = [*distinct(results.points, results.estimators, "swept "), *results.estimators]
    return Table(header, rows, "r" * len(header))


def settings(results: Statistics) -> Table:
    """Return the study's values, sweep and estimators."""
    study, rows = results.stored.study, []
    for name, value in study["values"].items():
        if isinstance(value, dict):
            kind, ends = next(iter(value.items()))
            first, second = (value_label(results, name, end) for end in ends)
            text = (
                f"normal, mean {first}, std {second}"
                if kind == "normal"
                else f"{kind.replace('_', '-')} from {first} to {second}"
            )
            rows.append([name, text + ", with a random sign" * value["random_sign"]])
        else:
            rows.append([name, value_label(results, name, float(value))])
    for name, values in study["sweep"].items():
        low, high = (value_label(results, name, end(values)) for end in (min, max))
        rows.append(
            [name, f"{len(values)} values from {low} to {high}" if len(values) > 1 else low]
        )
    rows += [["taken as known", name] for name in study["known"]]
    for entry in study["estimators"]:
        if entry["use"] != entry["label"] or entry["settings"]:
            rows.append(
                [
                    entry["label"],
                    ", ".join(
                        [entry["use"], *(f"{k} = {v}" for k, v in entry["settings"].items())]
                    ),
                ]
            )
    return Table(["name", "value"], rows)
