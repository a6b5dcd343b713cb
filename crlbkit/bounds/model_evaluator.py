"""The bound of any model, by the cheapest route whose error bound is small enough.

The routes, in order: the bounds' closed form; the Fisher matrix's closed form, inverted in
float64; the numeric sum in float64; and for the points that are left, one at a time, balls.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds import inversion
from crlbkit.bounds.accuracy import state_accuracy
from crlbkit.bounds.ball_budget import Budget, is_quick
from crlbkit.bounds.block import Block
from crlbkit.bounds.conditions import conditions, kinks
from crlbkit.bounds.evaluator import (
    Evaluation,
    Matrices,
    Points,
    Rate,
    check_terms,
    count,
    distinct_warnings,
    point,
    single,
    subset,
)
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.high_precision import BITS, PreciseBound
from crlbkit.bounds.independent_noise import MAX_SUMMED, IndependentNoise
from crlbkit.bounds.inversion import SETTLED, TOLERANCE, Root, Uncertain
from crlbkit.bounds.model_matrices import model_matrices
from crlbkit.bounds.normalisation import normalisations
from crlbkit.bounds.totals import total_rates, with_totals
from crlbkit.core.arrays import UNDERFLOW, BoolArray, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import (
    Model,
    distribution,
    family_of,
    has_known_processes,
    noise_of,
    repeats_of,
)
from crlbkit.symbolic.rates import Expansion, expand_bounds
from crlbkit.symbolic.steps import N

MAX_PRECISE_POINTS = 20_000

_BLOCK = 3 * 2**14  # points at a time: fewer cost more in Python, and more fall out of the cache
_SHORT_SUM = 2000  # up to this N, summing in float64 is quicker than balls on the closed form


class ModelEvaluator(FormulaEvaluator):
    """A regular `Model`, derived when it is made."""

    noise: IndependentNoise

    def __init__(self, model: Model) -> None:
        self.information = information = Information(model)
        super().__init__(model, information.gradients)
        self._with_gradients = list(information.gradients)
        self.method, self.whole = information.method, not information.polynomial
        if model.prior_std:
            self.method += " With prior information, the bound is on the error averaged over it."
        self.not_regular = (
            f"The model is not regular here: {family_of(model).degenerate_subject} touches 0. The "
            "bound given is its limit as these values are approached, and need not hold at the "
            "values themselves."
        )
        self.noise = noise_route(information)
        self.needed = {"N"} | self.noise.inputs | self.gradients.program.inputs
        self._conditions = [
            *conditions(model, self.needed),
            *kinks(information),
            *normalisations(information),
        ]

        fisher, inverse = information.fisher, information.inverse
        self._fisher = None if fisher is None else Formulas(self._compile(fisher), self.unknown)
        self._bounds = None
        if inverse and not inverse.null_space:
            self._bounds = self._compile(inverse.bounds.values())
        self.precise = PreciseBound(information, self.noise, self._fisher, self.gradients)
        # Algebra can cancel a 0/0 whose denominator holds N, as for a tone on a DFT bin.
        self._hidden_denominators = Program(
            denominator for denominator in information.denominators if denominator.has(N)
        )
        self.accumulates = not any(
            f.has(N)
            for f in (
                *distribution(model),
                *model.quantities.values(),
                *model.prior_std.values(),
                repeats_of(model),
            )
        )
        if self._fisher is None or any(c.steps == MAX_SUMMED for c in self._conditions):
            self.max_samples = self.noise.max_samples
        if (noise := noise_of(model)) is not None and noise.has(*model.unknown):
            self.why_limited = (
                "An unknown in [noise] needs the whole N×N covariance. With "
                f"{listing(s.name for s in model.unknown if noise.has(s))} taken as known, N may "
                f"be up to {MAX_SUMMED:,}."
            )
        self._limit_to_data()

    def _compile(self, expressions: Iterable[sp.Expr]) -> Program:
        return Program(map(self.information.expanded, expressions))

    @np.errstate(all="ignore")  # what overflows is found by its error bound, and moves on
    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        total, budget = count(points), Budget()
        if self._fisher is None:
            check_terms(self.noise.terms(np.broadcast_to(points["N"], total)))
        variance = np.empty((len(self._with_gradients), total))
        left: dict[int, Root | None] = {}
        warnings: dict[int, list[str]] = {}
        for start in range(0, total, _BLOCK):
            which = slice(start, start + _BLOCK)
            block = Block(subset(points, which), variance[:, which])
            self._in_float64(block, budget)
            left |= {start + place: block.roots.get(place) for place in block.left.tolist()}
            warnings |= {start + place: texts for place, texts in block.warnings.items()}
            if len(left) > MAX_PRECISE_POINTS:
                raise InputError(
                    f"Over {MAX_PRECISE_POINTS:,} points need high precision, which is the limit. "
                    "Use fewer, or take what cannot be told apart as known."
                )
        results = {}
        for index, root in left.items():
            values = point(points, index)
            results[index] = self.precise.solve(values, self._closed_at(values), root, budget)
        state_accuracy(results, self.information.numeric_route is not None)
        in_doubt = any(result.error for result in results.values())
        error = {name: np.zeros(total) for name in self._with_gradients if in_doubt}
        for index, result in results.items():
            variance[:, index] = [result.variance[name] for name in self._with_gradients]
            texts = [*result.warnings, *self._flat_targets(variance[:, index])]
            warnings[index] = [*warnings.get(index, ()), *texts]
            for name, share in result.error.items():
                error[name][index] = share
        found = dict(zip(self._with_gradients, variance, strict=True))
        return with_totals(
            Evaluation(found, distinct_warnings(points, dict(sorted(warnings.items()))), error),
            self._totals,
        )

    def fisher(self, values: Mapping[str, float]) -> Uncertain:
        """Return the Fisher matrix at one point; all NaN if it cannot be settled."""
        self.check(single(values))
        return self.precise.fisher(values, self._closed_at(values))

    @np.errstate(all="ignore")
    def matrices(self, points: Points, bounded: BoolArray) -> Matrices:
        """Return the Fisher matrix and its inverse."""
        closed, holds, summable = None, np.False_, np.ones(1, dtype=bool)
        if self._fisher is not None:
            closed = self._matrices(self._fisher, points)
            holds = np.logical_not(self._aliased(points))
            summable = (points["N"] <= _SHORT_SUM) & (points["N"] % 1 == 0)
        return model_matrices(
            self.noise,
            self.precise,
            points,
            bounded,
            closed=closed,
            closed_holds=holds,
            summable=summable,
        )

    def _in_float64(self, block: Block, budget: Budget) -> None:
        """Settle what float64 can of a block of points."""
        self._from_closed_bounds(block)
        all_closed = not block.unsettled.any()
        for condition in self._conditions:
            if not (all_closed and condition.implied and len(self.information.rows) == 1):
                nulls = np.broadcast_to(condition.check(block.points), block.size)
                block.warnings |= {p: [self.not_regular] for p in np.flatnonzero(nulls).tolist()}
        if all_closed and not self._hidden_denominators.inputs:
            return
        if self._fisher is None:
            self._from_sum(block, block.left, budget)
        else:
            self._from_closed_fisher(block, self._fisher)
            block.unsettled |= self._aliased(block.points)
            sizes = np.broadcast_to(block.points["N"], block.size)[block.left]
            self._from_sum(block, block.left[(sizes <= _SHORT_SUM) & (sizes % 1 == 0)], budget)
        flat = ((block.variance == 0) & self._varying[:, None]).any(axis=0) & ~block.unsettled
        for place in np.flatnonzero(flat).tolist():
            texts = self._flat_targets(block.variance[:, place])
            block.warnings[place] = [*block.warnings.get(place, ()), *texts]

    @cached_property
    def _varying(self) -> BoolArray:
        """Marks the targets that depend on the unknowns."""
        return np.array(
            [not g.is_zero_matrix for g in self.information.gradients.values()], dtype=bool
        )

    def _flat_targets(self, variance: FloatArray) -> list[str]:
        return [
            f"The bound on {self._with_gradients[place]} is 0, and says nothing: at these values "
            "it does not change with the unknowns, to first order."
            for place in np.flatnonzero(self._varying & (variance == 0)).tolist()
        ]

    def _aliased(self, points: Points) -> Any:
        """Mark the points at which the closed form may not hold, and has no limit to take."""
        denominators = self._hidden_denominators.rounded(points)
        return reduce(
            np.logical_or,
            (~(denominator.value > 2 * denominator.error) for denominator in denominators),
            False,
        )

    def _closed_at(self, values: Mapping[str, float]) -> bool:
        return self._fisher is not None and not np.any(self._aliased(single(values)))

    def _from_closed_bounds(self, block: Block) -> None:
        if self._bounds is None:
            return
        doubtful = np.zeros(block.size, dtype=bool)
        rows = list(block.variance)
        for row, result in zip(rows, self._bounds.rounded(block.points, rows), strict=True):
            if result.value is not row:
                row[:] = result.value.real
            # Two reductions are quicker than a mask.
            if not (row.min() >= UNDERFLOW and row.max() < np.inf):
                doubtful |= ~((row >= UNDERFLOW) & (row < np.inf))
            if result.absolute is not None or result.relative > TOLERANCE:
                doubtful |= ~(result.error < TOLERANCE * row)
        block.unsettled = doubtful

    def _from_closed_fisher(self, block: Block, fisher: Formulas) -> None:
        if len(places := block.left):
            points = block.points if len(places) == block.size else subset(block.points, places)
            matrices = (self._matrices(formulas, points) for formulas in (fisher, self.gradients))
            block.accept(places, inversion.from_fisher(*matrices), TOLERANCE)

    def _from_sum(self, block: Block, places: IntArray, budget: Budget) -> None:
        if not len(places):
            return
        points = subset(block.points, places)
        root = self.noise.root(points, budget)
        found = inversion.from_root(root, self._matrices(self.gradients, points))
        # Nobody would wait long for digits past those that are promised.
        quick = is_quick(self.noise.work(points["N"], BITS[0]) * len(places))
        done = block.accept(places, found, np.where(quick, TOLERANCE, SETTLED))
        if len(places) - done.sum() <= MAX_PRECISE_POINTS:
            for k in np.flatnonzero(~done).tolist():
                block.roots[int(places[k])] = root.at(k % count(points))

    def _matrices(self, formulas: Formulas, points: Points) -> Uncertain:
        """Evaluate rows that have an entry for each unknown, with the points last."""
        results, total = formulas.program.rounded(points), count(points)
        parts = ([r.value.real for r in results], [r.error for r in results])
        arrays = (np.array([np.broadcast_to(entry, total) for entry in part]) for part in parts)
        return Uncertain(*(array.reshape(-1, len(self.unknown), total) for array in arrays))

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
            denominator.value > 100 * denominator.error
            for denominator in Program(self.information.denominators).rounded(values)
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
        return rates | total_rates(rates, self._totals)


def noise_route(information: Information) -> IndependentNoise:
    """Return what sums the information in the model's kind of noise."""
    if information.model.covariance is None:
        return IndependentNoise(information)
    if has_known_processes(information.model):
        from crlbkit.bounds.long_records.process_noise import (
            ProcessNoise,  # which alone needs numba
        )

        return ProcessNoise(information)
    from crlbkit.bounds.correlated_noise import (
        CorrelatedNoise,  # which alone needs SciPy's linear algebra
    )

    return CorrelatedNoise(information)
