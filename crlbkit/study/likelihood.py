"""The log-likelihood of a record, its gradient (the score) and the Fisher matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from crlbkit.bounds.independent_noise import real_rows
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.families.family import OBSERVED, Family, Observation
from crlbkit.study.sampling import CorrelatedSampler, by_pair, by_step, compiled
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import constraints, family_of, observations

_Values = Mapping[str, float]

_MOST_CELLS = 8  # of a quantiser whose Fisher matrix is computed at each iteration
_TOLERANCE = 1e-3  # of a sample's term: a record in float64 holds its noise no better at a high SNR


class Likelihood(ABC):
    """A model's likelihood, as a function of the values for a given record.

    Attributes
    ----------
    scoring_may_stall
        Whether Fisher scoring may fall short of the maximum: if each observation makes a kink, as
        with Laplace noise, or the Fisher matrix is only estimated from the record.
    """

    scoring_may_stall = False

    @abstractmethod
    def value(self, record: Any, values: _Values) -> tuple[float, float]:
        """Return the log-likelihood, less a constant, and how much of it may be rounding.

        It is NaN or -inf where the model does not hold.
        """

    @abstractmethod
    def score_and_fisher(self, record: Any, values: _Values) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of the log-likelihood by the unknowns, and the Fisher matrix."""

    def score(self, record: Any, values: _Values) -> FloatArray:
        """Return the gradient alone."""
        return self.score_and_fisher(record, values)[0]

    def fisher(self, record: Any, values: _Values) -> FloatArray:
        """Return the Fisher matrix alone."""
        return self.score_and_fisher(record, values)[1]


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
        self._margins = compiled(model, margins) if margins else None
        self._rows = evaluator.noise.rows

    def value(self, record: Any, values: _Values) -> tuple[float, float]:
        if self._margins is not None and not (by_step(self._margins, values) >= 0).all():
            return -math.inf, 0.0
        pairs = zip(self._terms, by_observation(record, len(self._terms)), strict=True)
        terms = np.concatenate([term.tabulate(y, values, derivatives=False) for term, y in pairs])
        return float(terms.sum()), _rounding(terms)

    def score(self, record: Any, values: _Values) -> FloatArray:
        return np.asarray(self._scores(record, values).sum(axis=1))

    def _scores(self, record: Any, values: _Values) -> FloatArray:
        """Return a column for each observation."""
        pairs = zip(self._terms, by_observation(record, len(self._terms)), strict=True)
        return np.hstack([term.tabulate(y, values, derivatives=True) for term, y in pairs])

    def score_and_fisher(self, record: Any, values: _Values) -> tuple[FloatArray, FloatArray]:
        scores = self._scores(record, values)
        score = scores.sum(axis=1)
        if self._estimates_fisher:
            return score, scores @ scores.T
        return score, self.fisher(record, values)

    def fisher(self, record: Any, values: _Values) -> FloatArray:
        if self._estimates_fisher:
            return self.score_and_fisher(record, values)[1]
        at = {**values, "n": np.arange(len(record), dtype=np.float64)}
        live = np.ones(len(record), dtype=bool)
        rows = real_rows(
            np.hstack([r.in_float64(at, live, None).value for r in self._rows]), axis=1
        )
        return np.asarray(rows @ rows.T)


class LogLikelihoodForms:
    """One observation's log-likelihood: a formula for each y that needs one, then the rest's."""

    def __init__(self, family: Family, observation: Observation) -> None:
        own, (low, high) = family.log_likelihood_at(observation), family.support
        self._own_values, self.expressions = list(own), list(own.values())
        if not (family.discrete and len(own) == high - low + 1):
            self.expressions.append(family.log_likelihood(observation))

    def split(self, y: Any) -> list[tuple[int, Any, Any]]:
        """Share out y, which is shaped (step, repeat), among the formulas.

        Returns the place of each formula that is needed, its entries of y, and their steps.
        """
        steps = np.arange(len(y))[:, None]
        if not self._own_values:
            return [(0, y, steps)]
        marks = [y == value for value in self._own_values]
        marks.append(~np.any(marks, axis=0))
        return [
            (place, y[marked], np.broadcast_to(steps, y.shape)[marked])
            for place, marked in enumerate(marks[: len(self.expressions)])
            if marked.any()
        ]


