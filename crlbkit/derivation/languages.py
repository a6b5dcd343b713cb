"""Formulas as Python source, and names that are safe in Python, C and MATLAB/Octave."""

import ast
import keyword
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy as sp
from sympy.printing.str import StrPrinter

from crlbkit.core.names import spell
from crlbkit.symbolic.printing import DefaultSettings

_COMMON_FUNCTIONS = "exp log sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc floor sqrt"
_LEAST_FLOAT_INTEGER = (
    10**9
)  # whole numbers from here on are written as floats; smaller ones fit 32 bits


@dataclass(frozen=True)
class Language:
    """A language that code is exported in.

    ``calls`` has a template for each function of plain floats that `arithmetic` uses.
    """

    suffix: str
    calls: Mapping[str, str]


@dataclass(frozen=True)
class Dialect:
    """One way to write a formula in Python. ``calls`` has a template for each SymPy function."""

    constants: Mapping[str, str]
    calls: Mapping[str, str]


def _calls(prefix: str, **special: str) -> dict[str, str]:
    return {name: f"{prefix}{name}({{all}})" for name in _COMMON_FUNCTIONS.split()} | special


_NUMPY_CALLS = _calls(
    "np.", **{name: f"np.arc{name[1:]}({{all}})" for name in ("asin", "acos", "atan", "atan2")}
)
NUMPY = Dialect(
    {"pi": "np.pi", "E": "np.e", "oo": "np.inf"},
    _NUMPY_CALLS
    | {
        "erf": "special.erf({0})",
        "erfc": "special.erfc({0})",
        "Abs": "np.abs({0})",
        "Min": "np.minimum({all})",
        "Max": "np.maximum({all})",
    },
)
SCALAR = Dialect({"pi": "math.pi"}, _calls("math.", Max="max({all})"))
ROUNDED = Dialect(
    {"pi": "_PI", "E": "_exp(1)", "oo": "_UNDEFINED", "nan": "_UNDEFINED"},
    _calls(
        "_",
        **{name: f"_{name.lower()}({{all}})" for name in ("Abs", "Min", "Max", "sign", "ceiling")},
        **{name: f"_{name}({{0}})" for name in ("heaviside", "delta", "kink")},
        **{
            name: f"_{name}({{0}})" for name in ("sinc", "sinc_slope", "expit", "gamma", "loggamma")
        },
    ),
)
"""Formulas on numbers that carry a bound on their error; `arithmetic` has the functions."""

PYTHON = Language(
    ".py",
    _NUMPY_CALLS
    | {
        "erf": "np.vectorize(math.erf, otypes=[float])({0})",
        "erfc": "np.vectorize(math.erfc, otypes=[float])({0})",
        "gamma": "np.vectorize(math.gamma, otypes=[float])({0})",
        "loggamma": "np.vectorize(math.lgamma, otypes=[float])({0})",
        "abs": "np.abs({0})",
        "ceil": "np.ceil({0})",
        "min": "np.minimum({all})",
        "max": "np.maximum({all})",
        "pow": "np.power({all})",
        "nan_if": "np.where({0}, np.nan, 0.0)",
    },
)
C = Language(
    ".c",
    _calls("", abs="fabs({0})", ceil="ceil({0})", min="fmin({all})", max="fmax({all})")
    | {"gamma": "tgamma({0})", "loggamma": "lgamma({0})"}
    | {"pow": "pow({all})", "nan_if": "nan_if({0})"},
)
OCTAVE = Language(
    ".m",
    _calls("", abs="abs({0})", ceil="ceil({0})", min="min({all})", max="max({all})")
    # Where the other languages give NaN, these give complex numbers.
    | {name: f"only_real({name}({{0}}))" for name in ("sqrt", "log", "asin", "acos")}
    | {"gamma": "gamma({0})", "loggamma": "gammaln({0})"}
    | {"pow": "only_real(power({all}))", "nan_if": "nan_if({0})"},
)
LANGUAGES = {"python": PYTHON, "c": C, "octave": OCTAVE, "matlab": OCTAVE}

