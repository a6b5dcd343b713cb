"""The likelihood's highest point, by differential evolution from the best points of a sample.

It needs no derivatives, which say little where the likelihood has steps and the prior has edges.
"""

import numpy as np

from crlbkit.clocksync.posterior.importance_sample import ImportanceSample
from crlbkit.clocksync.posterior.target import PHASE, Target
from crlbkit.core.arrays import FloatArray

_POPULATION = 40
_LEADERS = 8  # each member moves towards one of the best few, so that rival modes are all refined
_STEP_FACTORS = (0.4, 1.0)  # the usual range, drawn anew for each move
_MOST_GENERATIONS = 150
_TOLERANCE = 1e-3  # nats between the best member and the median, at which the search ends


def highest_point(target: Target, sample: ImportanceSample, rng: np.random.Generator) -> FloatArray:
    """Return the link's quantities where the likelihood is highest within the prior."""
    best = np.argsort(-sample.log_likelihoods)[:_POPULATION]
    points, values = sample.points[:, best], sample.log_likelihoods[best]
    for _ in range(_MOST_GENERATIONS):
        ranking = np.argsort(-values)
        if values[ranking[0]] - values[ranking[_POPULATION // 2]] < _TOLERANCE:
            break
        leaders = ranking[rng.integers(_LEADERS, size=_POPULATION)]
        first, second = rng.integers(_POPULATION, size=(2, _POPULATION))
        steps = _between(points, points[:, leaders]) + _between(points[:, first], points[:, second])
        moved = points + rng.uniform(*_STEP_FACTORS, _POPULATION) * steps
        quantities = target.quantities(moved)
        inside = target.prior_density(quantities) > 0
        new_values = np.full(_POPULATION, -np.inf)
        new_values[inside] = target.log_likelihoods(quantities[:, inside])
        points = np.where(new_values > values, moved, points)
        values = np.maximum(new_values, values)
    return target.quantities(points)[:, values.argmax()]


def _between(starts: FloatArray, ends: FloatArray) -> FloatArray:
    """Return the steps between points, the short way round in phase."""
    steps = ends - starts
    steps[PHASE] -= np.rint(steps[PHASE])
    return steps