def observed(y: Any) -> dict[str, Any]:
    """Return observations under the names that a log-likelihood has for their parts."""
    return {OBSERVED[0].name: y.real, OBSERVED[1].name: y.imag}


def by_observation(record: Any, count: int) -> Any:
    """Return a record of ``count`` observations a step, shaped (observation, step, repeat)."""
    return record.reshape(len(record), count, -1).swapaxes(0, 1)


class _Term:
    """The log-likelihood of one of a step's observations, and its derivatives."""

    def __init__(self, information: Information, family: Family, observation: Observation) -> None:
        self._forms = LogLikelihoodForms(family, observation)
        forms = self._forms.expressions
        model, gradients = information.model, [information.gradient(form) for form in forms]
        self._values = [compiled(model, [form]) for form in forms]
        self._gradients = [compiled(model, gradient) for gradient in gradients]
        self.has_kinks = not family.discrete and any(
            step.has(*OBSERVED) for g in gradients for step in g.atoms(sp.sign, sp.Heaviside)
        )

    def tabulate(self, y: Any, values: _Values, *, derivatives: bool) -> FloatArray:
        """Return a column for each entry of y, which is shaped (step, repeat), in any order."""
        forms = self._gradients if derivatives else self._values
        tables = []
        for place, chosen, steps in self._forms.split(y):
            at = {**values, **observed(chosen), "n": steps.astype(np.float64)}
            table = tabulate(forms[place], at, chosen.shape, _TOLERANCE).real
            tables.append(table.reshape(len(table), -1))
        return np.hstack(tables)


class CorrelatedLikelihood(Likelihood):
    """That of Gaussian samples with the covariance C = L L*.

    With the whitened residual ``r = inverse(L) (y - mean)``, the log-likelihood is
    ``-parts/2 * (|r|² + log det C)``, where ``parts`` is 2 for complex samples and else 1.
    """

    def __init__(self, information: Information, sampler: CorrelatedSampler) -> None:
        model, slopes = information.model, information.covariance_gradient
        assert slopes is not None
        self._sampler, self._parts = sampler, sampler.family.real_parts
        self._mean_slopes = compiled(model, information.rows[0].gradient)
        self._covariance_slopes = None if slopes.is_zero_matrix else compiled(model, slopes)

    def value(self, record: Any, values: _Values) -> tuple[float, float]:
        try:
            factor = self._sampler.cholesky_factor(values)
        except ValueError:  # the covariance is undefined, or not positive definite
            return -math.inf, 0.0
        residual = _whitened(factor, self._residuals(record, values))
        terms = -self._parts / 2 * (abs(residual.T) ** 2 + 2 * np.log(factor.diagonal().real))
        return float(terms.sum()), _rounding(terms)

    def score_and_fisher(self, record: Any, values: _Values) -> tuple[FloatArray, FloatArray]:
        """With d and D the whitened derivatives of the mean and of C, the score is
        ``parts * (Re(d* r) + trace(D (r r* - I))/2)``. F is that of Slepian and Bangs.
        """
        factor = self._sampler.cholesky_factor(values)
        residual = _whitened(factor, self._residuals(record, values))
        repeats = residual.shape[1]
        slopes = _whitened(factor, by_step(self._mean_slopes, values).T)
        score, fisher = slopes.conj().T @ residual.sum(axis=1), slopes.conj().T @ slopes
        if self._covariance_slopes is not None:
            halves = (_whitened(factor, d) for d in by_pair(self._covariance_slopes, values))
            rows = np.array([_whitened(factor, half.conj().T).ravel() for half in halves])
            excess = (residual @ residual.conj().T - repeats * np.eye(len(record))).ravel()
            score, fisher = score + rows.conj() @ excess / 2, fisher + rows.conj() @ rows.T / 2
        return self._parts * score.real, self._parts * repeats * fisher.real

    def _residuals(self, record: Any, values: _Values) -> Any:
        """Return the record less its mean, with a column for each repeat."""
        return record.reshape(len(record), -1) - self._sampler.curve(values)[:, None]


def _whitened(factor: Any, columns: Any) -> Any:
    return linalg.solve_triangular(factor, columns, lower=True, check_finite=False)


def _rounding(terms: FloatArray) -> float:
    """Return the size of the rounding in a sum, as if each term had a few independent errors."""
    return 8 * ROUNDING * float(np.linalg.norm(terms))
