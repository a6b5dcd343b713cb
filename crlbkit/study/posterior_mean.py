"""The estimate of least expected squared error under a posterior, and that error."""

from typing import NamedTuple

import numpy as np

from crlbkit.core.arrays import FloatArray, wrapped
from crlbkit.core.units import full_turn
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Posterior


class PosteriorMean(NamedTuple):
    """Each quantity's estimate, and the posterior means of its error's square and fourth power.

    Every quantity has its own, since the mean of g(θ) is not g of the mean of θ.
    """

    quantities: FloatArray
    variance: FloatArray
    fourth_moment: FloatArray
    highest: float
    """That of the `Posterior`."""


def posterior_mean(posterior: Posterior, scenario: Scenario) -> PosteriorMean:
    """Return the posterior mean, which for an angle minimises the wrapped squared error."""
    has_weight = posterior.weights > 0
    points, weights = posterior.quantities[has_weight], posterior.weights[has_weight]
    # Offsets from one point lose no digits to a large value, and are exactly 0 for a constant.
    origin = points[weights.argmax()]
    offsets = points - origin
    estimate = origin + weights @ offsets
    for q, name in enumerate(scenario.quantities):
        if turn := full_turn(scenario.units.get(name, "")):
            estimate[q] = origin[q] + circular_mean(offsets[:, q], weights, turn)
    squares = scenario.errors(points, estimate) ** 2
    return PosteriorMean(estimate, weights @ squares, weights @ squares**2, posterior.highest)


def circular_mean(angles: FloatArray, weights: FloatArray, turn: float) -> float:
    """Return the c that minimises Σ w · wrap(x − c)², the Fréchet mean on a circle.

    It is the plain mean of the circle cut open opposite c, so every cut is tried. Cutting after
    the first k sorted angles raises them by one turn T. With W = Σ w and X = Σ w·x over those::

        mean = m + T·W,    variance = variance before any cut + 2T·(X − m·W) + T²·W·(1 − W)
    """
    angles = wrapped(angles, turn)
    mean = float(weights @ angles)
    if np.ptp(angles) < turn / 2:  # no cut can do better
        return mean
    order = np.argsort(angles)
    raised = np.cumsum(weights[order])
    moment = np.cumsum((weights * (angles - mean))[order])
    best = np.argmin(2 * moment + turn * raised * (1 - raised))
    return mean + turn * float(raised[best] - (raised[best] > 0.5))
