"""Algebra on rational functions, with everything that is not rational held as a symbol."""

from functools import cmp_to_key

import sympy as sp
from flint import fmpz_mpoly

from crlbkit.symbolic.budget import SYMPY_NODE, spend
from crlbkit.symbolic.polynomials import Field, Ratio
from crlbkit.symbolic.sizes import as_exponentials, expand, nodes
from crlbkit.symbolic.steps import N

_MAX_DEGREE = 24  # a higher power stays whole, since no one would read it multiplied out

Term = tuple[sp.Expr, int]
"""(c, p), for ``c * N**p``."""


class Mask:
    """Hides functions and odd powers behind symbols, and brings them back.

    What is left is a ratio of polynomials, on which the work can be foreseen.
    """

    def __init__(self) -> None:
        self.hidden: dict[sp.Expr, sp.Symbol] = {}

    def hide(self, expression: sp.Expr) -> sp.Expr:
        """Return a rational function of symbols."""
        if expression.is_Symbol or expression.is_Rational:
            return expression
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self.hide, expression.args))
        base, exponent = expression.as_base_exp()
        if exponent.is_Integer and exponent != 1 and abs(exponent) <= _MAX_DEGREE:
            return self.hide(base) ** exponent
        multiple = abs(exponent.as_coeff_Mul()[0])
        if not multiple.is_Integer or not 1 < multiple <= _MAX_DEGREE:
            multiple = sp.S.One
        root = base ** (exponent / multiple)
        symbol = self.hidden.setdefault(root, sp.Symbol(f"_{len(self.hidden):03}", real=True))
        return symbol**multiple

    def restore(self, expression: sp.Expr) -> sp.Expr:
        """Undo `hide`."""
        return expression.xreplace({symbol: part for part, symbol in self.hidden.items()})

    def tidy(self, field: Field, ratio: Ratio) -> sp.Expr:
        """Undo `hide`, with the result over one denominator in factors that are short to write."""
        growing = [symbol for part, symbol in self.hidden.items() if part.has(N)]
        number, irreducible = field.factors(ratio)
        # FLINT promises no order, and the order decides which factor takes a minus sign below.
        canonical = cmp_to_key(sp.Basic.compare)
        irreducible.sort(key=lambda factor: canonical(field.write(factor[0]) ** factor[1]))
        factors = [(_short_form(field, factor, growing), power) for factor, power in irreducible]
        for place, (base, power) in enumerate(factors):  # -(r - 1) reads better as (1 - r)
            if number < 0 and base.is_Add and power % 2 and not base.has(N) and base.args[0] == -1:
                number, factors[place] = -number, (-base, power)
        return self.restore(sp.Mul(number, *(base**power for base, power in factors)))


def _short_form(field: Field, polynomial: fmpz_mpoly, growing: list[sp.Symbol]) -> sp.Expr:
    """Write a polynomial term by term, or grouped by powers of some symbols if that is shorter."""
    plain = field.write(polynomial)
    if not plain.is_Add:
        return plain
    others = ([symbol] for symbol in sorted(plain.free_symbols, key=lambda s: s.name))
    groupings = dict.fromkeys(map(tuple, (growing, [*growing, N], [N], *others)))
    return shortest(plain, *(_grouped(field, polynomial, by) for by in groupings if by))


def _grouped(field: Field, polynomial: fmpz_mpoly, symbols: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Group the terms by the power of the first of the symbols in each, and factor each group."""
    groups, rest = [], polynomial
    for symbol in symbols:
        by_power = field.by_power(rest, symbol)
        rest = by_power.pop(0, 0 * rest)
        groups += [symbol**power * product(field, part) for power, part in by_power.items()]
    return sp.Add(*groups, product(field, rest))


def product(field: Field, polynomial: fmpz_mpoly) -> sp.Expr:
    """Write a polynomial as a product of irreducible factors, as `sympy.factor` does."""
    number, factors = field.factors(field.whole(polynomial))
    rest = sp.Mul(*(field.write(factor) ** power for factor, power in factors))
    if rest.is_Add and abs(number) != 1:  # which SymPy would multiply out
        return sp.Mul(number, rest, evaluate=False)
    return number * rest


def _read(expression: sp.Expr) -> tuple[Mask, Field, Ratio]:
    spend(SYMPY_NODE * nodes(expression))
    mask = Mask()
    hidden = mask.hide(expression)
    field = Field([hidden, N])
    return mask, field, field.read(hidden)


def factored(expression: sp.Expr) -> sp.Expr:
    """Return the expression over one denominator, in factors that are short to write."""
    mask, field, ratio = _read(expression)
    return mask.tidy(field, ratio)


def shortest(*forms: sp.Expr) -> sp.Expr:
    """Return the first of the forms with the fewest operations."""
    spend(SYMPY_NODE * sum(map(nodes, forms)) // 4)  # counting is quicker than building
    return min(forms, key=sp.count_ops)


def is_zero(expression: sp.Expr) -> bool:
    """Tell whether algebra shows the expression to vanish for all values.

    It does without `sympy.simplify`, which may turn ``c*log(2)`` into a power of 2 with billions
    of digits, in one step that nothing can stop.
    """
    mask, field, ratio = _read(expression)
    if not ratio or not mask.hidden:
        return not ratio
    numerator = mask.restore(field.write(ratio.top))
    exponentials = expand(as_exponentials(numerator))
    spend(SYMPY_NODE * nodes(exponentials))
    return bool(expand(sp.numer(sp.together(exponentials))) == 0)


def first_terms(expression: sp.Expr, count: int) -> tuple[Term, ...]:
    """Return up to ``count`` terms of the series in 1/N; none unless it is rational in N."""
    mask, field, rest = _read(expression)
    if any(part.has(N) for part in mask.hidden):
        return ()
    terms: list[Term] = []
    while len(terms) < count and rest:
        coefficient, power = leading_term(field, rest)
        terms.append((mask.tidy(field, coefficient), power))
        rest -= coefficient * field.read(N**power)
    return tuple(terms)


def leading_term(field: Field, ratio: Ratio) -> tuple[Ratio, int]:
    """Return c and p, where a ratio that is not 0 tends to ``c * N**p`` as N grows."""
    top, bottom = field.by_power(ratio.top, N), field.by_power(ratio.bottom, N)
    coefficient = field.whole(top[max(top)]) / field.whole(bottom[max(bottom)])
    return coefficient, max(top) - max(bottom)
