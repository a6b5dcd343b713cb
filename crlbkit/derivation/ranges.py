"""Equal forms of products that stay finite where a factor does not.

Ordinary records reach such steps: a power law starts at n = 0, and the slope of a sharp
logistic edge reads inf/inf a few hundred widths away from it.
"""

import sympy as sp

from crlbkit.derivation.real_form import delta, heaviside
from crlbkit.symbolic.steps import n


def extend_range(expression: sp.Expr) -> sp.Expr:
    """Rewrite the terms of a real formula so that float64 can evaluate it at more steps."""
    if not expression.has(n) or not expression.has(sp.log, sp.exp, sp.cosh):
        return expression
    if expression.is_Add:
        return sp.Add(*map(extend_range, expression.args))
    factors = (extend_range(f) if f.is_Add else f for f in sp.Mul.make_args(expression))
    return _with_log_at_zero(_with_small_denominators(sp.Mul(*factors)))


def _with_log_at_zero(product: sp.Expr) -> sp.Expr:
    """Give x^y log(x) its limit of 0 at x = 0 if y > 0, by taking the logarithm of 1 there."""
    factors = sp.Mul.make_args(product)
    exponents = dict(factor.as_base_exp() for factor in factors)

    def mended(factor: sp.Expr) -> sp.Expr:
        if not isinstance(factor, sp.log):
            return factor
        (x,) = factor.args
        if x not in exponents or not x.has(n) or x.is_positive:
            return factor
        return sp.log(x + delta(x) * (1 - heaviside(-exponents[x])))

    return sp.Mul(*map(mended, factors))


def _with_small_denominators(product: sp.Expr) -> sp.Expr:
    """Move the growth of a denominator into one exponential with that of the numerator.

    c + exp(E) is exp(M) (c exp(-M) + exp(E - M)) with M = max(E, 0), and cosh(x) is
    exp(|x|) (1 + exp(-2|x|))/2. A sinh(x) above it is tanh(x) cosh(x).
    """
    powers: dict[sp.Expr, sp.Expr] = {}
    for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        powers[base] = powers.get(base, sp.S.Zero) + exponent
    for base in list(powers):
        if isinstance(base, sp.sinh) and powers[base].is_Integer:
            cosh, tanh = sp.cosh(base.args[0]), sp.tanh(base.args[0])
            if _divides(cosh, powers):
                powers[cosh] += powers[base]
                powers[tanh] = powers.get(tanh, sp.S.Zero) + powers.pop(base)
    growth, factors = powers.pop(sp.E, sp.S.Zero), []
    changed = False
    for base, exponent in powers.items():
        split = _growth_and_rest(base) if _divides(base, powers) else None
        if split is None:
            factors.append(base**exponent)
        else:
            growth += exponent * split[0]
            factors.append(split[1] ** exponent)
            changed = True
    return sp.Mul(sp.exp(growth), *factors) if changed else product


def _divides(base: sp.Expr, powers: dict[sp.Expr, sp.Expr]) -> bool:
    exponent = powers.get(base, sp.S.Zero)
    return bool(exponent.is_Integer and exponent < 0 and base.has(n))


def _growth_and_rest(base: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return M and r with base = exp(M) r, where r cannot overflow."""
    if isinstance(base, sp.cosh):
        size = sp.Abs(base.args[0], evaluate=False)
        return size, (1 + sp.exp(-2 * size)) / 2
    constant, varying = base.as_independent(n, as_Add=True)
    scale, growing = varying.as_independent(n, as_Add=False)
    if constant == 0 or not isinstance(growing, sp.exp):
        return None
    top = sp.Max(growing.exp, 0, evaluate=False)
    return top, constant * sp.exp(-top) + scale * sp.exp(growing.exp - top)
