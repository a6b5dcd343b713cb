"""The density of one sample of a noisy sawtooth, and its scores.

With x = (y - α)/ψ, a sample is x = u + W/ψ, where u = m + V + k and the whole number k brings
u into [0, 1). Each k is a branch of the density. ``centre`` is m + k, and ``noise`` is σ_w/|ψ|.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

x, u, centre, low, high, residual = sp.symbols("x u centre low high residual", real=True)
jitter, noise, spread = sp.symbols("jitter noise spread", positive=True)
height, mass, density, at_low, at_high = sp.symbols("height mass density at_low at_high", real=True)

ARGUMENTS = (x, centre, jitter, noise)


def normal(value: sp.Expr, std: sp.Expr) -> sp.Expr:
    """Return the density of a zero-mean Gaussian."""
    return sp.exp(-(value**2) / (2 * std**2)) / (sp.sqrt(2 * sp.pi) * std)


JOINT = normal(u - centre, jitter) * normal(x - u, noise)
"""The density of u and x together, on one branch."""


@dataclass(frozen=True)
class Branch:
    """One branch: ``density = height * mass``.

    Attributes
    ----------
    steps
        The definitions of ``spread``, ``residual``, ``low``, ``high`` and ``height``.
    mean, width
        Those of u given x, were u not confined to [0, 1).
    mass
        The chance that u then lies in [0, 1).
    slopes
        For each direction, the derivatives of log(height), ``low`` and ``high``.
    scale
        The derivative by log|ψ|, with σ_w fixed, in terms of ``d_shift`` and ``d_noise``.
    """

    steps: dict[sp.Symbol, sp.Expr]
    mean: sp.Expr
    width: sp.Expr
    mass: sp.Expr
    slopes: dict[str, tuple[sp.Expr, sp.Expr, sp.Expr]]
    scale: sp.Expr

    def derivative(self, direction: str) -> sp.Expr:
        """Return the derivative of the branch's density; ``at_low`` is ``height * φ(low)``."""
        of_height, of_low, of_high = self.slopes[direction]
        edges = {normal(low, 1): at_low, normal(high, 1): at_high}
        by_low, by_high = (
            sp.simplify(self.mass.diff(end) / shape) * edges[shape]
            for end, shape in zip((low, high), edges, strict=True)
        )
        if of_low == of_high:
            return density * of_height + (by_low + by_high) * of_low
        return density * of_height + by_low * of_low + by_high * of_high

    @property
    def tail_mass(self) -> sp.Expr:
        """`mass`, taken in whichever tail the difference does not cancel."""
        mirrored = {low: sp.Max(low, -high), high: sp.Max(high, -low)}
        return sp.factor(sp.expand(self.mass.rewrite(sp.erfc))).xreplace(mirrored)


# How x, centre, jitter and noise move in each direction.
DIRECTIONS = {
    "shift": (-1, 0, 0, 0),  # α/ψ
    "centre": (0, 1, 0, 0),  # m
    "wrap": (1, 1, 0, 0),  # m, with α moved so that the ramp stays and only the wrap moves
    "jitter": (0, 0, jitter, 0),  # its logarithm
    "noise": (0, 0, 0, noise),  # its logarithm
}


@cache
def branch() -> Branch:
    """Integrate u out of `JOINT` over [0, 1) by completing the square."""
    constant, exponential = sp.powsimp(JOINT).as_independent(u)
    quadratic = sp.Poly(sp.expand(exponential.exp), u)
    a, b, _ = quadratic.all_coeffs()
    total = jitter**2 + noise**2

    def short(expression: sp.Expr) -> sp.Expr:
        return sp.factor(expression).subs(total, spread**2)

    mean, width = short(-b / (2 * a)), sp.sqrt(short(-1 / (2 * a)))
    peak = short(quadratic.as_expr().subs(u, -b / (2 * a)))
    z = sp.Symbol("z", real=True)
    area = sp.integrate(sp.exp(-(z**2) / 2), (z, -sp.oo, sp.oo))
    scaled_residual = (x - centre) / spread
    steps = {
        spread: sp.sqrt(total),
        residual: scaled_residual,
        low: (0 - mean) / width,
        high: sp.together((1 - mean) / width),
        height: constant
        * width
        * area
        * sp.exp(sp.simplify(peak / scaled_residual**2) * residual**2),
    }

    def moved(expression: sp.Expr, motion: tuple[sp.Expr, ...]) -> sp.Expr:
        full = expression.subs(residual, scaled_residual).subs(spread, steps[spread])
        return short(sum(full.diff(s) * rate for s, rate in zip(ARGUMENTS, motion, strict=True)))

    log_height = sp.expand_log(sp.log(steps[height]))
    slopes = {}
    for name, motion in DIRECTIONS.items():
        of_height = moved(log_height, motion).subs(x, centre + residual * spread)
        of_height = short(of_height.subs(spread, steps[spread]))
        slopes[name] = (of_height, moved(steps[low], motion), moved(steps[high], motion))
    inside = sp.integrate(sp.exp(-(z**2) / 2) / area, (z, low, high))
    return Branch(steps, mean, width, sp.factor(inside), slopes, _scale_derivative())


def _scale_derivative() -> sp.Expr:
    """Differentiate p(y) = f(x, σ_w/ψ)/ψ by ψ, at ψ = 1, by the chain rule."""
    size = sp.Symbol("size", positive=True)
    d_shift, d_noise = sp.symbols("d_shift d_noise", real=True)
    rates = {density: 1 / size, -d_shift: x / size, d_noise: sp.log(noise / size)}
    return sum(factor * inner.diff(size).subs(size, 1) for factor, inner in rates.items())
