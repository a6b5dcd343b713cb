"""The functions that a formula may use: in SymPy, in float64, in balls and in mpmath."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import methodcaller
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from crlbkit.core.arrays import ROUNDING
from crlbkit.families import scaled_bessel
from crlbkit.symbolic import complex_parts, special, special_floats, special_precise
from crlbkit.symbolic.special_floats import least


@dataclass(frozen=True)
class Numeric:
    """How to evaluate one function.

    Attributes
    ----------
    fast, ball
        The function on float64 arrays, and on python-flint's balls.
    precise
        The name of an mpmath function, or a function of an mpmath context and the arguments.
    slope
        Given a radius and the arguments, a bound on the size of the derivative within that
        radius of them. Rounding errors are carried through it.
    jump
        Given a function that rounds and the arguments, the first argument at the nearest jump,
        and the value there.
    accuracy
        The relative error of ``fast``. NumPy's vectorised functions promise four units in the
        last place, each of which is up to two roundings.
    error
        In place of ``slope``, where the function's own error is not a share of its value. Given
        the value, then each argument followed by its error, a bound on the error of the value.
    """

    fast: Callable[..., Any]
    ball: Callable[..., Any]
    precise: str | Callable[..., Any]
    slope: Callable[..., Any] | None = None
    jump: Callable[..., tuple[Any, Any]] | None = None
    accuracy: float = 8 * ROUNDING
    error: Callable[..., Any] | None = None


_ERROR_FUNCTION_ACCURACY = 1e-13  # SciPy's, which loses digits with x**2 in the tail of erfc


def _smooth(name: str, fast: Callable[..., Any], slope: Callable[..., Any]) -> Numeric:
    """Describe a function that python-flint and mpmath both know by this name."""
    return Numeric(fast, methodcaller(name), name, slope)


def _error_function(name: str) -> Numeric:
    def fast(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    def slope(radius: Any, x: Any) -> Any:
        return 2 * np.exp((abs(x.imag) + radius) ** 2 - least(x.real, radius) ** 2)

    return Numeric(fast, methodcaller(name), name, slope, accuracy=_ERROR_FUNCTION_ACCURACY)


def _wave_slope(radius: Any, x: Any) -> Any:
    return np.cosh(abs(x.imag) + radius) if np.iscomplexobj(x) else 1.0


def _hyperbolic_slope(radius: Any, x: Any) -> Any:
    return np.cosh(abs(x.real) + radius)


def _tanh_slope(radius: Any, x: Any) -> Any:
    if np.iscomplexobj(x):
        return least(np.cosh(x), radius * _hyperbolic_slope(radius, x)) ** -2.0
    return 4 * np.exp(-2 * least(x, radius))


def _arcsine_slope(radius: Any, x: Any) -> Any:
    return (least(1 - x, radius) * least(1 + x, radius)) ** -0.5


def _arctangent_slope(radius: Any, x: Any) -> Any:
    return 1 / (least(x - 1j, radius) * least(x + 1j, radius))


def logarithm_slope(radius: Any, x: Any) -> Any:
    """Bound the slope of log. None holds next to the negative real axis, where the angle jumps."""
    if not np.iscomplexobj(x):
        return 1 / least(x, radius)
    return np.where((x.real < 0) & (abs(x.imag) < radius), np.inf, 1 / least(x, radius))


def _one(*_: Any) -> float:
    return 1.0


def _flat(*_: Any) -> float:
    return 0.0


NUMERIC: dict[Any, Numeric] = {
    sp.exp: _smooth("exp", np.exp, lambda radius, x: np.exp(x.real + radius)),
    sp.log: _smooth("log", np.log, logarithm_slope),
    sp.sin: _smooth("sin", np.sin, _wave_slope),
    sp.cos: _smooth("cos", np.cos, _wave_slope),
    sp.tan: _smooth("tan", np.tan, lambda r, x: least(np.cos(x), r * _wave_slope(r, x)) ** -2.0),
    sp.cot: _smooth(
        "cot",
        lambda x: 1 / np.tan(x),
        lambda r, x: least(np.sin(x), r * _wave_slope(r, x)) ** -2.0,
    ),
    sp.asin: _smooth("asin", np.arcsin, _arcsine_slope),
    sp.acos: _smooth("acos", np.arccos, _arcsine_slope),
    sp.atan: _smooth("atan", np.arctan, _arctangent_slope),
    sp.atan2: Numeric(
        np.arctan2,
        arb.atan2,
        "atan2",
        lambda radius, y, x: logarithm_slope(radius, x + 1j * y),
    ),
    sp.sinh: _smooth("sinh", np.sinh, _hyperbolic_slope),
    sp.cosh: _smooth("cosh", np.cosh, _hyperbolic_slope),
    sp.tanh: _smooth("tanh", np.tanh, _tanh_slope),
    sp.erf: _error_function("erf"),
    sp.erfc: _error_function("erfc"),
    special.sinc: Numeric(
        special_floats.sinc, methodcaller("sinc_pi"), "sincpi", error=special_floats.sinc_error
    ),
    special.sinc_derivative: Numeric(
        special_floats.sinc_derivative,
        special_precise.ball_sinc_derivative,
        special_precise.mpmath_sinc_derivative,
        error=special_floats.sinc_derivative_error,
    ),
    special.expit: Numeric(
        special_floats.expit,
        lambda x: 1 / (1 + (-x).exp()),
        "sigmoid",
        lambda radius, x: np.exp(-least(x, radius)),
        accuracy=16 * ROUNDING,
    ),
    sp.gamma: Numeric(
        special_floats.gamma, methodcaller("gamma"), "gamma", error=special_floats.gamma_error
    ),
    sp.loggamma: Numeric(
        special_floats.loggamma,
        methodcaller("lgamma"),
        special_precise.mpmath_loggamma,
        error=special_floats.loggamma_error,
    ),
    sp.polygamma: Numeric(
        special_floats.polygamma,
        special_precise.ball_polygamma,
        special_precise.mpmath_polygamma,
        error=special_floats.polygamma_error,
    ),
    sp.besselj: Numeric(
        special_floats.besselj,
        lambda order, x: x.bessel_j(order),
        partial(special_precise.mpmath_bessel, "besselj"),
        error=special_floats.besselj_error,
    ),
    sp.besseli: Numeric(
        special_floats.besseli,
        lambda order, x: x.bessel_i(order),
        partial(special_precise.mpmath_bessel, "besseli"),
        error=special_floats.besseli_error,
    ),
    scaled_bessel.log_scaled_i0: Numeric(
        scaled_bessel.float_log_scaled_i0,
        lambda x: x.bessel_i(0, scaled=True).log(),
        lambda mp, x: mp.log(mp.besseli(0, x)) - x,
        error=scaled_bessel.log_scaled_i0_error,
    ),
    scaled_bessel.ratio_deficit: Numeric(
        scaled_bessel.float_ratio_deficit,
        lambda x: 1 - x.bessel_i(1, scaled=True) / x.bessel_i(0, scaled=True),
        lambda mp, x: 1 - mp.besseli(1, x) / mp.besseli(0, x),
        error=scaled_bessel.ratio_deficit_error,
    ),
    sp.Abs: Numeric(np.abs, abs, "fabs", _one, accuracy=2 * ROUNDING),
    sp.Min: Numeric(
        lambda *x: reduce(np.minimum, x),
        arb.min,
        lambda mp, *x: min(x),
        _one,
        accuracy=0.0,
    ),
    sp.Max: Numeric(
        lambda *x: reduce(np.maximum, x),
        arb.max,
        lambda mp, *x: max(x),
        _one,
        accuracy=0.0,
    ),
    sp.Mod: Numeric(
        np.mod,
        lambda x, y: x - y * (x / y).floor(),
        lambda mp, x, y: x % y,
        lambda radius, x, y: 1 + abs(x / y),
        lambda whole, x, y: (y * whole(x / y), 0),
    ),
    sp.floor: Numeric(
        np.floor, methodcaller("floor"), "floor", _flat, lambda whole, x: (whole(x),) * 2, 0.0
    ),
    sp.ceiling: Numeric(
        np.ceil, methodcaller("ceil"), "ceil", _flat, lambda whole, x: (whole(x),) * 2, 0.0
    ),
    sp.sign: Numeric(np.sign, methodcaller("sgn"), "sign", _flat, lambda whole, x: (0, 0), 0.0),
    sp.Heaviside: Numeric(
        np.heaviside,
        lambda x, at: (x.sgn() + 1) / 2,
        lambda mp, x, at: mp.mpf(x > 0),
        _flat,
        lambda whole, x, at: (0, at),
        0.0,
    ),
    sp.KroneckerDelta: Numeric(
        lambda x, y: np.where(np.isnan(x - y), np.nan, x == y)[()],
        lambda x, y: arb(0),
        lambda mp, x, y: mp.zero,
        _flat,
        lambda whole, x, y: (y, 1),
        0.0,
    ),
}
NUMERIC |= {
    special.gamma: NUMERIC[sp.gamma],
    special.loggamma: NUMERIC[sp.loggamma],
    special.besselj: NUMERIC[sp.besselj],
    special.besseli: NUMERIC[sp.besseli],
}

JUMPS = tuple(kind for kind, function in NUMERIC.items() if function.jump)

# name in a formula -> (number of arguments, constructor)
CALLABLE: dict[str, tuple[int, Callable[..., sp.Expr]]] = {
    **{
        name: (1, getattr(sp, name))
        for name in ("exp", "log", "ln", "sqrt", "sin", "cos", "tan", "cot", "asin", "acos", "atan")
    },
    **{
        name: (1, getattr(sp, name))
        for name in ("sinh", "cosh", "tanh", "erf", "erfc", "floor", "sign")
    },
    "sinc": (1, special.sinc),
    "expit": (1, special.expit),
    "gamma": (1, special.gamma),
    "loggamma": (1, special.loggamma),
    "besselj": (2, special.besselj),
    "besseli": (2, special.besseli),
    "log2": (1, lambda x: sp.log(x) / sp.log(2)),
    "log10": (1, lambda x: sp.log(x) / sp.log(10)),
    "atan2": (2, sp.atan2),
    "abs": (1, complex_parts.modulus),
    "re": (1, complex_parts.real_part),
    "im": (1, complex_parts.imaginary_part),
    "conj": (1, complex_parts.conjugate),
    "min": (2, sp.Min),
    "max": (2, sp.Max),
    "mod": (2, lambda x, y: sp.Mod(x, y, evaluate=x.is_number and y.is_number)),
    "ceil": (1, sp.ceiling),
    "step": (1, lambda x: sp.Heaviside(x, 1)),
    "delta": (1, lambda x: sp.KroneckerDelta(x, 0)),
}
