"""Formulas in mpmath, straight from their SymPy trees.

This is the route of the checks. It shares no arithmetic with the bounds, which use float64 and
python-flint, but has the same rule for a removable 0/0: the limit as the unknowns move, or else
as the known values move too, or else the steps as well.
"""

import math
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from crlbkit.symbolic.functions import NUMERIC
from crlbkit.symbolic.nodes import DataValue, StepSum

DIGITS = (200, 400)
"""A result is believed if it is the same at both precisions."""

_DISTANCE = 0.15  # a limit is taken at 10**-(this share of the digits): 1e-30, then 1e-60
_NOISE = 1e12  # a difference under so many roundings of its terms is 0
_LARGEST_ARGUMENT = 1e300  # beyond, an exponential would take as long as the number is large


def precision(digits: int) -> Any:
    """Return an mpmath context for this thread, so that the global one is left alone."""
    return _context(digits, threading.get_ident())


@lru_cache(maxsize=64)
def _context(digits: int, thread: int) -> Any:
    context = mpmath.MPContext()
    context.dps = digits
    return context


def as_typed(values: Mapping[str, float], mp: Any) -> dict[str, Any]:
    """Return floats as the decimals that they print as."""
    return {name: mp.mpf(repr(float(value))) for name, value in values.items()}


@lru_cache(maxsize=2**14)
def _names(expression: sp.Expr) -> frozenset[str]:
    """Return the names of all symbols in an expression, bound ones included."""
    return frozenset(symbol.name for symbol in sp.sympify(expression, strict=True).atoms(sp.Symbol))


class Evaluator:
    """Gives the value of an expression, or NaN where it is undefined.

    With ``origin``, the values are on their way to a limit, and whatever is discrete keeps the
    value that it has at the origin.
    """

    def __init__(
        self, values: Mapping[str, Any], mp: Any, origin: "Evaluator | None" = None
    ) -> None:
        self.values, self.mp, self._origin = values, mp, origin
        self._known: dict[sp.Expr, Any] = {}
        self._moved_from: tuple[Evaluator, Collection[str]] | None = None

    def __call__(self, expression: sp.Expr) -> Any:
        """Return the value."""
        if self._moved_from is not None:
            before, changed = self._moved_from
            if _names(expression).isdisjoint(changed):  # as is most of a model of many unknowns
                return before(expression)
        if expression not in self._known:
            try:
                self._known[expression] = self._compute(sp.sympify(expression, strict=True))
            except (ZeroDivisionError, OverflowError, TypeError, ValueError, AttributeError):
                self._known[expression] = self.mp.nan
        return self._known[expression]

    def moved(self, changes: Mapping[str, Any]) -> "Evaluator":
        """Return an evaluator for values that differ a little from these."""
        values = dict(self.values)
        values |= {name: values[name] + changes[name] for name in changes if name in values}
        evaluator = Evaluator(values, self.mp, self._origin or self)
        evaluator._moved_from = self, changes
        return evaluator

    def approaches(self, unknown: Collection[str]) -> Iterator["Evaluator"]:
        """Yield this evaluator, and then one near it for each way of taking a limit."""
        yield self
        parameters = self.values.keys() - {"N", "n", "m"}
        distance = self.mp.mpf(10) ** -round(_DISTANCE * self.mp.dps)
        for moving in (parameters & {*unknown}, parameters, self.values.keys() - {"N"}):
            for side in (1, -1):
                yield self.moved(
                    {
                        name: side * distance * math.sqrt(place + 2) * (abs(self.values[name]) or 1)
                        for place, name in enumerate(sorted(moving))
                    }
                )

    def _compute(self, node: sp.Expr) -> Any:
        mp = self.mp
        if node.is_Symbol:
            return self.values[node.name]
        if node.is_Rational:
            return mp.mpf(int(node.p)) / int(node.q)
        if node.is_Atom:
            return mp.j if node is sp.I else mp.mpf(node.evalf(mp.dps + 5)._mpf_)
        if isinstance(node, DataValue):
            return self._datum(node)
        if isinstance(node, StepSum):
            return mp.fsum(self._at_step(k, node.args[0]) for k in range(int(self.values["N"])))
        if (tail := _as_erfc(node)) is not None:
            return tail[0] * mp.erfc(self(tail[1]))
        arguments = [self(argument) for argument in node.args]
        if node.is_Add:
            return self._without_noise(mp.fsum(arguments), max(map(abs, arguments)))
        if node.is_Mul:
            return mp.fprod(arguments)
        if node.func is not sp.log and not abs(arguments[-1]) < _LARGEST_ARGUMENT:
            return mp.nan
        if node.is_Pow and self._origin is not None and node.exp.is_integer:
            return arguments[0] ** self._origin(node.exp)
        if node.is_Pow:
            return arguments[0] ** arguments[1]
        return self._function(node, arguments)

    def _datum(self, node: DataValue) -> Any:
        """Return a value of a column. On the way to a limit it moves with its step."""
        column, step = node.args
        if self._origin is None:
            return self.mp.mpf(repr(float(column.values[int(self(step))])))
        value, change = self._origin(node), self(step) - self._origin(step)
        change *= 1 + int(column.digest[:4], 16) / 2**16  # each column in a proportion of its own
        return value * (1 + change) if value else abs(change)

    def _at_step(self, step: int, summand: sp.Expr) -> Any:
        tried = Evaluator({**self.values, "n": self.mp.mpf(step)}, self.mp).approaches(())
        return next(filter(self.mp.isfinite, (near(summand) for near in tried)), self.mp.nan)

    def _function(self, node: sp.Expr, arguments: list[Any]) -> Any:
        mp, function = self.mp, NUMERIC[node.func]
        if function.jump is not None and self._origin is not None:
            followed = arguments[0] - self._origin(node.args[0]) if isinstance(node, sp.Mod) else 0
            return self._origin(node) + followed
        if function.jump is not None:
            place, value_there = function.jump(mp.nint, *arguments)
            if not self._without_noise(arguments[0] - place, abs(place)):
                return mp.mpf(value_there)
        if not isinstance(function.precise, str):
            return function.precise(mp, *arguments)
        value = getattr(mp, function.precise)(*arguments)
        periodic = isinstance(node, sp.sin | sp.cos | sp.tan | sp.cot)
        return self._without_noise(value, abs(arguments[0])) if periodic else value

    def _without_noise(self, value: Any, size: Any) -> Any:
        return self.mp.zero if abs(value) <= _NOISE * self.mp.eps * size < self.mp.inf else value


