"""Maximum likelihood for any model, by Fisher scoring from a given start.

Each iteration steps by ``inverse(F) s``, with s the score and F the Fisher matrix, and halves the
step until the log-likelihood rises enough (Armijo's rule). It finds the nearest maximum only.

The trials of a block are searched side by side. In one round each tries one step, whether new or
halved, and a trial that has finished leaves the block, so none waits for another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.names import resolve
from crlbkit.core.units import parse_value, unit_of
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.quasi_newton import finish_by_bfgs
from crlbkit.study.trial_block import (
    TrialValues,
    dot,
    isolating_failures,
    picked,
    stacked,
    times,
)

_MAX_ITERATIONS = 500  # a search that converges takes under twenty, unless it creeps along a ridge
_CONVERGED = 1e-7  # s' inverse(F) s: the squared length of the step, in standard deviations
_SUFFICIENT_RISE = 0.1  # the share of the rise predicted by the score that a step must achieve
_NEAR_MAXIMUM = 0.01  # a rise this small puts the maximum near, where scoring may stall
_DAMPING = 1e-13  # added to F's unit diagonal, it holds still whatever the data cannot fix

_Start = Mapping[str, float] | None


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
        self, truths: Sequence[Mapping[str, float]], records: Sequence[Any], *, start: _Start = None
    ) -> list[Estimate | Exception]:
        """Return each trial's estimate, or why it has none.

        A search begins at the truth, or at ``start`` for the unknowns that it names.
        """

        def search(which: slice) -> list[Estimate | Exception]:
            moved = self._read(start)
            values = TrialValues.of([{**truth, **moved} for truth in truths[which]])
            return self._search(stacked(records[which]), values)

        size = 1 if self._likelihood.one_by_one else len(records)
        firsts = range(0, len(records), size)
        return [one for first in firsts for one in isolating_failures(search, first, first + size)]

    def _read(self, start: _Start) -> dict[str, float]:
        values = {}
        for label, value in (start or {}).items():
            name = resolve(label, self._unknown, "start: there is no unknown")
            values[name] = parse_value(value, label, unit_of(name, self._units))
        return values

    def _search(self, records: Any, start: TrialValues) -> list[Estimate | Exception]:
        point, covariance, converged = self._iterate(records, start)
        if self._likelihood.scoring_may_stall and len(trials := np.flatnonzero(converged)):
            reached = start.replaced(self._unknown, point)[trials]
            point[trials] = finish_by_bfgs(
                self._likelihood,
                picked(records, trials),
                reached,
                self._unknown,
                covariance[trials],
            )
        return [
            Estimate(dict(zip(self._unknown, unknowns, strict=True)), matrix)
            if found
            else ArithmeticError("the search for the likelihood's maximum did not converge")
            for unknowns, matrix, found in zip(point.tolist(), covariance, converged, strict=True)
        ]

    def _iterate(
        self, records: Any, start: TrialValues
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Return where scoring ends in each trial, inverse(F) there, and whether it converged."""
        likelihood, point = self._likelihood, start.columns(self._unknown)
        value, rounding = likelihood.value(records, start)
        step, covariance = np.empty_like(point), np.empty((*point.shape, point.shape[1]))
        predicted_rise, iterations = np.zeros((2, len(point)))
        searching, exhausted = np.ones(len(point), dtype=bool), np.zeros(len(point), dtype=bool)
        needs_step = np.arange(len(point))
        while True:
            if len(needs_step):
                at = start[needs_step].replaced(self._unknown, point[needs_step])
                score, fisher = likelihood.score_and_fisher(picked(records, needs_step), at)
                covariance[needs_step] = inverse = damped_inverse(fisher)
                step[needs_step] = times(inverse, score)
                predicted_rise[needs_step] = dot(step[needs_step], score)
                iterations[needs_step] += 1
            searching &= (predicted_rise > _CONVERGED) & (predicted_rise < np.inf)
            if not len(trials := np.flatnonzero(searching)):
                break
            moved = point[trials] + step[trials]
            at = start[trials].replaced(self._unknown, moved)
            reached, its_rounding = likelihood.value(picked(records, trials), at)
            least = value[trials] - rounding[trials] + _SUFFICIENT_RISE * predicted_rise[trials]
            risen = reached > least

            step[trials[~risen]] /= 2
            predicted_rise[trials[~risen]] /= 2

            taken, rise = trials[risen], (reached - value[trials])[risen]
            point[taken], value[taken] = moved[risen], reached[risen]
            rounding[taken] = its_rounding[risen]
            if likelihood.scoring_may_stall:
                searching[taken] = rise > _NEAR_MAXIMUM
            exhausted[taken] = searching[taken] & (iterations[taken] == _MAX_ITERATIONS)
            searching &= ~exhausted
            needs_step = taken[searching[taken]]
        return point, covariance, ~exhausted & np.isfinite(value) & np.isfinite(predicted_rise)

    def covariance(self, y: Any, values: Mapping[str, float], free: Sequence[str]) -> FloatArray:
        """Return the inverse Fisher matrix of the ``free`` unknowns, with 0 for the others."""
        block = np.ix_(*[[self._unknown.index(name) for name in free]] * 2)
        covariance = np.zeros((len(self._unknown),) * 2)
        try:
            (fisher,) = self._likelihood.fisher(stacked([y]), TrialValues.of([values]))
            covariance[block] = damped_inverse(fisher[block])
        except ValueError:  # a matrix is singular, which leaves the point itself as good
            covariance[block] = np.nan
        return covariance


@dataclass(frozen=True)
class MaximumLikelihood:
    """The ``ml`` of one case. A study gives ``scoring`` a block of such cases' truths at once."""

    scoring: FisherScoring
    truth: Mapping[str, float]

    def __call__(self, y: Any, _: object, *, start: _Start = None) -> Estimate:
        """Estimate from one record, as any estimator does."""
        (found,) = self.scoring.maximise([self.truth], [y], start=start)
        if isinstance(found, Exception):
            raise found
        return found


def damped_inverse(fisher: FloatArray) -> FloatArray:
    """Invert each matrix on the scale of a unit diagonal, so that units do not matter."""
    sizes = np.sqrt(fisher.diagonal(axis1=-2, axis2=-1))
    inverse_sizes = 1 / np.where(sizes > 0, sizes, 1)
    scale = inverse_sizes[..., :, None] * inverse_sizes[..., None, :]
    return np.asarray(np.linalg.inv(fisher * scale + _DAMPING * np.eye(sizes.shape[-1])) * scale)
