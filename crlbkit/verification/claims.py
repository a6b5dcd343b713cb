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
from crlbkit.symbolic.model import read_claim, totals_of
from crlbkit.symbolic.nodes import StepSum
from crlbkit.symbolic.rational import first_terms, is_zero
from crlbkit.symbolic.reader import read_formula
from crlbkit.symbolic.steps import N
from crlbkit.verification.checks import Check
from crlbkit.verification.multiprecision import value_or_limit
from crlbkit.verification.probing import claim_sizes, probes

TOLERANCE = 1e-7

_PROBES = 36  # points at which a claim is tried: each of the usual sizes about three times
_LONGEST_CLAIMED_SUM = 100  # each term is evaluated in mpmath, twice at every point
_MIN_AGREEING = 5  # agreement at fewer points than this decides nothing
_NEGLIGIBLE_CORRELATION = 1e-11  # a Fisher entry under this share of √(Fᵢᵢ·Fⱼⱼ) counts as 0
_LARGEST = 1e250  # beyond this and its inverse, a claim's own arithmetic may leave float64's range

# A leading term is followed to a vast N if the bound has a closed form. A bound that must be summed
# costs time with N, so it gets a smaller N, fewer points and a wider tolerance.
_CLOSED_FORM_N, _CLOSED_FORM_PROBES, _CLOSED_FORM_TOLERANCE = 10**15, 12, 1e-6
_SUMMED_N, _SUMMED_PROBES, _SUMMED_TOLERANCE = 2**17, 3, 1e-2
_MAX_EXPONENT = 300  # a geometric term is followed to exp(300), whose square float64 still holds
# Over a doubling of N, even a ratio that nears 1 as slowly as 1/log(N) closes more of its distance.
_SLOWEST_APPROACH = 1 / 50
# A ratio that moves away from 1 by these factors in a doubling goes as about N^(±1/2) or faster.
_DIVERGING_DOWN, _DIVERGING_UP = 0.7, 1.4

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
    subject, true_side = _true_side(evaluator, claim)
    if leading:
        subject += " (leading term)"
    if claim.known:
        subject += f" with {', '.join(claim.known)} known"
    claimed_side = _claimed_side(evaluator, claim.leading if leading else claim.equals, subject)
    names = {*evaluator.needed, *claimed_side.inputs}
    sizes = claim_sizes(evaluator, claim.min_N)
    if not sizes:
        raise InputError(f"min_N must be at most {evaluator.max_samples:,} for this model.")
    if claimed_side.formula is not None and claimed_side.formula.has(StepSum):
        sizes = [min(size, max(_LONGEST_CLAIMED_SUM, claim.min_N)) for size in sizes]
    if leading and not evaluator.extends:
        raise InputError("With data, N cannot grow, so there is no leading term. Use equals.")
    if leading:
        check = _compare_limits(subject, evaluator, names, true_side, claimed_side)
    else:
        check = _compare_values(
            subject,
            probes(evaluator, names, _PROBES, wide=True, sizes=sizes),
            true_side,
            claimed_side,
            tolerance,
        )
    provable = check.status == "agrees" and None not in (true_side.formula, claimed_side.formula)
    if provable and attempt(lambda: _same(true_side.formula, claimed_side.formula, leading)):
        return Check(subject, "symbolic", "proved", "claimed and derived are the same")
    return check


def _same(derived: sp.Expr, claimed: sp.Expr, leading: bool) -> bool:
    if not leading:
        return is_zero(derived - claimed)
    ratio = first_terms(claimed / derived, 1)
    return bool(ratio) and ratio[0][1] == 0 and is_zero(ratio[0][0] - 1)


def _true_side(evaluator: BoundEvaluator, claim: Claim) -> tuple[str, _Side]:
    """Return what a claim is about, in words, and the model's own value of that."""
    if claim.bound is not None:
        name = resolve(claim.bound, evaluator.targets, "claim: there is no bound on")
        formula = _bound_formula(evaluator, name, leading=claim.equals is None)
        return f"bound on {name}", _Side(partial(_settled_bound, evaluator, name), formula)
    if not isinstance(evaluator, ModelEvaluator):
        raise InputError(f"For {evaluator.name}, only a bound can be claimed. Give bound.")
    unknown = [symbol.name for symbol in evaluator.information.model.unknown]
    first, second = claim.fisher or claim.gradient or ("", "")
    j = unknown.index(resolve(second, unknown, "claim: there is no unknown"))
    if claim.gradient:
        name = resolve(first, evaluator.information.gradients, "claim: there is no quantity")
        return f"gradient of {name} by {unknown[j]}", _gradient_entry(evaluator, name, j)
    i = unknown.index(resolve(first, unknown, "claim: there is no unknown"))
    return f"Fisher entry ({unknown[i]}, {unknown[j]})", _fisher_entry(evaluator, i, j)


