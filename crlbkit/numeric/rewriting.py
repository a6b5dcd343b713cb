"""Identities that make a formula quicker or more accurate to evaluate, and leave its value."""

import math
from collections import defaultdict

import sympy as sp

from crlbkit.symbolic.special import expit

QUOTIENT = sp.Function("quotient")
"""``quotient(a, b)`` is a/b, which SymPy will not rearrange."""

SUM = sp.Function("sum")
"""A sum whose terms SymPy will not merge, and which is not rewritten again."""

IS_POSITIVE = sp.Function("is_positive", integer=True)
"""1 or 0. It only picks between two forms that are equal, so near 0 either answer is right."""

LOG_BESIDE_POWER = sp.Function("log_beside_power")
"""``log_beside_power(x, p)`` is log(x) as a factor of ``x**p``: 0 at x = 0 if p is positive."""


def rewritten(node: sp.Expr) -> sp.Expr:
    """Return the form in which to evaluate the top operation of an expression."""
    if node.is_Add:
        return _tails_apart(node)
    if node.is_Mul:
        return _one_division(_guarded_logarithms(list(node.args)))
    return node


def _one_division(factors: list[sp.Expr]) -> sp.Expr:
    """Write a product with one division, which costs several multiplications."""
    below = [f for f in factors if f.is_Pow and f.exp.is_Integer and f.exp < 0]
    above = sp.Mul(*(factor for factor in factors if factor not in below), evaluate=False)
    if not below:
        return above
    inverted = (sp.Pow(f.base, -f.exp, evaluate=f.exp == -1) for f in below)
    return QUOTIENT(above, sp.Mul(*inverted, evaluate=False))


def _guarded_logarithms(factors: list[sp.Expr]) -> list[sp.Expr]:
    """Build in the limit ``x**p * log(x) → 0``, met in every derivative by an exponent."""
    exponents = dict(factor.as_base_exp() for factor in factors)
    guarded = []
    for factor in factors:
        base, power = factor.as_base_exp()
        if isinstance(base, sp.log) and power.is_positive and not base.has(sp.I):
            (x,) = base.args
            if x in exponents and not exponents[x].has(sp.I):
                factor = LOG_BESIDE_POWER(x, exponents[x]) ** power
        guarded.append(factor)
    return guarded


def _tails_apart(total: sp.Expr) -> sp.Expr:
    """Add the plateaus of sigmoids, which are whole numbers, apart from their small tails.

    Far from the centre ``erf(a) - erf(b)`` is 1 - 1, and would need thousands of digits. It
    becomes ``(1 - 1) - erfc(a) + erfc(b)``, which needs none to spare.
    """
    # Terms are weight * cofactor * (plateau + tail). Those with one cofactor can cancel.
    groups: dict[sp.Expr, list[tuple[sp.Rational, sp.Expr, sp.Expr]]] = defaultdict(list)
    terms: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in total.args:
        weight, cofactor = term.as_coeff_Mul(rational=True)
        plateau, tail = sp.S.One, sp.S.Zero
        for factor in sp.Mul.make_args(cofactor):
            if (parts := _plateau_and_tail(factor)) is not None:
                cofactor, (plateau, tail) = cofactor / factor, parts
                break
        groups[cofactor].append((weight, plateau, tail))
        terms[cofactor].append(term)
    summands = []
    for cofactor, group in groups.items():
        if len(group) == 1:
            summands += terms[cofactor]
            continue
        denominator = math.lcm(*(int(weight.q) for weight, _, _ in group))
        plateaus = sp.Add(*(weight * denominator * plateau for weight, plateau, _ in group))
        tails = (weight * denominator * tail for weight, _, tail in group if tail != 0)
        inner = SUM(plateaus, *tails)
        summands.append(sp.Mul(cofactor / denominator, inner, evaluate=False))
    return total if len(groups) == len(total.args) else SUM(*summands)


def _plateau_and_tail(sigmoid: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Split a sigmoid into the plateau that it is nearest to and the rest; else return None."""
    base, power = sigmoid.as_base_exp()
    if sigmoid.has(sp.I):
        return None
    if isinstance(base, sp.tanh) and power == 2:
        return sp.S.One, -1 / sp.cosh(base.args[0]) ** 2
    if isinstance(sigmoid, expit):
        (x,) = sigmoid.args
        sign = 2 * IS_POSITIVE(x) - 1
        return IS_POSITIVE(x), -sign * expit(-sign * x)
    logistic = power == -1 and isinstance(base - 1, sp.exp)
    if not (logistic or isinstance(sigmoid, sp.erf | sp.erfc | sp.tanh)):
        return None
    (x,) = (base - 1).args if logistic else sigmoid.args
    sign = 2 * IS_POSITIVE(x) - 1
    if logistic:
        return 1 - IS_POSITIVE(x), sign / (1 + sp.exp(sign * x))
    if isinstance(sigmoid, sp.tanh):
        return sign, -2 * sign / (1 + sp.exp(2 * sign * x))
    tail = sign * sp.erfc(sign * x, evaluate=False)
    return (sign, -tail) if isinstance(sigmoid, sp.erf) else (1 - sign, tail)
