"""The smallest N at which a bound meets its targets."""

import math
from collections.abc import Iterator
from itertools import takewhile

from crlbkit.bounds.evaluator import BoundEvaluator, OutOfReachError
from crlbkit.bounds.planning.search import Answer, Search

_GROWTH = 4  # from one N to the next, where a further sample only adds information
_EACH_SIZE = 256  # up to this N, each is tried where a larger one need not be better
_MAX_HINTS = 200  # a bound that oscillates with N has more local minima than can be refined
_LEAST_POWER = 0.2  # a std that falls more slowly than N to this power may be nearing a floor


def smallest_size(evaluator: BoundEvaluator, search: Search) -> Answer:
    """Step up until the targets are met, look between the steps, and narrow down the last."""
    for size in _steps(evaluator):
        found = search.at(size)
        # What a short record cannot take, a longer one cannot either.
        if found.met or (found.refusal and evaluator.accumulates):
            break
    for _ in range(_MAX_HINTS):
        hint = next(search.hints(_open_sizes(search, evaluator.accumulates)), None)
        if hint is None:
            break
        search.at(hint)
    if any(point.met for point in search.tried.values()):
        return _first_met(search, evaluator.accumulates)
    return _not_met(search, evaluator.accumulates)


def _steps(evaluator: BoundEvaluator) -> Iterator[int]:
    size = evaluator.min_samples
    while size < evaluator.max_samples:
        yield size
        if evaluator.accumulates:
            size *= _GROWTH
        else:
            size += 1 if size < _EACH_SIZE else size // 5
    yield evaluator.max_samples


def _open_sizes(search: Search, accumulates: bool) -> list[float]:
    """Return the sizes tried between which the first to meet the targets could still lie."""
    sizes = list(takewhile(lambda size: not search.at(size).met, sorted(search.tried)))
    if not accumulates:
        return sizes
    # A miss settles every shorter record too.
    last_miss = max((size for size in sizes if search.at(size).missed), default=0)
    return [size for size in sizes if size >= last_miss]


def _first_met(search: Search, accumulates: bool) -> Answer:
    size = min(size for size, point in search.tried.items() if point.met)
    if shorter := search.beyond(size, -1):
        size, _ = search.last_met(size, shorter[0])
    message = f"The bound meets the target from N = {size}."
    if not accumulates:
        message = (
            f"The bound first meets the target at N = {size}. The model's formulas hold N, so "
            "it may miss again at a larger one."
        )
    if doubts := [s for s in _open_sizes(search, accumulates) if search.at(s).undecided]:
        message += (
            f" A shorter record may do: at N = {doubts[0]} rounding leaves the bound in doubt."
        )
    return Answer(True, size, message)


def _not_met(search: Search, accumulates: bool) -> Answer:
    sizes = sorted(search.tried)
    missed = [size for size in sizes if search.at(size).missed]
    doubts = [size for size in _open_sizes(search, accumulates) if search.at(size).undecided]
    if doubts and not (missed and missed[0] < doubts[0]):
        message = (
            f"Whether the target can be met is undecided: already at N = {doubts[0]} rounding "
            "leaves the bound in doubt, and no N tried meets it for certain."
        )
        return Answer(False, doubts[0], message)
    if refusal := None if missed else search.at(sizes[0]).refusal:
        raise refusal
    if doubts:
        missed = [size for size in missed if size < doubts[0]]
    best = missed[-1] if accumulates else min(missed, key=lambda size: search.at(size).low)
    if doubts:
        message = (
            f"The target cannot be met up to N = {missed[-1]}, where at best {search.at(best)}; "
            "beyond that rounding leaves the bound in doubt."
        )
        return Answer(False, best, message)
    limit = "the largest that this model takes"
    if isinstance(search.at(sizes[-1]).refusal, OutOfReachError):
        limit = "the largest tried at which it could be computed"
    message = (
        f"The target cannot be met up to N = {missed[-1]:g}, {limit}: at best {search.at(best)}."
    )
    return Answer(False, best, message + _extrapolation(search, missed) if accumulates else message)


def _extrapolation(search: Search, missed: list[float]) -> str:
    """Say what N it would take at the last rate, if the bound is settled and still falling."""
    if len(missed) < 2:
        return ""
    before, last = search.at(missed[-2]), search.at(missed[-1])
    if before.low < before.high or last.low < last.high or math.isinf(before.low + last.low):
        return ""
    power = math.log(before.low / last.low) / math.log(missed[-1] / missed[-2])
    if power <= _LEAST_POWER:
        return ""
    needed = missed[-1] * min(last.low, 1e50) ** (1 / power)  # the cap keeps it within float64
    return f" If it goes on falling as it does there, it takes about N = {needed:.2g}."
