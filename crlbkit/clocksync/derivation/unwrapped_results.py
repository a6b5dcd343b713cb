"""The bounds of the line and of the unwrapped link, as formulas.

The engine derives the line's Fisher matrix F. A quantity g of the link then has the bound
∇gᵀ·F⁻¹·∇g, and the link's three quantities together have the Fisher matrix Jᵀ·F·J, where J is the
Jacobian of the line's parameters by them.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from crlbkit.clocksync.symbolic import link_equations
from crlbkit.clocksync.symbolic.line_model import LINE
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.inverse import Inverse, invert
from crlbkit.symbolic.rational import factored


@dataclass(frozen=True)
class UnwrappedResults:
    """The line's derivation, and the unwrapped model's bounds that follow from it."""

    line: Information
    fisher: sp.Matrix
    inverse: sp.Matrix
    line_bounds: dict[str, sp.Expr]
    link_fisher: sp.Matrix
    """In distance, frequency offset and phase together: singular."""
    link_inverse: Inverse
    bounds: dict[str, sp.Expr]
    """Distance with phase known and the reverse, with the frequency offset unknown."""
    bounds_alone: dict[str, sp.Expr]
    """Each with all others known."""
    steps: dict[sp.Symbol, sp.Expr]
    """From the link's values to the letters that the bounds are written in."""


@cache
@sympy_defaults()
def derive_unwrapped() -> UnwrappedResults:
    """Run the engine on the line, and carry its results over to the link."""
    line, maps = Information(LINE), link_equations.unwrapped_maps()
    fisher, inverse = line.fisher, line.inverse
    assert fisher is not None
    assert inverse is not None
    jacobian = link_equations.unwrapped_jacobian()
    link_fisher = (jacobian.T * fisher * jacobian).applyfunc(factored)
    unit_vectors = {
        symbol.name: sp.eye(3).col(i) for i, symbol in enumerate(link_equations.QUANTITIES)
    }
    link_inverse = invert(link_fisher, unit_vectors)
    by_gradients = invert(fisher, {symbol.name: g for symbol, g in maps.gradients.items()})
    assert link_inverse is not None
    assert by_gradients is not None
    bounds_alone = {name: factored(1 / link_fisher[i, i]) for i, name in enumerate(unit_vectors)}
    bounds_alone["round_trip"] = (
        link_equations.FLIGHT_RELATION.rhs.diff(link_equations.distance) ** 2
        * bounds_alone["distance"]
    )

    u, v = line.abbreviations
    slope = link_equations.solved(sp.Eq(link_equations.period, maps.period), link_equations.slope)
    steps = {
        link_equations.period: link_equations.remote_period(),
        link_equations.K: link_equations.sample_period / link_equations.clock_period,
        **link_equations.NOISE_LEVELS,
        link_equations.sigma2: maps.forward[link_equations.sigma2],
        u: factored(line.expanded(u).xreplace(maps.forward | {link_equations.slope: slope})),
        v: line.expanded(v).subs(line.expanded(u), u).xreplace(maps.forward),
    }
    return UnwrappedResults(
        line,
        fisher,
        inverse.matrix,
        inverse.bounds,
        link_fisher,
        link_inverse,
        by_gradients.bounds,
        bounds_alone,
        steps,
    )
