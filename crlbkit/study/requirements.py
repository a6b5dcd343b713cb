"""What a study demands of its estimators: read from its file, and judged by its results."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from crlbkit.core.arrays import IntArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import resolve
from crlbkit.core.units import format_value, parse_value, unit_of
from crlbkit.study.design import Design
from crlbkit.study.judging import deviations, relative_error, show, unit, where
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import Requirement
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import StoredRequirement


def read_requirement(
    item: Requirement, labels: list[str], scenario: Scenario, design: Design
) -> StoredRequirement:
    """Return a requirement with its names resolved and its values in the model's units."""
    if item.estimator not in labels:
        raise InputError(
            f"require: there is no estimator '{item.estimator}'. {suggest(item.estimator, labels)}"
        )
    found = item.model_dump(exclude_none=True)
    if item.quantity is not None:
        found["quantity"] = resolve(
            item.quantity, scenario.quantities, "require: there is no quantity"
        )
    if item.max_rmse is not None:
        if item.quantity is None:
            raise InputError("require: max_rmse is in one quantity's unit. Name the quantity.")
        found["max_rmse"] = parse_value(
            item.max_rmse, "require.max_rmse", unit_of(found["quantity"], scenario.units)
        )
        if found["max_rmse"] <= 0:
            raise InputError("require: max_rmse must be positive.")
    found["where"] = {}
    for label, limits in item.where.items():
        name = resolve(label, design.sweep, "require.where: the study does not sweep")
        its_unit = unit_of(name, scenario.units)
        ends = {
            k: parse_value(v, f"require.where.{name}", its_unit)
            for k, v in limits.model_dump(exclude_none=True).items()
        }
        if not any(
            ends.get("min", -math.inf) <= v <= ends.get("max", math.inf) for v in design.sweep[name]
        ):
            raise InputError(
                f"require.where: no swept {name} lies there, so nothing would be checked."
            )
        found["where"][name] = ends
    return cast(StoredRequirement, found)


def verdicts(results: Statistics) -> Iterator[tuple[str, bool, str]]:
    """Yield each requirement in words, whether it was met, and the evidence."""
    for wanted in results.stored.study["require"]:
        chosen = np.ones(len(results.trusted), dtype=bool)
        scope = ""
        for name, ends in wanted["where"].items():
            chosen &= (results.points[name] >= ends.get("min", -math.inf)) & (
                results.points[name] <= ends.get("max", math.inf)
            )
            scope += "".join(
                f", for {name} {'≥' if k == 'min' else '≤'} {show(results, name, v)}"
                for k, v in ends.items()
            )
        for statement, met, evidence in _demands(results, wanted, np.flatnonzero(chosen)):
            yield statement + scope, met, evidence


def _demands(
    results: Statistics, wanted: StoredRequirement, places: IntArray
) -> Iterator[tuple[str, bool, str]]:
    label, quantity = wanted["estimator"], wanted.get("quantity")
    columns = (
        [results.quantities.index(quantity)] if quantity else list(range(len(results.quantities)))
    )

    def pick(array: Any) -> Any:
        return array[:, results.estimators.index(label)][places][:, columns]

    # One gross error makes the MSE so uncertain that it would excuse itself.
    errors = np.fmin(pick(relative_error(results)), 2 * math.sqrt(2 / results.trials))
    mse = pick(results.mse)
    subject = f"{label}'s {quantity or 'every'}"
    limits = {}
    if "min_efficiency" in wanted:
        statement = f"{subject} efficiency is at least {wanted['min_efficiency']:g}"
        limits[statement] = (wanted["min_efficiency"], pick(results.efficiency), -1, "")
    if "max_rmse" in wanted:
        its_unit = unit(results, quantity or "")
        statement = f"{subject} RMSE is at most {format_value(wanted['max_rmse'], its_unit)}"
        limits[statement] = (wanted["max_rmse"], np.sqrt(mse), 2, its_unit)
    for statement, (limit, measured, power, its_unit) in limits.items():
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(power * np.log(measured / limit) / errors, nan=np.inf)
        p, q = divmod(int(excess.argmax()), len(columns))
        worst = f"{results.quantities[columns[q]]} at {where(results, places[p])}"
        if np.isnan(measured[p, q]):
            yield statement, False, f"there is no value for {worst}"
        else:
            value, error = (
                format_value(measured[p, q] * k, its_unit, d)
                for k, d in ((1, 3), (errors[p, q] / abs(power), 2))
            )
            yield (
                statement,
                bool(excess.max() <= deviations(excess.size)),
                f"the worst is {value} ± {error}, for {worst}",
            )

    allowed, failures = wanted["max_failure_rate"], pick(results.failures).max(axis=1)
    chance = deviations(len(places)) * math.sqrt(allowed * (1 - allowed) * results.trials)
    if failures.any() or not limits:
        statement = f"{label} fails in at most {allowed:.3%} of trials".replace(".000%", "%")
        evidence = (
            f"{failures.max()} of {results.trials} failed at "
            f"{where(results, places[failures.argmax()])}"
        )
        yield statement, bool(failures.max() <= allowed * results.trials + chance), evidence
