"""From a Fisher matrix of balls to variances, by Gauss–Jordan elimination.

No pseudo-inverse is used: what the data cannot fix is unbounded. A ball cannot prove that a pivot
is 0. It counts as 0 once its ball is so narrow that any other value in it would make a variance
too large for float64 to hold.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat

from crlbkit.core.arrays import FloatArray
from crlbkit.core.names import listing
from crlbkit.core.precision import precision

ZERO_BITS = 1100
"""A ball around 0 with a radius under ``2**-ZERO_BITS``, 1e-331, counts as 0."""

_KNOWN = 1e100  # information that stands for an exact value, beside any that data can give
_KNOWN_BITS = 4096  # for a matrix that holds both

Matrix = Sequence[Sequence[arb]]


class UndecidedError(Exception):
    """The balls are too wide to tell a small number from 0."""


@dataclass(frozen=True)
class Solution:
    """What a Fisher matrix says.

    Attributes
    ----------
    variance
        A ball for each target, or None for one that is unbounded.
    covariance
        ``g' inverse(F) h`` for each pair of targets. It has a meaning where both are bounded.
    pivots
        The places of as many unknowns as the data can tell apart.
    remarks
        Sentences on what the data cannot tell.
    definite
        False if a pivot was negative, which no Fisher matrix's is. It was taken as 0.
    """

    variance: dict[str, arb | None]
    covariance: arb_mat
    pivots: list[int]
    remarks: list[str]
    definite: bool


def is_zero(ball: arb, bits: int = ZERO_BITS) -> bool:
    """Tell whether a ball counts as 0, or raise `UndecidedError`."""
    if ball.is_finite() and not ball.contains(0):
        return False
    if not ball.rad() < arb(2) ** -bits:
        raise UndecidedError
    return True


def eliminate(
    fisher: Matrix, gradients: Mapping[str, Sequence[arb]], unknown: Sequence[str]
) -> Solution:
    """Return ``g' inverse(F) g`` for each gradient g, or raise `UndecidedError`."""
    size = range(len(unknown))
    uninformed = [i for i in size if is_zero(fisher[i][i])]
    # Scaled to a unit diagonal, the matrix no longer depends on the unknowns' units.
    scale = [arb(1) if i in uninformed else abs(fisher[i][i]).sqrt().mid() for i in size]
    scaled = {name: [g[i] / scale[i] for i in size] for name, g in gradients.items()}
    scaled_fisher = [
        [
            arb(0) if i in uninformed or j in uninformed else fisher[i][j] / (scale[i] * scale[j])
            for j in size
        ]
        for i in size
    ]
    rows, pivots, definite = _row_reduce(
        [scaled_fisher[i] + [g[i] for g in scaled.values()] for i in size]
    )
    free = [j for j in size if j not in pivots]

    # The rows of the pivots now end in inverse(F) g, with the free unknowns taken as known.
    left = arb_mat(len(scaled), len(pivots), [g[i] for g in scaled.values() for i in pivots])
    solved = [entry for i in pivots for entry in rows[i][len(unknown) :]]
    covariance = left * arb_mat(len(pivots), len(scaled), solved)

    variance: dict[str, arb | None] = {}
    for place, (name, g) in enumerate(scaled.items()):
        column = len(unknown) + place
        # What is left of a gradient in a free row lies along a direction with no information.
        length = sum((g[i].abs_upper() for i in pivots), arb(0))
        leftovers = (
            g[j] if j in uninformed or length.is_zero() else rows[j][column] / length for j in free
        )
        if all(is_zero(leftover, ZERO_BITS // 2) for leftover in leftovers):
            variance[name] = covariance[place, place]
        else:
            variance[name] = None
    weights = {
        i: {j: rows[i][j] * scale[j] / scale[i] for j in free if not rows[i][j].contains(0)}
        for i in pivots
    }
    return Solution(variance, covariance, pivots, _remarks(unknown, uninformed, weights), definite)


def _row_reduce(rows: list[list[arb]]) -> tuple[list[list[arb]], list[int], bool]:
    """Eliminate on the diagonal. Return the rows, the pivots, and whether none was negative."""
    matrix, height = arb_mat(rows), len(rows)
    width = matrix.ncols()
    pivots, definite = [], True
    for i in range(height):
        pivot = matrix[i, i]
        if is_zero(pivot) or pivot < 0:
            definite &= not pivot < 0
            continue
        pivots.append(i)
        row = [matrix[i, j] / pivot for j in range(width)]
        column = [matrix[k, i] for k in range(height)]
        matrix -= arb_mat(height, 1, column) * arb_mat(1, width, row)
        for j, entry in enumerate(row):
            matrix[i, j] = entry
    return matrix.tolist(), pivots, definite


def with_known_targets(
    fisher: FloatArray, gradients: Mapping[str, FloatArray], known: Collection[str]
) -> FloatArray:
    """Return the targets' covariance from a float64 matrix, taken as exact, with some known.

    Knowing a target is the limit of boundless information on it. What it fixes gets a variance 0.
    An unbounded target has an infinite variance, and the rest of its row and column no meaning.
    """
    squares = {name: float(g @ g) for name, g in gradients.items()}
    with precision(_KNOWN_BITS):
        matrix = arb_mat(fisher.tolist())
        for name in known:
            row = arb_mat([gradients[name].tolist()])
            matrix += row.transpose() * row * (_KNOWN / squares[name])
        exact = {name: [arb(entry) for entry in g.tolist()] for name, g in gradients.items()}
        solution = eliminate(matrix.tolist(), exact, [str(place) for place in range(len(fisher))])
    variance = np.array([math.inf if v is None else float(v) for v in solution.variance.values()])
    covariance = np.array(solution.covariance.tolist(), dtype=np.float64)
    np.fill_diagonal(covariance, variance)
    fixed = variance < _KNOWN**-0.7 * np.array([*squares.values()])
    return np.where(fixed | fixed[:, None], 0.0, covariance)


def _remarks(
    unknown: Sequence[str], uninformed: list[int], weights: Mapping[int, Mapping[int, arb]]
) -> list[str]:
    """Word the null space. The data show each pivot's unknown plus the free ones, weighted."""
    remarks = []
    if uninformed:
        remarks.append(
            f"The data carry no information on {listing(unknown[j] for j in uninformed)}."
        )
    mixed, combinations = set(), []
    for i, others in weights.items():
        if others:
            mixed |= {i, *others}
            terms = (_term(float(weight), unknown[j]) for j, weight in others.items())
            combinations.append(" ".join([unknown[i], *terms]))
    if combinations:
        remarks.append(
            f"{listing(unknown[i] for i in sorted(mixed))} cannot be told apart: "
            f"near these values the data show only {listing(combinations)}."
        )
    return remarks


def _term(weight: float, name: str) -> str:
    size = f"{abs(weight):.6g}*"
    return f"{'-' if weight < 0 else '+'} {'' if size == '1*' else size}{name}"
