"""Adaptive multiple importance sampling of a `Target`.

The first points come from the coarse grid, which spans the whole prior. Each later round fits a
mixture to the heaviest points so far, and draws from it. Those rounds only explore: a point that
draws a proposal to itself loses weight by it, which would put the variance some 0.2 dB too low.
The sample that is returned is drawn afresh, from proposals that were fixed before it.
"""

import numpy as np

from crlbkit.clocksync.posterior.at_wrap import proposal_at_wrap
from crlbkit.clocksync.posterior.grid_proposal import GridProposal
from crlbkit.clocksync.posterior.importance_sample import ImportanceSample, systematic_draws
from crlbkit.clocksync.posterior.mixture import Mixture
from crlbkit.clocksync.posterior.target import FREQUENCY, Target
from crlbkit.study.search import UnresolvedError

# A short record's posterior may have many modes, while a long record makes each point costly.
_SHORT_RECORD = 500  # samples; beyond it the numbers of points fall as 1/N, to the least share
_LEAST_SHARE = 0.5
_FIRST_POINTS = 900
_FINAL_POINTS = 1400
_ROUND_POINTS = 300
_ROUNDS_AT_WRAP = 3  # enough to come near that mode's top, where it can be compared with others
_MOST_POINTS = 40_000  # the limit of work

# Part of each round is drawn wider, so that it can follow a long valley and does not stall in it.
_WIDE_SHARE = 0.3
_WIDENING = 4.0

_FITTED_POINTS = 300  # to which a mixture is fitted
_CLIPPED_POINTS = 50  # the heaviest, which count alike in a round, so that it cannot collapse
_EXPLORED_SIZE = 150  # the effective size from which a sample shows the posterior's shape
_FINAL_SIZE = 250  # the least effective size; the mean's own error adds 0.02 dB to its MSE there
_DEFENSIVE_SHARE = 0.15  # of the final points, for the grid and again for the last round's mixture


def sample_posterior(target: Target, rng: np.random.Generator) -> ImportanceSample:
    """Explore until a fresh sample has even enough weights, and return that sample."""
    share = min(max(_SHORT_RECORD / len(target.record), _LEAST_SHARE), 1.0)
    grid = GridProposal(target)
    explored = _start(target, grid, int(share * _FIRST_POINTS), rng)
    final_count = int(share * _FINAL_POINTS)
    while sum(explored.counts.values()) < _MOST_POINTS:
        latest = _fit_heaviest(target, explored, rng)
        explored = explored.joined(_draw_round(target, latest, rng))
        if explored.effective_size < _EXPLORED_SIZE:
            continue
        defensive = int(_DEFENSIVE_SHARE * final_count)
        whole = _fit_whole(target, explored, rng)
        final = ImportanceSample.draw(
            target, {grid: defensive, latest: defensive, whole: final_count - 2 * defensive}, rng
        )
        if final.effective_size >= _FINAL_SIZE:
            return final
        explored = explored.joined(final)
        final_count += final_count // 2
    raise UnresolvedError(
        f"The sawtooth's posterior was not resolved by {_MOST_POINTS} points. "
        "Narrow the ranges, or lower the SNR."
    )


def _start(
    target: Target, grid: GridProposal, count: int, rng: np.random.Generator
) -> ImportanceSample:
    """Draw from the grid, and explore apart the one kind of mode that the grid may miss."""
    first = ImportanceSample.draw(target, {grid: count}, rng)
    if not len(first.prior):
        raise UnresolvedError("The record does not fit the prior. Widen the ranges.")
    proposal = proposal_at_wrap(target, first.points[FREQUENCY, first.log_likelihoods.argmax()])
    if proposal is None:
        return first
    at_wrap = _draw_round(target, proposal, rng)
    for _ in range(_ROUNDS_AT_WRAP):
        if len(at_wrap.prior):
            at_wrap = at_wrap.joined(_draw_round(target, _fit_heaviest(target, at_wrap, rng), rng))
    return first.joined(at_wrap)


def _draw_round(target: Target, mixture: Mixture, rng: np.random.Generator) -> ImportanceSample:
    """Draw from a mixture, and partly from a wider copy of it."""
    wide = int(_WIDE_SHARE * _ROUND_POINTS)
    return ImportanceSample.draw(
        target, {mixture: _ROUND_POINTS - wide, mixture.widened(_WIDENING): wide}, rng
    )


def _fit_heaviest(target: Target, sample: ImportanceSample, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to the heaviest points, which lie where more are needed."""
    heaviest = np.argsort(-sample.log_weights)[:_FITTED_POINTS]
    logs = sample.log_weights[heaviest]
    clipped = np.exp(np.minimum(logs - logs[:_CLIPPED_POINTS][-1], 0))
    points = sample.points.take(heaviest, axis=1)
    return Mixture.fit(points, clipped, target.free, target.least_deviations, rng)


def _fit_whole(target: Target, sample: ImportanceSample, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to the whole posterior."""
    drawn = systematic_draws(sample.weights, _FITTED_POINTS, rng)
    points = sample.points.take(drawn, axis=1)
    return Mixture.fit(points, np.ones(len(drawn)), target.free, target.least_deviations, rng)
