"""The first proposal of the importance sampler: the coarse grid's posterior, with heavy tails.

A cell is drawn, then a frequency offset and a middle phase uniformly within it, and a distance
from a Student t about the cell's best. The grid knows nothing of the priors on distance and phase,
which may be the narrower, so a share of those values is drawn from the priors themselves.
"""

import math

import numpy as np
from numpy.typing import NDArray

from crlbkit.clocksync.posterior import priors
from crlbkit.clocksync.posterior.coarse_grid import PHASES, coarse_grid
from crlbkit.clocksync.posterior.importance_sample import systematic_draws
from crlbkit.clocksync.posterior.target import DISTANCE, FREQUENCY, PHASE, Target
from crlbkit.core.arrays import FloatArray

# The grid's likelihood is only approximate, so it is mixed with flatter powers of itself.
_SHARE_OF_POWER = {1.0: 0.4, 0.3: 0.35, 0.1: 0.17, 0.02: 0.08}
_DISTANCE_PRIOR_SHARE = 0.1
_PHASE_PRIOR_SHARE = 0.5  # unless that prior is uniform on a whole turn, and adds nothing
_LEAST_EXPONENT = -200.0  # keeps clear of underflow, near which arithmetic is slow


class GridProposal:
    """A density over the points of a `Target`, which is positive wherever the prior is."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._grid = grid = coarse_grid(target)
        row_prior = np.ones(1)
        if target.free[FREQUENCY]:
            draw = target.prior["frequency_offset"]
            row_prior = grid.widths * priors.density(draw, grid.starts + grid.widths / 2)
        self._cells = np.zeros_like(grid.log_likelihood)
        below_best = grid.log_likelihood - grid.log_likelihood.max()
        for power, share in _SHARE_OF_POWER.items():
            tempered = row_prior[:, None] * np.exp(np.maximum(power * below_best, _LEAST_EXPONENT))
            self._cells += share / tempered.sum() * tempered

        self._distance_share = _DISTANCE_PRIOR_SHARE if target.free[DISTANCE] else 1.0
        self._phase_share = 1.0
        if target.has_middle_phase:
            is_flat = priors.is_any_angle(target.prior["phase"])
            self._phase_share = 0.0 if is_flat else _PHASE_PRIOR_SHARE

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw points. The cells are drawn systematically, so that each gets its share."""
        target, grid = self._target, self._grid
        row, cell = np.divmod(systematic_draws(self._cells.ravel(), count, rng), PHASES)
        points = np.zeros((3, count))
        points[FREQUENCY] = grid.starts[row] + grid.widths[row] * rng.random(count)
        if target.free[DISTANCE]:
            steps = grid.distance_deviation[row, cell] * rng.standard_t(3, count)
            points[DISTANCE] = np.where(
                rng.random(count) < self._distance_share,
                priors.sample(target.prior["distance"], count, rng),
                grid.distance[row, cell] + steps,
            )
        else:
            points[DISTANCE] = target.known["distance"]
        if target.has_middle_phase:
            points[PHASE] = (cell + rng.random(count) - 0.5) / PHASES
            if self._phase_share:
                phases = priors.sample(target.prior["phase"], count, rng)
                drawn = target.sawtooth(points[DISTANCE], points[FREQUENCY], phases)
                from_prior = rng.random(count) < self._phase_share
                points[PHASE, from_prior] = target.middle_phase(drawn)[from_prior]
        elif target.free[PHASE]:
            points[PHASE] = priors.sample(target.prior["phase"], count, rng) / math.tau
        return points

    def density(self, points: FloatArray) -> FloatArray:
        """Return the density at points that lie within the prior."""
        target, grid = self._target, self._grid
        row = np.maximum(np.searchsorted(grid.starts, points[FREQUENCY], side="right") - 1, 0)
        distances = points[DISTANCE]
        distance_prior = target.marginal_prior(DISTANCE, distances)

        def of_cell_and_distance(cell: NDArray[np.int64]) -> FloatArray:
            deviation = grid.distance_deviation[row, cell]
            t = (distances - grid.distance[row, cell]) / deviation
            student = 2 / (math.pi * math.sqrt(3) * deviation * (1 + t**2 / 3) ** 2)
            share = self._distance_share
            of_distance = share * distance_prior + (1 - share) * student
            return np.asarray(self._cells[row, cell] * of_distance)

        own_cell = np.rint(points[PHASE] * PHASES).astype(np.int64) % PHASES
        density = (1 - self._phase_share) * PHASES * of_cell_and_distance(own_cell)
        if self._phase_share:
            of_any_cell = of_cell_and_distance(np.arange(PHASES)[:, None]).sum(axis=0)
            phase_prior = target.marginal_prior(PHASE, target.quantities(points)[PHASE])
            density += self._phase_share * phase_prior * of_any_cell
        return density / grid.widths[row] if target.free[FREQUENCY] else density
