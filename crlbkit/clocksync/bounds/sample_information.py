"""The information in one sample of a sawtooth, as a function of its distance from the wrap.

Three scores span all that matters: a shift of the data, a move of the wrap, and a change of
scale about the ramp's middle. The table holds the expected products of each pair.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, legendre

from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density

PAIRS = np.triu_indices(3)
_ODD = np.array([1, 1, -1, 1, -1, 1])  # mirroring the ramp flips two scores but not the scale's
_REACH = 11.0  # in jitters; beyond, the wrap changes nothing in the 20th digit
_NODES = 14
_HEAVY_JITTER = 0.2


class WrapTable:
    """The table for one pair of noise levels, both as fractions of the amplitude.

    Attributes
    ----------
    ramp_held
        Whether the second score moves the wrap with the ramp held in place, or moves both. With
        light jitter the first is faint, and with heavy jitter the second; integrating the faint
        one itself avoids finding it as a small difference of large numbers.
    reach
        The distance from the wrap, in cycles, beyond which the information is `far`.
    mean
        The information averaged over a cycle.
    """

    def __init__(self, jitter: float, noise: float) -> None:
        self.jitter, self.noise = jitter, noise
        self.ramp_held = jitter < _HEAVY_JITTER
        self.reach = min(0.5, _REACH * jitter)
        edges = [0.0]
        while edges[-1] < self.reach:  # narrower where the Gaussian tail falls faster
            width = min(0.125, jitter / max(1.0, edges[-1] / (3 * jitter)))
            edges.append(edges[-1] + width)
        self._edges = np.array(edges) * (self.reach / edges[-1])

        nodes = chebyshev.chebpts1(_NODES)
        middles, halves = _panels(self._edges)
        grid = self._grid()
        table = np.array(
            [self._integrate(m + h * nodes, *grid) for m, h in zip(middles, halves, strict=True)]
        )
        self._series = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), table)

        offsets, weights = hermite_e.hermegauss(4)
        x = 0.5 + offsets * math.hypot(jitter, noise)
        scores = self.scores(density.ramp(x, 0.5, jitter, noise))
        self.far: FloatArray = scores[PAIRS[0]] * scores[PAIRS[1]] @ (weights / weights.sum())
        distance, weight = _gauss(self._edges)
        rest, rest_weight = _gauss(np.array([self.reach, 0.5]))
        both = np.concatenate([distance, rest])
        self.mean: FloatArray = np.concatenate([weight, rest_weight]) @ (
            self.at(both) + self.at(-both)
        )

    def at(self, distance: FloatArray) -> FloatArray:
        """Return the six products, a row for each signed distance from the wrap in [-1/2, 1/2]."""
        size = abs(distance)
        lever = size - 0.5  # off the ramp's middle, a change of scale is partly a shift
        found = np.tile(self.far, (len(size), 1))
        found[:, 2] = self.far[0] * lever
        found[:, 5] += self.far[0] * lever**2
        near = np.flatnonzero(size <= self.reach)
        panel = np.searchsorted(self._edges[1:-1], size[near])
        middles, halves = _panels(self._edges)
        basis = chebyshev.chebvander((size[near] - middles[panel]) / halves[panel], _NODES - 1)
        found[near] = np.einsum("nk,nkp->np", basis, self._series[panel])
        return np.where(distance[:, None] < 0, found * _ODD, found)

    def scores(self, parts: dict[str, FloatArray]) -> FloatArray:
        """Pick the three directions from the derivatives that the generated code gives."""
        move = parts["d_wrap" if self.ramp_held else "d_centre"]
        return np.array([parts["d_shift"], move, parts["d_scale"] - parts["d_shift"] / 2])

    def _grid(self) -> tuple[FloatArray, FloatArray]:
        """Return quadrature points in x, dense at the ramp's ends, which only the noise blurs."""
        spread = math.hypot(self.jitter, self.noise)
        widest = spread if not 0.05 < spread < 0.3 else 0.04  # two branches cross sharply there
        step = min(self.noise, widest)
        edges = list(np.arange(-math.ceil(14 * self.noise / step), 1) * step)
        end = min(0.5, 25 * spread)
        while edges[-1] < end:
            edges.append(min(end, edges[-1] + min(widest, max(step, edges[-1] / 4))))
        x, weights = _gauss(np.array(edges))
        return np.concatenate([x, 1 - x]), np.concatenate([weights, weights])

    def _integrate(self, distance: FloatArray, x: FloatArray, weights: FloatArray) -> FloatArray:
        margin = (_REACH + 2) * self.jitter
        k = np.arange(math.ceil(-margin - 0.5), math.floor(1 + margin) + 1)
        centres = distance[:, None] + k[:, None, None]
        branches = density.branch(x, centres, self.jitter, self.noise)
        total = {name: part.sum(axis=0) for name, part in branches.items()}
        usable = total["density"] > 1e-290
        slopes = self.scores(total) / np.sqrt(np.where(usable, total["density"], np.inf))
        return np.asarray((slopes[PAIRS[0]] * slopes[PAIRS[1]] @ weights).T)


def _panels(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2


def _gauss(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    nodes, weights = legendre.leggauss(8)
    middles, halves = _panels(edges)
    return (middles[:, None] + np.outer(halves, nodes)).ravel(), np.outer(halves, weights).ravel()


@lru_cache(maxsize=256)
def wrap_table(jitter: float, noise: float) -> WrapTable:
    """Return the table for these noise levels, made once."""
    return WrapTable(jitter, noise)
