"""`plan`: the shortest record, or the value of another known, that meets targets."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain, zip_longest

from crlbkit.bounds.evaluate import Bound, ModelLike, evaluate, open_source, summary
from crlbkit.bounds.source import Source
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve, spell
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value, parse_value, unit_of

_STEPS = 60  # outward from the start: by 5 dB each, or by a factor of 2
_EACH_SIZE = 256  # up to this N, each is tried where a larger one need not be better

_Shortfall = Callable[[float], float]
"""The largest ratio of a standard deviation to its target, at a value."""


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
    return Plan({name: nearest} if found else None, message, at(nearest), limits)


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


def _meets(shortfall: float | InputError) -> bool:
    # A target met exactly is met, whatever the rounding.
    return not isinstance(shortfall, InputError) and shortfall <= 1 + 1e-12


def _by(shortfall: float) -> str:
    if math.isinf(shortfall):
        return "a quantity has no finite bound"
    return f"the standard deviation is still {shortfall:.3g} times its target"


def _smallest_size(source: Source, shortfall: _Shortfall) -> tuple[bool, str, float]:
    """Step up until the targets are met, and bisect the last step."""
    missed, size, refusal = source.min_samples - 1, source.min_samples, None
    valid: list[int] = []
    while missed < source.max_samples:
        found = _unless_refused(shortfall, size)
        if isinstance(found, InputError):
            refusal = refusal or found
            if source.accumulates:  # what a short record cannot take, a longer one cannot either
                if not valid:
                    raise found
                if size == missed + 1:
                    break
                size = (size + missed) // 2
                continue
        elif _meets(found):
            while size - missed > 1:
                middle = (size + missed) // 2
                met = _meets(_unless_refused(shortfall, middle))
                missed, size = (missed, middle) if met else (middle, size)
            if source.accumulates:
                return True, f"The bound meets the target from N = {size}.", size
            return (
                True,
                f"The bound first meets the target at N = {size}. The model's formulas hold N, so "
                "it may miss again at a larger one.",
                size,
            )
        else:
            valid.append(size)
        step = 3 * size if source.accumulates else 1 if size < _EACH_SIZE else size // 5
        missed, size = size, min(size + step, source.max_samples)
    if refusal and not valid:
        raise refusal
    return False, *_out_of_reach(valid, shortfall, source.accumulates)


def _out_of_reach(sizes: list[int], shortfall: _Shortfall, accumulates: bool) -> tuple[str, float]:
    best = sizes[-1] if accumulates else min(sizes, key=shortfall)
    message = (
        f"The target cannot be met up to N = {sizes[-1]:g}, the largest that this model takes: "
        f"at best {_by(shortfall(best))}."
    )
    if accumulates and len(sizes) > 1 and math.isfinite(shortfall(sizes[-2])):
        power = math.log(shortfall(sizes[-2]) / shortfall(best)) / math.log(best / sizes[-2])
        if power > 0.2:
            needed = best * min(shortfall(best), 1e50) ** (1 / power)
            message += f" If it goes on falling as it does there, it takes about N = {needed:.2g}."
    return message, best


def _unless_refused(shortfall: _Shortfall, value: float) -> float | InputError:
    try:
        return shortfall(value)
    except InputError as error:
        return error


def _outward(start: float, way: int, unit: str) -> list[float]:
    """Return values ever further from the start on one side, through 0 if that lies there."""
    if unit == "dB":
        return [start + 5 * way * k for k in range(1, _STEPS)]
    size = abs(start) or 1.0
    ladder = [size * 2.0**k for k in range(-_STEPS // 2, _STEPS)]
    values = sorted([0.0, *ladder, *(-value for value in ladder)], reverse=way < 0)
    return [value for value in values if (value - start) * way > 0]


def _threshold(
    name: str, unit: str, given: float | None, shortfall: _Shortfall
) -> tuple[bool, str, float]:
    """Step outward both ways until the verdict changes, and bisect there."""
    start = given if given is not None and math.isfinite(given) else 1.0
    if given is None and isinstance(_unless_refused(shortfall, start), InputError):
        start = 0.5
    verdict, tried = _meets(shortfall(start)), [start]

    def walk(way: int) -> Iterator[tuple[float, float]]:
        """Yield each step. Where the model stops holding, close in on that edge."""
        last = start
        for value in _outward(start, way, unit):
            if isinstance(_unless_refused(shortfall, value), InputError):
                for _ in range(16):
                    middle = (last + value) / 2
                    if isinstance(_unless_refused(shortfall, middle), InputError):
                        value = middle
                    else:
                        yield last, middle
                        last = middle
                return
            yield last, value
            last = value

    for last, value in filter(None, chain.from_iterable(zip_longest(walk(1), walk(-1)))):
        if _meets(shortfall(value)) != verdict:
            met, missed = (last, value) if verdict else (value, last)
            side = "at least" if met > missed else "at most"
            for _ in range(36):
                middle = (met + missed) / 2
                met, missed = (
                    (middle, missed)
                    if _meets(_unless_refused(shortfall, middle))
                    else (met, middle)
                )
            return (
                True,
                f"The bound meets the target with {name} {side} {format_value(met, unit, 6)}.",
                met,
            )
        tried.append(value)
    span = (
        f"{name} tried, from {format_value(min(tried), unit)} to {format_value(max(tried), unit)}"
    )
    if verdict:
        return True, f"The bound meets the target at every {span}.", start
    best = min(tried, key=shortfall)
    return False, f"The target cannot be met at any {span}: at best {_by(shortfall(best))}.", best