# One list for all three languages, so that an argument has the same name in each.
_RESERVED_WORDS = """np special
float abs min max mod sign ceil pow fabs fmin fmax pi Inf NaN double ArrayLike
auto case char const default do enum extern goto inline int long register restrict short signed
sizeof static struct switch typedef union unsigned void volatile complex imaginary asm typeof bool
true false linux unix I NAN INFINITY NULL UNKNOWNS TARGETS math_errhandling catch classdef elseif
end endfor endfunction endif endwhile endswitch endparfor function otherwise parfor persistent
spmd until unwind_protect nargin nargout varargin varargout arguments enumeration events methods
properties out number creal conj isfinite information variances"""
_RESERVED = frozenset([*keyword.kwlist, *_COMMON_FUNCTIONS.split(), *_RESERVED_WORDS.split()])


def identifier(name: str, taken: Collection[str] = ()) -> str:
    """Return a name that is safe as a variable in every language, and not ``taken``."""
    safe = re.sub(r"[^A-Za-z0-9_]+", "_", spell(name))[:40]
    # C's headers define macros with these prefixes, such as M_PI.
    if not safe[:1].isalpha() or re.match(r"(M|FP|HUGE|MATH|EXIT|RAND|MB)_", safe):
        safe = f"x_{safe}"
    while safe in _RESERVED or safe in taken:
        safe += "_"
    return safe


def comment_text(text: str) -> str:
    """Return a user's text as one line that can end no comment and start no directive."""
    return re.sub(r"[^A-Za-z0-9 .,;()+\-*/^'_]", "_", " ".join(spell(text).split()))[:90]


def source(expression: sp.Expr, dialect: Dialect) -> str:
    """Print an expression whose symbols already have safe names."""
    text = str(_Printer(dialect).doprint(expression))
    # Spaces as Ruff puts them: around every operator but a power of two simple operands.
    spaced = ast.unparse(ast.parse(text))
    tight_powers = re.sub(r"(?<=\w) \*\* (-?[\w.]+)(?![\w.(])", r"**\1", spaced)
    if dialect is ROUNDED:  # Ruff never reads it, and the next pattern would split 1e-12**n
        return tight_powers
    return re.sub(r"-([\w.]+\*\*[\w.]+)(?![\w.(]| \*\*)", r"-(\1)", tight_powers)


class _Printer(DefaultSettings, StrPrinter):  # type: ignore[misc]
    def __init__(self, dialect: Dialect) -> None:
        super().__init__()
        self.dialect = dialect

    def _print(self, expression: sp.Basic, **_: object) -> str:
        if expression in (sp.pi, sp.E, sp.oo, sp.nan):
            return self.dialect.constants[str(super()._print(expression))]
        template = self.dialect.calls.get(type(expression).__name__)
        if template is None:
            return str(super()._print(expression))
        arguments = [self._print(argument) for argument in expression.args]
        while len(arguments) > 2:  # min and max, which take two at a time
            arguments[:2] = [template.format(all=", ".join(arguments[:2]))]
        return template.format(*arguments, all=", ".join(arguments))

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p) if abs(number.p) < _LEAST_FLOAT_INTEGER else self._print_Float(number)

    def _print_Rational(self, number: sp.Rational) -> str:
        if max(abs(number.p), number.q) >= _LEAST_FLOAT_INTEGER:
            return self._print_Float(number)
        return f"{number.p}/{number.q}"

    def _print_Float(self, number: sp.Number) -> str:
        nearest = float(number)
        if math.isinf(nearest):
            return self._print(sp.oo) if nearest > 0 else f"-{self._print(sp.oo)}"
        if self.dialect is ROUNDED and sp.Rational(repr(nearest)) != number:
            return f"_inexact({nearest!r})"  # 1 + 1e-20 must not pass for an exact 1
        return repr(nearest)

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = power.args
        if exponent == sp.S.Half:
            return self.dialect.calls["sqrt"].format(all=self._print(base))
        if exponent.is_Rational and exponent < 0:
            denominator = sp.Pow(base, -exponent)
            if denominator.is_Add or denominator.is_Mul:
                return f"1/({self._print(denominator)})"
            return f"1/{self._print(denominator)}"
        if self.dialect is ROUNDED and base.is_Number and exponent.is_Number:
            return f"_given({self._print(base)})**({self._print(exponent)})"
        return f"({self._print(base)})**({self._print(exponent)})"
