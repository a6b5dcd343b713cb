"""The special functions of formulas, as SymPy sees them. Their arguments are real.

SymPy's own gamma and Bessel functions rewrite themselves as they are built: ``gamma(10**9)``
starts on a factorial, and ``besselj(v, a - n)`` takes out complex powers of -1. The subclasses
here stay as they were written. SymPy finds a function's LaTeX and its mpmath value by the name of
its class, so those names are in lower case.
"""

# mypy: disable-error-code="misc"

import mpmath
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.symbolic.special_floats import MAX_BESSEL_ORDER

_MAX_POLYGAMMA_ORDER = 2  # in a SymPy formula; its derivative is the last whose error was measured
_LARGEST_FACTORIAL = 20  # past this, gamma(k) is easier to read than its value


class _Real(sp.Function):
    """A function that is real wherever it is defined, so that ``abs`` of it has a plain slope."""

    is_real = True
    is_extended_real = True

    def _eval_conjugate(self) -> sp.Expr:
        return self


class sinc(_Real):
    """``sin(πx)/(πx)``, and 1 at 0. SymPy's function of this name lacks the π."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        """Return the value at a whole number."""
        return sp.Integer(int(x == 0)) if x.is_Integer else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Return the derivative."""
        return sinc_derivative(1, self.args[0])

    def _eval_mpmath(self) -> tuple[object, tuple[sp.Expr, ...]]:
        return mpmath.sincpi, self.args


class sinc_derivative(_Real):
    """``sinc_derivative(k, x)`` is the k-th derivative of `sinc`, with no 0/0 at x = 0."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        """Return the derivative by x."""
        order, x = self.args
        return sinc_derivative(order + 1, x)


class expit(_Real):
    """The logistic function ``1/(1 + exp(-x))``."""

    is_positive = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        """Return the value at 0."""
        return sp.S.Half if x == 0 else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Return the derivative, in a form in which nothing cancels."""
        return self * expit(-self.args[0])

    def _eval_mpmath(self) -> tuple[object, tuple[sp.Expr, ...]]:
        return mpmath.sigmoid, self.args


class gamma(_Real, sp.gamma):
    """The gamma function."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        """Return a pole or a small factorial."""
        return sp.gamma(x) if x.is_Integer and x <= _LARGEST_FACTORIAL else None


class loggamma(_Real, sp.loggamma):
    """The logarithm of the gamma function, for a positive argument."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        """Return the zeros, and NaN outside the domain."""
        if x.is_nonpositive:
            return sp.nan
        return sp.S.Zero if x in (1, 2) else None


class _Bessel(_Real):
    """A Bessel function of the first kind, of an order and an argument."""

    @classmethod
    def eval(cls, order: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        """Return the value at 0, and turn a negative whole order into a positive one."""
        if order.is_Integer and order < 0:
            sign = (-1) ** -order if cls is besselj else 1
            return sign * cls(-order, x)
        if x == 0 and order.is_Number:
            return sp.Integer(int(order == 0)) if order >= 0 else sp.nan
        return None


class besselj(_Bessel, sp.besselj):
    """J, whose derivative is ``(J(v - 1, x) - J(v + 1, x))/2``."""


class besseli(_Bessel, sp.besseli):
    """The modified function I, whose derivative is ``(I(v - 1, x) + I(v + 1, x))/2``."""


BESSEL = (sp.besselj, sp.besseli)
"""The Bessel functions, ours and SymPy's, for `isinstance` and ``atoms``."""


def check_arguments(expression: sp.Expr) -> None:
    """Refuse a special function of a complex argument, or of an order that is not supported."""
    calls = expression.atoms(_Real, sp.gamma, sp.loggamma, sp.polygamma, *BESSEL)
    for call in sorted(calls, key=sp.default_sort_key):
        name, order = call.func.__name__, call.args[0]
        if call.has(sp.I):
            raise InputError(f"{name} takes real arguments only")
        if isinstance(call, BESSEL) and order.is_number and abs(order) > MAX_BESSEL_ORDER:
            raise InputError(f"the order of {name} may be at most {MAX_BESSEL_ORDER}")
        if isinstance(call, sp.polygamma) and order not in range(_MAX_POLYGAMMA_ORDER + 1):
            raise InputError(f"the order of {name} must be one of 0 to {_MAX_POLYGAMMA_ORDER}")
