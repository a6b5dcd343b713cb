"""A plan, from the targets and the value to solve for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from crlbkit.bounds.evaluator import BoundEvaluator
from crlbkit.bounds.planning.other_value import WindowSearch
from crlbkit.bounds.planning.record_length import smallest_size
from crlbkit.bounds.planning.search import Scale, Search, Shortfall
from crlbkit.bounds.result import Bound, evaluate, summary
from crlbkit.bounds.values import reading_warnings
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve, spell
from crlbkit.core.tables import Printable, Table
from crlbkit.core.unit_warnings import unit_warnings
from crlbkit.core.units import format_value, parse_value, unit_of


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """What it takes for the bound to meet the targets.

    Attributes
    ----------
    solution
        The value solved for, by name, or None if no value meets the targets for certain.
    message
        The outcome in a sentence.
    bound
        The bound at the solution, or else where it came nearest.
    target
        The standard deviations that were asked for.
    """

    solution: dict[str, float] | None
    message: str
    bound: Bound
    target: dict[str, float]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for care, in plain words."""
        return self.bound.warnings

    def _blocks(self) -> list[str | Table]:
        return [*outline(self), *(f"Warning: {w}" for w in self.warnings)]


def outline(result: Plan) -> list[str | Table]:
    """Lay a plan out for reading, without its warnings."""
    wanted = (
        f"{format_value(std, result.bound.units[name])} in {name}"
        for name, std in result.target.items()
    )
    return [
        result.message,
        f"The target is a std of at most {listing(wanted)}.",
        *summary(result.bound),
    ]


def make_plan(
    evaluator: BoundEvaluator,
    written_defaults: Mapping[str, object],
    all_given: Mapping[str, object],
    target: Mapping[str, float | str],
    solve: str,
) -> Plan:
    """Search for the value of ``solve`` at which the bound meets the target."""
    name = resolve(solve, evaluator.names, f"solve: {evaluator.name} has no value")
    limits = _limits(evaluator, target)
    evaluator, given = evaluator.restricted(limits), dict(all_given)
    start, written = evaluator.defaults.get(name), written_defaults.get(name)
    for label in [label for label in given if spell(label) == spell(name)]:
        if name == "N":
            raise InputError("N is what is solved for. Leave it out, or solve for something else.")
        written = given.pop(label)
        start = parse_value(written, name, unit_of(name, evaluator.units))

    @cache
    def at(value: float) -> Bound:
        result = evaluate(evaluator, {**given, name: value})
        if not all(isinstance(variance, float) for variance in result.variance.values()):
            raise InputError("A plan takes single values. Leave out the ranges.")
        return result

    unit = evaluator.units.get(name, "")
    scale = _scale(name, unit, written)
    search = Search(lambda value: _shortfall(at(value), limits), scale, evaluator.resolution)
    if name == "N":
        answer = smallest_size(evaluator, search)
    else:
        answer = WindowSearch(search, name, unit, start).solve()
    result = at(answer.value)
    warnings = reading_warnings(evaluator, written_defaults, all_given) + _target_warnings(
        evaluator, target
    )
    result = replace(result, warnings=warnings + result.warnings)
    return Plan({name: answer.value} if answer.found else None, answer.message, result, limits)


def _scale(name: str, unit: str, written: object) -> Scale:
    """Choose how to step a value, from its stated unit or else from the way it was written."""
    if name == "N":
        return "whole"
    in_decibels = unit.startswith("dB") or (isinstance(written, str) and "dB" in written)
    return "decibel" if in_decibels else "ratio"


def _shortfall(result: Bound, limits: Mapping[str, float]) -> Shortfall:
    """Compare a bound with the targets, over all that rounding allows its variances to be."""
    lows, highs = [], []
    for quantity, limit in limits.items():
        variance, error = result.variance[quantity], result._error.get(quantity, 0.0)
        if not error < 1:  # no digit is left
            low, high = 0.0, math.inf
        elif math.isnan(variance):  # no bound exists
            low = high = math.inf
        else:  # this holds whether the error is relative to the true or the computed variance
            low, high = variance * (1 - error), variance / (1 - error)
        lows.append(math.sqrt(low) / limit)
        highs.append(math.sqrt(high) / limit)
    return Shortfall(max(lows), max(highs))


def _target_warnings(
    evaluator: BoundEvaluator, target: Mapping[str, float | str]
) -> tuple[str, ...]:
    named = {resolve(label, evaluator.targets, "target"): value for label, value in target.items()}
    return tuple(f"In the target: {warning}" for warning in unit_warnings(named, evaluator.units))


def _limits(evaluator: BoundEvaluator, target: Mapping[str, float | str]) -> dict[str, float]:
    if not target:
        raise InputError(f"Give a target standard deviation, as in {evaluator.targets[0]}=0.1.")
    limits = {}
    for label, value in target.items():
        name = resolve(label, evaluator.targets, f"target: {evaluator.name} has no bound on")
        limits[name] = parse_value(value, f"The target for {name}", unit_of(name, evaluator.units))
        if limits[name] <= 0:
            raise InputError(f"The target for {name} is a standard deviation. Make it positive.")
    return limits
