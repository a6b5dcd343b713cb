"""Algebra on rational functions, with everything that is not rational held as a symbol."""

import sympy as sp

from crlbkit.symbolic.model import N

_MAX_DEGREE = 24

Term = tuple[sp.Expr, int]
"""(c, p), for ``c * N**p``."""


class Mask:
    """Hides functions and odd powers behind symbols, and brings them back.

    SymPy's polynomial routines take ``x**0.123`` for a polynomial of degree 123, and expand
    inside functions; masking keeps them to work whose size can be foreseen.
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

    def tidy(self, hidden: sp.Expr) -> sp.Expr:
        """Undo `hide`, with the result over one denominator in factors that are short to write."""
        growing = [symbol for part, symbol in self.hidden.items() if part.has(N)]
        number, factors = sp.S.One, []
        for factor in sp.Mul.make_args(sp.factor(hidden)):
            base, power = factor.as_base_exp()
            if base.is_Number:
                number *= factor
                continue
            if base.is_Add:
                others = ([symbol] for symbol in sorted(base.free_symbols, key=str))
                groupings = (growing, [*growing, N], [N], *others)
                base = shortest(base, *(sp.collect(base, by, sp.factor) for by in groupings))
            factors.append((base, power))
        for place, (base, power) in enumerate(factors):  # -(r - 1) reads better as (1 - r)
            if number < 0 and base.is_Add and power % 2 and not base.has(N) and base.args[0] == -1:
                number, factors[place] = -number, (-base, power)
        return self.restore(sp.Mul(number, *(base**power for base, power in factors)))


def factored(expression: sp.Expr) -> sp.Expr:
    """Return the expression over one denominator, in factors that are short to write."""
    mask = Mask()
    return mask.tidy(mask.hide(expression))


def shortest(*forms: sp.Expr) -> sp.Expr:
    """Return the first of the forms with the fewest operations."""
    return min(forms, key=sp.count_ops)


def is_zero(expression: sp.Expr) -> bool:
    """Tell whether algebra shows the expression to vanish for all values.

    It does without `sympy.simplify`, which may turn ``c*log(2)`` into a power of 2 with billions
    of digits, in one step that no time budget can stop.
    """
    mask = Mask()
    numerator = sp.expand(sp.numer(sp.together(mask.hide(expression))))
    if numerator == 0 or not mask.hidden:
        return bool(numerator == 0)
    waves = [sp.sin, sp.cos, sp.tan, sp.cot, sp.sinh, sp.cosh, sp.tanh]
    exponentials = mask.restore(numerator).rewrite(waves, sp.exp)
    return bool(sp.expand(sp.numer(sp.together(sp.expand(exponentials)))) == 0)


def first_terms(expression: sp.Expr, count: int) -> tuple[Term, ...]:
    """Return up to ``count`` terms of the series in 1/N; none unless it is rational in N."""
    mask = Mask()
    fraction = sp.fraction(sp.together(mask.hide(expression)))
    if any(part.has(N) for part in mask.hidden):
        return ()
    top, bottom = (sp.Poly(part, N) for part in fraction)
    terms: list[Term] = []
    while len(terms) < count and not top.is_zero:
        coefficient, power = sp.cancel(top.LC() / bottom.LC()), top.degree() - bottom.degree()
        terms.append((mask.tidy(coefficient), power))
        rest = sp.together(top.as_expr() / bottom.as_expr() - coefficient * N**power)
        top, bottom = (sp.Poly(part, N) for part in sp.fraction(rest))
    return tuple(terms)
