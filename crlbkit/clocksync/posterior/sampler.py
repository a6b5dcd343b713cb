"""Adaptive multiple importance sampling of a `Target`.

The first points come from the coarse grid, which covers every mode. Each later round fits a
mixture to the heaviest points so far, and draws from it. All points are kept, with the weight

    prior · likelihood / Σ (points asked of a proposal) · (its density)

A region that has had too few points thus has heavy ones, and draws the next round to it.
"""

from dataclasses import dataclass

import numpy as np

from crlbkit.clocksync.posterior.grid_proposal import GridProposal
from crlbkit.clocksync.posterior.mixture import Mixture
from crlbkit.clocksync.posterior.target import Target
from crlbkit.core.arrays import FloatArray
from crlbkit.study.search import UnresolvedError

_FIRST_POINTS = 1200  # for a short record, whose posterior may have many modes
_FEWEST_FIRST_POINTS = 400  # for a long one, where each point costs more
_FIRST_WORK = 600_000  # points times samples, which sets the number between those two
_ROUND_POINTS = 350
_LEAST_ROUNDS = 2
_MOST_ROUNDS = 60
_FITTED_POINTS = 300  # the heaviest, to which a mixture is fitted
_CLIPPED_POINTS = 50  # the heaviest, which count alike in a fit, so that it cannot collapse on one
_EFFECTIVE_POINTS = 400  # the posterior mean's own error then adds 0.01 dB to its MSE
_MOST_WEIGHT = 0.015  # a heavier point marks a region that has hardly been explored


@dataclass(frozen=True)
class Sample:
    """Weighted points within the prior, a column for each."""

    points: FloatArray
    quantities: FloatArray
    log_likelihoods: FloatArray
    weights: FloatArray


def sample_posterior(target: Target, rng: np.random.Generator) -> Sample:
    """Draw points until their weights are even enough."""
    sampler = _Sampler(target, rng)
    for done in range(1, _MOST_ROUNDS + 1):
        sampler.add_round()
        weights = np.exp(sampler.log_weights())
        weights /= weights.sum()
        is_even = weights @ weights * _EFFECTIVE_POINTS <= 1 and weights.max() <= _MOST_WEIGHT
        if is_even and done >= _LEAST_ROUNDS:
            return Sample(sampler.points, sampler.quantities, sampler.log_likelihoods, weights)
    raise UnresolvedError(
        f"The sawtooth's posterior was not resolved by {len(weights)} points. "
        "Narrow the ranges, or lower the SNR."
    )


class _Sampler:
    """The points so far, and the proposals that they came from."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._least_deviations = target.least_deviations()
        self._grid = GridProposal(target)
        affordable = _FIRST_WORK // len(target.record)
        self._first_count = min(max(affordable, _FEWEST_FIRST_POINTS), _FIRST_POINTS)
        self._mixtures: list[Mixture] = []
        self.points = self.quantities = np.empty((3, 0))
        self.log_likelihoods = self._prior = self._proposed = np.empty(0)
        self._add(self._grid.sample(self._first_count, rng))
        if not len(self._prior):
            raise UnresolvedError("The record does not fit the prior. Widen the ranges.")

    def log_weights(self) -> FloatArray:
        """Return the logarithms of the weights, with the heaviest at 0."""
        logs = self.log_likelihoods + np.log(self._prior / self._proposed)
        return np.asarray(logs - logs.max())

    def add_round(self) -> None:
        """Fit a mixture to the heaviest points, and draw from it."""
        logs = self.log_weights()
        heaviest = np.argsort(-logs)[:_FITTED_POINTS]
        ceiling = logs[heaviest[:_CLIPPED_POINTS][-1]]
        clipped = np.exp(np.clip(logs[heaviest] - ceiling, -50, 0))
        points = self.points.take(heaviest, axis=1)
        mixture = Mixture.fit(points, clipped, self._target.free, self._least_deviations, self._rng)
        self._mixtures.append(mixture)
        self._proposed = self._proposed + _ROUND_POINTS * mixture.density(self.points)
        self._add(mixture.sample(_ROUND_POINTS, self._rng))

    def _add(self, points: FloatArray) -> None:
        """Evaluate and keep the points that lie within the prior."""
        quantities = self._target.quantities(points)
        densities = self._target.prior_densities(quantities)
        inside = densities.all(axis=0)
        points, quantities, densities = (
            np.compress(inside, rows, axis=1) for rows in (points, quantities, densities)
        )
        proposed = self._first_count * self._grid.density(points, densities)
        for mixture in self._mixtures:
            proposed += _ROUND_POINTS * mixture.density(points)
        log_likelihoods = self._target.log_likelihoods(quantities)
        self.points = np.concatenate([self.points, points], axis=1)
        self.quantities = np.concatenate([self.quantities, quantities], axis=1)
        self.log_likelihoods = np.concatenate([self.log_likelihoods, log_likelihoods])
        self._prior = np.concatenate([self._prior, densities.prod(axis=0)])
        self._proposed = np.concatenate([self._proposed, proposed])
