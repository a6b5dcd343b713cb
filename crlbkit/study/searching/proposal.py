"""The distributions that an importance sample is drawn from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.study.searching.cross_entropy import Mode
from crlbkit.study.searching.even_points import even_points
from crlbkit.study.searching.grid import Grid

_UNIFORM_SHARE = 0.02  # of the cells' points, so that no part of the prior is out of reach
_FREEDOM = 4  # of Student's t: its tails cover an exponential's, at a cost of a fifth of the points
_MAX_WIDENING = 3.0  # of an elite whose values hardly differ, as on a plateau


class Cells:
    """A density that is constant on each cell of a scan.

    Three equal parts follow the posterior p at the cells' centres, √p, and p times the squared
    distance from the mean. The last two give many points to the far modes of little weight that
    decide a variance near the threshold.
    """

    def __init__(self, grid: Grid, table: FloatArray, modes: Sequence[Mode]) -> None:
        self._grid, self.dimension = grid, len(grid.widths)
        if table.min() == -np.inf:  # the support may end within a cell
            table = np.where(table > -np.inf, table, grid.highest_nearby(table))
        posterior = _normalised(table)
        squares = (grid.centres - posterior @ grid.centres) ** 2 + grid.widths**2 / 12
        distances = squares @ (1 / (posterior @ squares))
        if modes:  # these have components of their own, so their cells need few points
            tops = np.zeros(len(table))
            tops[grid.cell_of(np.array([mode.point for mode in modes]))] = 1
            elsewhere = table[grid.highest_nearby(tops) == 0].max(initial=-np.inf)
            table = np.minimum(table, elsewhere)
            posterior = _normalised(table)
        parts = posterior + _normalised(table / 2) + posterior * distances / (posterior @ distances)
        self._chances = (1 - _UNIFORM_SHARE) * parts / 3 + _UNIFORM_SHARE / len(table)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return points, in cells that are chosen by systematic sampling."""
        ladder = (np.arange(count) + rng.random()) / count
        cells = np.searchsorted(np.cumsum(self._chances)[:-1], ladder)
        offsets = even_points(count, self.dimension, rng) - 0.5
        return np.asarray(self._grid.centres[cells] + offsets * self._grid.widths)

    def density(self, points: FloatArray) -> FloatArray:
        """Return the density at points within the prior."""
        return np.asarray(self._chances[self._grid.cell_of(points)] / self._grid.widths.prod())


def _normalised(logs: FloatArray) -> FloatArray:
    """Return chances in proportion to the exponentials, or equal ones if those are all 0."""
    chances = np.exp(logs - logs.max()) if logs.max() > -np.inf else np.ones(len(logs))
    return np.asarray(chances / chances.sum())


@dataclass(frozen=True)
class StudentT:
    """A multivariate t distribution, whose scale matrix is RᵀR for the triangular ``factor`` R."""

    centre: FloatArray
    factor: FloatArray

    @classmethod
    def around(cls, mode: Mode) -> "StudentT":
        """Return one of about the mode's shape.

        The elite fills the region within Δ of the top. For a Gaussian mode of covariance C in d
        dimensions, that region has the covariance 2Δ/(d + 2) · C.
        """
        size, dimension = mode.elite.shape
        centre = mode.elite.mean(axis=0)
        share = max(2 * mode.spread / (dimension + 2), _MAX_WIDENING**-2)
        return cls.from_rows(centre, (mode.elite - centre) / math.sqrt(size * share))

    @classmethod
    def from_rows(cls, centre: FloatArray, rows: FloatArray) -> "StudentT":
        """Return the one with the scale matrix rowsᵀ rows, or as near as float64 can draw from."""
        floor = ROUNDING * np.eye(len(centre))
        return cls(centre, np.asarray(np.linalg.qr(np.vstack([rows, floor]), mode="r")))

    @cached_property
    def volume(self) -> float:
        """The root of the scale matrix's determinant."""
        return float(abs(self.factor.diagonal().prod()))

    @cached_property
    def _whitening(self) -> FloatArray:
        return np.asarray(np.linalg.inv(self.factor), dtype=np.float64)

    def squared_distances(self, points: FloatArray) -> FloatArray:
        """Return the squares of the Mahalanobis distances from the centre."""
        whitened = (points - self.centre) @ self._whitening
        return np.asarray(np.einsum("pu,pu->p", whitened, whitened))

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return points z/√(χ²/ν), where χ² is a sum of ν/2 exponentials of mean 2."""
        dimension = len(self.centre)
        uniform = np.maximum(even_points(count, dimension + _FREEDOM // 2, rng), ROUNDING)
        chi_squared = -2 * np.log(uniform[:, dimension:].prod(axis=1, keepdims=True))
        standard = special.ndtri(uniform[:, :dimension]) * np.sqrt(_FREEDOM / chi_squared)
        return np.asarray(self.centre + standard @ self.factor)

    def density(self, points: FloatArray) -> FloatArray:
        """Return Γ((ν + d)/2) / (Γ(ν/2) (νπ)^(d/2) |R|) · (1 + r²/ν)^(−(ν + d)/2)."""
        half = len(self.centre) / 2
        power = _FREEDOM / 2 + half
        scale = math.gamma(power) / math.gamma(_FREEDOM / 2) / (_FREEDOM * math.pi) ** half
        falloff = (1 + self.squared_distances(points) / _FREEDOM) ** -power
        return np.asarray(scale / self.volume * falloff)