def _bound_formula(evaluator: BoundEvaluator, name: str, leading: bool) -> sp.Expr | None:
    """Return a bound's derived formula, or its leading term; None if there is none."""
    if not isinstance(evaluator, ModelEvaluator):
        return None
    information = evaluator.information
    if parts := totals_of(information.model).get(name):
        formulas = [_bound_formula(evaluator, part, leading) for part in parts]
        return None if None in formulas else sp.Add(*formulas)
    if not leading:
        inverse = information.inverse
        return information.expanded(inverse.bounds[name]) if inverse else None
    if not evaluator.expansion or name not in evaluator.expansion.terms:
        return None
    coefficient, power = evaluator.expansion.terms[name][0]
    return information.expanded(coefficient) * N**power


def _gradient_entry(evaluator: ModelEvaluator, name: str, j: int) -> _Side:
    return _Side(
        lambda values: float(evaluator.precise.gradients(values)[name][j]),
        evaluator.information.gradients[name][j],
    )


def _fisher_entry(evaluator: ModelEvaluator, i: int, j: int) -> _Side:
    @lru_cache(maxsize=1)
    def matrix(*items: tuple[str, float]) -> Uncertain:
        return evaluator.fisher(dict(items))

    def entry(values: Mapping[str, float], row: int = i, column: int = j) -> float:
        return float(matrix(*values.items()).value[row, column])

    def negligible(values: Mapping[str, float]) -> float:
        size = math.sqrt(abs(entry(values, i, i))) * math.sqrt(abs(entry(values, j, j)))
        return max(_NEGLIGIBLE_CORRELATION * size, float(matrix(*values.items()).error[i, j]))

    information = evaluator.information
    formula = None if information.fisher is None else information.expanded(information.fisher[i, j])
    return _Side(entry, formula, negligible=negligible)


def _settled_bound(evaluator: BoundEvaluator, name: str, values: Mapping[str, float]) -> float:
    """Return a variance, or NaN if it is in doubt and so can neither confirm nor refute."""
    result = evaluate(evaluator, values)
    return math.nan if result._error.get(name) else float(result.variance[name])


def _claimed_side(evaluator: BoundEvaluator, formula: Any, subject: str) -> _Side:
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
    where = f"The claim on the {subject}"
    if isinstance(evaluator, ModelEvaluator):
        expression = read_claim(evaluator.information.model, formula, where)
    else:
        symbols = {name: sp.Symbol(name, real=True) for name in evaluator.names} | {"N": N}
        expression = read_formula(formula, where, lambda name: symbols[known_name(name)])
    inputs = frozenset(symbol.name for symbol in expression.free_symbols)
    return _Side(partial(value_or_limit, expression), expression, inputs)


def _both_values(
    true_side: _Side, claimed_side: _Side, values: Mapping[str, float]
) -> tuple[float, float] | None:
    """Return the claimed and the true value, or None where the model has no finite one."""
    try:
        true = true_side.value(values)
    except InputError:
        return None
    if not (true == 0 or 1 / _LARGEST < abs(true) < _LARGEST):
        return None
    try:
        claimed = claimed_side.value(values)
        return (true if abs(claimed - true) <= true_side.negligible(values) else claimed), true
    except OverflowError:
        return None
    except ZeroDivisionError:
        return math.nan, true


def _ratio(claimed: float, true: float) -> float:
    if true != 0:
        return claimed / true
    return 1.0 if claimed == 0 else math.inf


def _refuted(subject: str, tried: list[tuple[dict[str, float], float, float]], wrong: int) -> Check:
    values, claimed, true = tried[wrong]
    ratio = _ratio(claimed, true)
    constant = len(tried) > 1 and all(
        math.isclose(_ratio(c, t), ratio, rel_tol=1e-6) for _, c, t in tried
    )
    shown = f"{ratio:.6g}" if abs(ratio - 1) > 1e-5 else f"1{ratio - 1:+.2g}"
    evidence = f"at {describe(values)} it gives {claimed:.8g}, not {true:.8g}: a ratio of {shown}"
    if constant:
        evidence += ", as at every point tried"
    return Check(subject, "numeric", "false", evidence)


