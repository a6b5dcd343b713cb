"""Users' own formulas: proved, agreeing numerically, or false with a counter-example."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import sympy as sp

from crlbkit.bounds.evaluator import BoundEvaluator, describe
from crlbkit.bounds.inversion import Uncertain
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.bounds.result import evaluate
from crlbkit.core.errors import InputError
from crlbkit.core.names import resolve
from crlbkit.models.files import Claim
from crlbkit.numeric.program import Program
from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.model import read_formula
from crlbkit.symbolic.rational import first_terms, is_zero
from crlbkit.symbolic.steps import N
from crlbkit.verification.checks import Check
from crlbkit.verification.multiprecision import value_or_limit
from crlbkit.verification.probing import claim_sizes, probes

TOLERANCE = 1e-7

_PROBES, _ENOUGH = 36, 5
_Function = Callable[[Mapping[str, float]], float]


@dataclass(frozen=True)
class _Side:
    """One side of a claim: its value, and where there is one, its formula or its leading term."""

    value: _Function
    formula: sp.Expr | None = None
    inputs: frozenset[str] = frozenset()
    negligible: _Function = lambda values: 0.0
    """The size under which a value counts as 0."""


def check_claim(evaluator: BoundEvaluator, claim: Claim, tolerance: float = TOLERANCE) -> Check:
    """Judge one claim, by an evaluator that takes the claim's ``known`` as known.

    Numbers go first, so that a slip in the algebra cannot prove a falsehood.
    """
    leading = claim.equals is None
    subject, truth = _truth(evaluator, claim)
    subject += " (leading term)" * leading + f" with {', '.join(claim.known)} known" * bool(
        claim.known
    )
    stated = _stated(evaluator, claim.leading if leading else claim.equals, subject)
    names = {*evaluator.needed, *stated.inputs}
    if not (sizes := claim_sizes(evaluator, claim.min_N)):
        raise InputError(f"min_N must be at most {evaluator.max_samples:,} for this model.")
    if leading:
        check = _compare_limits(subject, evaluator, names, truth, stated)
    else:
        check = _compare_values(
            subject,
            probes(evaluator, names, _PROBES, wide=True, sizes=sizes),
            truth,
            stated,
            tolerance,
        )
    provable = check.status == "agrees" and None not in (truth.formula, stated.formula)
    if provable and attempt(lambda: _same(truth.formula, stated.formula, leading)):
        return Check(subject, "symbolic", "proved", "claimed and derived are the same")
    return check


def _same(derived: sp.Expr, claimed: sp.Expr, leading: bool) -> bool:
    if not leading:
        return is_zero(derived - claimed)
    ratio = first_terms(claimed / derived, 1)
    return bool(ratio) and ratio[0][1] == 0 and is_zero(ratio[0][0] - 1)


def _truth(evaluator: BoundEvaluator, claim: Claim) -> tuple[str, _Side]:
    engine = evaluator if isinstance(evaluator, ModelEvaluator) else None
    if claim.bound is not None:
        name = resolve(claim.bound, evaluator.targets, "claim: there is no bound on")
        formula = None
        if engine and claim.equals is not None and (inverse := engine.information.inverse):
            formula = engine.information.expanded(inverse.bounds[name])
        elif (
            engine and claim.equals is None and engine.expansion and name in engine.expansion.terms
        ):
            coefficient, power = engine.expansion.terms[name][0]
            formula = engine.information.expanded(coefficient) * N**power
        return f"bound on {name}", _Side(partial(_settled_bound, evaluator, name), formula)
    if engine is None:
        raise InputError(f"For {evaluator.name}, only a bound can be claimed. Give bound.")
    information, unknown = engine.information, [s.name for s in engine.information.model.unknown]
    first, second = claim.fisher or claim.gradient or ("", "")
    j = unknown.index(resolve(second, unknown, "claim: there is no unknown"))
    if claim.gradient:
        name = resolve(first, evaluator.targets, "claim: there is no quantity")
        side = _Side(
            lambda v: float(engine.precise.gradients(v)[name][j]), information.gradients[name][j]
        )
        return f"gradient of {name} by {unknown[j]}", side
    i = unknown.index(resolve(first, unknown, "claim: there is no unknown"))

    @lru_cache(maxsize=1)
    def matrix(*items: tuple[str, float]) -> Uncertain:
        return engine.fisher(dict(items))

    def entry(values: Mapping[str, float], row: int = i, column: int = j) -> float:
        return float(matrix(*values.items()).value[row, column])

    def negligible(values: Mapping[str, float]) -> float:
        size = math.sqrt(abs(entry(values, i, i))) * math.sqrt(abs(entry(values, j, j)))
        return max(1e-11 * size, float(matrix(*values.items()).error[i, j]))

    formula = None if information.fisher is None else information.expanded(information.fisher[i, j])
    return f"Fisher entry ({unknown[i]}, {unknown[j]})", _Side(
        entry, formula, negligible=negligible
    )


def _settled_bound(evaluator: BoundEvaluator, name: str, values: Mapping[str, float]) -> float:
    """Return a variance, or NaN if it is in doubt and so can neither confirm nor refute."""
    result = evaluate(evaluator, values)
    return math.nan if result._error.get(name) else float(result.variance[name])


def _stated(evaluator: BoundEvaluator, formula: Any, subject: str) -> _Side:
    def known_name(name: str) -> str:
        return resolve(name, evaluator.names, f"{evaluator.name} has no value")

    if callable(formula) and not isinstance(formula, sp.Basic):
        # A trailing underscore lets a keyword such as lambda name an argument.
        arguments = {
            a: known_name(a.removesuffix("_")) for a in inspect.signature(formula).parameters
        }

        def call(values: Mapping[str, float]) -> float:
            return float(
                formula(
                    **{a: int(values[k]) if k == "N" else values[k] for a, k in arguments.items()}
                )
            )

        return _Side(call, None, frozenset(arguments.values()))
    expression = read_formula(
        formula,
        f"The claim on the {subject}",
        lambda name: N if known_name(name) == "N" else sp.Symbol(known_name(name), real=True),
    )
    inputs = frozenset(symbol.name for symbol in expression.free_symbols)
    return _Side(partial(value_or_limit, expression), expression, inputs)


def _pair(truth: _Side, stated: _Side, values: Mapping[str, float]) -> tuple[float, float] | None:
    """Return the claimed and the true value, or None where the model has no finite one."""
    try:
        true = truth.value(values)
    except InputError:
        return None
    if not (true == 0 or 1e-250 < abs(true) < 1e250):
        return None
    try:
        claimed = stated.value(values)
        return (true if abs(claimed - true) <= truth.negligible(values) else claimed), true
    except OverflowError:
        return None
    except ZeroDivisionError:
        return math.nan, true


def _ratio(claimed: float, true: float) -> float:
    return claimed / true if true else 1.0 if claimed == 0 else math.inf


def _refuted(subject: str, tried: list[tuple[dict[str, float], float, float]], wrong: int) -> Check:
    values, claimed, true = tried[wrong]
    ratio = _ratio(claimed, true)
    constant = len(tried) > 1 and all(
        math.isclose(_ratio(c, t), ratio, rel_tol=1e-6) for _, c, t in tried
    )
    shown = f"{ratio:.6g}" if abs(ratio - 1) > 1e-5 else f"1{ratio - 1:+.2g}"
    evidence = f"at {describe(values)} it gives {claimed:.8g}, not {true:.8g}: a ratio of {shown}"
    return Check(subject, "numeric", "false", evidence + ", as at every point tried" * constant)


def _undecided(subject: str, count: int) -> Check:
    evidence = (
        f"the true value is finite at only {count} of the points tried; check [values] and known"
    )
    return Check(subject, "numeric", "undecided", evidence)


def _compare_values(
    subject: str, points: Iterable[dict[str, float]], truth: _Side, stated: _Side, tolerance: float
) -> Check:
    tried = [(values, *pair) for values in points if (pair := _pair(truth, stated, values))]
    errors = [abs(_ratio(claimed, true) - 1) for _, claimed, true in tried]
    for place, error in enumerate(errors):
        if not error <= tolerance:
            return _refuted(subject, tried, place)
    if len(tried) < _ENOUGH:
        return _undecided(subject, len(tried))
    largest = max(values["N"] for values, _, _ in tried)
    evidence = f"relative error {max(errors):.0e} over {len(tried)} points, up to N = {largest:g}"
    return Check(subject, "numeric", "agrees", evidence)


def _far_points(
    evaluator: BoundEvaluator, names: set[str], closed: bool
) -> Iterator[dict[str, float]]:
    """Yield values with N as large as the model goes.

    Each geometric term fades or grows as it does at the defaults, since the leading term differs
    between the two. A growing one is followed only as far as float64 reaches.
    """
    sums = evaluator.information.sums if isinstance(evaluator, ModelEvaluator) else None
    ratios = Program(
        sorted(
            {r for total in (sums or {}).values() for r in total.ratios}, key=sp.default_sort_key
        )
    )
    size, sides = 10**15 if closed else min(2**17, evaluator.max_samples), None
    for values in probes(evaluator, names, 12 if closed else 3, wide=False, sizes=[size]):
        growth = [math.log(abs(ratio) or 1e-300) for ratio in ratios(values)]
        sides = sides or [rate > 0 for rate in growth]
        if sides == [rate > 0 for rate in growth]:
            yield values | {"N": min([size, *(2 + 300 // rate for rate in growth if rate > 0)])}


def _compare_limits(
    subject: str, evaluator: BoundEvaluator, names: set[str], truth: _Side, stated: _Side
) -> Check:
    """Follow the ratio of claimed to true over the last doubling of N."""
    closed = evaluator.max_samples > 10**12
    tolerance, tried, earlier = 1e-6 if closed else 1e-2, [], []
    for values in _far_points(evaluator, names, closed):
        half, pair = (_pair(truth, stated, values | {"N": values["N"] // k}) for k in (2, 1))
        if half and pair:
            tried.append((values, *pair))
            earlier.append(_ratio(*half))
    unsure = None
    for place, ((values, claimed, true), before) in enumerate(zip(tried, earlier, strict=True)):
        ratio = _ratio(claimed, true)
        if abs(ratio - 1) <= tolerance or (
            not closed and abs(2 * ratio - before - 1) <= tolerance / 10
        ):
            continue
        # Even a ratio that closes in as slowly as 1/log(N) moves by more than a fiftieth.
        settled = not abs(ratio - before) > abs(ratio - 1) / 50
        runs_away = not (0.7 * min(before, 1) < ratio < 1.4 * max(before, 1))
        if settled or runs_away:
            return _refuted(subject, tried, place)
        unsure = f"the ratio is {ratio:.7g} at {describe(values)}, and still moving"
    if unsure or not tried:
        return Check(subject, "numeric", "undecided", unsure) if unsure else _undecided(subject, 0)
    evidence = (
        f"the ratio tends to 1 within {tolerance:.0e}, followed to N = {tried[0][0]['N']:.3g} at "
        f"{len(tried)} points"
    )
    return Check(subject, "numeric", "agrees", evidence)
