"""Maximum likelihood for any model, by Fisher scoring from a given start.

Each iteration steps by ``inverse(F) s``, with s the score and F the Fisher matrix, and halves the
step until the log-likelihood rises enough (Armijo's rule). It finds the nearest maximum only.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.names import resolve
from crlbkit.core.units import parse_value, unit_of
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.quasi_newton import finish_by_bfgs

_MAX_ITERATIONS = 500  # a search that converges takes under twenty, unless it creeps along a ridge
_CONVERGED = 1e-7  # s' inverse(F) s: the squared length of the step, in standard deviations
_SUFFICIENT_RISE = 0.1  # the share of the rise predicted by the score that a step must achieve
_NEAR_MAXIMUM = 0.01  # a rise this small puts the maximum near, where scoring may stall
_DAMPING = 1e-13  # added to F's unit diagonal, it holds still whatever the data cannot fix


@dataclass(frozen=True)
class Estimate:
    """The unknowns at a maximum, and the inverse of the Fisher matrix there."""

    values: dict[str, float]
    covariance: FloatArray


class FisherScoring:
    """The estimator ``ml`` of a model that is written as formulas."""

    def __init__(
        self, likelihood: Likelihood, unknown: Sequence[str], units: Mapping[str, str]
    ) -> None:
        self._likelihood, self._unknown, self._units = likelihood, unknown, units

    @np.errstate(all="ignore")
    def maximise(
        self,
        truth: Mapping[str, float],
        y: Any,
        _: object,
        *,
        start: Mapping[str, float] | None = None,
    ) -> Estimate:
        """Search from the truth, or from ``start`` for the unknowns that it names."""
        values = dict(truth)
        for label, value in (start or {}).items():
            name = resolve(label, self._unknown, "start: there is no unknown")
            values[name] = parse_value(value, label, unit_of(name, self._units))
        log_likelihood, rounding = self._likelihood.value(y, values)
        for _iteration in range(_MAX_ITERATIONS):
            score, fisher = self._likelihood.score_and_fisher(y, values)
            covariance = damped_inverse(fisher)
            step = covariance @ score
            found = self._line_search(y, values, step, score, log_likelihood - rounding)
            if found is not None:
                rise = found[1] - log_likelihood
                values, log_likelihood, rounding = found
                if rise > _NEAR_MAXIMUM or not self._likelihood.scoring_may_stall:
                    continue
            if not (math.isfinite(log_likelihood) and math.isfinite(step @ score)):
                break
            if self._likelihood.scoring_may_stall:
                values = finish_by_bfgs(self._likelihood, y, values, self._unknown, covariance)
            return Estimate({name: float(values[name]) for name in self._unknown}, covariance)
        raise ArithmeticError("the search for the likelihood's maximum did not converge")

    def covariance(self, y: Any, values: Mapping[str, float], free: Sequence[str]) -> FloatArray:
        """Return the inverse Fisher matrix of the ``free`` unknowns, with 0 for the others."""
        block = np.ix_(*[[self._unknown.index(name) for name in free]] * 2)
        covariance = np.zeros((len(self._unknown),) * 2)
        try:
            fisher = self._likelihood.fisher(y, values)
            covariance[block] = damped_inverse(fisher[block])
        except ValueError:  # a matrix is singular, which leaves the point itself as good
            covariance[block] = np.nan
        return covariance

    def _line_search(
        self, y: Any, values: dict[str, float], step: FloatArray, score: FloatArray, least: float
    ) -> tuple[dict[str, float], float, float] | None:
        """Return better values with their `Likelihood.value`, or None if no step is worth it."""
        while _CONVERGED < (predicted_rise := step @ score) < math.inf:
            moved = {name: values[name] + d for name, d in zip(self._unknown, step, strict=True)}
            log_likelihood, rounding = self._likelihood.value(y, values | moved)
            if log_likelihood > least + _SUFFICIENT_RISE * predicted_rise:
                return values | moved, log_likelihood, rounding
            step = step / 2
        return None


def damped_inverse(fisher: FloatArray) -> FloatArray:
    """Invert on the scale of a unit diagonal, so that the unknowns' units do not matter."""
    sizes = np.sqrt(fisher.diagonal())
    inverse_sizes = 1 / np.where(sizes > 0, sizes, 1)
    scale = np.outer(inverse_sizes, inverse_sizes)
    return np.asarray(np.linalg.inv(fisher * scale + _DAMPING * np.eye(len(fisher))) * scale)
