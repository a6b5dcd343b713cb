"""Adaptive importance sampling of a posterior whose modes have been found.

Points come from a mixture q of the scan's cells and a t distribution at each narrow mode, and a
point's weight is p/q. If the weights are too uneven, the mixture is fitted to the weighted points
(population Monte Carlo), gets new components where it was too thin, and is drawn from afresh.
"""

from collections.abc import Sequence

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.search import UnresolvedError
from crlbkit.study.searching.cross_entropy import LogDensity, Mode
from crlbkit.study.searching.proposal import Cells, StudentT

_POINTS = (512, 1024, 3072, 6144)  # in the first round, for 1 to 4 unknowns
_GROWTH = (1, 1.5, 2, 3, 4, 6, 8, 8, 12, 12, 16, 16)  # of that number, in each round
_LEAST_EFFECTIVE = (
    300  # points: the error of the posterior mean then adds under 0.015 dB to its MSE
)
_HEAVIEST = 0.015  # a point with more weight marks a region that the mixture hardly reaches
_CELLS_SHARE = 0.3  # of the points in the first round, if there are narrow modes
_FLATTENING = 0.4  # a component's points go as this power of its weight, to favour the light ones
_LEAST_POINTS = 16  # of a component, however light
_INERTIA = 8  # a component's last shape counts as this many points in its next
_NEW_COMPONENTS = 6  # in a round, at most
_NEIGHBOURS = 10  # for each unknown: the points that give a new component its shape
_SAME_MODE = 1.0  # a squared distance, for each unknown, within which two searches found one mode
_MOST_RETURNED = 4096  # points; more would slow what uses them, and add little
_NEGLIGIBLE = 1e-30  # a weight that no distance within float64's digits could make count


def importance_sample(
    function: LogDensity, cells: Cells, modes: Sequence[Mode], rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return points and their weights, which sum to 1."""
    components, shares = _first_mixture(modes)
    for growth in _GROWTH:
        counts = np.maximum(shares * growth * _POINTS[cells.dimension - 1], _LEAST_POINTS)
        sources: list[Cells | StudentT] = [cells, *components]
        parts = list(zip(sources, counts.astype(int).tolist(), strict=True))
        points = np.vstack([part.draw(count, rng) for part, count in parts])
        values = function(points)
        possible = values > -np.inf
        if not possible.any():
            continue
        points, values = points[possible], values[possible]
        densities = np.array([count * part.density(points) for part, count in parts])
        mixture = densities.sum(axis=0)
        weights = np.exp(values - values.max()) / mixture
        weights /= weights.sum()
        if weights @ weights < 1 / _LEAST_EFFECTIVE and weights.max() < _HEAVIEST:
            return _thinned(points, weights, rng)
        components, shares = _adapted(components, points, weights, densities / mixture)
    raise UnresolvedError(
        "The posterior is too thin and curved to be sampled. The record may leave a combination of "
        "the unknowns open: draw fewer of them, or over narrower ranges."
    )


def _first_mixture(modes: Sequence[Mode]) -> tuple[list[StudentT], FloatArray]:
    """Return a component for each distinct mode, and the shares of the cells and of those."""
    components: list[StudentT] = []
    masses = []
    distinct = np.ones(len(modes), dtype=bool)
    tops = np.array([mode.point for mode in modes])
    for k, mode in enumerate(modes):
        if distinct[k]:
            components.append(component := StudentT.around(mode))
            masses.append(np.exp(mode.value - modes[0].value) * component.volume)
            distinct &= component.squared_distances(tops) > _SAME_MODE * len(mode.point)
    if not components:
        return [], np.ones(1)
    return components, np.r_[_CELLS_SHARE, (1 - _CELLS_SHARE) * _shares(np.array(masses))]


def _shares(masses: FloatArray) -> FloatArray:
    flattened = masses**_FLATTENING
    return np.asarray(flattened / flattened.sum())


def _adapted(
    components: list[StudentT], points: FloatArray, weights: FloatArray, origins: FloatArray
) -> tuple[list[StudentT], FloatArray]:
    """Return a better mixture. ``origins`` is the chance that each part made each point."""
    owned = origins * weights
    refitted = [_refitted(old, points, own) for old, own in zip(components, owned[1:], strict=True)]
    masses = list(owned.sum(axis=1))
    uncovered = weights.copy()
    for _ in range(_NEW_COMPONENTS):
        heaviest = int(uncovered.argmax())
        if uncovered[heaviest] < _HEAVIEST / 4:
            break
        centre, origin = points[heaviest], int(origins[:, heaviest].argmax())
        new = _from_neighbours(centre, points, weights, refitted[origin - 1] if origin else None)
        covered = new.squared_distances(points) < 2 * len(centre)
        refitted.append(new)
        masses.append(uncovered[covered].sum())
        uncovered[covered] = 0
    return refitted, _shares(np.array(masses))


def _refitted(old: StudentT, points: FloatArray, weights: FloatArray) -> StudentT:
    """Match the moments of the weighted points, as far as their effective number warrants."""
    if weights.sum() < _NEGLIGIBLE:
        return old
    weights = weights / weights.sum()
    trust = 1 / (1 + _INERTIA * (weights @ weights))
    centre = old.centre + trust * (weights @ points - old.centre)
    rows = np.sqrt(trust * weights)[:, None] * (points - centre)
    return StudentT.from_rows(centre, np.vstack([rows, np.sqrt(1 - trust) * old.factor]))


def _from_neighbours(
    centre: FloatArray, points: FloatArray, weights: FloatArray, origin: StudentT | None
) -> StudentT:
    """Return a component with the shape of the nearest points that have some weight."""
    size = _NEIGHBOURS * len(centre)
    count = max(2 * size, np.count_nonzero(weights > 0.1 / len(weights)))
    weighty = points[np.argsort(-weights)[:count]]
    factor = np.diag(weighty.std(axis=0)) if origin is None else origin.factor
    for _ in range(2):  # the second time, nearness is judged by the shape found in the first
        distances = StudentT.from_rows(centre, factor).squared_distances(weighty)
        factor = (weighty[np.argsort(distances)[:size]] - centre) / np.sqrt(size)
    return StudentT.from_rows(centre, factor)


def _thinned(
    points: FloatArray, weights: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Keep some thousands of points, by systematic sampling that favours the light ones."""
    kept = weights > _NEGLIGIBLE
    points, weights = points[kept], weights[kept]
    if len(weights) <= _MOST_RETURNED:
        return points, weights / weights.sum()
    chances = np.minimum(_MOST_RETURNED * (weights + 1 / len(weights)) / 2, 1)
    kept = np.diff(np.floor(np.r_[0, np.cumsum(chances)] + rng.random())) > 0
    weights = weights[kept] / chances[kept]
    return points[kept], weights / weights.sum()
