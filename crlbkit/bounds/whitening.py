"""Whitening with a stiff covariance C, in ball arithmetic.

Balls that pass through a Cholesky factorisation grow with every row. So W, the inverse of C's
Cholesky factor, is computed from midpoints alone and then taken as exact. Balls prove afterwards
that ``W C W*`` is the identity to within some distance, which also proves C positive definite.

Matrices are cut into square tiles, so that python-flint's fast product does the work while the
zeros of W and the symmetry of C are skipped.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
from flint import acb_mat, arb, arb_mat

from crlbkit.bounds.elimination import UndecidedError
from crlbkit.numeric import balls
from crlbkit.numeric.balls import Balls

_TILES = 10  # along a side, at least: more skip more zeros, but each product is a call from Python
_TILE_SIDE = 48  # at most: wider ones go to an algorithm that is slower on numbers of mixed sizes

Tiles = list[list[Any]]
"""The tiles on and below the diagonal of a triangular or Hermitian matrix, row by row."""


def cuts(size: int) -> list[slice]:
    """Return the rows of each tile."""
    number = max(min(size, _TILES), math.ceil(size / _TILE_SIDE))
    edges = np.linspace(0, size, number + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def matrix(entries: Balls) -> Any:
    """Return a two-dimensional array as a matrix of python-flint."""
    return (acb_mat if balls.is_complex(entries) else arb_mat)(entries.tolist())


def entries(tile: Any) -> Balls:
    """Undo `matrix`."""
    return np.array(tile.entries(), dtype=object).reshape(tile.nrows(), tile.ncols())


class Whitening:
    """W for one covariance.

    Attributes
    ----------
    covariance
        ``W C W*``.
    distance
        A proven bound, under 1/2, on the spectral norm of ``W C W* - I``.
    """

    def __init__(self, covariance: Tiles) -> None:
        self._factor = _inverse_factor(covariance)
        self.covariance = self.both_sides(covariance)
        difference = [list(row) for row in self.covariance]
        for row in difference:
            row[-1] = row[-1] - matrix(np.eye(row[-1].nrows(), dtype=int).astype(object))
        self.distance = inner_product(difference, difference).abs_upper().sqrt().upper()
        if not self.distance < 0.5:
            raise UndecidedError

    def vectors(self, rows: Balls) -> Balls:
        """Return ``W x`` for each row x."""
        columns = [matrix(rows[:, cut].T) for cut in cuts(rows.shape[1])]
        return np.vstack([entries(_dot(row, columns)) for row in self._factor]).T

    def both_sides(self, hermitian: Tiles) -> Tiles:
        """Return ``W A W*``."""
        adjoints = [[_adjoint(tile) for tile in row] for row in self._factor]
        size = len(hermitian)
        columns = [
            [hermitian[k][j] if k >= j else _adjoint(hermitian[j][k]) for k in range(size)]
            for j in range(size)
        ]
        result = []
        for i, row in enumerate(self._factor):
            left = [_dot(row, columns[j]) for j in range(i + 1)]
            result.append([_dot(left, adjoints[j]) for j in range(i + 1)])
        return result


def inner_product(first: Tiles, second: Tiles) -> arb:
    """Return the trace of the product of two Hermitian matrices."""
    total = arb(0)
    for i, rows in enumerate(zip(first, second, strict=True)):
        for j, (a, b) in enumerate(zip(*rows, strict=True)):
            products = entries(a) * entries(_adjoint(b)).T
            total += products.sum().real * (1 if i == j else 2)
    return total


def tiled(size: int, block: Callable[[slice, slice], Any]) -> Tiles:
    """Return ``block(rows, columns)`` for each tile."""
    parts = cuts(size)
    return [[block(rows, columns) for columns in parts[: i + 1]] for i, rows in enumerate(parts)]


def _inverse_factor(covariance: Tiles) -> Tiles:
    """Return W with ``W C W* ≈ I``, a row of tiles at a time (the bordering method)."""
    factor: Tiles = []
    adjoints: Tiles = []
    for i, given in enumerate(covariance):
        row = [tile.mid() for tile in given]
        cholesky = [_dot(row, adjoints[j]).mid() for j in range(i)]
        schur = row[i] - _dot(cholesky, map(_adjoint, cholesky)) if i else row[i]
        diagonal = _invert_tile(schur.mid())
        before = (_dot(cholesky[j:], (factor[k][j] for k in range(j, i))) for j in range(i))
        factor.append([*((-diagonal * tile.mid()).mid() for tile in before), diagonal])
        adjoints.append([_adjoint(tile) for tile in factor[i]])
    return factor


def _invert_tile(tile: Any) -> Any:
    """Return W for one tile on the diagonal, which is cut into tiles in turn."""
    size = tile.nrows()
    if size == 1:
        if not tile[0, 0].real > 0:
            raise UndecidedError  # C is not positive definite, or needs more precision
        return arb_mat([[tile[0, 0].real.rsqrt().mid()]])
    whole = entries(tile)
    factor = _inverse_factor(tiled(size, lambda rows, columns: matrix(whole[rows, columns])))
    result = np.full((size, size), arb(0), dtype=object)
    for rows, row in zip(cuts(size), factor, strict=True):
        result[rows, : rows.stop] = np.hstack([entries(part) for part in row])
    return matrix(result)


def _dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    """Sum the products of tiles, as far as the shorter of the two lists goes."""
    return reduce(add, (a * b for a, b in zip(left, right, strict=False)))


def _adjoint(tile: Any) -> Any:
    return tile.conjugate().transpose() if isinstance(tile, acb_mat) else tile.transpose()
