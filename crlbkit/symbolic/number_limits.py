"""Limits on a formula's numbers. SymPy computes exact powers, and cannot be stopped in one."""

import math

import sympy as sp
from mpmath.libmp import NoConvergence

from crlbkit.core.errors import InputError
from crlbkit.symbolic.special import check_arguments

MAX_EXPONENT = 1000
MAX_DIGITS = 1000


def guarded_exponent(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Refuse a power that would not fit the limits; else return an exponent that is safe."""
    if exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
        raise InputError(f"an exponent may be at most {MAX_EXPONENT}")
    digits = max((_digits(number) for number in base.atoms(sp.Rational)), default=0.0)
    if not digits:
        return exponent
    if digits * coefficient_bound(exponent) > MAX_DIGITS:
        raise InputError(f"this power would have more than {MAX_DIGITS} digits")
    # An exact root such as 12**(1234567/10000000) is as costly as a tower.
    awkward = (number for number in exponent.atoms(sp.Rational) if number.q > MAX_EXPONENT)
    return exponent.xreplace({number: sp.Float(number, 60) for number in awkward})


def guarded_exp_argument(argument: sp.Expr) -> sp.Expr:
    """Guard ``exp(c*log(x))``, which SymPy turns into the power ``x**c``."""
    terms = []
    for term in sp.Add.make_args(argument):
        for logarithm in term.atoms(sp.log):
            if (factor := term.coeff(logarithm)) != 0:
                term = guarded_exponent(logarithm.args[0], factor) * logarithm
        terms.append(term)
    return sp.Add(*terms)


def check_size(expression: sp.Expr) -> None:
    """Refuse an expression that is undefined, or whose numbers have outgrown the limits."""
    if expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
        raise InputError("this is infinite or undefined")
    check_arguments(expression)
    if any(_digits(number) > MAX_DIGITS for number in expression.atoms(sp.Rational)):
        raise InputError(f"a number may have at most {MAX_DIGITS} digits")
    if any(p.exp.is_Rational and abs(p.exp) > MAX_EXPONENT for p in expression.atoms(sp.Pow)):
        raise InputError(f"an exponent may be at most {MAX_EXPONENT}")
    try:
        too_large = expression.is_number and abs(expression.evalf(5)) > 1e300
    except NoConvergence:
        raise InputError("this number takes too long to compute exactly") from None
    if too_large:
        raise InputError("a number may be at most 1e300")


def _digits(number: sp.Rational) -> float:
    return math.log10(max(abs(number.p), number.q))


def coefficient_bound(expression: sp.Expr) -> float:
    """Bound the coefficients that expanding an expression could produce."""
    if expression.is_Number:
        return float(abs(expression))
    if expression.is_Add:
        return sum(map(coefficient_bound, expression.args))
    if expression.is_Mul:
        return math.prod(map(coefficient_bound, expression.args))
    if expression.is_Pow and (expression.base.is_Number or expression.exp.is_positive):
        size = math.log(max(1.0, coefficient_bound(expression.base))) * coefficient_bound(
            expression.exp
        )
        return math.exp(min(size, 700.0))
    return 1.0
