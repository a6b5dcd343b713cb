"""Integrals over y that have no closed form, as parts of an expression.

`crlbkit.numeric.integrals` evaluates them, each with a bound on its error.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from crlbkit.families.family import y


@dataclass(frozen=True)
class Integrand:
    """A density, and the scores whose means and covariance are wanted.

    Attributes
    ----------
    symbols
        All that the expressions may hold besides y.
    landmarks
        Values of y at which the density may peak, end or have a kink.
    switch, other_form
        Where ``switch`` is positive, the log-density and the scores are evaluated in the other
        form, which has the same values and there keeps more digits.
    """

    log_density: sp.Expr
    scores: tuple[sp.Expr, ...]
    symbols: tuple[sp.Symbol, ...]
    support: tuple[sp.Expr, sp.Expr]
    discrete: bool
    landmarks: tuple[sp.Expr, ...]
    switch: sp.Expr = sp.S.Zero
    other_form: tuple[sp.Expr, ...] = ()

    @cached_property
    def digest(self) -> str:
        """The same text for equal integrands, in any process."""
        parts = (self.log_density, self.scores, self.symbols, self.support, self.discrete)
        return hashlib.sha256(sp.srepr(parts).encode()).hexdigest()

    def mass(self) -> sp.Expr:
        """Return the integral of the density."""
        return self._result(0, "M")

    def mean(self, i: int) -> sp.Expr:
        """Return the mean of a score."""
        return self._result(1 + i, f"E_{{{i + 1}}}")

    def root(self) -> sp.Matrix:
        """Return a square matrix R such that ``R' R`` is the covariance of the scores."""
        size = len(self.scores)

        def entry(i: int, j: int) -> sp.Expr:
            return self._result(1 + size * (i + 1) + j, f"R_{{{i + 1},{j + 1}}}")

        return sp.Matrix(size, size, entry)

    def _result(self, place: int, name: str) -> sp.Expr:
        return Quadrature(Result(self, int(place), name), *self.symbols)


class Result(sp.AtomicExpr):  # type: ignore[misc]
    """Which of an integrand's results is meant: the mass, the means, then R row by row."""

    __slots__ = ("integrand", "name", "place")
    is_commutative = True
    integrand: Integrand
    place: int
    name: str

    def __new__(cls, integrand: Integrand, place: int, name: str) -> "Result":
        result: Result = super().__new__(cls)
        result.integrand, result.place, result.name = integrand, place, name
        return result

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return Result, (self.integrand, self.place, self.name)

    def _hashable_content(self) -> tuple[str, ...]:
        return self.name, self.integrand.digest

    def _sympystr(self, _: object) -> str:
        return self.name


class Quadrature(sp.Function):  # type: ignore[misc]
    """``Quadrature(result, *values)`` is a `Result` at these values of its integrand's symbols."""

    is_real = True
    is_number = False

    def _eval_evalf(self, _: int) -> None:
        return None


def linear_sums(expression: sp.Expr) -> dict[sp.Expr, tuple[sp.Expr, sp.Expr]]:
    """Return the slope and the intercept of each sum in an expression that is linear in y."""
    found = {}
    for total in sorted(expression.atoms(sp.Add), key=sp.default_sort_key):
        intercept, rest = total.as_independent(y, as_Add=True)
        terms = [term.as_independent(y, as_Add=False) for term in sp.Add.make_args(rest)]
        if total.has(y) and all(factor == y for _, factor in terms):
            found[total] = sp.Add(*(slope for slope, _ in terms)), intercept
    return found


def about(expression: sp.Expr, origin: sp.Expr) -> sp.Expr:
    """Write ``origin + y`` for y, in such a way that ``y - origin`` becomes y exactly."""
    sums = {
        total: slope * y + sp.expand_mul(slope * origin + intercept)
        for total, (slope, intercept) in linear_sums(expression).items()
    }
    return expression.xreplace({**sums, y: origin + y})
