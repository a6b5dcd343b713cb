"""The bound at one point in ball arithmetic, with the precision raised until it is settled."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat

from crlbkit.bounds import inversion
from crlbkit.bounds.ball_budget import Budget, is_quick, operation_cost
from crlbkit.bounds.dependence import Dependence, contradicted
from crlbkit.bounds.elimination import Solution, UndecidedError, eliminate, is_zero
from crlbkit.bounds.evaluator import describe, single
from crlbkit.bounds.independent_noise import IndependentNoise
from crlbkit.bounds.inversion import SETTLED, Root, Uncertain, settled_entries
from crlbkit.core.arrays import UNDERFLOW, FloatArray
from crlbkit.core.errors import NoBoundError
from crlbkit.core.precision import precision
from crlbkit.numeric import balls
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.fisher import Information

BITS = (128, 320, 1280, 5120, 20480)
"""The precisions tried in turn. The third is the first that can show a pivot to be 0."""

_FULL_ACCURACY = 1e-14  # what a bound is taken to where that is quick
_SHORT_SUM = 500  # up to this N, summing is quicker than the limit of a closed form
_FIRST_ORDER = 0.1  # up to this relative change of F, a variance changes by under twice as much
_GRADIENT_BITS = BITS[2]  # the targets' gradients are few, and so are never short of digits

_Values = Mapping[str, float]


@dataclass
class Result:
    """By target: the variance at one point, and a bound on its relative error."""

    variance: dict[str, float] = field(default_factory=dict)
    error: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def worst(self) -> float:
        """The largest relative error."""
        return max(self.error.values(), default=0.0)


@dataclass(frozen=True)
class _Route:
    """A way to a matrix at one point: the matrix, and its work, at so many bits.

    If it goes ``through_quadrature``, its accuracy has a limit that more bits do not lift.
    """

    matrix: Callable[[int], arb_mat]
    work: Callable[[int], float]
    through_quadrature: bool = False

    @property
    def quick(self) -> bool:
        return bool(is_quick(self.work(BITS[0]))) and not self.through_quadrature

    def tries(self, budget: Budget) -> Iterator[tuple[int, arb_mat]]:
        """Yield the matrix at ever more bits, as far as the budget goes and they help."""
        last = None
        for bits in BITS:
            if not budget.spend(self.work(bits)):
                return
            try:
                with precision(bits):
                    matrix = self.matrix(bits)
            except UndecidedError:
                continue
            if self.through_quadrature and last is not None and not _narrower(matrix, last):
                return
            yield bits, (last := matrix)


def _narrower(matrix: arb_mat, before: arb_mat) -> bool:
    pairs = zip(matrix.entries(), before.entries(), strict=True)
    return any(2 * new.rad() < old.rad() for new, old in pairs)


class PreciseBound:
    """Evaluates a model where float64 is not enough.

    ``closed`` is the Fisher matrix in closed form, row by row, where there is one. ``gradients``
    are those of the targets, one after another.
    """

    def __init__(
        self,
        information: Information,
        total: IndependentNoise,
        closed: Formulas | None,
        gradients: Formulas,
    ) -> None:
        self._information, self._total = information, total
        self._closed, self._gradients = closed, gradients
        self._unknown, self._targets = total.unknown, list(information.gradients)

    def solve(self, values: _Values, closed: bool, root: Root | None, budget: Budget) -> Result:
        """Return the bounds. ``root`` is the float64 sum, if that has been made."""
        gradients = self._defined_gradients(values, _GRADIENT_BITS)
        result = Result(dict.fromkeys(self._targets, math.nan), dict.fromkeys(gradients, math.inf))
        if route := closed and self._closed_route(values):
            result = self._settle(route, values, result, list(range(len(self._unknown))), budget)
        else:
            result = self._from_sum(values, gradients, result, root, budget)
        for name in self._targets:
            if name not in gradients:
                result.variance[name] = math.inf
                result.warnings.append(
                    f"{name} is undefined or infinitely steep at these values, so it has no bound."
                )
        return result

    def gradients(self, values: _Values) -> dict[str, FloatArray]:
        """Return each target's gradient in float64, with NaN where it is undefined."""
        table = self._gradients.enclose(values, _GRADIENT_BITS)
        zero = balls.each(lambda ball: ball.is_finite() and ball.contains(0), table).astype(bool)
        numbers = np.where(zero, 0.0, balls.to_floats(table)[0])
        return dict(zip(self._targets, numbers.reshape(len(self._targets), -1), strict=True))

    def fisher(self, values: _Values, closed: bool, budget: Budget | None = None) -> Uncertain:
        """Return the Fisher matrix in float64; all NaN if it cannot be settled."""
        route = (closed and self._closed_route(values)) or self._sum_route(values)
        budget = budget or Budget()
        if not route.quick:
            found = inversion.fisher_of(self._total.root(single(values), budget))
            if _settled(found, SETTLED):
                return found
        for _, matrix in route.tries(budget):
            found = Uncertain(*balls.to_floats(np.array(matrix.tolist(), dtype=object)))
            if _settled(found, SETTLED if route.through_quadrature else _FULL_ACCURACY):
                return found
        return Uncertain(*np.full((2, len(self._unknown), len(self._unknown)), np.nan))

    def covariance(
        self, values: _Values, closed: bool, root: Root | None, chosen: list[int], budget: Budget
    ) -> Uncertain:
        """Return the covariance bound of the ``chosen`` unknowns, none of which is unbounded.

        Where F is singular, it is part of the inverse for any largest set of unknowns that the
        data can tell apart. Each such set holds all the bounded ones.
        """
        kept = list(range(len(self._unknown)))
        best = Uncertain(*np.full((2, len(chosen), len(chosen)), np.nan))
        route = self._closed_route(values) if closed else None
        if route is None:
            route = self._sum_route(values)
            root = root or self._total.root(single(values), budget)
            solution = None if route.quick else self._dependent_unknowns(values, budget)
            if solution and {*chosen} <= {*solution.pivots}:
                kept = kept if contradicted(root, solution.pivots) else solution.pivots
            places = [kept.index(i) for i in chosen]
            of_kept = inversion.covariance_of(root.columns(kept))
            best = Uncertain(*(part[0][np.ix_(places, places)] for part in of_kept))
            if settled_entries(best).all():
                return best
        unit_vectors = {self._unknown[i]: [arb(int(i == j)) for j in kept] for i in chosen}
        for bits, matrix in route.tries(budget):
            with precision(bits):
                try:
                    solution = self._eliminate(matrix, unit_vectors, kept)
                except UndecidedError:
                    continue
            if not solution.definite or any(ball is None for ball in solution.variance.values()):
                break
            table = np.array(solution.covariance.tolist(), dtype=object)
            found = Uncertain(*balls.to_floats(table))
            if settled_entries(found).sum() >= settled_entries(best).sum():
                best = found
            if settled_entries(best).all():
                break
        return best

    def _eliminate(
        self, fisher: arb_mat, gradients: Mapping[str, Sequence[arb]], kept: Sequence[int]
    ) -> Solution:
        """Solve for the ``kept`` unknowns, by which the gradients are taken."""
        rows = [[fisher[i, j] for j in kept] for i in kept]
        return eliminate(rows, gradients, [self._unknown[i] for i in kept])

    def _defined_gradients(self, values: _Values, bits: int) -> dict[str, list[arb]]:
        rows = self._gradients.enclose(values, bits).reshape(len(self._targets), -1)
        pairs = zip(self._targets, rows, strict=True)
        return {name: list(row) for name, row in pairs if balls.finite(row).all()}

    def _closed_route(self, values: _Values) -> _Route | None:
        """Return the route through the closed form, or None if the sum is the better way."""
        formulas, size = self._closed, len(self._unknown)
        assert formulas is not None
        short = values["N"] <= _SHORT_SUM and not values["N"] % 1
        if short and not formulas.reads_as_written(values, BITS[0]):
            return None
        tables = {BITS[0]: formulas.enclose(values, BITS[0])}
        if not balls.finite(tables[BITS[0]]).all():
            return None

        def matrix(bits: int) -> arb_mat:
            table = tables[bits] if bits in tables else formulas.enclose(values, bits)
            return arb_mat(size, size, [entry.real for entry in table.flat])

        return _Route(matrix, lambda bits: formulas.program.operations * operation_cost(bits))

    def _sum_route(self, values: _Values) -> _Route:
        if values["N"] > self._total.max_samples or values["N"] % 1:
            raise NoBoundError(
                f"The Fisher information is undefined or infinite at {describe(values)}, or its "
                "closed form does not hold there and N is not one that can be summed. Change them."
            )
        return _Route(
            lambda bits: self._total.in_balls(values, bits),
            lambda bits: self._total.work(values["N"], bits),
            through_quadrature=self._information.numeric_route is not None,
        )

    def _from_sum(
        self,
        values: _Values,
        gradients: Mapping[str, list[arb]],
        result: Result,
        root: Root | None,
        budget: Budget,
    ) -> Result:
        """Sum in balls. Before a long sum, drop the dependent unknowns and try float64 again."""
        route, kept = self._sum_route(values), list(range(len(self._unknown)))
        root = root or self._total.root(single(values), budget)
        solution = None if route.quick else self._dependent_unknowns(values, budget)
        if solution and not contradicted(root, solution.pivots):
            kept, result.warnings = solution.pivots, solution.remarks
            for name in (name for name, ball in solution.variance.items() if ball is None):
                result.variance[name] = math.inf
                del result.error[name]
        if kept and result.error:
            rows = np.array([gradients[name] for name in result.error], dtype=object)[:, kept, None]
            found = inversion.from_root(root.columns(kept), Uncertain(*balls.to_floats(rows)))
            for name, value, error in zip(list(result.error), *found, strict=True):
                result.variance[name] = value.item()
                result.error[name] = _relative(value.item(), error.item())
        if result.worst > SETTLED and not route.quick:
            result = self._from_approximation(values, result, kept, budget)
        if result.worst <= SETTLED and not route.quick:
            return result
        return self._settle(route, values, result, kept, budget)

    def _from_approximation(
        self, values: _Values, best: Result, kept: Sequence[int], budget: Budget
    ) -> Result:
        near = self._total.approximation(values, budget)
        if near is None or not near.relative < min(best.worst, _FIRST_ORDER):
            return best
        route = _Route(near.matrix, lambda bits: near.operations * operation_cost(bits))
        found = self._settle(route, values, best, kept, budget)
        if found is not best:
            found.error = {name: error + 2 * near.relative for name, error in found.error.items()}
        return found if found.worst <= best.worst else best

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence(self._information, self._total)

    def _dependent_unknowns(self, values: _Values, budget: Budget) -> Solution | None:
        route = _Route(
            lambda bits: self._dependence.in_balls(values, bits),
            lambda bits: self._dependence.operations(values["N"]) * operation_cost(bits),
        )
        for bits, matrix in route.tries(budget):
            with precision(bits):
                try:
                    gradients = self._defined_gradients(values, max(bits, _GRADIENT_BITS))
                    return eliminate(matrix.tolist(), gradients, self._unknown)
                except UndecidedError:
                    if not all(entry.is_finite() for entry in matrix.entries()):
                        break
        return None

    def _settle(
        self, route: _Route, values: _Values, best: Result, kept: Sequence[int], budget: Budget
    ) -> Result:
        """Improve the targets that ``best`` has an error for, using the ``kept`` unknowns."""
        wanted, before = _FULL_ACCURACY if route.quick else SETTLED, best
        for bits, matrix in route.tries(budget):
            gradients = self._defined_gradients(values, max(bits, _GRADIENT_BITS))
            found = Result(dict(before.variance), {}, list(before.warnings))
            with precision(bits):
                try:
                    rows = {name: [gradients[name][i] for i in kept] for name in before.error}
                    _take(self._eliminate(matrix, rows, kept), found, wanted)
                except UndecidedError:
                    continue
            if found.worst <= best.worst:
                best = found
            if best is found and best.worst <= wanted:
                break
        return best


