"""A formula as a tree, which gives both the text for crlbkit and values in mpmath."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from mpmath import mp

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "^": operator.pow,
    "negative": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "step": lambda x: mp.mpf(x >= 0),
    "delta": lambda x: mp.mpf(x == 0),
    **{name: getattr(mp, name) for name in "exp log sqrt sin cos atan tanh erf erfc".split()},
}
# How tightly each operator binds. Names, numbers and calls bind tightest.
_PRECEDENCE = {"+": 1, "-": 1, "negative": 1, "*": 2, "/": 2, "^": 3}
_TIGHTEST = 4


def _operator(head: str, reflected: bool = False) -> Callable[..., "Formula"]:
    def method(self: "Formula", other: "Formula | float") -> "Formula":
        return call(head, other, self) if reflected else call(head, self, other)

    return method


@dataclass(frozen=True, eq=False)
class Formula:
    """An operator or function with its arguments. With none, a name or a number."""

    head: str
    arguments: tuple["Formula", ...] = ()

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__ = _operator("^")

    def __neg__(self) -> "Formula":
        return call("negative", self)

    def __str__(self) -> str:
        if not self.arguments:
            return self.head
        if self.head not in _PRECEDENCE:
            return f"{self.head}({', '.join(map(str, self.arguments))})"
        level = _PRECEDENCE[self.head]
        right = self.arguments[-1]._bracketed_below(level + 1)
        if self.head == "negative":
            return f"-{right}"
        left = self.arguments[0]._bracketed_below(_TIGHTEST if self.head == "^" else level)
        return f"{left} {self.head} {right}" if self.head in "+-" else f"{left}{self.head}{right}"

    def _bracketed_below(self, level: int) -> str:
        return f"({self})" if _PRECEDENCE.get(self.head, _TIGHTEST) < level else str(self)

    @cached_property
    def names(self) -> frozenset[str]:
        """The names in the formula."""
        if self.arguments:
            return frozenset().union(*(argument.names for argument in self.arguments))
        return frozenset([self.head] if self.head.isidentifier() else [])


def call(head: str, *arguments: Formula | float) -> Formula:
    """Apply an operator or a function. Write a negative number as a subtraction."""
    return Formula(head, tuple(x if isinstance(x, Formula) else number(x) for x in arguments))


def number(value: float) -> Formula:
    """Return a number that is not negative as a formula."""
    return Formula(repr(value))


n, m, N, pi, j = map(Formula, ("n", "m", "N", "pi", "1j"))
exp, log, sqrt, sin, cos, atan, tanh, erf, erfc, absolute, minimum, maximum, step, delta = (
    partial(call, name)
    for name in "exp log sqrt sin cos atan tanh erf erfc abs min max step delta".split()
)


class Evaluator:
    """Evaluates formulas at mpmath numbers, or arrays of them, at the current precision."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = {**values, "pi": +mp.pi, "1j": mp.j}
        self._found: dict[Formula, Any] = {}

    def __call__(self, formula: Formula) -> Any:
        if formula not in self._found:
            if formula.arguments:
                self._found[formula] = _apply(formula.head, [self(x) for x in formula.arguments])
            elif formula.head in self.values:
                self._found[formula] = self.values[formula.head]
            else:
                self._found[formula] = mp.mpf(formula.head)
        return self._found[formula]

    def moved(self, name: str, shift: Any) -> "Evaluator":
        """Return an evaluator with one value shifted, which reuses the parts free of it."""
        other = Evaluator({**self.values, name: self.values[name] + shift})
        other._found = {part: x for part, x in self._found.items() if name not in part.names}
        return other


def _apply(head: str, arguments: list[Any]) -> Any:
    # A stationary covariance calls a function with the same lag many times, hence the cache.
    function = _ARITHMETIC.get(head) or cache(_FUNCTIONS[head])
    return np.frompyfunc(function, len(arguments), 1)(*arguments)
