"""The `Search` of a sawtooth link whose noise levels are known.

`coarse_grid` approximates the likelihood at every frequency and phase, to locate the modes.
`sampler` draws from that, and then from mixtures that it adapts to the exact likelihood, which is
in `density`. `maximum` refines the best points of such a sample.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from crlbkit.clocksync import link
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.posterior import priors
from crlbkit.clocksync.posterior.coarse_grid import frequency_rows
from crlbkit.clocksync.posterior.importance_sample import systematic_draws
from crlbkit.clocksync.posterior.maximum import highest_point
from crlbkit.clocksync.posterior.sampler import sample_posterior
from crlbkit.clocksync.posterior.target import Target
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.generated import link as maps
from crlbkit.study.draws import Prior
from crlbkit.study.search import Posterior, Search

_MOST_POINTS = 4000  # in a posterior
_MOST_TURNS = 100  # of a prior on the phase, whose density is summed over them


class LinkSearch(Search):
    """Searches over a prior on any of distance, frequency offset and phase."""

    def __init__(self, prior: Prior) -> None:
        if not prior or not set(prior) <= set(link.QUANTITIES):
            raise InputError(
                f"A search of the sawtooth needs a prior on some of {', '.join(link.QUANTITIES)}, "
                f"and on nothing else. It was given: {', '.join(prior) or 'none'}."
            )
        if "phase" in prior:
            low, high = priors.ends(prior["phase"])
            if high - low > _MOST_TURNS * math.tau:
                raise InputError(
                    f"phase ranges over more than {_MOST_TURNS} turns. "
                    'For any phase, write uniform = ["0deg", "360deg"].'
                )
        self._prior = dict(prior)

    def check(self, record: FloatArray, known: Mapping[str, float]) -> None:
        """Refuse noise levels, ranges and lengths that cannot be searched."""
        frequency_rows(Target(record, self._prior, known))

    def posterior(
        self, record: FloatArray, known: Mapping[str, float], rng: np.random.Generator
    ) -> Posterior:
        """Return the posterior as an importance sample."""
        sample = sample_posterior(Target(record, self._prior, known), rng)
        quantities, weights = sample.quantities.T, sample.weights
        if len(weights) > _MOST_POINTS:
            drawn = systematic_draws(weights, _MOST_POINTS, rng)
            kept, copies = np.unique(drawn, return_counts=True)
            quantities, weights = quantities[kept], copies / _MOST_POINTS
        return Posterior(quantities, weights, float(sample.log_likelihoods.max()))

    def maximum(
        self, record: FloatArray, known: Mapping[str, float], rng: np.random.Generator
    ) -> Sequence[float]:
        """Return (α, β, γ) at the highest point. A normal prior reaches six deviations."""
        flat = {name: priors.flattened(draw) for name, draw in self._prior.items()}
        target = Target(record, flat, known)
        return self.parameters(highest_point(target, sample_posterior(target, rng), rng), known)

    def log_likelihood(self, record: FloatArray, values: Mapping[str, float]) -> float:
        """Return the log-likelihood of the record in units of the clock's period."""
        quantities = np.array([[values[name]] for name in link.QUANTITIES], dtype=np.float64)
        return float(Target(record, self._prior, values).log_likelihoods(quantities)[0])

    def parameters(self, quantities: FloatArray, known: Mapping[str, float]) -> Sequence[float]:
        """Return (α, β, γ) of the link with these quantities."""
        values = {**known, **dict(zip(link.QUANTITIES, quantities, strict=True))}
        found = call_generated(maps.sawtooth, values)
        return float(found["alpha"]), float(found["beta"]), link.mod1(float(found["gamma"]))
