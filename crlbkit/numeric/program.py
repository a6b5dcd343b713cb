"""Expressions compiled to a list of steps, run in float64 with an error bound or in balls."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING, UNDERFLOW, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.integrals import Quadrature
from crlbkit.numeric import balls, extended_range, integrals, rewriting, rounding
from crlbkit.numeric.balls import Balls
from crlbkit.numeric.rounding import Rounded
from crlbkit.symbolic.functions import JUMPS, NUMERIC
from crlbkit.symbolic.nodes import DataColumn, DataValue

_SPENT = Rounded(None)


class Program:
    """Several expressions, each shared part of which is evaluated once."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._nodes: list[tuple[sp.Expr, tuple[int, ...]]] = []
        self._places: dict[sp.Expr, int] = {}
        self._outputs = [self._visit(sp.sympify(item, strict=True)) for item in expressions]
        self._steps = [_float_step(node) for node, _ in self._nodes]
        last_use = {place: k for k, (_, places) in enumerate(self._nodes) for place in places}
        self._spent: list[list[int]] = [[] for _ in self._nodes]
        for place in last_use.keys() - self._outputs:
            self._spent[last_use[place]].append(place)
        self._spare = [next(filter(self._is_temporary, spent), None) for spent in self._spent]
        self._real = sp.I not in self._places
        self.inputs = {node.name for node, _ in self._nodes if node.is_Symbol}
        self.size = len(self._outputs)
        self.operations = sum(max(len(places) - 1, 1) for _, places in self._nodes if places)

    def _visit(self, node: sp.Expr) -> int:
        if node not in self._places:
            step = rewriting.rewritten(node)
            arguments = step.args[1:] if isinstance(step, DataValue | Quadrature) else step.args
            self._nodes.append((step, tuple(map(self._visit, arguments))))
            self._places[node] = len(self._nodes) - 1
        return self._places[node]

    def _is_temporary(self, place: int) -> bool:
        """Tell whether a step always makes a new array, which its last user may overwrite."""
        node, _ = self._nodes[place]
        return bool(node.is_Add or node.is_Mul or node.is_Pow)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate in float64, with no word on accuracy."""
        return [result.value for result in self.rounded(values)]

    def plain(self, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate in float64 alone, which is quicker. An overflow or a 0/0 is left as it comes."""
        done: list[Any] = []
        with np.errstate(all="ignore"):
            for place, (_, places) in enumerate(self._nodes):
                done.append(self._plain_step(place, [done[k] for k in places], values))
                for spent in self._spent[place]:  # the next array then reuses cached memory
                    done[spent] = None
        return [done[place] for place in self._outputs]

    def outside_domain(self, values: Mapping[str, Any]) -> Any:
        """Mark where a function or a power has no value, as at sqrt(-1): no limit mends that."""
        done: list[Any] = []
        outside = np.False_
        with np.errstate(all="ignore"):
            for place, (node, places) in enumerate(self._nodes):
                arguments = [done[earlier] for earlier in places]
                done.append(self._plain_step(place, arguments, values))
                if node.is_Pow or node.func in NUMERIC:
                    outside = outside | (np.isnan(done[-1]) & np.isfinite(sum(arguments)))
        return outside

    def _plain_step(self, place: int, arguments: list[Any], values: Mapping[str, Any]) -> Any:
        if (step := self._steps[place]) is None:
            return np.asarray(values[self._nodes[place][0].name], dtype=np.float64)[()]
        if (operation := self._plain_operations[place]) is not None:
            return operation(*arguments)
        return step(*map(Rounded, arguments)).value

    @cached_property
    def _plain_operations(self) -> list[Callable[..., Any] | None]:
        return [_plain_operation(node) for node, _ in self._nodes]

    def rounded(self, values: Mapping[str, Any], out: Iterable[FloatArray] = ()) -> list[Rounded]:
        """Evaluate in float64, broadcasting, and bound each result's rounding error.

        A result that is a real quotient is computed straight into its row of ``out``.
        """
        rows = dict(zip(self._outputs, out, strict=False)) if self._real else {}
        try:
            return self._in_range(values, rows)
        except FloatingPointError:
            return self.widely(values)

    def _in_range(self, values: Mapping[str, Any], rows: Mapping[int, FloatArray]) -> list[Rounded]:
        """Evaluate in plain float64, and raise `FloatingPointError` at an overflow."""
        done: list[Rounded] = []
        underflows = _Underflows()
        with np.errstate(all="ignore", over="raise", under="call", call=underflows):
            for place, (node, places) in enumerate(self._nodes):
                step, arguments = self._steps[place], [done[earlier] for earlier in places]
                if step is None:
                    result = _input(node, values)
                elif step is rounding.product and (spare := self._spare[place]) is not None:
                    result = rounding.product(*arguments, spare=done[spare])
                elif step is rounding.divide:
                    result = rounding.divide(arguments[0], arguments[1], rows.get(place))
                else:
                    result = step(*arguments)
                done.append(
                    underflows.charge(node, result, arguments) if underflows.seen else result
                )
                for spent in self._spent[place]:  # the next array then reuses cached memory
                    done[spent] = _SPENT
        return [done[place] for place in self._outputs]

    def widely(self, values: Mapping[str, Any]) -> list[Rounded]:
        """As `rounded`, but slower, with exponentials that neither overflow nor underflow."""
        with np.errstate(all="ignore"):
            return [result.plain() for result in self.scaled(values)]

    def scaled(self, values: Mapping[str, Any]) -> list[extended_range.Scaled]:
        """As `widely`, leaving each result as a mantissa and a scale."""
        done: list[extended_range.Scaled] = []
        underflows = _Underflows()
        with np.errstate(all="ignore", under="call", call=underflows):
            for (node, places), step in zip(self._nodes, self._steps, strict=True):
                arguments = [done[place] for place in places]
                if step is None:
                    result = extended_range.Scaled(_input(node, values))
                else:
                    result = extended_range.apply(node.func, step, arguments)
                if underflows.seen:
                    mantissas = [argument.mantissa for argument in arguments]
                    result = result._replace(
                        mantissa=underflows.charge(node, result.mantissa, mantissas)
                    )
                done.append(result)
        return [done[place] for place in self._outputs]

    def in_balls(
        self, values: Mapping[str, Balls], moved: Mapping[str, Balls] | None = None
    ) -> list[Balls]:
        """Evaluate in ball arithmetic, broadcasting.

        On the way to a limit, some values are ``moved`` a little. What is discrete stays as it is
        at ``values`` itself: the side of each jump, and an exponent that is a whole number.
        """
        held = None
        if moved is not None and any(_is_discrete(node) for node, _ in self._nodes):
            held = self._all_balls(values, None)
        done = self._all_balls({**values, **(moved or {})}, held)
        return [done[place] for place in self._outputs]

    def _all_balls(self, values: Mapping[str, Balls], held: list[Balls] | None) -> list[Balls]:
        done: list[Balls] = []
        for place, (node, places) in enumerate(self._nodes):
            arguments = [done[earlier] for earlier in places]
            if node.is_Symbol:
                done.append(values[node.name])
            elif node.is_Atom:
                done.append(balls.constant(node))
            elif isinstance(node, Quadrature):
                done.append(integrals.in_balls(node, Program, *arguments))
            elif held is None or not _is_discrete(node):
                done.append(balls.apply(node, *arguments))
            elif isinstance(node, DataValue):
                # A datum moves with its step, each column in a proportion of its own.
                change = (arguments[0] - held[places[0]]) * (place + 2) ** 0.5
                done.append(balls.each(balls.moved_datum, held[place], change))
            elif node.is_Pow:
                done.append(balls.apply(node, arguments[0], held[places[1]]))
            elif isinstance(node, sp.Mod):  # between its jumps, it follows its argument
                done.append(held[place] + (arguments[0] - held[places[0]]))
            else:
                done.append(held[place])
        return done


