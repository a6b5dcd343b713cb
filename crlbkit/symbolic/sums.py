"""Sums over n = 0 … N-1 of polynomial, geometric and trigonometric terms, in closed form.

A summand is written as terms ``c * n**k * q**n * exp(1j*angle)``. Each is then a derivative of
the geometric series, whose real part is taken term by term.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import sympy as sp

from crlbkit.symbolic.budget import SYMPY_NODE, NoClosedFormError, attempt, spend
from crlbkit.symbolic.complex_parts import conjugate
from crlbkit.symbolic.polynomials import Field
from crlbkit.symbolic.rational import product
from crlbkit.symbolic.sizes import as_exponentials, derivative_nodes, expand_products, nodes
from crlbkit.symbolic.steps import N, n

# A sum with more series than this, or a higher power of n, is too long to be of use.
_MAX_TERMS = 400
_MAX_DEGREE = 32
_z, _z_to_N, _conjugate_z = sp.symbols("z Z w", cls=sp.Dummy)
_count = sp.Dummy(integer=True, positive=True)  # N, where it matters that it is whole


class _Shape(NamedTuple):
    degree: int = 0
    ratio: sp.Expr = sp.S.One
    angle: sp.Expr = sp.S.Zero


_Terms = dict[_Shape, sp.Expr]


@dataclass(frozen=True)
class ClosedSum:
    """A sum in closed form, and what becomes of it as N grows.

    Attributes
    ----------
    value
        The sum. It reads 0/0 where one of ``denominators`` is 0.
    trend
        What is left without the terms that oscillate, or that fade when all of ``ratios``
        are under 1 in size.
    ripple
        The highest power of N in an oscillating term, or -1 if there is none.
    denominators
        For each series, ``|1 - z|`` with z its complex ratio. The sum divides by a power of it.
    """

    value: sp.Expr
    trend: sp.Expr
    ripple: int
    ratios: frozenset[sp.Expr]
    denominators: frozenset[sp.Expr]


def is_geometric(expression: sp.Expr) -> bool:
    """Tell whether the expression is ``c * q**n``, so that two steps show its sign."""
    shapes = list(attempt(lambda: _expand(expression)) or {})
    return len(shapes) == 1 and shapes[0] == _Shape(ratio=shapes[0].ratio)


def closed_sum(summand: sp.Expr) -> ClosedSum:
    """Sum a real expression over n, or raise `NoClosedFormError`."""
    spend(SYMPY_NODE * nodes(summand))
    terms = _fold_conjugates(_expand(summand))
    parts = [_sum_term(shape, coefficient) for shape, coefficient in terms.items()]
    return ClosedSum(
        value=sp.Add(*(part.value for part in parts)),
        trend=sp.Add(*(part.trend for part in parts)),
        ripple=max((part.ripple for part in parts), default=-1),
        ratios=frozenset().union(*(part.ratios for part in parts)),
        denominators=frozenset().union(*(part.denominators for part in parts)),
    )


def _expand(expression: sp.Expr) -> _Terms:
    if not expression.has(n, sp.I) or expression is sp.I:
        return {_Shape(): expression}
    if expression == n:
        return {_Shape(degree=1): sp.S.One}
    if expression.is_Add:
        return _collect([item for term in expression.args for item in _expand(term).items()])
    if expression.is_Mul:
        return reduce(_times, map(_expand, expression.args))
    if isinstance(expression, sp.sin | sp.cos | sp.sinh | sp.cosh):
        return _expand(as_exponentials(expression))
    if isinstance(expression, sp.exp):
        real, angle = _parts(expression.exp)
        slope, start = _line(real)
        return {_Shape(0, sp.exp(slope), angle): sp.exp(start)}
    if expression.is_Pow and expression.exp.is_Integer:
        return _raise(_expand(expression.base), int(expression.exp))
    if expression.is_Pow and not expression.base.has(n) and not expression.has(sp.I):
        slope, start = _line(expression.exp)
        return {_Shape(ratio=expression.base**slope): expression.base**start}
    raise NoClosedFormError


def _parts(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the real and imaginary parts."""
    expanded = expand_products(expression)
    real, imaginary = expanded.coeff(sp.I, 0), expanded.coeff(sp.I)
    if real.has(sp.I) or imaginary.has(sp.I):
        raise NoClosedFormError
    return real, imaginary


