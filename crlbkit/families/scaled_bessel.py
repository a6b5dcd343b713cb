"""The Bessel function I₀ without its exponential growth, for a Rician density at a high SNR.

Both functions are for x ≥ 0. Their float64 versions follow, as `symbolic.functions` lists them.
"""

# mypy: disable-error-code="misc"

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING

_ASYMPTOTIC = 30.0  # from here on, so many terms of Hankel's series give all of float64's digits:
_TERMS = 20
_ACCURACY = 32 * ROUNDING  # of SciPy's i0e and i1e, and of the series


class log_scaled_i0(sp.Function):
    """``log(I₀(x)) - x``."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Return the derivative."""
        return -ratio_deficit(self.args[0])


class ratio_deficit(sp.Function):
    """``1 - I₁(x)/I₀(x)``, which falls as 1/(2x)."""

    is_real = True


def float_log_scaled_i0(x: Any) -> Any:
    """Return `log_scaled_i0`."""
    from scipy import special

    return np.log(special.i0e(np.where(x >= 0, x, np.nan)))


def log_scaled_i0_error(value: Any, x: Any, dx: Any) -> Any:
    """Bound its error. The slope is under 1 and under 1/x."""
    return _ACCURACY * (1 + abs(value)) + dx / np.maximum(x - dx, 1.0)


def _hankel_series(order: int) -> Any:
    """Return the coefficients of ``I(x) exp(-x) sqrt(2πx)`` in powers of 1/x."""
    k = np.arange(1, _TERMS)
    return np.cumprod([1.0, *(((2 * k - 1) ** 2 - 4 * order**2) / (8 * k))])


def float_ratio_deficit(x: Any) -> Any:
    """Return `ratio_deficit`. For a large x the two series are subtracted term by term."""
    from scipy import special

    x = np.asarray(np.where(x >= 0, x, np.nan))
    value, large = np.empty(x.shape), x > _ASYMPTOTIC
    value[~large] = 1 - special.i1e(x[~large]) / special.i0e(x[~large])
    zeroth, inverse = _hankel_series(0), 1 / x[large]
    with np.errstate(under="ignore"):
        difference = np.polynomial.polynomial.polyval(inverse, zeroth - _hankel_series(1))
        value[large] = difference / np.polynomial.polynomial.polyval(inverse, zeroth)
    return value[()]


def ratio_deficit_error(value: Any, x: Any, dx: Any) -> Any:
    """Bound its error. The slope is under 1 and under 1/x²."""
    least = np.maximum(x - dx, 1.0)
    return _ACCURACY * np.where(x > _ASYMPTOTIC, value, 1.0) + dx / least / least
