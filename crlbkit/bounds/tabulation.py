"""Formulas as float64 arrays, in which ball arithmetic supplies the entries that float64 cannot."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crlbkit.bounds.ball_budget import Budget, operation_cost
from crlbkit.bounds.evaluator import Points, count
from crlbkit.bounds.inversion import Uncertain
from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.numeric import balls
from crlbkit.numeric.removable import Formulas
from crlbkit.numeric.rounding import Rounded

BLOCK = 2**15
"""How many entries are evaluated at once, so that the arrays stay in the processor's cache."""

_ENTRY_BITS = 256  # float64's 53, and 200 to lose to cancellation
_SIGN_BITS = (_ENTRY_BITS, 1280)  # a ball that still holds 0 is narrower than the smallest float
_SIMULATION_TOLERANCE = 1e-7  # of an expression's largest entry; far under any Monte Carlo error
_NEAR_ZERO = 1e-60  # the next value to 0 that is tried: far under any scale, and far from underflow


def grid_blocks(points: Points, steps: int) -> Iterator[tuple[slice, dict[str, Any], BoolArray]]:
    """Cover every point and step n < min(N, steps) with blocks that fit the cache.

    Yields which points, their values as columns with ``n`` as a row, and where n < N.
    """
    total = count(points)
    sizes = np.minimum(np.broadcast_to(points["N"], total), steps)
    points_at_once = max(1, BLOCK // int(sizes.max()))
    for top in range(0, total, points_at_once):
        which = slice(top, top + points_at_once)
        columns = {k: (v if len(v) == 1 else v[which])[:, None] for k, v in points.items()}
        longest = int(sizes[which].max())
        for first in range(0, longest, BLOCK):
            n = np.arange(first, min(first + BLOCK, longest), dtype=np.float64)
            yield which, {**columns, "n": n}, n < sizes[which, None]


@np.errstate(all="ignore")
def in_float64(formulas: Formulas, values: Mapping[str, Any], wanted: BoolArray) -> Uncertain:
    """Evaluate where ``wanted``, with 0 elsewhere. The expressions lie along a first axis."""
    for evaluate in (formulas.program.rounded, formulas.program.widely):
        results = evaluate(values)
        table = Uncertain(
            np.array([np.where(wanted, result.value, 0.0) for result in results]),
            np.array([np.where(wanted, result.error, 0.0) for result in results]),
        )
        if not failed(table).any():
            break
    return table


def failed(table: Uncertain) -> BoolArray:
    """Mark the places at which float64 reads 0/0, overflows, or cannot bound its error."""
    return np.asarray(~(np.isfinite(table.value) & np.isfinite(table.error)).all(axis=0))


def mend(
    table: Uncertain,
    formulas: Formulas,
    values: Mapping[str, Any],
    places: BoolArray,
    budget: Budget | None = None,
) -> BoolArray:
    """Compute the marked places of a table in balls, if the budget allows.

    Returns those of them at which an expression is undefined, and has no limit either.
    """
    undefined, number = np.zeros_like(places), int(np.count_nonzero(places))
    work = number * formulas.program.operations * operation_cost(_ENTRY_BITS)
    if not number or (budget is not None and not budget.spend(work)):
        return undefined
    found = formulas.enclose(formulas.select(values, places), _ENTRY_BITS)
    midpoints, errors = balls.to_floats(found)
    table.value[:, places] = midpoints if np.iscomplexobj(table.value) else midpoints.real
    table.error[:, places] = errors
    undefined[places] = ~balls.defined(found)
    return undefined


@np.errstate(all="ignore")
def tabulate(
    formulas: Formulas,
    values: Mapping[str, Any],
    shape: tuple[int, ...],
    tolerance: float = _SIMULATION_TOLERANCE,
) -> Any:
    """Return the expressions, along a first axis, accurately enough to simulate and to fit with.

    An entry is NaN only where the expression is undefined and has no limit.
    """
    results = formulas.program.rounded(values)
    if all(_accurate(result, tolerance) for result in results):
        return np.array([np.broadcast_to(result.value, shape) for result in results])
    table = in_float64(formulas, values, np.ones(shape, dtype=bool))
    places = failed(table)
    for value, error in zip(*table, strict=True):
        places |= error > tolerance * abs(value[~places]).max(initial=0.0)
    for name in formulas.program.inputs:  # a failed estimate has no limit to take
        places &= np.isfinite(values[name])
    mend(table, formulas, values, places)
    return table.value


def _accurate(result: Rounded, tolerance: float) -> bool:
    size = abs(result.value).max()
    worst = 0.0 if result.absolute is None else np.max(result.absolute)
    return bool(worst <= tolerance * size < np.inf)


@np.errstate(all="ignore")
def signs(formula: Formulas, values: Mapping[str, Any], wanted: BoolArray) -> FloatArray:
    """Return the true sign of one real expression where ``wanted``; NaN where it has no value.

    The result broadcasts to the shape of ``wanted``.
    """
    (result,) = formula.program.rounded(values)
    if result.absolute is None and result.value.real.min() > 0:
        return np.ones(())  # the common case, and a quick one
    found, unsure = _sign_if_sure(result, wanted)
    if unsure.any():  # what underflows keeps its sign in the mantissa
        (scaled,) = formula.program.scaled(formula.select(values, unsure))
        found[unsure], unsure[unsure] = _sign_if_sure(scaled.mantissa, unsure[unsure])
    for bits in _SIGN_BITS:
        if unsure.any():
            (enclosed,) = formula.enclose(formula.select(values, unsure), bits)
            found[unsure] = balls.each(_sign, enclosed).astype(float)
            unsure &= found == 0
    return found


def _sign_if_sure(result: Rounded, wanted: BoolArray) -> tuple[FloatArray, BoolArray]:
    value = result.value.real
    sure = ~np.isnan(value)
    if result.absolute is not None:
        sure &= (abs(value) > 2 * result.absolute) | (result.absolute == 0)
    return np.broadcast_to(np.sign(value), wanted.shape).copy(), wanted & ~sure


def _sign(ball: Any) -> float:
    return float(ball.real > 0) - float(ball.real < 0) if ball.is_finite() else np.nan


def always_zero(formula: Formulas, values: Mapping[str, Any], wanted: BoolArray) -> BoolArray:
    """Mark the places, of those ``wanted``, at which an expression is 0 whatever the unknowns."""
    zero = wanted.copy()
    if not zero.any():
        return zero
    here = formula.select(values, wanted)
    nearby = dict(here)
    for place, name in enumerate(sorted(here.keys() & {*formula.unknown})):
        # A few units in the last place, so as to cross no edge that the values are not on.
        step = np.where(here[name] == 0, _NEAR_ZERO, abs(np.spacing(here[name])))
        nearby[name] = here[name] + (3 + 2 * place) * step
    vanishes = wanted[wanted]
    for at in (here, nearby):
        vanishes &= signs(formula, at, vanishes) == 0
    zero[wanted] = vanishes
    return zero
