"""The Fisher matrix of a model and its inverse, each by the cheapest route that is accurate.

The routes are those of the variances: the Fisher matrix's closed form in float64; the numeric sum
in float64; and for the points that are left, one at a time, balls.
"""

from typing import Any

import numpy as np

from crlbkit.bounds import inversion
from crlbkit.bounds.ball_budget import Budget
from crlbkit.bounds.evaluator import Matrices, Points, count, point, subset
from crlbkit.bounds.high_precision import PreciseBound
from crlbkit.bounds.independent_noise import IndependentNoise
from crlbkit.bounds.inversion import Root, Uncertain, settled_entries
from crlbkit.core.arrays import BoolArray, IntArray


@np.errstate(all="ignore")
def model_matrices(
    noise: IndependentNoise,
    precise: PreciseBound,
    points: Points,
    bounded: BoolArray,
    *,
    closed: Uncertain | None,
    closed_holds: Any,
    summable: Any,
) -> Matrices:
    """Return the matrices, with NaN for each entry that could not be settled.

    ``closed`` is the Fisher matrix from its closed form, with the points last, if there is one.
    ``closed_holds`` marks the points at which it may be used, and ``summable`` those at which the
    float64 sum is worth trying.
    """
    total, budget = count(points), Budget()
    closed_holds = np.broadcast_to(closed_holds, total)
    found = _Entries(bounded)
    if closed is not None:
        closed = Uncertain(closed.value, np.where(closed_holds, closed.error, np.inf))
        fisher = Uncertain(*(np.moveaxis(part, -1, 0) for part in closed))
        found.fill(np.arange(total), fisher, inversion.covariance_of(inversion.root_of(closed)))

    roots: dict[int, Root] = {}
    if len(places := np.flatnonzero(found.incomplete() & summable)):
        summed = subset(points, places)
        root = noise.root(summed, budget)
        found.fill(places, inversion.fishers_of(root), inversion.covariance_of(root))
        roots = {place: root.at(k % count(summed)) for k, place in enumerate(places.tolist())}

    for place in np.flatnonzero(found.incomplete()).tolist():
        values, holds = point(points, place), bool(closed_holds[place])
        if np.isnan(found.fisher[place]).any():
            found.fisher[place] = _without_noise(precise.fisher(values, holds, budget))
        if (np.isnan(found.covariance[place]) & found.wanted[place]).any():
            chosen = np.flatnonzero(bounded[place]).tolist()
            covariance = precise.covariance(values, holds, roots.get(place), chosen, budget)
            found.covariance[place][np.ix_(chosen, chosen)] = _settled_or_nan(covariance)
    return Matrices(found.fisher, found.covariance)


class _Entries:
    """Both matrices at each point, with NaN for the entries that are yet to be settled."""

    def __init__(self, bounded: BoolArray) -> None:
        # The variances on the diagonal are known already.
        off_diagonal = ~np.eye(bounded.shape[1], dtype=bool)
        self.wanted = bounded[:, :, None] & bounded[:, None, :] & off_diagonal
        self.fisher = np.full(self.wanted.shape, np.nan)
        self.covariance = np.full(self.wanted.shape, np.nan)

    def incomplete(self) -> BoolArray:
        """Mark the points at which an entry is missing."""
        missing = np.isnan(self.fisher) | (np.isnan(self.covariance) & self.wanted)
        return np.asarray(missing.any(axis=(1, 2)))

    def fill(self, places: IntArray, fisher: Uncertain, covariance: Uncertain) -> None:
        """Take what is settled of the entries that are missing at these places."""
        for kept, new in ((self.fisher, fisher), (self.covariance, covariance)):
            kept[places] = np.where(np.isnan(kept[places]), _settled_or_nan(new), kept[places])


def _settled_or_nan(matrices: Uncertain) -> Any:
    return np.where(settled_entries(matrices), _without_noise(matrices), np.nan)


def _without_noise(matrices: Uncertain) -> Any:
    """Give as 0 each entry that is smaller than its own error."""
    return np.where(abs(matrices.value) <= matrices.error, 0.0, matrices.value)
