"""The log-likelihood of each record in a block, its gradient (the score) and the Fisher matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.independent_noise import real_rows
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray
from crlbkit.families.family import OBSERVED, Family, Observation
from crlbkit.numeric.rewriting import QUOTIENT
from crlbkit.study.trial_block import TrialValues
from crlbkit.study.trial_formulas import Samples, TrialFormulas, without_observations
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import constraints, family_of, observations

_MOST_CELLS = 8  # of a quantiser whose Fisher matrix is computed at each iteration
_TOLERANCE = 1e-3  # of a sample's term: a record in float64 holds its noise no better at a high SNR
_SAMPLES_AT_ONCE = 2**13  # fewer cost more in Python, and more fall out of the processor's cache

_Pair = tuple[FloatArray, FloatArray]


class Likelihood(ABC):
    """A model's likelihood in a block of trials, each with its own record and values.

    Records and results have the trial as their first axis. A trial's results do not depend on the
    other trials.

    Attributes
    ----------
    scoring_may_stall
        Whether Fisher scoring may fall short of the maximum: if each observation makes a kink, as
        with Laplace noise, or the Fisher matrix is only estimated from the record.
    one_by_one
        Whether a search is quicker if it finishes one trial before it starts the next.
    """

    scoring_may_stall = False
    one_by_one = False

    def value(self, records: Any, values: TrialValues) -> _Pair:
        """Return the log-likelihood, less a constant, and how much of it may be rounding.

        It is NaN or -inf where the model does not hold.
        """
        value, rounding = _in_parts(self._value, records, values)
        return value, rounding

    def score_and_fisher(self, records: Any, values: TrialValues) -> _Pair:
        """Return the gradient of the log-likelihood by the unknowns, and the Fisher matrix."""
        score, fisher = _in_parts(self._score_and_fisher, records, values)
        return score, fisher

    def score(self, records: Any, values: TrialValues) -> FloatArray:
        """Return the gradient alone."""
        return _in_parts(lambda *part: (self._score(*part),), records, values)[0]

    def fisher(self, records: Any, values: TrialValues) -> FloatArray:
        """Return the Fisher matrix alone."""
        return _in_parts(lambda *part: (self._fisher(*part),), records, values)[0]

    @abstractmethod
    def _value(self, records: Any, values: TrialValues) -> _Pair: ...

    @abstractmethod
    def _score_and_fisher(self, records: Any, values: TrialValues) -> _Pair: ...

    def _score(self, records: Any, values: TrialValues) -> FloatArray:
        return self._score_and_fisher(records, values)[0]

    def _fisher(self, records: Any, values: TrialValues) -> FloatArray:
        return self._score_and_fisher(records, values)[1]


@np.errstate(all="ignore")
def _in_parts(
    function: Callable[[Any, TrialValues], tuple[FloatArray, ...]],
    records: Any,
    values: TrialValues,
) -> tuple[FloatArray, ...]:
    """Apply a function to as many trials at a time as fit the cache, and join its results."""
    size = max(1, _SAMPLES_AT_ONCE // records[0].size)
    if len(records) <= size:
        return function(records, values)
    parts = (slice(first, first + size) for first in range(0, len(records), size))
    results = [function(records[part], values[part]) for part in parts]
    return tuple(np.concatenate(arrays) for arrays in zip(*results, strict=True))


class IndependentLikelihood(Likelihood):
    """The sum of the family's log-density over the observations."""

    def __init__(self, evaluator: ModelEvaluator) -> None:
        information, model = evaluator.information, evaluator.information.model
        family = family_of(model)
        self._terms = [_Term(information, family, one) for one in observations(model)]
        # A quadrature or many cells at each iteration would take too long. The outer product of
        # the scores estimates the Fisher matrix instead (Berndt, Hall, Hall and Hausman).
        many_cells = len(information.rows) > _MOST_CELLS * len(self._terms)
        self._estimates_fisher = bool(information.numeric_route) or many_cells
        self.scoring_may_stall = self._estimates_fisher or any(t.has_kinks for t in self._terms)
        margins = [margin for _, _, margin in constraints(model) if margin.has(*model.unknown)]
        self._margins = TrialFormulas(model, margins, real=True) if margins else None
        self._careful_rows = evaluator.noise.rows
        if not self._estimates_fisher:
            entries = (
                QUOTIENT(row.gradient[j], sp.Pow(row.variance, sp.S.Half, evaluate=False))
                for j in range(len(model.unknown))
                for row in information.rows
            )
            self._rows = TrialFormulas(model, entries)

    def _value(self, records: Any, values: TrialValues) -> _Pair:
        value, rounding = np.full(len(values), -np.inf), np.zeros(len(values))
        holds: Any = slice(None)
        if self._margins is not None:
            holds = (self._margins.by_step(values) >= 0).all(axis=(1, 2))
            if not holds.any():
                return value, rounding
        terms = self._tabulate(records[holds], values[holds], derivatives=False)[:, 0]
        value[holds], rounding[holds] = sum_and_rounding(terms)
        return value, rounding

    def _tabulate(self, records: Any, values: TrialValues, *, derivatives: bool) -> FloatArray:
        """Return the terms or their derivatives, shaped (trial, row, observation)."""
        y = records.reshape(*records.shape[:2], len(self._terms), -1)
        tables = [
            term.tabulate(y[:, :, place], values, derivatives=derivatives)
            for place, term in enumerate(self._terms)
        ]
        return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=2)

    def _score(self, records: Any, values: TrialValues) -> FloatArray:
        return np.asarray(self._tabulate(records, values, derivatives=True).sum(axis=2))

    def _score_and_fisher(self, records: Any, values: TrialValues) -> _Pair:
        if not self._estimates_fisher:
            return self._score(records, values), self._fisher(records, values)
        scores = self._tabulate(records, values, derivatives=True)
        return scores.sum(axis=2), scores @ scores.swapaxes(1, 2)

    def _fisher(self, records: Any, values: TrialValues) -> FloatArray:
        """Return Re(J* J), where J has the whitened gradients; see `independent_noise`."""
        if self._estimates_fisher:
            return self._score_and_fisher(records, values)[1]
        steps = values.steps
        # The matrix only steers the search, so any entry with a finite error will do.
        table, doubtful = self._rows.in_float64(values, without_observations(values, steps), np.inf)
        rows = table.reshape(len(values), -1, len(self._careful_rows) * len(steps))
        for trial in np.flatnonzero(doubtful).tolist():
            at, live = {**values.one(trial), "n": steps}, np.ones(len(steps), dtype=bool)
            rows[trial] = np.hstack(
                [r.in_float64(at, live, None).value for r in self._careful_rows]
            )
        parts = real_rows(rows, axis=2)
        return np.asarray(parts @ parts.swapaxes(1, 2))


