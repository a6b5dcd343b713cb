"""Formulas rewritten in real numbers, and in the few functions that have a rule for their error."""

from collections.abc import Callable

import sympy as sp

from crlbkit.symbolic import special

heaviside, delta, kink = (sp.Function(name) for name in ("heaviside", "delta", "kink"))
"""The step and the impulse, both 1 at 0; and the sign, as the slope of a function with a kink."""

sinc_slope = sp.Function("sinc_slope")
"""The first derivative of sinc."""

_WITH_A_RULE = (
    *(sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.asin, sp.acos, sp.atan, sp.atan2),
    *(sp.sinh, sp.cosh, sp.tanh, sp.erf, sp.erfc, sp.Abs, sp.Min, sp.Max),
    *(sp.floor, sp.ceiling, sp.sign, heaviside, delta, kink),
    *(special.sinc, sinc_slope, special.expit, special.gamma, special.loggamma),
)
_DEFINITIONS: dict[type, Callable[..., sp.Expr]] = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.gamma: special.gamma,
    sp.loggamma: special.loggamma,
    special.sinc_derivative: lambda order, x: sinc_slope(x) if order == 1 else sp.nan,
    sp.Mod: lambda x, y: x - y * sp.floor(x / y, evaluate=False),
    sp.Heaviside: lambda x, at_zero: heaviside(x) + (at_zero - 1) * delta(x),
    sp.KroneckerDelta: lambda x, y: delta(y - x),
}


def elementary(expression: sp.Expr) -> sp.Expr:
    """Write a real formula with the functions that have a rule. Any other part becomes NaN."""
    if expression.is_Atom:
        return sp.nan if expression in (sp.I, sp.zoo, -sp.oo) else expression
    if expression.is_Add:
        expression = _without_complements(expression)
    if expression.func not in (*_WITH_A_RULE, *_DEFINITIONS):
        return sp.nan
    arguments = tuple(map(elementary, expression.args))
    if sp.nan in arguments:
        return sp.nan
    if expression.func in _DEFINITIONS:
        return _DEFINITIONS[expression.func](*arguments)
    return expression if arguments == expression.args else expression.func(*arguments)


def _without_complements(total: sp.Expr) -> sp.Expr:
    """Write ``c - c*expit(x)`` as ``c*expit(-x)``, which keeps its digits at a large x."""
    for term in total.args:
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, special.expit) and (weight := -term / factor) in total.args:
                return total - term - weight + weight * special.expit(-factor.args[0])
    return total


def mark_kinks(expression: sp.Expr, varies: Callable[[sp.Expr], bool]) -> sp.Expr:
    """Write with `kink` the steps that move with an unknown. They come from abs, min and max."""

    def marked(step: sp.Expr) -> sp.Expr:
        slope = kink(step.args[0])
        return slope if isinstance(step, sp.sign) else (1 + slope) / 2

    return expression.replace(
        lambda part: isinstance(part, sp.sign | sp.Heaviside) and varies(part.args[0]), marked
    )
