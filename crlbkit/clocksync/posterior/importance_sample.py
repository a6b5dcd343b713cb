"""Points drawn from several proposals, weighted as one sample from their mixture.

    weight = prior · likelihood / Σ (points asked of a proposal) · (its density)

A region that has had too few points from all of them together thus has heavy ones.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from crlbkit.clocksync.posterior.target import Target
from crlbkit.core.arrays import FloatArray


class Proposal(Protocol):
    """A distribution over the points of a `Target`."""

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw up to ``count`` points, a column for each."""

    def density(self, points: FloatArray) -> FloatArray:
        """Return the density at points that lie within the prior."""


@dataclass(frozen=True)
class ImportanceSample:
    """Points within the prior. Each array has the points on its last axis."""

    counts: Mapping[Proposal, int]
    """How many points were asked of each proposal."""
    points: FloatArray
    quantities: FloatArray
    log_likelihoods: FloatArray
    prior: FloatArray
    proposed: FloatArray
    """The denominator of the weight."""

    @classmethod
    def draw(cls, target: Target, counts: Mapping[Proposal, int], rng: np.random.Generator) -> Self:
        """Draw from each proposal, and evaluate the points that lie within the prior."""
        points = np.hstack([proposal.sample(count, rng) for proposal, count in counts.items()])
        quantities = target.quantities(points)
        prior = target.prior_density(quantities)
        points, quantities, prior = (
            np.compress(prior > 0, array, axis=-1) for array in (points, quantities, prior)
        )
        log_likelihoods = target.log_likelihoods(quantities)
        return cls(counts, points, quantities, log_likelihoods, prior, _proposed(counts, points))

    def joined(self, other: "ImportanceSample") -> "ImportanceSample":
        """Return both samples as one."""
        both = {**self.counts, **other.counts}
        return ImportanceSample(
            {key: self.counts.get(key, 0) + other.counts.get(key, 0) for key in both},
            np.hstack([self.points, other.points]),
            np.hstack([self.quantities, other.quantities]),
            np.hstack([self.log_likelihoods, other.log_likelihoods]),
            np.hstack([self.prior, other.prior]),
            np.hstack(
                [
                    self.proposed + _proposed(other.counts, self.points),
                    other.proposed + _proposed(self.counts, other.points),
                ]
            ),
        )

    @functools.cached_property
    def log_weights(self) -> FloatArray:
        """The logarithms of the weights, less a constant."""
        return np.asarray(self.log_likelihoods + np.log(self.prior / self.proposed))

    @functools.cached_property
    def weights(self) -> FloatArray:
        """The weights, which sum to 1."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return np.asarray(weights / weights.sum())

    @property
    def effective_size(self) -> float:
        """The number of equally weighted points that would be as good: 1/Σ weights²."""
        return float(1 / (self.weights @ self.weights))


def systematic_draws(
    weights: FloatArray, count: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Draw indices, each as often as its weight asks to within one. The weights sum to 1."""
    levels = (np.arange(count) + rng.random()) / count
    return np.searchsorted(weights.cumsum()[:-1], levels)


def _proposed(counts: Mapping[Proposal, int], points: FloatArray) -> FloatArray:
    return np.asarray(sum(count * proposal.density(points) for proposal, count in counts.items()))
