"""Elementary functions that the compiler can apply to several samples at once (SIMD).

A call to the C library's exp, erfc or sin makes a loop take one sample at a time. These are
polynomials with no call and no jump, so a loop over them is vectorised.
"""

import math
import sys
from collections.abc import Callable
from math import pi, sqrt
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.special import erfcx

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel

__all__ = ["erfc", "exp", "pi", "sine", "sqrt", "with_vector_math"]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LOG_2 = math.log(2)
_MIN_EXPONENT = -708.0  # exp of less is not a normal float64
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # the layout of a float64

_ERFC_SCALE = 3.75  # the c of `erfc`; near this value, its polynomial needs the lowest degree
_ERFC_DEGREE = 19


def _polynomial(coefficients: ArrayLike) -> Callable[[float], float]:
    """Return a kernel for a polynomial, given an even number of coefficients, the constant first.

    Horner's rule runs in x², over pairs of terms, which halves the chain of dependent steps.
    """
    pairs = np.reshape(coefficients, (-1, 2))[::-1].copy()
    count = len(pairs)

    @kernel(inline=True)
    def polynomial(x: float) -> float:
        value = 0.0
        for i in range(count):
            value = value * (x * x) + (pairs[i, 0] + pairs[i, 1] * x)
        return value

    return polynomial


def _erfc_factor(t: FloatArray) -> Any:
    """Return the function P(t) of `erfc`."""
    u = (t + 1) / 2
    return erfcx(_ERFC_SCALE / u - _ERFC_SCALE) / u


# Taylor series, each as long as the stated error requires. That of sin(x) / x is in x².
_exp_series = _polynomial([1 / math.factorial(k) for k in range(12)])
_sinc_series = _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(8)])
_erfc_interpolant = _polynomial(
    chebyshev.cheb2poly(chebyshev.chebinterpolate(_erfc_factor, _ERFC_DEGREE))
)


@kernel(inline=True)
def exp(x: float) -> float:
    """Return eˣ for x ≤ 0, with the error that rounding x would cause.

    With k the whole number nearest x / log 2, it is 2ᵏ exp(x - k log 2).
    """
    k = np.rint(x / _LOG_2)
    power_of_two = np.int64((np.int64(k) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
    return 0.0 if x < _MIN_EXPONENT else power_of_two * _exp_series(x - k * _LOG_2)


@kernel(inline=True)
def erfc(x: float) -> float:
    """Return the complementary error function, to a relative error of 1e-12 even in its tail.

    For x ≥ 0, u = c / (x + c) lies in (0, 1], and erfc(x) = exp(-x²) u P(2u - 1) with a smooth P.
    """
    u = _ERFC_SCALE / (abs(x) + _ERFC_SCALE)
    tail = exp(-x * x) * u * _erfc_interpolant(2 * u - 1)
    return 2 - tail if x < 0 else tail


@kernel(inline=True)
def sine(cycles: float) -> float:
    """Return sin(2π cycles) to 1e-10, from the angle within ±π/2 that has the same sine."""
    from_peak = cycles - 0.25 - np.rint(cycles - 0.25)
    angle: float = 2 * pi * (0.25 - abs(from_peak))
    return angle * _sinc_series(angle * angle)


def with_vector_math(function: _Function) -> _Function:
    """Return a copy of a generated function in which the name ``math`` stands for this module."""
    names = function.__globals__ | {"math": sys.modules[__name__]}
    return cast(_Function, FunctionType(function.__code__, names))
