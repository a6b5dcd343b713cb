"""The density of one sample of a noisy sawtooth, and its scores.

With x = (y - α)/ψ, a sample is x = u + W/ψ, where u = m + V + k and the whole number k brings
u into [0, 1). Each k is a branch of the density. ``centre`` is m + k, and ``noise`` is σ_w/|ψ|.

On a branch u and x are jointly Gaussian, so integrating u over [0, 1) gives

    density = height · mass = φ(residual)/spread · [Φ(high) − Φ(low)].

These names are also those of the generated and exported code:

    spread            s = √(σ_v² + s_w²), the standard deviation of x without the wrap
    residual          (x − centre)/s
    height            the density of x without the wrap; it is not the amplitude ψ
    low, high         the limits u = 0 and u = 1, standardised by u's mean and deviation given x
    at_low, at_high   height·φ(low) and height·φ(high), which vanish far from a wrap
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
    mean, std
        Those of u given x, were u not confined to [0, 1).
    mass
        The chance that u then lies in [0, 1).
    partials
        For each direction, the derivatives of log(height), ``low`` and ``high``.
    scale
        The derivative by log|ψ|, with σ_w fixed, in terms of ``d_shift`` and ``d_noise``.
    """

    steps: dict[sp.Symbol, sp.Expr]
    mean: sp.Expr
    std: sp.Expr
    mass: sp.Expr
    partials: dict[str, tuple[sp.Expr, sp.Expr, sp.Expr]]
    scale: sp.Expr

    def derivative(self, direction: str) -> sp.Expr:
        """Return the derivative of the branch's density; ``at_low`` is ``height * φ(low)``."""
        of_height, of_low, of_high = self.partials[direction]
        at_limits = {normal(low, 1): at_low, normal(high, 1): at_high}
        by_low, by_high = (
            sp.simplify(self.mass.diff(end) / gaussian) * at_limits[gaussian]
            for end, gaussian in zip((low, high), at_limits, strict=True)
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
    """Integrate u out of `JOINT` over [0, 1) by completing the square.

    Its exponent is a·u² + b·u + c, so u given x has mean −b/2a and variance −1/2a.
    """
    constant, exponential = sp.powsimp(JOINT).as_independent(u)
    quadratic = sp.Poly(sp.expand(exponential.exp), u)
    a, b, _ = quadratic.all_coeffs()
    total_variance = jitter**2 + noise**2

    def in_spread(expression: sp.Expr) -> sp.Expr:
        """Factor an expression, and write it in ``spread`` where that is shorter."""
        return sp.factor(expression).subs(total_variance, spread**2)

    mean, std = in_spread(-b / (2 * a)), sp.sqrt(in_spread(-1 / (2 * a)))
    peak_exponent = in_spread(quadratic.as_expr().subs(u, -b / (2 * a)))
    z = sp.Symbol("z", real=True)
    gaussian_integral = sp.integrate(sp.exp(-(z**2) / 2), (z, -sp.oo, sp.oo))
    scaled_residual = (x - centre) / spread
    steps = {
        spread: sp.sqrt(total_variance),
        residual: scaled_residual,
        low: (0 - mean) / std,
        high: sp.together((1 - mean) / std),
        height: constant
        * std
        * gaussian_integral
        * sp.exp(sp.simplify(peak_exponent / scaled_residual**2) * residual**2),
    }

    def directional_derivative(expression: sp.Expr, direction: tuple[sp.Expr, ...]) -> sp.Expr:
        full = expression.subs(residual, scaled_residual).subs(spread, steps[spread])
        return in_spread(
            sum(full.diff(s) * rate for s, rate in zip(ARGUMENTS, direction, strict=True))
        )

    log_height = sp.expand_log(sp.log(steps[height]))
    partials = {}
    for name, direction in DIRECTIONS.items():
        of_height = directional_derivative(log_height, direction).subs(
            x, centre + residual * spread
        )
        of_height = in_spread(of_height.subs(spread, steps[spread]))
        partials[name] = (
            of_height,
            directional_derivative(steps[low], direction),
            directional_derivative(steps[high], direction),
        )
    inside = sp.integrate(sp.exp(-(z**2) / 2) / gaussian_integral, (z, low, high))
    return Branch(steps, mean, std, sp.factor(inside), partials, _scale_derivative())


def _scale_derivative() -> sp.Expr:
    """Differentiate p(y) = f(x, σ_w/ψ)/ψ by ψ, at ψ = 1, by the chain rule."""
    size = sp.Symbol("size", positive=True)
    d_shift, d_noise = sp.symbols("d_shift d_noise", real=True)
    rates = {density: 1 / size, -d_shift: x / size, d_noise: sp.log(noise / size)}
    return sum(factor * inner.diff(size).subs(size, 1) for factor, inner in rates.items())
