"""`plan`: the shortest record, or the value of another known, that meets targets."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

from crlbkit.bounds.evaluate import Bound, ModelLike, evaluate, open_source, summary
from crlbkit.bounds.source import Source
from crlbkit.core.errors import InputError
from crlbkit.core.names import resolve, spell
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value, parse_value, unit_of

_STEPS = 60  # outward from the start: by 5 dB each, or by a factor of 2


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """What it takes for the bound to meet the targets.

    Attributes
    ----------
    solution
        The value solved for, by name, or None if the targets cannot be met.
    message
        The outcome in a sentence.
    bound
        The bound at the solution, or else where it came nearest.
    """

    solution: dict[str, float] | None
    message: str
    bound: Bound

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for care, in plain words."""
        return self.bound.warnings

    def _blocks(self) -> list[str | Table]:
        return [self.message, *summary(self.bound), *(f"Warning: {w}" for w in self.warnings)]


def plan(
    model: ModelLike,
    values: Mapping[str, object] | None = None,
    /,
    *,
    target: Mapping[str, float | str],
    solve: str = "N",
    known: str | Iterable[str] = (),
    **more_values: object,
) -> Plan:
    """Find the smallest N, or the value of another known, at which the bound meets targets.

    Parameters
    ----------
    model, values, known, **more_values
        As for `bound`, with single values.
    target
        The largest standard deviation allowed for each quantity.
    solve
        What to solve for. For anything but N, the answer is the nearest value to the given or
        default one at which the targets go from met to missed.
    """
    source = open_source(model, known)
    name = resolve(solve, source.names, f"solve: {source.name} has no value")
    limits = _limits(source, target)
    given = {**(values or {}), **more_values}
    start = source.defaults.get(name)
    for label in [label for label in given if spell(label) == spell(name)]:
        if name == "N":
            raise InputError("N is what is solved for. Leave it out, or solve for something else.")
        start = parse_value(given.pop(label), name, unit_of(name, source.units))

    @cache
    def at(value: float) -> Bound:
        result = evaluate(source, {**given, name: value})
        if not all(isinstance(variance, float) for variance in result.variance.values()):
            raise InputError("A plan takes single values. Leave out the ranges.")
        return result

    def shortfall(value: float) -> float:
        ratios = [at(value).std[quantity] / limit for quantity, limit in limits.items()]
        return math.inf if any(map(math.isnan, ratios)) else float(max(ratios))

    if name == "N":
        found, message, nearest = _smallest_size(source, shortfall)
    else:
        found, message, nearest = _threshold(name, source.units.get(name, ""), start, shortfall)
    return Plan({name: nearest} if found else None, message, at(nearest))


def _limits(source: Source, target: Mapping[str, float | str]) -> dict[str, float]:
    if not target:
        raise InputError(f"Give a target standard deviation, as in {source.targets[0]}=0.1.")
    limits = {}
    for label, value in target.items():
        name = resolve(label, source.targets, f"target: {source.name} has no bound on")
        limits[name] = parse_value(value, f"The target for {name}", unit_of(name, source.units))
        if limits[name] <= 0:
            raise InputError(f"The target for {name} is a standard deviation. Make it positive.")
    return limits


def _meets(shortfall: float) -> bool:
    return shortfall <= 1 + 1e-12  # a target met exactly is met, whatever the rounding


def _by(shortfall: float) -> str:
    if math.isinf(shortfall):
        return "a quantity has no finite bound"
    return f"the standard deviation is still {shortfall:.3g} times its target"


def _smallest_size(source: Source, shortfall: Callable[[float], float]) -> tuple[bool, str, float]:
    """Bisect: a further sample never takes information away."""
    missed, met = source.min_samples - 1, source.min_samples
    while not _meets(shortfall(met)):
        if met == source.max_samples:
            reason = f"at N = {met:g}, the largest that this model takes, {_by(shortfall(met))}"
            return False, f"The target cannot be met: {reason}.", met
        missed, met = met, min(4 * met, source.max_samples)
    while met - missed > 1:
        middle = (met + missed) // 2
        missed, met = (missed, middle) if _meets(shortfall(middle)) else (middle, met)
    return True, f"The bound meets the target from N = {met}.", met


def _threshold(
    name: str, unit: str, given: float | None, shortfall: Callable[[float], float]
) -> tuple[bool, str, float]:
    """Step outward both ways until the verdict changes, and bisect there."""
    start = given if given is not None and math.isfinite(given) and (given or unit == "dB") else 1.0
    verdict, tried = _meets(shortfall(start)), [start]
    fronts = {1: start, -1: start}
    for way in (1, -1) * _STEPS:
        if way not in fronts:
            continue
        value = fronts[way] + 5 * way if unit == "dB" else fronts[way] * 2.0**way
        try:
            changed = _meets(shortfall(value)) != verdict
        except InputError:  # past the values at which the model holds
            del fronts[way]
            continue
        if changed:
            met, missed = (fronts[way], value) if verdict else (value, fronts[way])
            side = "at least" if met > missed else "at most"
            for _ in range(36):
                middle = (met + missed) / 2
                met, missed = (middle, missed) if _meets(shortfall(middle)) else (met, middle)
            return (
                True,
                f"The bound meets the target with {name} {side} {format_value(met, unit, 6)}.",
                met,
            )
        fronts[way] = value
        tried.append(value)
    span = (
        f"{name} tried, from {format_value(min(tried), unit)} to {format_value(max(tried), unit)}"
    )
    if verdict:
        return True, f"The bound meets the target at every {span}.", start
    best = min(tried, key=shortfall)
    return False, f"The target cannot be met at any {span}: at best {_by(shortfall(best))}.", best
