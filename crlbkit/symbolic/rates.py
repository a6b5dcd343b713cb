"""How each bound falls as N grows: its leading term and the next."""

from dataclasses import dataclass

import sympy as sp

from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.inverse import invert, read_matrix, row_reduce
from crlbkit.symbolic.polynomials import Field
from crlbkit.symbolic.rational import Mask, Term, first_terms, leading_term
from crlbkit.symbolic.steps import N


@dataclass(frozen=True)
class Expansion:
    """The large-N form of each bound.

    Attributes
    ----------
    terms
        For each target, the leading term and, where there is one, the next.
    ratios
        It holds if each of these is under 1 in size.
    oscillates
        Whether terms that oscillate in N were dropped. They are of the next order, so only
        the leading term is given, and it holds away from the sums' special points.
    """

    terms: dict[str, tuple[Term, ...]]
    ratios: tuple[sp.Expr, ...]
    oscillates: bool


def expand_bounds(information: Information) -> Expansion | None:
    """Derive the large-N form, or return None if it has to be measured."""
    return attempt(lambda: _expand_bounds(information))


def _expand_bounds(information: Information) -> Expansion | None:
    sums = information.sums
    if sums is None or any(denominator.has(N) for denominator in information.denominators):
        return None
    trend = information.assemble({pair: total.trend for pair, total in sums.items()})
    ripples = {pair: total.ripple for pair, total in sums.items() if total.ripple >= 0}
    if ripples and not _trend_dominates(information.expanded(trend), ripples):
        return None
    if information.polynomial:
        inverse = information.inverse
    else:
        inverse = invert(trend, information.gradients)
    if inverse is None:
        return None
    terms = {
        name: found
        for name, bound in inverse.bounds.items()
        if bound is not sp.oo and (found := first_terms(bound, 1 if ripples else 2))
    }
    ratios = {ratio for total in sums.values() for ratio in total.ratios}
    return Expansion(terms, tuple(sorted(ratios, key=sp.default_sort_key)), bool(ripples))


def _trend_dominates(trend: sp.Matrix, ripples: dict[tuple[int, int], int]) -> bool:
    """Tell whether, scaled to a unit diagonal, the trend stays regular while the ripple dies."""
    if any(not entry.is_polynomial(N) for entry in trend):
        return False
    hidden = trend.applyfunc(Mask().hide)
    field = Field([hidden])
    rows = read_matrix(field, hidden)
    if not all(row[i] for i, row in enumerate(rows)):
        return False
    degrees = [leading_term(field, row[i])[1] for i, row in enumerate(rows)]
    if any(2 * ripple >= degrees[i] + degrees[j] for (i, j), ripple in ripples.items()):
        return False
    # Scaled by N**(-degrees[i]/2) on each side, an entry tends to its leading coefficient or to 0.
    limit = read_matrix(field, sp.zeros(trend.rows))
    for i, j in hidden.todok():
        if rows[i][j]:
            coefficient, power = leading_term(field, rows[i][j])
            if 2 * power == degrees[i] + degrees[j]:
                limit[i][j] = coefficient
    return len(row_reduce(limit)[1]) == len(rows)
