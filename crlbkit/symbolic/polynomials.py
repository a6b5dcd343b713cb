"""Ratios of polynomials with whole coefficients, in FLINT. Each step is charged to the budget."""

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly, fmpz_mpoly_ctx

from crlbkit.symbolic.budget import SYMPY_NODE, NoClosedFormError, spend

# Costs in the budget's unit, measured on the models of benchmarks/algebra.py and rounded up.
_CALL = 200  # any step, however small its operands
_GCD = 2  # for each term, and each unit of the degrees in all symbols
_FACTORING = 20  # the same

_LETTERS = list("xyzpqrstuvwabcdefghijklmno")  # in the order that SymPy gives to variables


def _words(polynomial: fmpz_mpoly) -> int:
    """Return the size in terms, where a long coefficient counts once for each 64 bits."""
    bits = max((number.bit_length() for number in polynomial.coeffs()), default=0)
    return len(polynomial) * (1 + bits // 64)


def _degrees(polynomial: fmpz_mpoly) -> int:
    return sum(max(int(degree), 0) for degree in polynomial.degrees())


def _times(a: fmpz_mpoly, b: fmpz_mpoly) -> fmpz_mpoly:
    length = 1 + a.context().nvars() // 3  # each term holds a power for every symbol
    spend(_CALL + length * _words(a) * _words(b))
    return a * b


def _cancel(a: fmpz_mpoly, b: fmpz_mpoly) -> tuple[fmpz_mpoly, fmpz_mpoly, fmpz_mpoly]:
    """Return a/g, b/g and g, the greatest common divisor."""
    degrees = min(_degrees(a), _degrees(b))
    spend(_CALL + _GCD * (_words(a) + _words(b)) * (1 + degrees))
    common = a.gcd(b)
    return a / common, b / common, common


@dataclass(frozen=True)
class Ratio:
    """A rational function in lowest terms."""

    top: fmpz_mpoly
    bottom: fmpz_mpoly

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> "Ratio":
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: "Ratio") -> "Ratio":
        if not (self and other):
            return self or other
        # a/(b g) + c/(d g) = (a d + c b)/(b d g), of whose denominator only g can cancel.
        b, d, g = _cancel(self.bottom, other.bottom)
        top, g, _ = _cancel(_times(self.top, d) + _times(other.top, b), g)
        return Ratio(top, _times(_times(b, d), g))

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        if not (self and other):
            return other if self else self
        a, d, _ = _cancel(self.top, other.bottom)
        c, b, _ = _cancel(other.top, self.bottom)
        return Ratio(_times(a, c), _times(b, d))

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * other**-1

    def __pow__(self, power: int) -> "Ratio":
        if power < 0 and not self:
            raise NoClosedFormError  # a denominator that is 0 for all values
        top, bottom = (self.top, self.bottom) if power > 0 else (self.bottom, self.top)
        one = top.context().constant(1)
        return Ratio(*(reduce(_times, [part] * abs(power), one) for part in (top, bottom)))


def _symbol_order(symbol: sp.Symbol) -> tuple[int, str, int, str]:
    """Order symbols as SymPy's polynomials do, but with no tie, as between s and s0."""
    stem = re.sub("[0-9]+$", "", symbol.name)
    place = _LETTERS.index(stem) if stem in _LETTERS else len(_LETTERS)
    return place, stem, int(symbol.name[len(stem) :] or 0), symbol.name


class Field:
    """The rational functions of the symbols in some expressions; to and from SymPy."""

    def __init__(self, expressions: Iterable[sp.Basic]) -> None:
        found = {symbol for expression in expressions for symbol in expression.free_symbols}
        self.symbols = sorted(found, key=_symbol_order)
        self._context = fmpz_mpoly_ctx.get(("x", len(self.symbols)), "lex")
        self._read = dict(zip(self.symbols, map(self.whole, self._context.gens()), strict=False))

    def whole(self, polynomial: fmpz_mpoly) -> Ratio:
        """Return a polynomial as a ratio."""
        return Ratio(polynomial, self._context.constant(1))

    def read(self, expression: sp.Expr) -> Ratio:
        """Convert an expression of symbols, fractions, sums, products and whole powers."""
        if expression not in self._read:
            if expression.is_Rational:
                ratio = Ratio(*map(self._context.constant, (expression.p, expression.q)))
            elif expression.is_Pow:
                ratio = self.read(expression.base) ** int(expression.exp)
            else:
                combine = operator.add if expression.is_Add else operator.mul
                ratio = reduce(combine, map(self.read, expression.args))
            self._read[expression] = ratio
        return self._read[expression]

    def write(self, polynomial: fmpz_mpoly) -> sp.Expr:
        """Return a polynomial as a sum of terms."""
        terms = []
        for powers, number in polynomial.terms():
            factors = [s ** int(k) for s, k in zip(self.symbols, powers, strict=True) if k]
            spend(SYMPY_NODE * (1 + len(factors)))
            terms.append(sp.Mul(sp.Integer(int(number)), *factors))
        return sp.Add(*terms)

    def factors(self, ratio: Ratio) -> tuple[sp.Rational, list[tuple[fmpz_mpoly, int]]]:
        """Return a number, and irreducible polynomials that lead with a plus, with their powers."""
        number, found = sp.S.One, []
        for polynomial, sign in ((ratio.top, 1), (ratio.bottom, -1)):
            degrees = _degrees(polynomial)
            # A few terms of high degree, as in x**900 - 1, are as hard as many.
            spend(_CALL + _FACTORING * degrees * max(_words(polynomial), degrees**2 // 10))
            content, factors = self._factor(polynomial)
            number *= sp.Integer(content) ** sign
            found += [(factor, sign * power) for factor, power in factors]
        return number, found

    def _factor(self, polynomial: fmpz_mpoly) -> tuple[int, list[tuple[fmpz_mpoly, int]]]:
        """Factor over the fractions, which gives the same whole factors.

        In python-flint 0.9, `fmpz_mpoly.factor` overflows as it sorts factors with long numbers.
        """
        fractions = fmpq_mpoly_ctx.get(self._context.names(), "lex")
        content, factors = fmpq_mpoly(polynomial, fractions).factor()
        return int(content.p), [
            (self._context.from_dict({powers: c.p for powers, c in factor.terms()}), int(power))
            for factor, power in factors
        ]

    def by_power(self, polynomial: fmpz_mpoly, symbol: sp.Symbol) -> dict[int, fmpz_mpoly]:
        """Return the coefficient of each power of one symbol that occurs."""
        if symbol not in self.symbols:
            return {0: polynomial}
        spend(_CALL * len(polynomial))
        place = self.symbols.index(symbol)
        groups: dict[int, dict[tuple[int, ...], int]] = {}
        for powers, number in polynomial.terms():
            others = (*powers[:place], 0, *powers[place + 1 :])
            groups.setdefault(int(powers[place]), {})[others] = int(number)
        return {power: self._context.from_dict(terms) for power, terms in groups.items()}
