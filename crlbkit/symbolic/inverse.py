"""The inverse of a Fisher matrix in closed form, and the bounds that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from crlbkit.symbolic.budget import OPERATIONS, SYMPY_NODE, attempt, spend
from crlbkit.symbolic.polynomials import Field, Ratio
from crlbkit.symbolic.rational import Mask
from crlbkit.symbolic.sizes import nodes

# The inverse of a matrix that is larger than this is too long to read.
_MAX_OPERATIONS = 600
_MAX_SYMBOLS = 12
# Most of the cost lies in writing the inverse out, so its budget holds it to a few pages.
_BUDGET = OPERATIONS // 10

_Rows = list[list[Ratio]]


@dataclass(frozen=True)
class Inverse:
    """What a Fisher matrix says, for all values but those where a denominator is 0.

    Attributes
    ----------
    matrix
        The inverse, or None if there is none.
    bounds
        The variance bound of each target; infinite for one that the data cannot fix.
    null_space
        The directions in which the unknowns can move without changing the data's distribution.
    """

    matrix: sp.Matrix | None
    bounds: dict[str, sp.Expr]
    null_space: tuple[sp.Matrix, ...]


def invert(fisher: sp.Matrix, gradients: Mapping[str, sp.Matrix]) -> Inverse | None:
    """Invert symbolically, or return None if the matrix is too large for that."""
    return attempt(lambda: _invert(fisher, gradients), _BUDGET)


def _invert(fisher: sp.Matrix, gradients: Mapping[str, sp.Matrix]) -> Inverse | None:
    spend(SYMPY_NODE * sum(map(nodes, fisher)))
    mask = Mask()
    hidden = fisher.applyfunc(mask.hide)
    if len(hidden.free_symbols) > _MAX_SYMBOLS or sp.count_ops(list(hidden)) > _MAX_OPERATIONS:
        return None
    hidden_gradients = {name: g.applyfunc(mask.hide) for name, g in gradients.items()}
    field = Field([hidden, *hidden_gradients.values()])
    inverse, null_space = _generalised_inverse(field, read_matrix(field, hidden))

    def dot(left: Sequence[Ratio], right: Sequence[Ratio]) -> Ratio:
        return sum((a * b for a, b in zip(left, right, strict=True)), field.read(sp.S.Zero))

    tidied: dict[str, sp.Expr] = {}  # most ratios occur twice, and tidying is the slow part

    def tidy(ratio: Ratio) -> sp.Expr:
        if (key := repr(ratio)) not in tidied:
            tidied[key] = mask.tidy(field, ratio)
        return tidied[key]

    bounds = {}
    for name, gradient in hidden_gradients.items():
        g = [field.read(entry) for entry in gradient]
        if any(dot(g, direction) for direction in null_space):
            bounds[name] = sp.oo
        else:
            bounds[name] = tidy(dot(g, [dot(row, g) for row in inverse]))
    return Inverse(
        matrix=None if null_space else sp.Matrix([list(map(tidy, row)) for row in inverse]),
        bounds=bounds,
        null_space=tuple(sp.Matrix(list(map(tidy, direction))) for direction in null_space),
    )


def read_matrix(field: Field, matrix: sp.Matrix) -> _Rows:
    """Convert a matrix of rational functions."""
    return [[field.read(entry) for entry in row] for row in matrix.tolist()]


def row_reduce(matrix: _Rows) -> tuple[_Rows, list[int]]:
    """Return the reduced row echelon form, by Gauss–Jordan elimination, and its pivots' columns."""
    rows, pivots = list(matrix), list[int]()
    for column in range(len(rows)):
        place = len(pivots)
        found = next((i for i in range(place, len(rows)) if rows[i][column]), None)
        if found is None:
            continue
        rows[place], rows[found] = rows[found], rows[place]
        rows[place] = [entry / rows[place][column] for entry in rows[place]]
        for i, row in enumerate(rows):
            if i != place:
                rows[i] = [a - row[column] * b for a, b in zip(row, rows[place], strict=True)]
        pivots.append(column)
    return rows, pivots


def _generalised_inverse(field: Field, matrix: _Rows) -> tuple[_Rows, _Rows]:
    """Return G with F G F = F, and a basis of F's null space whose vectors each lead with 1.

    Reducing [F | I] gives [R | E] with E F = R. G has the rows of E in the places of R's pivots.
    Where g is orthogonal to the null space, g' G g is the same for every such G.
    """
    size = len(matrix)
    identity = read_matrix(field, sp.eye(size))
    rows, pivots = row_reduce([a + b for a, b in zip(matrix, identity, strict=True)])
    inverse = read_matrix(field, sp.zeros(size))
    for row, pivot in zip(rows, pivots, strict=False):
        inverse[pivot] = row[size:]
    null_space = []
    for free in sorted(set(range(size)) - set(pivots)):
        direction = list(identity[free])
        for row, pivot in zip(rows, pivots, strict=False):
            direction[pivot] = -row[free]
        first = next(entry for entry in direction if entry)
        null_space.append([entry / first for entry in direction])
    return inverse, null_space
