"""A model's formulas in a block of trials at once, with each trial's accuracy checked by itself.

What a trial gets must not depend on the other trials of its block. `Program` does not promise
that, since it orders operands by the sizes of their arrays and pools the errors of their entries.
"""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.bounds import tabulation
from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray
from crlbkit.families.family import OBSERVED
from crlbkit.families.integrals import Quadrature
from crlbkit.numeric import rewriting, rounding
from crlbkit.numeric.program import Program
from crlbkit.numeric.rounding import Rounded
from crlbkit.study.sampling import compiled
from crlbkit.study.trial_block import TrialValues
from crlbkit.symbolic.functions import NUMERIC
from crlbkit.symbolic.model import Model
from crlbkit.symbolic.steps import N, n

_TOLERANCE = 1e-7  # of an expression's largest entry in a trial; far under any Monte Carlo error


class Samples(NamedTuple):
    """Observations y, shaped (trial, step, repeat), their steps, and which of them are wanted."""

    y: Any
    steps: FloatArray
    wanted: BoolArray | None = None

    def of(self, trials: slice) -> "Samples":
        """Return those of some of the trials."""
        wanted = None if self.wanted is None else self.wanted[trials]
        return Samples(self.y[trials], self.steps, wanted)


def without_observations(values: TrialValues, steps: FloatArray) -> Samples:
    """Return samples for expressions that hold no y."""
    return Samples(np.broadcast_to(0.0, (len(values), len(steps), 1)), steps)


def observed(y: Any) -> dict[str, Any]:
    """Return observations under the names that a log-likelihood has for their parts."""
    return {OBSERVED[0].name: y.real, OBSERVED[1].name: y.imag}


