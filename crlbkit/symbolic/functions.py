"""The functions that a formula may use, in SymPy, NumPy and mpmath."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp


@dataclass(frozen=True)
class Numeric:
    """How to evaluate one function.

    ``precise`` names an mpmath function, or takes an mpmath context and the arguments.
    ``slope`` bounds the size of the derivative, given the value and the arguments; rounding
    errors are carried through it. ``jump`` takes a function that rounds and the arguments, and
    gives the first argument at the nearest jump and the value there.
    """

    fast: Callable[..., Any]
    precise: str | Callable[..., Any]
    slope: Callable[..., Any]
    jump: Callable[..., tuple[Any, Any]] | None = None


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return call


def _one(*_: Any) -> float:
    return 1.0


def _flat(*_: Any) -> float:
    return 0.0


NUMERIC: dict[Any, Numeric] = {
    sp.exp: Numeric(np.exp, "exp", lambda v, x: abs(v)),
    sp.log: Numeric(np.log, "log", lambda v, x: 1 / abs(x)),
    sp.sin: Numeric(np.sin, "sin", lambda v, x: 1 + abs(v) if np.iscomplexobj(v) else 1.0),
    sp.cos: Numeric(np.cos, "cos", lambda v, x: 1 + abs(v) if np.iscomplexobj(v) else 1.0),
    sp.tan: Numeric(np.tan, "tan", lambda v, x: 1 + abs(v) ** 2),
    sp.cot: Numeric(lambda x: 1 / np.tan(x), "cot", lambda v, x: 1 + abs(v) ** 2),
    sp.asin: Numeric(np.arcsin, "asin", lambda v, x: abs(1 - x * x) ** -0.5),
    sp.acos: Numeric(np.arccos, "acos", lambda v, x: abs(1 - x * x) ** -0.5),
    sp.atan: Numeric(np.arctan, "atan", lambda v, x: 1 / abs(1 + x * x)),
    sp.atan2: Numeric(np.arctan2, "atan2", lambda v, y, x: 1 / np.hypot(y, x)),
    sp.sinh: Numeric(np.sinh, "sinh", lambda v, x: 1 + abs(v)),
    sp.cosh: Numeric(np.cosh, "cosh", lambda v, x: 1 + abs(v)),
    sp.tanh: Numeric(np.tanh, "tanh", _one),
    sp.erf: Numeric(_special("erf"), "erf", lambda v, x: 2 * np.exp(-x * x)),
    sp.erfc: Numeric(_special("erfc"), "erfc", lambda v, x: 2 * np.exp(-x * x)),
    sp.Abs: Numeric(np.abs, "fabs", _one),
    sp.Min: Numeric(lambda *x: reduce(np.minimum, x), lambda mp, *x: min(x), _one),
    sp.Max: Numeric(lambda *x: reduce(np.maximum, x), lambda mp, *x: max(x), _one),
    sp.Mod: Numeric(
        np.mod,
        lambda mp, x, y: x % y,
        lambda v, x, y: 1 + abs(x / y),
        lambda whole, x, y: (y * whole(x / y), 0),
    ),
    sp.floor: Numeric(np.floor, "floor", _flat, lambda whole, x: (whole(x),) * 2),
    sp.ceiling: Numeric(np.ceil, "ceil", _flat, lambda whole, x: (whole(x),) * 2),
    sp.sign: Numeric(np.sign, "sign", _flat, lambda whole, x: (0, 0)),
    sp.Heaviside: Numeric(
        np.heaviside, lambda mp, x, at: mp.mpf(x > 0), _flat, lambda whole, x, at: (0, at)
    ),
    sp.KroneckerDelta: Numeric(
        lambda x, y: 1.0 * (x == y), lambda mp, x, y: mp.zero, _flat, lambda whole, x, y: (y, 1)
    ),
}

JUMPS = tuple(kind for kind, function in NUMERIC.items() if function.jump)

# name in a formula -> (number of arguments, constructor)
CALLABLE: dict[str, tuple[int, Callable[..., sp.Expr]]] = {
    **{
        name: (1, getattr(sp, name))
        for name in ("exp", "log", "ln", "sqrt", "sin", "cos", "tan", "cot", "asin", "acos", "atan")
    },
    **{
        name: (1, getattr(sp, name))
        for name in ("sinh", "cosh", "tanh", "erf", "erfc", "floor", "sign")
    },
    "log2": (1, lambda x: sp.log(x) / sp.log(2)),
    "log10": (1, lambda x: sp.log(x) / sp.log(10)),
    "atan2": (2, sp.atan2),
    "abs": (1, sp.Abs),
    "min": (2, sp.Min),
    "max": (2, sp.Max),
    "mod": (2, lambda x, y: sp.Mod(x, y, evaluate=x.is_number and y.is_number)),
    "ceil": (1, sp.ceiling),
    "step": (1, lambda x: sp.Heaviside(x, 1)),
    "delta": (1, lambda x: sp.KroneckerDelta(x, 0)),
}
