"""The information in one observation about its own mean and variance."""

from functools import cache

import sympy as sp

y, mu = sp.symbols("y mu", real=True)
v = sp.Symbol("v", positive=True)


def log_density(counts: bool) -> sp.Expr:
    """Return the log-density of a real Gaussian sample, or of a Poisson count."""
    if counts:
        return y * sp.log(mu) - mu - sp.log(sp.factorial(y))
    return -((y - mu) ** 2) / (2 * v) - sp.log(2 * sp.pi * v) / 2


@cache
def information(counts: bool) -> sp.Matrix:
    """Return minus the expected curvature of the log-density in (mean, variance), or the mean."""
    curvature = sp.hessian(log_density(counts), [mu] if counts else [mu, v])
    moments = [1, mu, mu**2 + v]

    def expected(entry: sp.Expr) -> sp.Expr:
        return sp.cancel(sum(c * moments[k] for (k,), c in sp.Poly(entry, y).terms()))

    return -curvature.applyfunc(expected)
