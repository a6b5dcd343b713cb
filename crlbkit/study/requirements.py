"""What a study demands of its estimators: read from its file, and tested on its results."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import resolve
from crlbkit.core.units import format_value, parse_value, unit_of
from crlbkit.study.critical_values import critical_z
from crlbkit.study.design import Design
from crlbkit.study.named_bound import BOUND_KINDS, CRAMER_RAO, NamedBound
from crlbkit.study.scenario import Scenario
from crlbkit.study.series import point_label, value_label
from crlbkit.study.significance import allowed_failures, gaussian_log_mse_se, log_ratio_se
from crlbkit.study.spec import Requirement
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import StoredRequirement

# One gross error makes the MSE so uncertain that it would excuse itself. So its standard error
# counts only up to this multiple of what Gaussian errors would give.
_MAX_SE_OVER_GAUSSIAN = 2


class Verdict(NamedTuple):
    """A requirement in words, whether it was met, and the evidence."""

    statement: str
    met: bool
    evidence: str


class _Limit(NamedTuple):
    """A limit on a statistic, which is ``measured`` at each (point, estimator, quantity).

    The MSE is proportional to the statistic raised to ``mse_exponent``: 2 for the RMSE, and −1 for
    the efficiency.
    """

    statement: str
    value: float
    unit: str
    measured: FloatArray
    mse_exponent: int
    bound: NamedBound = CRAMER_RAO


def read_requirement(
    item: Requirement, labels: list[str], limits: Sequence[str], scenario: Scenario, design: Design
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
    if item.bound is not None:
        _check_bound(item, item.bound, limits)
    against = CRAMER_RAO if item.bound is None else BOUND_KINDS[item.bound]
    if item.min_efficiency is not None and against is CRAMER_RAO and scenario.why_no_bound:
        raise InputError(
            f"require: min_efficiency needs a bound. {scenario.why_no_bound} Add "
            'bound = "bayes" to the requirement, or use max_rmse.'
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
    for label, part in item.where.items():
        name = resolve(label, design.sweep, "require.where: the study does not sweep")
        unit = unit_of(name, scenario.units)
        ends = {
            k: parse_value(v, f"require.where.{name}", unit)
            for k, v in part.model_dump(exclude_none=True).items()
        }
        if not any(
            ends.get("min", -math.inf) <= v <= ends.get("max", math.inf) for v in design.sweep[name]
        ):
            raise InputError(
                f"require.where: no swept {name} lies there, so nothing would be checked."
            )
        found["where"][name] = ends
    return cast(StoredRequirement, found)


def _check_bound(item: Requirement, kind: str, limits: Sequence[str]) -> None:
    if kind not in BOUND_KINDS:
        raise InputError(f"require: there is no bound '{kind}'. {suggest(kind, BOUND_KINDS)}")
    if item.min_efficiency is None:
        raise InputError("require: bound names what min_efficiency is measured against. Add that.")
    if BOUND_KINDS[kind] is not CRAMER_RAO and kind not in limits:
        raise InputError(f'require: the study has no such bound. Add bounds = ["{kind}"].')


def verdicts(results: Statistics) -> Iterator[Verdict]:
    """Test each requirement. One counts as met unless the plain MSE contradicts it significantly.

    So a study's exit code does not depend on whether a control variate could be used.
    """
    return _verdicts(results.plain())


def missed_with_control_variate(results: Statistics) -> Iterator[Verdict]:
    """Yield the requirements that count as met, but which the sharper figure contradicts."""
    for plain, sharp in zip(verdicts(results), _verdicts(results), strict=True):
        if plain.met and not sharp.met:
            yield sharp


def _verdicts(results: Statistics) -> Iterator[Verdict]:
    for requirement in results.stored.study["require"]:
        points, scope = _points_in_scope(results, requirement)
        label, quantity = requirement["estimator"], requirement.get("quantity")
        estimator = results.estimators.index(label)
        names = [quantity] if quantity else results.quantities
        quantities = [results.quantities.index(name) for name in names]

        limits = list(_limits(results, requirement))
        found = [_test_limit(results, limit, points, estimator, quantities) for limit in limits]
        failures = results.failures[points, estimator][:, quantities].max(axis=1)
        if failures.any() or not limits:
            found.append(_test_failure_rate(results, requirement, points, failures))
        for verdict in found:
            yield verdict._replace(statement=verdict.statement + scope)


def _points_in_scope(results: Statistics, requirement: StoredRequirement) -> tuple[IntArray, str]:
    """Return the points that a requirement's ``where`` selects, and that condition in words."""
    selected = np.ones(len(results.trusted), dtype=bool)
    scope = ""
    for name, ends in requirement["where"].items():
        selected &= results.points[name] >= ends.get("min", -math.inf)
        selected &= results.points[name] <= ends.get("max", math.inf)
        for end, value in ends.items():
            relation = "≥" if end == "min" else "≤"
            scope += f", for {name} {relation} {value_label(results, name, value)}"
    return np.flatnonzero(selected), scope


