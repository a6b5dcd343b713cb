"""The inverse of a Fisher matrix in closed form, and the bounds that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from crlbkit.symbolic.rational import Mask

# Past these sizes the inverse is too long to read and too slow to find. They are tried before
# the time budget, so that the outcome does not hang on the machine's speed.
_MAX_OPERATIONS = 600
_MAX_SYMBOLS = 12


@dataclass(frozen=True)
class Inverse:
    """What a Fisher matrix says, for all values but those where a denominator is 0.

    Attributes
    ----------
    matrix
        The inverse, or None if there is none.
    bounds
        The variance bound of each target; infinite for one that the data cannot fix.
    blind
        The directions in which the unknowns can move without changing the data's distribution.
    """

    matrix: sp.Matrix | None
    bounds: dict[str, sp.Expr]
    blind: tuple[sp.Matrix, ...]


def invert(fisher: sp.Matrix, gradients: Mapping[str, sp.Matrix]) -> Inverse | None:
    """Invert symbolically, or return None if the matrix is too large for that."""
    mask = Mask()
    hidden = fisher.applyfunc(mask.hide)
    if len(hidden.free_symbols) > _MAX_SYMBOLS or sp.count_ops(list(hidden)) > _MAX_OPERATIONS:
        return None
    scale, polynomial = DomainMatrix.from_Matrix(hidden).to_field().clear_denoms(convert=True)
    pivots = list(polynomial.rref_den()[2])
    blind = []
    if len(pivots) < fisher.rows:
        blind = [sp.Matrix(row) for row in polynomial.nullspace().to_Matrix().tolist()]
    inverse = sp.zeros(*fisher.shape)
    if pivots:
        adjugate, determinant = polynomial.extract(pivots, pivots).inv_den()
        factor = sp.factor(scale.to_sympy()) / sp.factor(adjugate.domain.to_sympy(determinant))
        for (i, j), entry in adjugate.to_Matrix().todok().items():
            inverse[pivots[i], pivots[j]] = sp.factor(entry) * factor

    bounds = {}
    for name, gradient in gradients.items():
        g = gradient.applyfunc(mask.hide)
        if any(sp.cancel(g.dot(direction)) != 0 for direction in blind):
            bounds[name] = sp.oo
        else:
            bounds[name] = mask.tidy((g.T * inverse * g)[0])
    directions = (d / next(entry for entry in d if entry != 0) for d in blind)
    return Inverse(
        matrix=None if blind else inverse.applyfunc(mask.tidy),
        bounds=bounds,
        blind=tuple(direction.applyfunc(mask.tidy) for direction in directions),
    )
