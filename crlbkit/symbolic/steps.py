"""The steps n and m, and their number N."""

import sympy as sp

n, m = sp.symbols("n m", integer=True, nonnegative=True)
N = sp.Symbol("N", positive=True)

RESERVED = ("n", "N", "pi")
"""Names that every formula has, and that no parameter, definition or column may take."""

AS_REAL = {step: sp.Dummy(step.name, nonnegative=True) for step in (n, m)}
"""For each step, a stand-in that SymPy does not know to be whole."""

_WHOLE = {stand_in: step for step, stand_in in AS_REAL.items()}
# n < N, so min(n, N) is n. But SymPy does not know it to be whole, and leaves sin(pi*min(n, N)).
_DISGUISED = {stand_in: sp.Min(step, N) for step, stand_in in AS_REAL.items()}
_PERIODIC = (sp.sin, sp.cos, sp.tan, sp.cot, sp.exp)


def keeping_limits(formula: sp.Expr) -> sp.Expr | None:
    """Put the steps in place of their stand-ins, or return None if that needs no care.

    For a whole n SymPy writes 0 for ``sin(pi*n)``. That would take the peak out of
    ``sin(pi*n)/(pi*n)``, which is 1 in the limit at n = 0.
    """
    waves = {wave for wave in formula.atoms(*_PERIODIC) if _simplifies(wave)}
    if not waves or not any(map(_may_be_infinite, sp.preorder_traversal(formula))):
        return None
    return _substituted(formula, waves, _WHOLE)


def _simplifies(wave: sp.Expr) -> bool:
    argument = wave.args[0].xreplace(_WHOLE)
    return bool(wave.func(argument) != wave.func(argument, evaluate=False))


def _may_be_infinite(part: sp.Expr) -> bool:
    if isinstance(part, sp.tan | sp.cot):
        return bool(part.has(*_WHOLE))
    if not part.is_Pow or part.exp.is_nonnegative or not part.base.has(*_WHOLE):
        return False
    return not part.base.xreplace(_WHOLE).is_nonzero


def _substituted(part: sp.Expr, waves: set[sp.Expr], steps: dict[sp.Dummy, sp.Expr]) -> sp.Expr:
    if not part.has(*steps) or part in steps:
        return steps.get(part, part)
    inner = _DISGUISED if part in waves else steps
    arguments = [_substituted(argument, waves, inner) for argument in part.args]
    return sp.Mod(*arguments, evaluate=False) if isinstance(part, sp.Mod) else part.func(*arguments)
