"""How large an expression is, and how large SymPy could make it, found without doing the work."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import sympy as sp

from crlbkit.symbolic.budget import SYMPY_NODE, spend
from crlbkit.symbolic.number_limits import coefficient_bound

_T = TypeVar("_T")

_HUGE = 10**12  # past any budget; counts stop here, so that they stay quick to compute

# How many exponentials each function is written in, each with a copy of its argument.
_EXPONENTIALS = {sp.sin: 2, sp.cos: 2, sp.sinh: 2, sp.cosh: 2, sp.tan: 4, sp.cot: 4, sp.tanh: 4}


def _bottom_up(expression: sp.Basic, combine: Callable[[sp.Basic, list[_T]], _T]) -> _T:
    """Combine each part with the results for its arguments, visiting a shared part once."""
    results: dict[sp.Basic, _T] = {}

    def visit(part: sp.Basic) -> _T:
        if part not in results:
            results[part] = combine(part, list(map(visit, part.args)))
        return results[part]

    return visit(expression)


def nodes(expression: sp.Basic) -> int:
    """Count the symbols, numbers and operations of the expression as it would be written out."""
    return _bottom_up(expression, lambda _, inner: 1 + sum(inner))


def derivative_nodes(expression: sp.Expr, symbol: sp.Symbol) -> int:
    """Estimate the `nodes` of a derivative."""

    def combine(part: sp.Basic, inner: list[tuple[int, int]]) -> tuple[int, int]:
        size = 1 + sum(size for size, _ in inner)
        if part == symbol:
            return size, 1
        # The product and chain rules copy the whole part for each argument that varies.
        copy = 0 if part.is_Add else size
        return size, sum(copy + derivative for _, derivative in inner if derivative)

    return _bottom_up(expression, combine)[1]


def complex_nodes(expression: sp.Expr) -> int:
    """Estimate the `nodes` of the real part, written out in real functions."""

    def combine(part: sp.Basic, inner: list[tuple[int, bool]]) -> tuple[int, bool]:
        size = 1 + sum(size for size, _ in inner)
        complex_count = sum(is_complex for _, is_complex in inner)
        if not complex_count or part.is_Add:
            return size, part is sp.I or complex_count > 0
        if part.is_Mul:  # each further complex factor doubles the terms
            return size * 2 ** (complex_count - 1), True
        if part.is_Pow and part.exp.is_Integer:  # and each product in powering by squares
            k = abs(int(part.exp))
            return size * 2 ** (k.bit_length() + k.bit_count()), True
        return 2 * size, True

    return _bottom_up(expression, combine)[0]


class _Expansion(NamedTuple):
    """The terms above and below the fraction bar, and all the nodes built on the way."""

    above: int
    below: int
    built: int


def expanded_nodes(expression: sp.Expr, *, powers: bool) -> int:
    """Bound the nodes built in multiplying out all products, and powers too if asked."""

    def combine(part: sp.Basic, inner: list[_Expansion]) -> _Expansion:
        above, below, built = 1, 1, sum(each.built for each in inner)
        if part.is_Add:
            return _Expansion(sum(each.above for each in inner), 1, built)
        if part.is_Mul:
            above = math.prod(each.above for each in inner)
            below = math.prod(each.below for each in inner)
        elif part.is_Pow and powers:
            # (x_1 + … + x_t)**k has C(t + k - 1, k) terms.
            t, k = inner[0].above, math.ceil(min(coefficient_bound(part.exp), _HUGE))
            count = math.comb(t + k - 1, k) if min(t, k) < 100 else _HUGE
            above, below = (1, count) if part.exp.is_Number and part.exp < 0 else (count, 1)
        above, below = min(above, _HUGE), min(below, _HUGE)
        return _Expansion(above, below, built + above * below * len(inner))

    return _bottom_up(expression, combine).built


def expand(expression: sp.Expr) -> sp.Expr:
    """Return `sympy.expand` of the expression, if the budget allows it."""
    spend(SYMPY_NODE * expanded_nodes(expression, powers=True))
    return sp.expand(expression)


def expand_products(expression: sp.Expr) -> sp.Expr:
    """Return `sympy.expand_mul` of the expression, if the budget allows it."""
    spend(SYMPY_NODE * expanded_nodes(expression, powers=False))
    return sp.expand_mul(expression)


def as_exponentials(expression: sp.Expr) -> sp.Expr:
    """Write each circular and hyperbolic function in exponentials, if the budget allows it."""

    def combine(part: sp.Basic, inner: list[int]) -> int:
        return _EXPONENTIALS.get(part.func, 1) * (1 + sum(inner))

    spend(SYMPY_NODE * _bottom_up(expression, combine))
    return expression.rewrite(list(_EXPONENTIALS), sp.exp)
