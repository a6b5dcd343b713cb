"""Expressions compiled to a list of steps, run in float64 with an error bound, or in mpmath."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic.functions import JUMPS, NUMERIC

_ROUNDING = 2.0**-53


class Rounded(NamedTuple):
    """A float64 result, off by at most ``abs(value) * relative + absolute`` to first order.

    Products and sums without cancellation need only the relative part, which is one number
    for a whole array and so costs nothing to carry.
    """

    value: Any
    relative: float = 0.0
    absolute: Any = None

    @property
    def exact(self) -> bool:
        """Whether there is no error at all."""
        return not self.relative and self.absolute is None

    @property
    def error(self) -> Any:
        """The whole bound on the error."""
        if not self.relative:
            return 0.0 if self.absolute is None else self.absolute
        error = abs(self.value) * self.relative
        return error if self.absolute is None else error + self.absolute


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
        done: list[Rounded] = []
        rows = dict(zip(self._outputs, out, strict=False)) if self._real else {}
        with np.errstate(all="ignore"):
            for place, (node, places) in enumerate(self._nodes):
                step, arguments = self._steps[place], [done[earlier] for earlier in places]
                if step is None:
                    done.append(Rounded(np.asarray(values[node.name], dtype=np.float64)[()]))
                elif step is _divide:
                    done.append(_divide(arguments[0], arguments[1], rows.get(place)))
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
        precise = NUMERIC[kind].precise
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
        return partial(Rounded, value, 0.0 if exact else _ROUNDING)
    if node.is_Add:
        return partial(_add, all(term.is_nonnegative for term in node.args))
    if node.is_Mul:
        return _product
    if node.func is _QUOTIENT:
        return _divide
    if node.is_Pow:
        return partial(_whole_power, int(node.exp)) if node.exp.is_Integer else _power
    if node.func not in NUMERIC:
        raise InputError(f"The derivation needs {node.func}, which is not supported. Rewrite it.")
    return partial(_call, node.func)


def _add(same_sign: bool, *terms: Rounded) -> Rounded:
    total = reduce(np.add, (term.value for term in terms))
    relative = max(term.relative for term in terms)
    rounding = (len(terms) - 1) * _ROUNDING
    if all(t.absolute is None for t in terms) and (same_sign or relative + rounding == _ROUNDING):
        return Rounded(total, relative + rounding)
    absolute = reduce(np.add, (abs(term.value) for term in terms)) * (relative + rounding)
    for term in terms:
        if term.absolute is not None:
            absolute = absolute + term.absolute
    return Rounded(total, 0.0, absolute)


def _product(*factors: Rounded) -> Rounded:
    first, second, *others = sorted(factors, key=lambda factor: factor.value.size)
    total = _multiply(first, second)
    for factor in others:  # in place where it fits, which halves the time
        ours, theirs = total.value, factor.value
        fits = ours.size > 1 and (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        total = _multiply(total, factor, ours if fits else None)
    return total


def _multiply(left: Rounded, right: Rounded, out: Any = None) -> Rounded:
    absolute = None
    for one, other in ((left, right), (right, left)):
        if one.absolute is not None:
            part = one.absolute * abs(other.value)
            absolute = part if absolute is None else absolute + part
    if left.absolute is not None and right.absolute is not None:
        absolute = absolute + left.absolute * right.absolute
    # A power of two changes no digit, which keeps 2*N - 1 on the cheap path.
    exact = isinstance(left.value, float) and abs(math.frexp(left.value)[0]) == 0.5
    relative = left.relative + right.relative + (0.0 if exact else _ROUNDING)
    value = left.value * right.value if out is None else np.multiply(out, right.value, out=out)
    return Rounded(value, relative, absolute)


def _divide(top: Rounded, bottom: Rounded, out: Any = None) -> Rounded:
    value, absolute = np.divide(top.value, bottom.value, out=out), top.absolute
    if bottom.absolute is not None:
        absolute = bottom.absolute * abs(value) + (0.0 if absolute is None else absolute)
    if absolute is not None:
        absolute = absolute / abs(bottom.value)
    return Rounded(value, top.relative + bottom.relative + _ROUNDING, absolute)


def _whole_power(power: int, base: Rounded, *_: Rounded) -> Rounded:
    if power < 0:
        return _divide(Rounded(1.0), _whole_power(-power, base))
    if power == 1:
        return base
    half = _whole_power(power // 2, base)
    square = _multiply(half, half)
    return _multiply(square, base) if power % 2 else square


def _power(base: Rounded, exponent: Rounded) -> Rounded:
    value = np.power(base.value, exponent.value)
    if base.exact and exponent.exact:
        return Rounded(value, 2 * _ROUNDING)
    size = np.where(base.value == 0, 1.0, abs(base.value))
    spread = abs(exponent.value) * base.error / size + abs(np.log(size)) * exponent.error
    lost = np.where((base.value == 0) & (base.error > 0), np.inf, 0.0)
    return Rounded(value, 2 * _ROUNDING, abs(value) * spread + lost)


def _call(kind: Any, *arguments: Rounded) -> Rounded:
    function = NUMERIC[kind]
    plain = [argument.value for argument in arguments]
    value = function.fast(*plain)
    if all(argument.exact for argument in arguments):
        return Rounded(value, 2 * _ROUNDING)
    inherited = reduce(np.add, (argument.error for argument in arguments))
    return Rounded(value, 2 * _ROUNDING, function.slope(value, *plain) * inherited)
