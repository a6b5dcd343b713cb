"""The further parts of a formula: columns of data, definitions and special functions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from mpmath import mp

from benchmarks.differential.formulas import Evaluator, Formula, call, n

_SPECIAL: dict[str, Callable[..., Any]] = {
    "sinc": mp.sincpi,
    "expit": lambda x: 1 / (1 + mp.exp(-x)),
    **{name: getattr(mp, name) for name in "besselj besseli gamma loggamma re im conj".split()},
}
sinc, expit, besselj, besseli, gamma, loggamma, re, im, conj = (
    partial(call, name) for name in "sinc expit besselj besseli gamma loggamma re im conj".split()
)
y = Formula("y")


@dataclass(frozen=True, eq=False)
class Named(Formula):
    """A part that is written as its name, followed in a covariance by ``[n]`` or ``[m]``."""

    index: str = ""

    def __str__(self) -> str:
        return f"{self.head}[{self.index}]" if self.index else self.head


class Column(Named):
    """A column of data. Its one argument is the step."""


class Defined(Named):
    """A definition. Its one argument is the formula that it stands for."""


def column(name: str, step: Formula | None = None) -> Column:
    """Return a column at the step n or m. Without a step it is written bare, which means n."""
    return Column(name, (step or n,), step.head if step else "")


def defined(name: str, formula: Formula, step: Formula | None = None) -> Defined:
    """Return a formula under a name."""
    return Defined(name, (formula,), step.head if step else "")


def parts(formula: Formula) -> Iterator[Formula]:
    """Yield the formula and all that it is made of."""
    yield formula
    for argument in formula.arguments:
        yield from parts(argument)


class DataEvaluator(Evaluator):
    """An evaluator that also knows the parts of this module."""

    def __init__(self, values: Mapping[str, Any], data: Mapping[str, Sequence[Any]]) -> None:
        super().__init__(values)
        self._data = data

    def __call__(self, formula: Formula) -> Any:
        is_special = formula.head in _SPECIAL and formula.arguments
        if formula not in self._found and (is_special or isinstance(formula, Named)):
            arguments = [self(argument) for argument in formula.arguments]
            function = np.frompyfunc(self._function(formula), len(arguments), 1)
            self._found[formula] = function(*arguments)
        return super().__call__(formula)

    def _function(self, formula: Formula) -> Callable[..., Any]:
        if isinstance(formula, Column):
            return lambda step: self._data[formula.head][int(step)]
        if isinstance(formula, Defined):
            return lambda value: value
        return cache(_SPECIAL[formula.head])

    def moved(self, name: str, shift: Any) -> "DataEvaluator":
        """Return an evaluator with one value shifted, which reuses the parts free of it."""
        plain = super().moved(name, shift)
        other = DataEvaluator(plain.values, self._data)
        other._found = plain._found
        return other
