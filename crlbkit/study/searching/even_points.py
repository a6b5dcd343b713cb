"""Random points that cover a cube more evenly than independent ones."""

from functools import cache

import numpy as np

from crlbkit.core.arrays import FloatArray


def even_points(count: int, dimension: int, rng: np.random.Generator) -> FloatArray:
    """Return Sobol points under a random shift (Cranley and Patterson), so each is uniform."""
    points = _sobol((count - 1).bit_length(), dimension)[:count] + rng.random(dimension)
    return np.asarray(points - np.floor(points))


@cache
def _sobol(doublings: int, dimension: int) -> FloatArray:
    from scipy.stats import qmc  # which is slow to import

    return np.asarray(qmc.Sobol(dimension, scramble=False).random_base2(doublings))