class TrialFormulas:
    """Expressions of a model. Their tables are shaped (trial, expression, step, repeat).

    With ``real``, a table holds only their real parts.
    """

    def __init__(self, model: Model, expressions: Iterable[sp.Expr], *, real: bool = False) -> None:
        listed = [sp.sympify(one, strict=True) for one in expressions]
        self._real, self._careful = real, compiled(model, listed)
        self._program = _FixedOrderProgram(map(_with_same_real_part, listed) if real else listed)
        self._dtype = complex if not real and any(one.has(sp.I) for one in listed) else float
        # A quadrature chooses its nodes for all that it is given together.
        self._one_by_one = any(one.has(Quadrature) for one in listed)

    def at_values(self, values: TrialValues) -> Any:
        """Evaluate expressions that hold no step. The result is shaped (trial, expression)."""
        return self.by_step(values, np.zeros(1))[..., 0]

    def by_step(self, values: TrialValues, steps: FloatArray | None = None) -> Any:
        """Evaluate at some steps, or at all. The result is shaped (trial, expression, step)."""
        steps = values.steps if steps is None else steps
        return self.tabulate(values, without_observations(values, steps), _TOLERANCE)[..., 0]

    def tabulate(self, values: TrialValues, samples: Samples, tolerance: float) -> Any:
        """Give what `tabulation.tabulate` would for each trial, with 0 where nothing is wanted.

        Only a trial in which float64 is in doubt is left to that slower function.
        """
        table, doubtful = self.in_float64(values, samples, tolerance)
        for trial in np.flatnonzero(doubtful).tolist():
            y, steps = samples.y[trial], samples.steps[:, None]
            places: Any = slice(None)
            if samples.wanted is not None:
                places = samples.wanted[trial]
                y, steps = y[places], np.broadcast_to(steps, places.shape)[places]
            table[trial] = 0
            if y.size:
                at = {**values.one(trial), **observed(y), "n": steps}
                found = tabulation.tabulate(self._careful, at, y.shape, tolerance)
                table[trial][:, places] = found if self._dtype is complex else found.real
        return table

    @np.errstate(all="ignore")
    def in_float64(
        self, values: TrialValues, samples: Samples, tolerance: float
    ) -> tuple[Any, BoolArray]:
        """Return the table, and a mark for each trial whose part of it must not be used.

        Those are the trials in which an entry is undefined, or may be off by more than
        ``tolerance`` times its expression's largest.
        """
        count = len(values)
        table = np.empty((count, self._program.size, *samples.y.shape[1:]), dtype=self._dtype)
        doubtful = np.ones(count, dtype=bool)
        if self._one_by_one:
            return table, doubtful
        again = []
        try:
            doubtful = self._fill(
                table, self._program.in_trials(values, samples), samples, tolerance
            )
        except FloatingPointError:  # halve the block, to find the trials that overflow
            if count > 1:
                again = [slice(count // 2), slice(count // 2, None)]
        else:
            # An underflow is charged to the whole block, so it may have been another trial's.
            if count > 1 and doubtful.any() and self._program.underflows(values, samples):
                again = [slice(trial, trial + 1) for trial in np.flatnonzero(doubtful).tolist()]
        for part in again:
            table[part], doubtful[part] = self.in_float64(values[part], samples.of(part), tolerance)
        return table, doubtful

    def _fill(
        self, table: Any, results: list[Rounded], samples: Samples, tolerance: float
    ) -> BoolArray:
        """Put the results in the table, and mark the trials in which one is not accurate."""
        errors = np.zeros(table.shape)
        for place, result in enumerate(results):
            table[:, place] = result.value.real if self._real else result.value
            if result.absolute is not None:
                errors[:, place] = result.absolute
        if samples.wanted is not None:
            for array in (table, errors):
                np.copyto(array, 0.0, where=~samples.wanted[:, None])
        sizes, worst = abs(table).max(axis=(2, 3)), errors.max(axis=(2, 3))
        return np.asarray((~np.isfinite(sizes + worst) | (worst > tolerance * sizes)).any(axis=1))


class _FixedOrderProgram(Program):
    """A `Program` that takes operands in an order of its own, and bounds each entry's own error."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._conjugates: set[int] = set()
        super().__init__(expressions)
        ranks = [_rank(node) for node, _ in self._nodes]
        for place, (node, places) in enumerate(self._nodes):
            if node.is_Mul or node.is_Add or node.func is rewriting.SUM:
                self._nodes[place] = node, tuple(sorted(places, key=ranks.__getitem__))
            step = _conjugate if place in self._conjugates else _unpooled_step(node)
            self._steps[place] = step or self._steps[place]
        symbols = (node for node, _ in self._nodes if node.is_Symbol)
        self._errors = {s.name: 0.0 if s.is_integer or s == N else ROUNDING for s in symbols}

    def _visit(self, node: sp.Expr) -> int:
        """Make a part from its conjugate if that is there already, as in |y − mean|²."""
        if node not in self._places and node.free_symbols and node.has(sp.I) and _is_analytic(node):
            place = self._places.get(node.xreplace({sp.I: -sp.I}))
            if place is not None:
                self._places[node] = len(self._nodes)
                self._conjugates.add(len(self._nodes))
                self._nodes.append((node, (place,)))
        return super()._visit(node)

    def in_trials(self, values: TrialValues, samples: Samples) -> list[Rounded]:
        """Evaluate with the axes of y, and raise `FloatingPointError` at an overflow."""
        return self._in_range(self._given(values, samples), {})

    def underflows(self, values: TrialValues, samples: Samples) -> bool:
        """Tell whether a step of `in_trials` underflows."""
        given, done = self._given(values, samples), list[Rounded]()
        try:
            with np.errstate(all="ignore", under="raise"):
                for (node, places), step in zip(self._nodes, self._steps, strict=True):
                    done.append(step(*(done[k] for k in places)) if step else given[node.name])
        except FloatingPointError:
            return True
        return False

    def _given(self, values: TrialValues, samples: Samples) -> dict[str, Rounded]:
        arrays = dict(zip(values.names, values.table.T.copy()[:, :, None, None], strict=True))
        arrays |= observed(samples.y) | {"n": samples.steps[:, None]}
        arrays["N"] = arrays["N"][0, 0, 0]
        return {name: Rounded(arrays[name], error) for name, error in self._errors.items()}


def _rank(node: sp.Expr) -> int:
    """Order operands from the smallest array: constants, one a trial, one a step, one of each."""
    symbols = node.free_symbols
    if symbols & {*OBSERVED}:
        return 4
    return bool(symbols - {n, N}) + 2 * (n in symbols)


def _unpooled_step(node: sp.Expr) -> Callable[..., Rounded] | None:
    """Return an operation to use in place of `Program`'s, or None if that will do."""
    if node.is_Mul:
        step: Callable[..., Rounded] = _product
    elif node.is_Add or node.func is rewriting.SUM:
        step = partial(_sum, all(term.is_nonnegative for term in node.args))
    elif node.func in NUMERIC and NUMERIC[node.func].error is not None:
        step = partial(_call, NUMERIC[node.func])
    else:
        return None
    if not node.is_integer:
        return step
    return lambda *arguments: rounding.as_whole(step(*arguments), list(arguments))


def _conjugate(z: Rounded) -> Rounded:
    return Rounded(z.value.conj(), z.relative, z.absolute)


def _product(*factors: Rounded) -> Rounded:
    return reduce(rounding.multiply, factors)


def _sum(same_sign: bool, *terms: Rounded) -> Rounded:
    """Add in the order given, with the error bound of `rounding.add`."""
    total = reduce(np.add, (term.value for term in terms))
    own = (len(terms) - 1) * ROUNDING
    relative = max(term.relative for term in terms) + own
    errors = [term.absolute for term in terms if term.absolute is not None]
    if not same_sign and relative > ROUNDING:  # the terms' errors outlast a cancellation
        relative, errors = 0.0, [*(abs(t.value) * (t.relative + own) for t in terms), *errors]
    return Rounded(total, relative, reduce(np.add, errors) if errors else None)


def _call(function: Any, *arguments: Rounded) -> Rounded:
    """Apply one of the `NUMERIC` functions that bound their own error."""
    value = function.fast(*(argument.value for argument in arguments))
    with np.errstate(over="ignore"):  # an infinite bound is no overflow of the value
        error = function.error(value, *(part for a in arguments for part in (a.value, a.error)))
    return Rounded(value, function.accuracy, error)


def _with_same_real_part(expression: sp.Expr) -> sp.Expr:
    """Write z + z* as 2z, which halves the work of a complex model's score."""
    terms = sp.Add.make_args(expression)
    kept: dict[sp.Expr, int] = {}
    for term in terms:
        conjugate = term.xreplace({sp.I: -sp.I})
        if conjugate in kept and _is_analytic(term):
            kept[conjugate] = 2
        else:
            kept[term] = 1
    return expression if len(kept) == len(terms) else sp.Add(*(k * t for t, k in kept.items()))


def _is_analytic(node: sp.Expr) -> bool:
    """Tell whether the conjugate is surely what comes of writing −i for i."""
    if node is sp.I or not node.has(sp.I):
        return True
    entire = node.is_Add or node.is_Mul or isinstance(node, sp.exp)
    return bool(entire or (node.is_Pow and node.exp.is_Integer)) and all(
        map(_is_analytic, node.args)
    )
