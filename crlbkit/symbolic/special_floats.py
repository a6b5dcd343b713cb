"""The special functions in float64, each with a bound on its error.

A function ``*_error`` takes the computed value, then each argument followed by its error. It
bounds the error that is carried over and the function's own. SciPy promises no accuracy, so each
constant here is at least four times the worst error found against ball arithmetic. Where SciPy is
poor, the value is NaN or the error infinite, and the caller turns to balls.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crlbkit.core.arrays import ROUNDING

GAMMA_ACCURACY = 40 * ROUNDING
"""Of gamma and polygamma; and of loggamma, relative to 1 plus its size."""
LARGEST_GAMMA = 171.0
"""The largest whole argument at which gamma fits float64."""
MAX_BESSEL_ORDER = 1000
"""The highest order at which SciPy's accuracy was measured."""

_FLUSHED = 1e-290  # SciPy may return 0 for a value under this, and raises no flag
_LOW_ORDER_ACCURACY = 128 * ROUNDING  # of Bessel functions of the orders 0, 1 and 2
_BESSEL_ACCURACY = 1e-12  # of the others
_LARGEST_PHASE = 1e9  # the largest argument at which the accuracy of J was measured
_ORDER_STEP = 2.0**-20  # of the difference quotient by a Bessel function's order
_SINC_TERMS = 10  # of a series in z = πx for |z| < 1, where the next term is under 1/20!


def _scipy() -> Any:
    from scipy import special

    return special


def least(x: Any, radius: Any) -> Any:
    """Return the smallest size within ``radius`` of x."""
    return np.maximum(abs(x) - radius, 0.0)


def sinc(x: Any) -> Any:
    """Return ``sin(πx)/(πx)``, with all its digits next to its zeros too."""
    return sinc_derivative(0, x)