class _Underflows:
    """NumPy calls this at each underflow, and the step that caused it takes the error."""

    def __init__(self) -> None:
        self.seen = False

    def __call__(self, *_: object) -> None:
        self.seen = True

    def charge(self, node: sp.Expr, result: Rounded, arguments: list[Rounded]) -> Rounded:
        """Return a step's result, with the error of the underflow that was seen in it."""
        if not node.is_Add:  # a sum of tiny numbers is exact
            result = rounding.after_underflow(result, arguments if node.is_Mul else [])
        self.seen = False
        return result


def _is_discrete(node: sp.Expr) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_integer and not node.exp.is_Integer)
    return isinstance(node, (DataValue, *JUMPS))


def _input(symbol: sp.Symbol, values: Mapping[str, Any]) -> Rounded:
    if isinstance(value := values[symbol.name], Rounded):
        return value
    return rounding.given(value, count=symbol.name == "N" or bool(symbol.is_integer))


def _datum(column: DataColumn, step: Rounded) -> Rounded:
    return Rounded(column.values[step.value.astype(np.intp)], 0.0 if column.whole else ROUNDING)


def _float_step(node: sp.Expr) -> Callable[..., Rounded] | None:
    """Return the function that does a node's operation, or None for an input."""
    if node.is_Symbol:
        return None
    if node is sp.I:
        return partial(Rounded, np.complex128(1j))
    if node.is_Atom:
        value = np.float64(node)
        if np.isfinite(value) and sp.Rational(float(value)) == node:
            return partial(Rounded, value)
        return partial(Rounded, value, ROUNDING, UNDERFLOW if abs(value) < UNDERFLOW else None)
    operation = _operation(node)
    if not node.is_integer:
        return operation
    return lambda *arguments: rounding.as_whole(operation(*arguments), list(arguments))


def _operation(node: sp.Expr) -> Callable[..., Rounded]:
    if isinstance(node, DataValue):
        return partial(_datum, node.args[0])
    if isinstance(node, Quadrature):
        return partial(integrals.in_float64, node, Program)
    if node.is_Add or node.func is rewriting.SUM:
        return partial(rounding.add, all(term.is_nonnegative for term in node.args))
    if node.is_Pow and node.exp.is_Integer:
        return partial(rounding.whole_power, int(node.exp))
    if node.func in NUMERIC:
        return partial(rounding.call, node.func)
    if node.func not in _ARITHMETIC:
        raise InputError(f"The derivation needs {node.func}, which is not supported. Rewrite it.")
    return _ARITHMETIC[node.func]


def _plain_operation(node: sp.Expr) -> Callable[..., Any] | None:
    """Return a node's operation on bare arrays, or None where that would save nothing."""
    if node.is_Add or node.func is rewriting.SUM:
        return partial(_smallest_first, np.add)
    if node.is_Mul:
        return partial(_smallest_first, np.multiply)
    if node.func is rewriting.QUOTIENT:
        return np.divide
    if node.is_Pow and not node.exp.is_Integer:
        return np.power
    return NUMERIC[node.func].fast if node.func in NUMERIC else None


def _smallest_first(operation: np.ufunc, *arrays: Any) -> Any:
    return reduce(operation, sorted(arrays, key=lambda array: array.size))


_ARITHMETIC: dict[Any, Callable[..., Rounded]] = {
    sp.Mul: rounding.product,
    sp.Pow: rounding.power,
    rewriting.QUOTIENT: rounding.divide,
    rewriting.IS_POSITIVE: rounding.is_positive,
    rewriting.LOG_BESIDE_POWER: rounding.log_beside_power,
}
