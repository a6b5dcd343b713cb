"""Local maxima of a function that may have kinks, jumps and regions of -inf.

This is the cross-entropy method with the best points kept. Each search draws points from a
Gaussian, keeps the best so far (the elite), and fits the next Gaussian to them. It uses only the
order of the values, and is indifferent to scale and correlation. Many searches run side by side,
so that the function is called once an iteration.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.search import UnresolvedError

LogDensity = Callable[[FloatArray], FloatArray]
"""From points shaped (point, unknown), to a log-density less a constant, which may be -inf."""

_ELITE = 6  # for each unknown; with fewer, a covariance collapses by chance
_DRAWS = 10  # an iteration, for each point of the elite
_WIDENING = 1.3  # of the elite's Gaussian, so that the next draws reach beyond it
_MEMORY = 0.03  # of the last Gaussian's width, which keeps the next one's rank full
_RETREAT = 0.3  # a point with no slope counts as this share of the way to it from the best point
_OPTIMISM = 10.0  # a search is given up if it could not matter after this many times its spread
_MAX_ITERATIONS = 400  # one shrinks the volume about fivefold, but less along a curved ridge
_ROUNDING = 1e-13  # of the function's size: differences under it mean nothing


@dataclass(frozen=True)
class Mode:
    """A local maximum.

    Attributes
    ----------
    point, value
        The best point that was met, and the function there.
    elite, spread
        The best few points, and how far the lowest of them is under ``value``.
    """

    point: FloatArray
    value: float
    elite: FloatArray
    spread: float


def local_maxima(
    function: LogDensity,
    starts: FloatArray,
    factor: FloatArray,
    rng: np.random.Generator,
    *,
    tolerance: float,
    margin: float,
    best: float,
) -> list[Mode]:
    """Search from each start, until the spread of its elite's values is under a tolerance.

    The first Gaussian has the covariance RᵀR, for the ``factor`` R. A search is dropped once it is
    sure to end more than ``margin`` under another, or under ``best``.
    """
    dimension, size = len(factor), _ELITE * len(factor)
    centres, factors = starts, np.tile(factor, (len(starts), 1, 1))
    elite, values = starts[:, None], function(starts)[:, None]
    modes = []
    for _ in range(_MAX_ITERATIONS):
        normal = rng.standard_normal((len(centres), _DRAWS * size, dimension))
        drawn = centres[:, None] + normal @ factors
        found = function(drawn.reshape(-1, dimension)).reshape(len(centres), -1)
        elite, values = np.concatenate([drawn, elite], 1), np.concatenate([found, values], 1)
        kept = np.arange(len(centres))[:, None], np.argsort(-values, axis=1)[:, :size]
        elite, values = elite[kept], values[kept]
        top, spread = values[:, 0], values[:, 0] - values[:, -1]
        best = max(best, top.max())
        done = spread <= tolerance + _ROUNDING * abs(top)
        modes += [Mode(elite[k, 0], top[k], elite[k], spread[k]) for k in np.flatnonzero(done)]
        going = ~done & (top + _OPTIMISM * spread > best - margin)
        if not going.any():
            return modes
        elite, values = elite[going], values[going]
        centres, factors = _next_gaussians(elite, values, centres[going], factors[going])
    raise UnresolvedError(
        "The search for a maximum of the likelihood did not converge. The record may leave a "
        "combination of the unknowns open: draw fewer of them, or over narrower ranges."
    )


def _next_gaussians(
    elite: FloatArray, values: FloatArray, centres: FloatArray, factors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return each elite's mean, and a factor R of the covariance RᵀR.

    The covariance is taken about the last centre, as in CMA-ES, so that it grows along a slope.
    """
    # Points at -inf, or tied for the last place on a plateau, show no way up but towards the best.
    lowest = values[:, -1:]
    uninformative = (values == lowest) & ((lowest == values[:, -2:-1]) | (lowest == -np.inf))
    if uninformative.any():
        nearer = elite[:, :1] + _RETREAT * (elite - elite[:, :1])
        elite = np.where(uninformative[..., None], nearer, elite)
    deviations = (elite - centres[:, None]) * (_WIDENING / elite.shape[1] ** 0.5)
    rows = np.concatenate([deviations, _MEMORY * factors], axis=1)
    return elite.mean(axis=1), np.asarray(np.linalg.qr(rows, mode="r"))