def _as_erfc(node: sp.Expr) -> tuple[int, sp.Expr] | None:
    """Return c and x for a sum that is ``c*erfc(x)``, and would cancel all its digits in the tail.

    SymPy itself writes ``erfc(-x)`` as ``2 - erfc(x)``.
    """
    if not node.is_Add:
        return None
    constant, rest = node.as_coeff_Add()
    sign, function = rest.as_coeff_Mul()
    if isinstance(function, sp.erfc) and abs(sign) == 1 and constant == -2 * sign:
        return int(-sign), -function.args[0]
    if isinstance(function, sp.erf) and abs(sign) == abs(constant) == 1:
        return int(constant), -constant * sign * function.args[0]
    return None


def confirmed(compute: Callable[[Any], Sequence[Any]]) -> list[float]:
    """Return ``compute(context)`` as floats, where two precisions agree on them.

    A number that shrinks with the precision is 0. One that changes otherwise, or is not real, is
    NaN.
    """
    coarse, fine = (compute(precision(digits)) for digits in DIGITS)
    mp = precision(DIGITS[-1])
    return [_agreed(mp.convert(a), mp.convert(b), mp) for a, b in zip(coarse, fine, strict=True)]


def _agreed(coarse: Any, fine: Any, mp: Any) -> float:
    if not (mp.isfinite(coarse) and mp.isfinite(fine)):
        return math.nan
    if abs(coarse - fine) <= 1e-12 * abs(fine):
        return float(mp.re(fine)) if abs(mp.im(fine)) <= 1e-20 * abs(fine) else math.nan
    return 0.0 if abs(fine) < 0.01 * abs(coarse) else math.nan


def value_or_limit(expression: sp.Expr, values: Mapping[str, float]) -> float:
    """Return the value of a real expression, its limit at a 0/0, or NaN if it has neither."""

    def compute(mp: Any) -> list[Any]:
        tried = (near(expression) for near in Evaluator(as_typed(values, mp), mp).approaches(()))
        return [next(filter(mp.isfinite, tried), mp.nan)]

    return confirmed(compute)[0]
