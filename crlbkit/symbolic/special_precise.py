"""The special functions that python-flint or mpmath lacks, or has with another domain."""

import math
from typing import Any

from flint import acb, arb

# mpmath reaches a negative argument of polygamma one step at a time.
_LOWEST_POLYGAMMA = -1e4


def ball_sinc_derivative(order: arb, x: arb) -> Any:
    """Return a derivative of sinc, by the series and the recurrence of `special_floats`."""
    k, z = int(float(order)), arb.pi() * x
    if abs(x) < 1:
        odd = k % 2
        a = arb(k + odd + 1) / 2
        series = (-z * z / 4).hypgeom([a], [odd + arb(0.5), a + 1])
        return arb.pi() ** k * (-1) ** ((k + 1) // 2) * z**odd * series / (k + odd + 1)
    value = arb(0)
    for j in range(k + 1):
        value = ((x + arb(j) / 2).sin_pi() - j * value) / z
    return arb.pi() ** k * value


def ball_polygamma(order: arb, x: arb) -> arb:
    """Return a derivative of the digamma function."""
    return x.digamma() if order.is_zero() else acb(x).polygamma(acb(order)).real


def mpmath_sinc_derivative(mp: Any, order: Any, x: Any) -> Any:
    """Return a derivative of sinc by Leibniz's rule, with extra bits for what cancels near 0."""
    k = int(order)
    if x == 0:
        return mp.pi**k * mp.cospi(order / 2) / (k + 1)
    with mp.extraprec((k + 2) * max(0, -mp.mag(x)) + 20):
        terms = (
            math.perm(k, j) * (-1) ** j * mp.sinpi(x + (order - j) / 2) / (mp.pi * x) ** (j + 1)
            for j in range(k + 1)
        )
        return mp.pi**k * mp.fsum(terms)


def mpmath_loggamma(mp: Any, x: Any) -> Any:
    """Return log Γ(x), or NaN if x is not positive."""
    return mp.loggamma(x) if x > 0 else mp.nan


def mpmath_polygamma(mp: Any, order: Any, x: Any) -> Any:
    """Return a derivative of the digamma function."""
    return mp.psi(int(order), x) if order == 0 or x > _LOWEST_POLYGAMMA else mp.nan


def mpmath_bessel(name: str, mp: Any, order: Any, x: Any) -> Any:
    """Return a Bessel function, or NaN if mpmath's series does not converge."""
    sign = 1
    if order < 0 and mp.isint(order):  # mpmath's I would take a limit, slowly
        order, sign = -order, (-1) ** int(-order) if name == "besselj" else 1
    try:
        return sign * getattr(mp, name)(order, x)
    except mp.NoConvergence:
        return mp.nan