def sinc_derivative(order: Any, x: Any) -> Any:
    """Return ``π^k f_k(πx)``, with k the order and f_k the k-th derivative of ``sin(z)/z``.

    Differentiating ``z f_0 = sin(z)`` gives ``f_k = (sin(z + kπ/2) - k f_(k-1))/z``. That cancels
    near 0, where the Taylor series is used.
    """
    k, z = int(order), np.pi * x
    near = abs(z) < 1
    whole = np.rint(x)
    sign, angle = 1 - 2 * (whole % 2), np.pi * (x - whole)  # the subtraction is exact
    far_z, far = np.where(near, 1.0, z), 0.0
    for j in range(k + 1):
        wave = np.cos(angle) if j % 2 else np.sin(angle)
        far = ((-1) ** (j // 2) * sign * wave - j * far) / far_z
    near_z = np.where(near, z, 0.0)
    powers = range(k % 2, 2 * _SINC_TERMS, 2)
    terms = [(-1) ** ((p + k) // 2) / (math.factorial(p) * (p + k + 1)) for p in powers]
    series = np.polynomial.polynomial.polyval(near_z**2, terms) * near_z ** (k % 2)
    return np.pi**k * np.where(near, series, far)[()]


def sinc_error(value: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `sinc`."""
    return 16 * ROUNDING * abs(value) + dx * _sinc_envelope(1, least(x, dx))


def sinc_derivative_error(value: Any, order: Any, _: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `sinc_derivative`, whose recurrence magnifies errors by up to k!."""
    k = int(order)
    size = np.where(abs(np.pi * x) < 1, abs(value), _sinc_envelope(k, abs(x)))[()]
    own = 32 * math.factorial(k + 1) * ROUNDING * size
    return own + dx * _sinc_envelope(k + 1, least(x, dx))


def _sinc_envelope(k: int, x: Any) -> Any:
    """Bound the k-th derivative, ``π^k ∫ t^k cos(πxt + kπ/2) dt`` over 0 < t < 1, from x on."""
    return np.pi**k / np.maximum(k + 1, np.pi * x / 2)


def expit(x: Any) -> Any:
    """Return ``1/(1 + exp(-x))``, with no overflow."""
    tail = np.exp(-abs(x))
    return np.where(x > 0, 1.0, tail)[()] / (1 + tail)


def gamma(x: Any) -> Any:
    """Return Γ(x). An overflow happens in NumPy, which reports it as SciPy does not."""
    large = x > LARGEST_GAMMA
    beyond = np.exp(loggamma(np.where(large, x, 1.0)))
    return np.where(large, beyond, _scipy().gamma(x))[()]


def gamma_error(value: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `gamma`."""
    own = GAMMA_ACCURACY * np.where(x > LARGEST_GAMMA, np.log(abs(value)), 1.0)
    flushed = _FLUSHED * (abs(value) < _FLUSHED)
    return (abs(value) + flushed) * (own + np.expm1(dx * _digamma_bound(x, dx))) + flushed


def loggamma(x: Any) -> Any:
    """Return log Γ(x), or NaN if x is not positive."""
    return _scipy().gammaln(np.where(x > 0, x, np.nan))


def loggamma_error(value: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `loggamma`, which has few digits next to its zeros at 1 and 2."""
    return GAMMA_ACCURACY * (1 + abs(value)) + dx * _digamma_bound(x, dx)


def _digamma_bound(x: Any, dx: Any) -> Any:
    """Bound ψ, the slope of log|Γ|, within dx of x."""
    from_pole = np.where(x > 0, x, x - np.rint(x))
    return 1 / least(from_pole, dx) + np.log1p(abs(x) + dx) + 1


def polygamma(order: Any, x: Any) -> Any:
    """Return a derivative of ψ, or NaN if x is not positive: SciPy loses digits near the poles."""
    k, positive = int(order), np.where(x > 0, x, np.nan)
    if k == 0:
        return _scipy().psi(positive)
    return (-1.0) ** (k + 1) * math.factorial(k) * _scipy().zeta(k + 1, positive)


def polygamma_error(value: Any, order: Any, _: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `polygamma`. Its slope is ``(k + 1)! Σ (x + j)^-(k + 2)`` in size."""
    k, low = int(order), least(x, dx)
    carried = math.factorial(k) * (dx / low) * low**-k * (1 + (k + 1) / low)
    return GAMMA_ACCURACY * abs(value) + carried + _FLUSHED * (abs(value) < _FLUSHED)


def besselj(order: Any, x: Any) -> Any:
    """Return J."""
    return _scipy().jv(order, x)


def besselj_error(value: Any, order: Any, d_order: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `besselj`. Where it oscillates, that is relative to its envelope."""
    following = abs(besselj(order + 1, x))
    size = abs(value) + following * (abs(x) > abs(order))
    lost_phase = 64 * ROUNDING * np.minimum(abs(x), order**2) * size
    error = lost_phase + _own_error(besselj, size, order, d_order, x)
    error = error + _carried_error(abs(value) + following, 1.0, order, x, dx)
    return np.where(abs(x) <= _LARGEST_PHASE, error, np.inf)[()]


def scaled_besseli(order: Any, x: Any) -> Any:
    """Return ``I exp(-|x|)``."""
    if np.ndim(order) == 0 and order in (0, 1):  # quicker, and without a largest argument
        return _scipy().i1e(x) if order else _scipy().i0e(x)
    return _scipy().ive(order, x)


def scaled_besseli_error(value: Any, order: Any, d_order: Any, x: Any, dx: Any) -> Any:
    """Bound the error of I, over ``exp(|x|)``. For an order from 0 on, I falls with the order."""
    following = value if np.all(order >= 0) else scaled_besseli(order + 1, x)
    carried = _carried_error(abs(value) + abs(following), np.exp(dx), order, x, dx)
    return carried + _own_error(scaled_besseli, abs(value), order, d_order, x)


def besseli(order: Any, x: Any) -> Any:
    """Return I."""
    return scaled_besseli(order, x) * np.exp(abs(x))


def besseli_error(value: Any, order: Any, d_order: Any, x: Any, dx: Any) -> Any:
    """Bound the error of `besseli`."""
    growth = np.exp(abs(x))
    return scaled_besseli_error(value / growth, order, d_order, x, dx) * growth


def _carried_error(pair: Any, whole_order_slope: Any, order: Any, x: Any, dx: Any) -> Any:
    """Bound how far a Bessel function f moves with x, given ``pair = |f_v| + |f_(v+1)|``.

    By the recurrences ``f_v' = (v/x) f_v ± f_(v+1)`` and ``f_(v+1)' = f_v - (v + 1)/x f_(v+1)``,
    the pair grows at a rate of at most ``1 + (|v| + 1)/|x|`` (Grönwall's inequality). Near 0,
    where that says nothing, a whole order has a bounded slope.
    """
    rate = 1 + (abs(order) + 1) / least(x, dx)
    moved = (pair + _FLUSHED) * np.expm1(rate * dx)
    moved = np.where(order % 1 == 0, np.fmin(moved, whole_order_slope * dx), moved)
    return np.where(dx == 0, 0.0, moved)[()]


def _own_error(function: Callable[..., Any], size: Any, order: Any, d_order: Any, x: Any) -> Any:
    """Bound SciPy's error in a Bessel function of this size, and that from an inexact order."""
    accuracy = np.where(np.isin(order, (0, 1, 2)), _LOW_ORDER_ACCURACY, _BESSEL_ACCURACY)
    # A small value is computed as the exponential of its logarithm.
    accuracy = accuracy + 16 * ROUNDING * abs(np.log(np.maximum(size, _FLUSHED)))
    error = accuracy * size + _FLUSHED * ((size < _FLUSHED) & (x != 0))
    reflected = (order < 0) & (order % 1 != 0)
    if np.any(reflected):  # SciPy adds two functions of order -v, weighted by sin(πv) and cos(πv)
        error = error + np.where(reflected, accuracy * abs(function(abs(order), x)), 0.0)
        d_order = d_order + 8 * ROUNDING * abs(order) * reflected
    if np.any(d_order):
        # For a negative x only whole orders are real, and they have the size that they have at -x.
        above, below = (function(order + h, abs(x)) for h in (_ORDER_STEP, -_ORDER_STEP))
        slope = abs(above - below) / _ORDER_STEP + size  # twice the quotient, and its own error
        error = error + np.where(d_order < _ORDER_STEP, slope * d_order, np.inf)
    return np.where(abs(order) <= MAX_BESSEL_ORDER, error, np.inf)[()]
