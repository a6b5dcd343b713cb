"""The density and the support of a study's draws."""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.draws import Draw

_NORMAL_REACH = 6.0  # deviations at which a normal prior is cut off, which loses 2e-9 of it


def ends(draw: Draw) -> tuple[float, float]:
    """Return the least and the greatest value, before any random sign."""
    if draw.kind == "normal":
        return draw.first - _NORMAL_REACH * draw.second, draw.first + _NORMAL_REACH * draw.second
    return draw.first, draw.second


def support(draw: Draw) -> list[tuple[float, float]]:
    """Return the one or two intervals that hold the values, in rising order."""
    low, high = ends(draw)
    if not draw.random_sign:
        return [(low, high)]
    if low <= 0 <= high:
        return [(-max(-low, high), max(-low, high))]
    return sorted([(low, high), (-high, -low)])


def sample(draw: Draw, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw many values."""
    if draw.kind == "log_uniform":
        values = np.exp(rng.uniform(math.log(draw.first), math.log(draw.second), count))
    else:
        values = getattr(rng, draw.kind)(draw.first, draw.second, count)
    if draw.random_sign:
        return np.where(rng.random(count) < 0.5, -values, values)
    return np.asarray(values)


def density(draw: Draw, values: FloatArray) -> FloatArray:
    """Return the prior's density."""
    if draw.random_sign:
        return (_unsigned_density(draw, values) + _unsigned_density(draw, -values)) / 2
    return _unsigned_density(draw, values)


def angle_density(draw: Draw, angles: FloatArray) -> FloatArray:
    """Return the density on the circle: the sum of `density` over the turns."""
    if is_any_angle(draw):
        return np.full(len(angles), 1 / math.tau)
    total = np.zeros(len(angles))
    for low, high in support(draw):
        first_turn = low + (angles - low) % math.tau
        turned = first_turn + math.tau * np.arange(math.ceil((high - low) / math.tau))[:, None]
        total += (density(draw, turned) * (turned <= high)).sum(axis=0)
    return total


def is_any_angle(draw: Draw) -> bool:
    """Tell whether a prior is uniform on one whole turn."""
    return draw.kind == "uniform" and math.isclose(draw.second - draw.first, math.tau)


def flattened(draw: Draw) -> Draw:
    """Return the uniform prior with the same support."""
    return Draw("uniform", *ends(draw), draw.random_sign)


def _unsigned_density(draw: Draw, values: FloatArray) -> FloatArray:
    low, high = ends(draw)
    inside = (low <= values) & (values <= high)
    if draw.kind == "uniform":
        return inside / (high - low)
    if draw.kind == "log_uniform":
        return inside / (np.maximum(values, low) * math.log(high / low))
    gaussian = np.exp(-(((values - draw.first) / draw.second) ** 2) / 2)
    return np.asarray(inside * gaussian / (draw.second * math.sqrt(math.tau)))
