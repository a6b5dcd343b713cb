"""Expressions compiled to a list of steps, run in float64 with an error bound, or in mpmath."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic import rounding, wide
from crlbkit.symbolic.functions import JUMPS, NUMERIC
from crlbkit.symbolic.rounding import Rounded

_SPENT = Rounded(None)
_QUOTIENT = sp.Function("quotient")


def _as_quotient(node: sp.Expr) -> sp.Expr:
    """Write a product with one division, which costs several multiplications."""
    below = (
        [f for f in node.args if f.is_Pow and f.exp.is_Integer and f.exp < 0] if node.is_Mul else []
    )
    if not below:
        return node
    above = (factor for factor in node.args if factor not in below)
    inverted = (sp.Pow(f.base, -f.exp, evaluate=f.exp == -1) for f in below)
    return _QUOTIENT(sp.Mul(*above, evaluate=False), sp.Mul(*inverted, evaluate=False))


class Program:
    """Several expressions, each shared part of which is evaluated once."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._nodes: list[tuple[sp.Expr, tuple[int, ...]]] = []
        self._places: dict[sp.Expr, int] = {}
        self._outputs = [self._visit(sp.sympify(item, strict=True)) for item in expressions]
        self._steps = [_fast_step(node) for node, _ in self._nodes]
        last_use = {place: k for k, (_, places) in enumerate(self._nodes) for place in places}
        self._spent: list[list[int]] = [[] for _ in self._nodes]
        for place in last_use.keys() - self._outputs:
            self._spent[last_use[place]].append(place)
        self._real = sp.I not in self._places
        self.inputs = {node.name for node, _ in self._nodes if node.is_Symbol}
        self.in_jumps = {
            s.name for node, _ in self._nodes if isinstance(node, JUMPS) for s in node.free_symbols
        }

    def _visit(self, node: sp.Expr) -> int:
        if node not in self._places:
            step = _as_quotient(node)
            self._nodes.append((step, tuple(map(self._visit, step.args))))
            self._places[node] = len(self._nodes) - 1
        return self._places[node]

    def rounded(self, values: Mapping[str, Any], out: Iterable[FloatArray] = ()) -> list[Rounded]:
        """Evaluate in float64, broadcasting, and bound each result's rounding error.

        A result that is a real quotient is computed straight into its row of ``out``.
        """
        try:
            return self._narrow(
                values, dict(zip(self._outputs, out, strict=False)) if self._real else {}
            )
        except FloatingPointError:
            return self.widely(values)

    def widely(self, values: Mapping[str, Any]) -> list[Rounded]:
        """As `rounded`, but slower, with exponentials that neither overflow nor underflow."""
        done: list[wide.Scaled] = []
        with np.errstate(all="ignore"):
            for (node, places), step in zip(self._nodes, self._steps, strict=True):
                if step is None:
                    done.append(wide.Scaled(_input(values[node.name])))
                else:
                    kind = "quotient" if node.func is _QUOTIENT else node.func
                    done.append(wide.apply(kind, step, [done[place] for place in places]))
            return [done[place].plain() for place in self._outputs]

    def _narrow(self, values: Mapping[str, Any], rows: Mapping[int, FloatArray]) -> list[Rounded]:
        done: list[Rounded] = []
        with np.errstate(all="ignore", over="raise"):
            for place, (node, places) in enumerate(self._nodes):
                step, arguments = self._steps[place], [done[earlier] for earlier in places]
                if step is None:
                    done.append(_input(values[node.name]))
                elif step is rounding.divide:
                    done.append(rounding.divide(arguments[0], arguments[1], rows.get(place)))
                else:
                    done.append(step(*arguments))
                for spent in self._spent[place]:  # the next array then reuses cached memory
                    done[spent] = _SPENT
        return [done[place] for place in self._outputs]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate in float64."""
        return [result.value for result in self.rounded(values)]

    def precise(self, values: Mapping[str, Any], mp: Any) -> list[Any]:
        """Evaluate in the mpmath context ``mp``, on its numbers or on object arrays of them."""
        done: list[Any] = []
        for node, places in self._nodes:
            arguments = [done[place] for place in places]
            if node.is_Symbol:
                done.append(values[node.name])
            elif node.is_Rational:
                done.append(mp.mpf(node.p) / node.q)
            elif node.is_Atom:
                done.append(mp.j if node is sp.I else mp.mpf(node.evalf(mp.dps + 5)._mpf_))
            else:
                with np.errstate(all="ignore"):
                    function = partial(_precise_step, node.func, mp)
                    done.append(np.frompyfunc(function, len(arguments), 1)(*arguments))
        return [done[place] for place in self._outputs]


def _input(value: Any) -> Rounded:
    return Rounded(np.asarray(value, dtype=np.float64)[()])


def _precise_step(kind: Any, mp: Any, *arguments: Any) -> Any:
    try:
        if kind is sp.Add:
            return mp.fsum(arguments)
        if kind is _QUOTIENT:
            return arguments[0] / arguments[1]
        if kind is sp.Mul:
            return mp.fprod(arguments)
        if kind in (sp.Pow, sp.exp, sp.sin, sp.cos, sp.tan) and abs(arguments[-1]) > 1e300:
            return mp.nan  # mpmath would take as long as the number is large
        if kind is sp.Pow:
            return arguments[0] ** arguments[1]
        precise, jump = NUMERIC[kind].precise, NUMERIC[kind].jump
        if jump is not None:
            place, there = jump(mp.nint, *arguments)
            if abs(arguments[0] - place) <= 1e12 * mp.eps * (1 + abs(place)):
                return mp.mpf(there)
        if isinstance(precise, str):
            return getattr(mp, precise)(*arguments)
        return precise(mp, *arguments)
    except (ZeroDivisionError, OverflowError, TypeError, AttributeError):
        return mp.nan


def _fast_step(node: sp.Expr) -> Callable[..., Rounded] | None:
    if node.is_Symbol:
        return None
    if node.is_Atom:
        value = np.complex128(1j) if node is sp.I else np.float64(node)
        exact = node is sp.I or (np.isfinite(value) and sp.Rational(float(value.real)) == node)
        return partial(Rounded, value, 0.0 if exact else ROUNDING)
    if node.is_Add:
        return partial(rounding.add, all(term.is_nonnegative for term in node.args))
    if node.is_Mul:
        return rounding.product
    if node.func is _QUOTIENT:
        return rounding.divide
    if node.is_Pow:
        return (
            partial(rounding.whole_power, int(node.exp)) if node.exp.is_Integer else rounding.power
        )
    if node.func not in NUMERIC:
        raise InputError(f"The derivation needs {node.func}, which is not supported. Rewrite it.")
    return partial(rounding.call, node.func)