def _name(results: Statistics, requirement: StoredRequirement) -> str:
    return results.names[results.estimators.index(requirement["estimator"])]


def _limits(results: Statistics, requirement: StoredRequirement) -> Iterator[_Limit]:
    name, quantity = _name(results, requirement), requirement.get("quantity")
    subject = f"for {name}, " + (f"the {quantity}" if quantity else "every")
    if "min_efficiency" in requirement:
        least = requirement["min_efficiency"]
        bound = BOUND_KINDS.get(requirement.get("bound", ""), CRAMER_RAO)
        against = f" against the {results.called(bound)}" if "bound" in requirement else ""
        statement = f"{subject} efficiency{against} is at least {least:g}"
        yield _Limit(statement, least, "", results.efficiency_against(bound), -1, bound)
    if "max_rmse" in requirement:
        most, unit = requirement["max_rmse"], results.unit(requirement["quantity"])
        statement = f"{subject} RMSE is at most {format_value(most, unit)}"
        yield _Limit(statement, most, unit, np.sqrt(results.best_mse), mse_exponent=2)


def _test_limit(
    results: Statistics, limit: _Limit, points: IntArray, estimator: int, quantities: list[int]
) -> Verdict:
    """Test a limit by a one-sided z-test on ln(MSE) at each point and quantity::

        z = ln(MSE / the MSE at the limit) / se(ln MSE)
          = mse_exponent · ln(measured / limit) / se(ln MSE)

    ln(MSE) is taken as normal, with the standard error of the delta method (`log_ratio_se`). The
    limit is missed if the largest z passes the Bonferroni-corrected `critical_z`, or if a value is
    missing.
    """
    measured = limit.measured[points, estimator][:, quantities]
    log_se = np.fmin(
        log_ratio_se(results, limit.bound)[points, estimator][:, quantities],
        _MAX_SE_OVER_GAUSSIAN * gaussian_log_mse_se(results.trials),
    )
    if results.bayes is not None:  # the scatter that not even the best estimator is free of
        log_se = np.fmax(log_se, results.bayes.log_mse_se[points][:, quantities])
    with np.errstate(all="ignore"):
        z = np.nan_to_num(limit.mse_exponent * np.log(measured / limit.value) / log_se, nan=np.inf)
    p, q = divmod(int(z.argmax()), len(quantities))
    worst, at = measured[p, q], point_label(results, points[p])
    subject = f"{results.quantities[quantities[q]]} at {at}"
    if np.isnan(worst):
        return Verdict(limit.statement, False, f"there is no value for {subject}")
    standard_error = worst * (log_se[p, q] / abs(limit.mse_exponent))
    evidence = (
        f"the worst is {format_value(worst, limit.unit, 3)} ± "
        f"{format_value(standard_error, limit.unit, 2)}, for {subject}"
    )
    return Verdict(limit.statement, bool(z.max() <= critical_z(z.size)), evidence)


def _test_failure_rate(
    results: Statistics, requirement: StoredRequirement, points: IntArray, failures: IntArray
) -> Verdict:
    """Test the number of failed trials at each point against `allowed_failures`."""
    rate = requirement["max_failure_rate"]
    statement = f"{_name(results, requirement)} fails in at most {rate:.3%} of trials"
    at = point_label(results, points[failures.argmax()])
    return Verdict(
        statement.replace(".000%", "%"),
        bool(failures.max() <= allowed_failures(rate, results.trials, len(points))),
        f"{failures.max()} of {results.trials} failed at {at}",
    )
