"""Real and imaginary parts, conjugates and moduli of formulas whose symbols are all real.

Each is written out in real functions as a formula is read. Its derivatives by the unknowns are
then the ordinary ones, and a result that is real has no 1j left in it.
"""

from collections.abc import Callable
from functools import reduce

import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.symbolic.budget import NoClosedFormError
from crlbkit.symbolic.nodes import Defined
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.sizes import complex_nodes

Parts = tuple[sp.Expr, sp.Expr]

_MAX_NODES = 5000  # of a part written out, which doubles in size with each complex product


def conjugate(expression: sp.Expr) -> sp.Expr:
    """Return the complex conjugate."""
    return expression.xreplace({sp.I: -sp.I})


def real_part(expression: sp.Expr) -> sp.Expr:
    """Return ``re`` of a formula."""
    return _one_part(expression, 0)


def imaginary_part(expression: sp.Expr) -> sp.Expr:
    """Return ``im`` of a formula."""
    return _one_part(expression, 1)


def _one_part(expression: sp.Expr, which: int) -> sp.Expr:
    found = _small_parts(expression)[which]
    if found.has(sp.nan):
        raise InputError("this function of a complex argument has no real form")
    return _with_roots_kept(expression, found)


def _with_roots_kept(expression: sp.Expr, result: sp.Expr) -> sp.Expr:
    """Return a result that was worked out from an expression, unless it could be wrong.

    The root of a real formula is taken as real, and is undefined for a negative one. That shows
    only if the root is still in the result: ``im(sqrt(x))`` must not pass for 0 at x = -1.
    """
    kept = {call.args[0] for call in sp.preorder_traversal(result) if _may_be_complex(call)}
    for call in sp.preorder_traversal(expression):
        if _may_be_complex(call) and call.args[0] not in kept:
            raise InputError(f"{as_text(call)} is taken as real, and would drop out unchecked")
    return result


def _may_be_complex(call: sp.Basic) -> bool:
    """Tell whether this is a root, logarithm or arcsine that some real values make complex."""
    if call.is_Pow:
        doubtful = not call.exp.is_integer and not call.base.is_nonnegative
    else:
        doubtful = isinstance(call, sp.log | sp.asin | sp.acos) and not call.is_extended_real
    return doubtful and not call.has(sp.I)


def modulus(expression: sp.Expr) -> sp.Expr:
    """Return ``abs`` of a formula, factor by factor, so that ``exp(1j*x)`` drops out."""
    if not expression.has(sp.I):
        return sp.Abs(expression)
    if expression.is_Mul:
        return sp.Mul(*map(modulus, expression.args))
    if expression.is_Pow and expression.exp.is_Rational:
        return modulus(expression.base) ** expression.exp
    if isinstance(expression, Defined):
        return modulus(expression.args[3])
    is_exponential = isinstance(expression, sp.exp)
    x, y = _small_parts(expression.exp if is_exponential else expression)
    if x.has(sp.nan) or y.has(sp.nan):
        return sp.Abs(expression)
    return _with_roots_kept(expression, sp.exp(x) if is_exponential else sp.sqrt(x**2 + y**2))


def real_if_self_conjugate(expression: sp.Expr) -> sp.Expr:
    """Take the 1j out of a formula that is its own conjugate, such as ``z*conj(z)``."""
    if not expression.has(sp.I) or conjugate(expression) != expression:
        return expression
    if complex_nodes(expression) > _MAX_NODES:
        return expression
    real = parts(expression)[0]
    return expression if real.has(sp.nan) else real


def _small_parts(expression: sp.Expr) -> Parts:
    """Return the `parts`, or give up if they would be too large to work with."""
    if complex_nodes(expression) > _MAX_NODES:
        raise NoClosedFormError
    return parts(expression)


def parts(expression: sp.Expr) -> Parts:
    """Return the real and imaginary parts, for real symbols. They are NaN if there is no rule.

    Unlike SymPy's ``as_real_imag`` this multiplies no brackets out, which would cost digits.
    """
    if expression is sp.I:
        return sp.S.Zero, sp.S.One
    if not expression.has(sp.I, sp.re, sp.im, sp.conjugate):
        return expression, sp.S.Zero
    if isinstance(expression, Defined):
        return parts(expression.args[3])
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