def _line(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the slope and intercept in n."""
    spend(SYMPY_NODE * derivative_nodes(expression, n))
    if not expression.is_polynomial(n) or (slope := expand_products(expression.diff(n))).has(n):
        raise NoClosedFormError
    return slope, expression.xreplace({n: sp.S.Zero})


def _collect(items: list[tuple[_Shape, sp.Expr]]) -> _Terms:
    groups = defaultdict(list)
    for shape, coefficient in items:
        groups[shape].append(coefficient)
    if len(groups) > _MAX_TERMS:
        raise NoClosedFormError
    return {shape: total for shape, group in groups.items() if (total := sp.Add(*group)) != 0}


def _times(left: _Terms, right: _Terms) -> _Terms:
    spend(3 * SYMPY_NODE * len(left) * len(right))  # a ratio, an angle and a coefficient each
    return _collect(
        [
            (_Shape(a.degree + b.degree, a.ratio * b.ratio, a.angle + b.angle), c * d)
            for a, c in left.items()
            for b, d in right.items()
        ]
    )


def _raise(terms: _Terms, power: int) -> _Terms:
    if len(terms) == 1:
        ((shape, c),) = terms.items()
        return {_Shape(shape.degree * power, shape.ratio**power, shape.angle * power): c**power}
    if not 0 < power <= _MAX_DEGREE:
        raise NoClosedFormError
    return reduce(_times, [terms] * power)


def _fold_conjugates(terms: _Terms) -> _Terms:
    """Keep one sign of each angle: a term and its conjugate have the same real part."""
    spend(SYMPY_NODE * sum(map(nodes, terms.values())))
    return _collect(
        [
            (shape._replace(angle=-shape.angle), conjugate(c))
            if shape.angle.could_extract_minus_sign()
            else (shape, c)
            for shape, c in terms.items()
        ]
    )


@cache
def _power_sum(degree: int) -> sp.Expr:
    return sp.factor(sp.summation(n**degree, (n, 0, _count - 1)).xreplace({_count: N}))


@cache
def _series_numerator(degree: int) -> sp.Poly:
    """Return P_k = (1 - z)**(k + 1) times the sum of n**k * z**n, a polynomial in z and z**N.

    The sum telescopes to P_0 = 1 - z**N. Applying z d/dz brings down a factor n, so that
    P_k = (1 - z) z dP_(k-1)/dz + k z P_(k-1).
    """
    if degree == 0:
        return sp.Poly(1 - _z_to_N, _z, _conjugate_z, _z_to_N, N)
    last = _series_numerator(degree - 1)
    slope = last.diff(_z) * _z + last.diff(_z_to_N) * (N * _z_to_N)
    return slope * (1 - _z) + last * (degree * _z)


def _in_factors(polynomial: sp.Expr) -> sp.Expr:
    field = Field([N])
    return product(field, field.read(polynomial).top)


def _real(coefficient: sp.Expr, angle: sp.Expr) -> sp.Expr:
    """Return the real part of ``coefficient * exp(1j*angle)``."""
    real, imaginary = _parts(coefficient) if coefficient.has(sp.I) else (coefficient, 0)
    return real * sp.cos(angle) - imaginary * sp.sin(angle)


def _sum_term(shape: _Shape, coefficient: sp.Expr) -> ClosedSum:
    degree, ratio = shape.degree, shape.ratio
    if not 0 <= degree <= _MAX_DEGREE:
        raise NoClosedFormError
    step, start = _line(shape.angle)
    if sp.sin(step) == 0:  # a whole number of half turns is a real ratio
        ratio, step = ratio * sp.cos(step), sp.S.Zero
    if ratio == 1 and step == 0:
        total = _real(coefficient, start) * _power_sum(degree)
        return ClosedSum(total, total, -1, frozenset(), frozenset())

    order, numerator = degree + 1, _series_numerator(degree)
    if step == 0:
        distance, denominator = abs(1 - ratio), (1 - ratio) ** order
    elif ratio == 1:  # 1 - z = -2j * sin(step/2) * exp(1j*step/2)
        distance, denominator = 2 * abs(sp.sin(step / 2)), (2 * sp.sin(step / 2)) ** order
        coefficient, start = coefficient * sp.I**order, start - order * step / 2
    else:  # (1 - z) times its conjugate, written without cancellation
        square = (1 - ratio) ** 2 + 4 * ratio * sp.sin(step / 2) ** 2
        distance, denominator = sp.sqrt(square), square**order
        numerator *= (1 - _conjugate_z) ** order
    lasting: list[sp.Expr] = []
    fading: list[sp.Expr] = []
    for (a, b, ends), factor in numerator.eject(N).terms():
        angle = expand_products(start + (a - b + ends * N) * step)
        term = _in_factors(factor) * ratio ** (a + b) * _real(coefficient, angle)
        (fading if ends else lasting).append(term)
    last = (ratio**_count).xreplace({_count: N})
    total = sp.Add(*lasting) + last * sp.Add(*fading)
    spend(SYMPY_NODE * nodes(total))
    value = sp.factor_terms(total) / denominator
    if ratio in (1, -1):
        return ClosedSum(value, sp.S.Zero, degree, frozenset(), frozenset({distance}))
    trend = sp.Add(*lasting) / denominator
    return ClosedSum(value, trend, -1, frozenset({ratio}), frozenset({distance}))
