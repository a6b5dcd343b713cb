"""Formulas rewritten in real numbers, and in the few functions that have a rule for their error."""

from collections.abc import Callable
from functools import reduce

import sympy as sp

heaviside, delta, kink = (sp.Function(name) for name in ("heaviside", "delta", "kink"))
"""The step and the impulse, both 1 at 0; and the sign, as the slope of a function with a kink."""

Parts = tuple[sp.Expr, sp.Expr]

_WITH_A_RULE = (
    *(sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.asin, sp.acos, sp.atan, sp.atan2),
    *(sp.sinh, sp.cosh, sp.tanh, sp.erf, sp.erfc, sp.Abs, sp.Min, sp.Max),
    *(sp.floor, sp.ceiling, sp.sign, heaviside, delta, kink),
)
_DEFINITIONS: dict[type, Callable[..., sp.Expr]] = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.Mod: lambda x, y: x - y * sp.floor(x / y, evaluate=False),
    sp.Heaviside: lambda x, at_zero: heaviside(x) + (at_zero - 1) * delta(x),
    sp.KroneckerDelta: lambda x, y: delta(y - x),
}


def elementary(expression: sp.Expr) -> sp.Expr:
    """Write a real formula with the functions that have a rule. Any other part becomes NaN."""
    if expression.is_Atom:
        return sp.nan if expression in (sp.I, sp.zoo, -sp.oo) else expression
    if expression.func not in (*_WITH_A_RULE, *_DEFINITIONS):
        return sp.nan
    arguments = tuple(map(elementary, expression.args))
    if sp.nan in arguments:
        return sp.nan
    if expression.func in _DEFINITIONS:
        return _DEFINITIONS[expression.func](*arguments)
    return expression if arguments == expression.args else expression.func(*arguments)


def mark_kinks(expression: sp.Expr, varies: Callable[[sp.Expr], bool]) -> sp.Expr:
    """Write with `kink` the steps that move with an unknown. They come from abs, min and max."""

    def marked(step: sp.Expr) -> sp.Expr:
        slope = kink(step.args[0])
        return slope if isinstance(step, sp.sign) else (1 + slope) / 2

    return expression.replace(
        lambda part: isinstance(part, sp.sign | sp.Heaviside) and varies(part.args[0]), marked
    )


def parts(expression: sp.Expr) -> Parts:
    """Return the real and imaginary parts, for real symbols. They are NaN if there is no rule.

    Unlike SymPy's ``as_real_imag`` this multiplies no brackets out, which would cost digits.
    """
    if expression is sp.I:
        return sp.S.Zero, sp.S.One
    if not expression.has(sp.I, sp.re, sp.im, sp.conjugate):
        return expression, sp.S.Zero
    if not isinstance(expression, sp.Add | sp.Mul | sp.Pow | sp.Function):
        return sp.nan, sp.nan
    arguments = [parts(argument) for argument in expression.args]
    if expression.is_Add:
        return sp.Add(*(x for x, _ in arguments)), sp.Add(*(y for _, y in arguments))
    if expression.is_Mul:
        return reduce(_times, arguments)
    if expression.is_Pow:
        return _power(*arguments)
    if expression.func in _FUNCTIONS:
        return _FUNCTIONS[expression.func](*arguments[0])
    if all(y == 0 for _, y in arguments):
        return expression.func(*(x for x, _ in arguments)), sp.S.Zero
    if isinstance(expression, sp.tan | sp.cot | sp.tanh):
        return _through(expression, sp.exp)
    if isinstance(expression, sp.asin | sp.acos | sp.atan):
        return _through(expression, sp.log)
    return sp.nan, sp.nan


def _through(call: sp.Expr, function: type) -> Parts:
    z = sp.Dummy("z")
    return parts(call.func(z).rewrite(function).xreplace({z: call.args[0]}))


def _times(left: Parts, right: Parts) -> Parts:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c


def _power(base: Parts, exponent: Parts) -> Parts:
    (x, y), (whole, imaginary) = base, exponent
    if y == 0 and imaginary == 0:
        return x**whole, sp.S.Zero
    if imaginary != 0 or not whole.is_Integer:
        return _FUNCTIONS[sp.exp](*_times(exponent, _FUNCTIONS[sp.log](x, y)))
    if whole < 0:
        return _power((x / (x**2 + y**2), -y / (x**2 + y**2)), (-whole, imaginary))
    if whole == 1:
        return base
    half = _power(base, (whole // 2, imaginary))
    return _times(_times(half, half), base) if whole % 2 else _times(half, half)


_FUNCTIONS: dict[type, Callable[[sp.Expr, sp.Expr], Parts]] = {
    sp.exp: lambda x, y: (sp.exp(x) * sp.cos(y), sp.exp(x) * sp.sin(y)),
    sp.log: lambda x, y: (sp.log(x**2 + y**2) / 2, sp.atan2(y, x, evaluate=False)),
    sp.sin: lambda x, y: (sp.sin(x) * sp.cosh(y), sp.cos(x) * sp.sinh(y)),
    sp.cos: lambda x, y: (sp.cos(x) * sp.cosh(y), -sp.sin(x) * sp.sinh(y)),
    sp.sinh: lambda x, y: (sp.sinh(x) * sp.cos(y), sp.cosh(x) * sp.sin(y)),
    sp.cosh: lambda x, y: (sp.cosh(x) * sp.cos(y), sp.sinh(x) * sp.sin(y)),
    sp.Abs: lambda x, y: (sp.sqrt(x**2 + y**2), sp.S.Zero),
    sp.re: lambda x, y: (x, sp.S.Zero),
    sp.im: lambda x, y: (y, sp.S.Zero),
    sp.conjugate: lambda x, y: (x, -y),
}