def _take(solution: Solution, result: Result, wanted: float) -> None:
    """Put a solution's variances and remarks into a result."""
    if not solution.definite:
        result.variance |= dict.fromkeys(solution.variance, math.nan)
        result.warnings.append(
            "No bound exists at this N: it is not whole, and too small for the closed form to be "
            "a Fisher matrix."
        )
        return
    result.warnings += solution.remarks
    for name, ball in solution.variance.items():
        if ball is None:
            result.variance[name] = math.inf
        elif is_zero(ball):
            result.variance[name] = 0.0
        else:
            error = float(ball.rad() / ball.abs_lower())
            result.variance[name], result.error[name] = float(ball), error
            if error <= wanted and not UNDERFLOW <= float(ball) < math.inf:
                _out_of_range(name, ball, result)


def _out_of_range(name: str, ball: arb, result: Result) -> None:
    vast = ball > 1
    result.variance[name] = math.inf if vast else math.nan
    result.warnings.append(
        f"The bound on {name} is beyond the range of float64: its variance is about "
        f"{ball.str(3, radius=False)}. "
        + ("It is given as unbounded." if vast else "Choose smaller units to get it as a number.")
    )


def _relative(value: float, error: float) -> float:
    """Return the error as a share of the true value, wherever in its interval that lies."""
    if error == 0:
        return 0.0
    return error / (value - error) if error < value else math.inf


def _settled(fisher: Uncertain, tolerance: float) -> Any:
    # A diagonal entry underflows before the rest of its row does, as for a distant peak.
    sizes = np.sqrt(abs(fisher.value.diagonal()) + UNDERFLOW)
    with np.errstate(all="ignore"):
        return (fisher.error <= tolerance * np.outer(sizes, sizes) + 2 * UNDERFLOW).all()