def _undecided(subject: str, count: int) -> Check:
    evidence = (
        f"the true value is finite at only {count} of the points tried; check [values] and known"
    )
    return Check(subject, "numeric", "undecided", evidence)


def _compare_values(
    subject: str,
    points: Iterable[dict[str, float]],
    true_side: _Side,
    claimed_side: _Side,
    tolerance: float,
) -> Check:
    tried = []
    for values in points:
        if pair := _both_values(true_side, claimed_side, values):
            tried.append((values, *pair))
    errors = [abs(_ratio(claimed, true) - 1) for _, claimed, true in tried]
    for index, error in enumerate(errors):
        if not error <= tolerance:
            return _refuted(subject, tried, index)
    if len(tried) < _MIN_AGREEING:
        return _undecided(subject, len(tried))
    largest = max(values["N"] for values, _, _ in tried)
    evidence = f"relative error {max(errors):.0e} over {len(tried)} points, up to N = {largest:g}"
    return Check(subject, "numeric", "agrees", evidence)


def _large_n_points(
    evaluator: BoundEvaluator, names: set[str], closed_form: bool
) -> Iterator[dict[str, float]]:
    """Yield values with N as large as the model goes.

    Each geometric term fades or grows as it does at the defaults, since the leading term differs
    between the two. A growing one is followed only as far as float64 reaches.
    """
    sums = evaluator.information.sums if isinstance(evaluator, ModelEvaluator) else None
    geometric = {ratio for total in (sums or {}).values() for ratio in total.ratios}
    ratios = Program(sorted(geometric, key=sp.default_sort_key))
    if closed_form:
        size, count = _CLOSED_FORM_N, _CLOSED_FORM_PROBES
    else:
        size, count = min(_SUMMED_N, evaluator.max_samples), _SUMMED_PROBES
    grows_at_defaults = None
    for values in probes(evaluator, names, count, wide=False, sizes=[size]):
        rates = [math.log(abs(ratio) or 1e-300) for ratio in ratios(values)]
        grows = [rate > 0 for rate in rates]
        if grows_at_defaults is None:
            grows_at_defaults = grows
        if grows == grows_at_defaults:
            longest = [2 + _MAX_EXPONENT // rate for rate in rates if rate > 0]
            yield values | {"N": min([size, *longest])}


def _compare_limits(
    subject: str, evaluator: BoundEvaluator, names: set[str], true_side: _Side, claimed_side: _Side
) -> Check:
    """Judge a leading term by the ratio r(N) of claimed to true, over the last doubling of N.

    It agrees if r(N) is close to 1. For a summed bound, whose N is smaller, the Richardson
    extrapolation 2·r(N) − r(N/2) may be close instead; it removes an error of order 1/N. It is
    false if r has settled elsewhere or diverges, and otherwise undecided.
    """
    closed_form = evaluator.max_samples > 10**12
    tolerance = _CLOSED_FORM_TOLERANCE if closed_form else _SUMMED_TOLERANCE
    tried, earlier = [], []
    for values in _large_n_points(evaluator, names, closed_form):
        half, pair = (
            _both_values(true_side, claimed_side, values | {"N": values["N"] // k}) for k in (2, 1)
        )
        if half and pair:
            tried.append((values, *pair))
            earlier.append(_ratio(*half))
    unsure = None
    for index, ((values, claimed, true), before) in enumerate(zip(tried, earlier, strict=True)):
        ratio = _ratio(claimed, true)
        if abs(ratio - 1) <= tolerance:
            continue
        extrapolated = 2 * ratio - before
        if not closed_form and abs(extrapolated - 1) <= tolerance / 10:
            continue
        # Both are written with "not", so that a NaN refutes the claim.
        settled = not abs(ratio - before) > _SLOWEST_APPROACH * abs(ratio - 1)
        diverges = not _DIVERGING_DOWN * min(before, 1) < ratio < _DIVERGING_UP * max(before, 1)
        if settled or diverges:
            return _refuted(subject, tried, index)
        unsure = f"the ratio is {ratio:.7g} at {describe(values)}, and still moving"
    if unsure:
        return Check(subject, "numeric", "undecided", unsure)
    if not tried:
        return _undecided(subject, 0)
    evidence = (
        f"the ratio tends to 1 within {tolerance:.0e}, followed to N = {tried[0][0]['N']:.3g} at "
        f"{len(tried)} points"
    )
    return Check(subject, "numeric", "agrees", evidence)
