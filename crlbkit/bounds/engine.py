"""The bound of any model, by the cheapest route whose error bound is small enough.

The routes, in order: the bounds' closed form; the Fisher matrix's closed form, inverted in
float64; the numeric sum; and for the points that are left, one at a time, mpmath.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds import inversion, limits, summation
from crlbkit.bounds.conditions import conditions
from crlbkit.bounds.inversion import TOLERANCE, Uncertain
from crlbkit.bounds.source import (
    Evaluation,
    Points,
    Rate,
    Source,
    check_terms,
    count,
    describe,
    distinct_warnings,
    point,
    single,
    subset,
)
from crlbkit.core.arrays import ROUNDING, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import Model, N, distribution, parameters
from crlbkit.symbolic.program import Program
from crlbkit.symbolic.rates import Expansion, expand_bounds

MAX_PRECISE_POINTS = 20_000

_BLOCK = 2**15
_SHORT_SUM = 2000  # up to this N, summing is quicker than mpmath on the closed form


class EngineSource(Source):
    """A `Model`, derived when it is made."""

    def __init__(self, model: Model) -> None:
        self.information = information = Information(model)
        self.name, self.defaults, self.units = model.name, model.values, model.units
        self.names, self.targets = list(parameters(model)), list(information.gradients)
        self.method, self.whole = information.method, not information.polynomial
        if model.prior_std:
            self.method += " With prior information, the bound is on the error averaged over it."
        correlated = model.covariance is not None
        self.sum = (summation.Correlated if correlated else summation.Independent)(information)
        self.gradients = Program(e for g in information.gradients.values() for e in g)
        self.needed = {"N"} | self.sum.inputs | self.gradients.inputs
        self._conditions = conditions(information, self.needed)
        self._unknown = [symbol.name for symbol in model.unknown]

        fisher, inverse = information.fisher, information.inverse
        self._fisher = None if fisher is None else self._compile(fisher)
        # With N in a gap, as for a tone on a DFT bin, algebra can cancel the 0/0 that marks it.
        self._hidden_gaps = Program(gap for gap in information.gaps if gap.has(N))
        self.accumulates = not any(
            f.has(N)
            for f in (*distribution(model), *model.quantities.values(), *model.prior_std.values())
        )
        self._bounds = None
        if inverse and not inverse.blind:
            self._bounds = self._compile(inverse.bounds.values())
        if correlated:
            self.max_samples = summation.MAX_CORRELATED
        elif self._fisher is None or any(c.steps > 2 for c in self._conditions):
            self.max_samples = summation.MAX_SUMMED

    def _compile(self, expressions: Iterable[sp.Expr]) -> Program:
        return Program(map(self.information.expanded, expressions))

    @np.errstate(all="ignore")  # what overflows is found by its error bound, and moves on
    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        total = count(points)
        sizes = np.broadcast_to(points["N"], total)
        if self._fisher is None:
            check_terms(sizes**2 if isinstance(self.sum, summation.Correlated) else sizes)
        variance, left = np.empty((len(self.targets), total)), []
        for start in range(0, total, _BLOCK):
            some = subset(points, slice(start, start + _BLOCK))
            left += (start + self._in_float64(some, variance[:, start : start + _BLOCK])).tolist()
        if len(left) > MAX_PRECISE_POINTS:
            raise InputError(
                f"{len(left):,} points need high precision, and the limit is "
                f"{MAX_PRECISE_POINTS:,}. Use fewer, or take what cannot be told apart as known."
            )
        warnings, steps = {}, 0.0
        for index in left:
            values = point(points, index)
            steps += values["N"]
            variance[:, index], warnings[index] = self._in_mpmath(
                values, steps <= self.sum.max_precise
            )
        found = dict(zip(self.targets, variance, strict=True))
        return Evaluation(found, distinct_warnings(points, warnings))

    def check(self, points: Points) -> None:
        """Refuse values at which the model is no distribution, or has no bound."""
        for condition in self._conditions:
            condition.check(points)

    def _in_float64(self, points: Points, variance: FloatArray) -> IntArray:
        """Fill in the variances, and return the places of the points where no route is enough."""
        left = self._from_closed_bounds(points, variance)
        for condition in self._conditions:
            # A square can fail only by being 0, and then no closed form was accepted.
            if len(left) or not condition.never_negative or len(self.information.rows) > 1:
                condition.check(points)
        if self._fisher is None:
            return self._accept(self._from_sum, points, left, variance)
        left = self._accept(self._from_closed_fisher, points, left, variance)
        if self._hidden_gaps.inputs:
            aliased = np.broadcast_to(self._aliased(points), variance.shape[1])
            left = np.union1d(left, np.flatnonzero(aliased))
        if not len(left):
            return left
        sizes = np.broadcast_to(points["N"], variance.shape[1])[left]
        short = (sizes <= _SHORT_SUM) & (sizes % 1 == 0)
        return np.union1d(left[~short], self._accept(self._from_sum, points, left[short], variance))

    def _aliased(self, points: Points) -> Any:
        """Mark the points at which the closed form does not hold, and has no limit to take."""
        return reduce(
            np.logical_or,
            (gap.value <= 100 * gap.error for gap in self._hidden_gaps.rounded(points)),
            False,
        )

    def _from_closed_bounds(self, points: Points, variance: FloatArray) -> IntArray:
        if self._bounds is None:
            return np.arange(variance.shape[1])
        doubtful = np.zeros(variance.shape[1], dtype=bool)
        rows = list(variance)
        for row, result in zip(rows, self._bounds.rounded(points, rows), strict=True):
            if result.value is not row:
                row[:] = result.value.real
            if not (row.min() > 0 and row.max() < np.inf):  # two reductions are quicker than a mask
                doubtful |= ~((row > 0) & (row < np.inf))
            if result.absolute is not None:
                doubtful |= ~(result.absolute < TOLERANCE * row)
        return np.flatnonzero(doubtful)

    @staticmethod
    def _accept(
        route: Callable[[Points], Uncertain], points: Points, left: IntArray, variance: FloatArray
    ) -> IntArray:
        """Try a route on the points ``left``. Keep what is accurate, and return the others."""
        if not len(left):
            return left
        value, error = (
            np.broadcast_to(a, (len(variance), len(left))) for a in route(subset(points, left))
        )
        with np.errstate(invalid="ignore"):
            done = ((error <= TOLERANCE * value) & (value < np.inf)).all(axis=0)
        variance[:, left[done]] = value[:, done]
        return np.compress(~done, left)

    def _stack(self, program: Program, points: Points) -> Uncertain:
        results, total = program.rounded(points), count(points)
        with np.errstate(all="ignore"):
            parts = ([r.value.real for r in results], [r.error for r in results])
        arrays = (np.array([np.broadcast_to(entry, total) for entry in part]) for part in parts)
        return Uncertain(*(array.reshape(-1, len(self._unknown), total) for array in arrays))

    def _from_closed_fisher(self, points: Points) -> Uncertain:
        assert self._fisher is not None
        fisher, gradients = self._stack(self._fisher, points), self._stack(self.gradients, points)
        return inversion.from_fisher(fisher, gradients)

    def _from_sum(self, points: Points) -> Uncertain:
        return inversion.from_root(*self.sum.root(points), self._stack(self.gradients, points))

    def precise_fisher(
        self, values: Mapping[str, float], slowly: bool = True
    ) -> tuple[list[list[Any]], float]:
        """Return the Fisher matrix in mpmath numbers, and the error of its scaled square root.

        That is 0 unless a numeric sum was made in float64: it is long, or may not run ``slowly``.
        """
        fixed, size, error = {"N"} | self.sum.in_jumps, len(self._unknown), 0.0
        if self._fisher is not None and not np.any(self._aliased(single(values))):
            order = max(total.order for total in (self.information.sums or {}).values())
            entries = limits.limit(self._fisher.precise, values, fixed, order)
        elif slowly and values["N"] <= self.sum.max_precise:
            entries = limits.limit(self.sum.precise, values, fixed)
        elif values["N"] > summation.MAX_SUMMED:
            raise InputError(f"The closed form does not hold at {describe(values)}. Change N.")
        else:
            roots, errors = self.sum.root(single(values))
            sizes = np.linalg.norm(roots[..., 0], axis=0)
            clear = ~(sizes <= errors[:, 0])  # any other column may be nothing but rounding
            error = float((errors[clear, 0] / sizes[clear]).max(initial=ROUNDING))
            root = inversion.precision(60).matrix((roots[..., 0] * clear).tolist())
            entries = [entry for row in (root.T * root).tolist() for entry in row]
        if not limits.real(entries) or any(entry < 0 for entry in entries[:: size + 1]):
            raise InputError(
                f"The Fisher information is undefined or infinite at {describe(values)}. "
                "Change the values or the formula."
            )
        return [entries[row * size : (row + 1) * size] for row in range(size)], error

    def precise_gradients(self, values: Mapping[str, float]) -> dict[str, list[Any]]:
        """Return each target's gradient in mpmath numbers."""
        entries = limits.limit(self.gradients.precise, values, {"N"} | self.gradients.in_jumps)
        size = len(self._unknown)
        return {name: entries[i * size : (i + 1) * size] for i, name in enumerate(self.targets)}

    def _in_mpmath(
        self, values: Mapping[str, float], slowly: bool
    ) -> tuple[list[float], list[str]]:
        fisher, error = self.precise_fisher(values, slowly)
        gradients = {k: g for k, g in self.precise_gradients(values).items() if limits.real(g)}
        tolerance = (30 * error) ** 2 or limits.PIVOT_TOLERANCE
        variance, warnings = inversion.eliminate(fisher, gradients, self._unknown, tolerance)
        if error:
            amplification = max(
                (
                    variance[name] * float(fisher[i][i])
                    for i, name in enumerate(self._unknown)
                    if math.isfinite(variance[name])
                ),
                default=1.0,
            )
            doubt = 2 * error * len(fisher) * math.sqrt(amplification)
            if warnings or doubt > 1e-6:
                warnings.append(
                    f"Past {self.sum.max_precise} steps in one call, sums are in float64 only: "
                    f"the finite bounds may be off by {doubt:.0e} of their size"
                    + (", and what is called unbounded may be merely huge." if warnings else ".")
                )
        warnings += [
            f"{name} is undefined or infinitely steep at these values, so it has no bound."
            for name in self.targets
            if name not in gradients
        ]
        return [variance.get(name, math.inf) for name in self.targets], warnings

    @cached_property
    def expansion(self) -> Expansion | None:
        """The large-N form, if it can be derived."""
        return expand_bounds(self.information)

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates that hold at these values."""
        expansion = self.expansion
        if expansion is None or not all(
            abs(r) < 1 for r in self._compile(expansion.ratios)(values)
        ):
            return {}
        if not all(
            gap.value > 100 * gap.error for gap in Program(self.information.gaps).rounded(values)
        ):
            return {}
        rates = {}
        for name, terms in expansion.terms.items():
            coefficients = self._compile(c for c, _ in terms).rounded(values)
            if not np.isfinite(coefficients[0].value):
                return {}  # the matrix is singular here, and the other bounds change with it
            if coefficients[0].value > 1e6 * coefficients[0].error:
                pairs = zip(coefficients, terms, strict=True)
                rates[name] = Rate(tuple((float(c.value), p) for c, (_, p) in pairs if c.value))
        return rates