class LogLikelihoodForms:
    """One observation's log-likelihood: a formula for each y that needs one, then the rest's."""

    def __init__(self, family: Family, observation: Observation) -> None:
        own, (low, high) = family.log_likelihood_at(observation), family.support
        self._own_values, self.expressions = list(own), list(own.values())
        if not (family.discrete and len(own) == high - low + 1):
            self.expressions.append(family.log_likelihood(observation))

    def marks(self, y: Any) -> list[tuple[int, BoolArray | None]]:
        """Return the place of each formula that y needs, and its entries of y; None for all."""
        if not self._own_values:
            return [(0, None)]
        marks = [y == value for value in self._own_values]
        marks.append(~np.any(marks, axis=0))
        return [(k, mark) for k, mark in enumerate(marks[: len(self.expressions)]) if mark.any()]

    def split(self, y: Any) -> list[tuple[int, Any, Any]]:
        """Share out y, which is shaped (step, repeat), among the formulas.

        Returns the place of each formula that is needed, its entries of y, and their steps.
        """
        steps = np.arange(len(y))[:, None]
        return [
            (place, y, steps)
            if marked is None
            else (place, y[marked], np.broadcast_to(steps, y.shape)[marked])
            for place, marked in self.marks(y)
        ]


def by_observation(record: Any, count: int) -> Any:
    """Return a record of ``count`` observations a step, shaped (observation, step, repeat)."""
    return record.reshape(len(record), count, -1).swapaxes(0, 1)


class _Term:
    """The log-likelihood of one of a step's observations, and its derivatives."""

    def __init__(self, information: Information, family: Family, observation: Observation) -> None:
        self._forms = LogLikelihoodForms(family, observation)
        forms = self._forms.expressions
        model, gradients = information.model, [information.gradient(form) for form in forms]
        self._values = [TrialFormulas(model, [form], real=True) for form in forms]
        self._gradients = [TrialFormulas(model, gradient, real=True) for gradient in gradients]
        self.has_kinks = not family.discrete and any(
            step.has(*OBSERVED) for g in gradients for step in g.atoms(sp.sign, sp.Heaviside)
        )

    def tabulate(self, y: Any, values: TrialValues, *, derivatives: bool) -> FloatArray:
        """Return each trial's table, with a column for each of its entries of y."""
        forms = self._gradients if derivatives else self._values
        first, *others = (
            forms[place].tabulate(values, Samples(y, values.steps, marked), _TOLERANCE)
            for place, marked in self._forms.marks(y)
        )
        return np.asarray(sum(others, first).reshape(*first.shape[:2], -1))


def sum_and_rounding(terms: FloatArray) -> _Pair:
    """Return each row's sum, and its rounding as if each term had a few independent errors."""
    return terms.sum(axis=1), 8 * ROUNDING * np.sqrt((terms**2).sum(axis=1))
