"""Expressions and names as source text in Python, C and MATLAB/Octave."""

import ast
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy as sp
from sympy.printing.str import StrPrinter

from crlbkit.core.names import spell

_COMMON = "exp log sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc floor sqrt"


@dataclass(frozen=True)
class Language:
    """How one language writes things. ``calls`` has a template for each SymPy function."""

    suffix: str
    power: str
    constants: Mapping[str, str]
    calls: Mapping[str, str]


def _calls(prefix: str, **special: str) -> dict[str, str]:
    plain = {name: f"{prefix}{name}({{all}})" for name in _COMMON.split()}
    return plain | {"ceiling": f"{prefix}ceil({{0}})", "cot": f"(1/{prefix}tan({{0}}))"} | special


PYTHON = Language(
    ".py",
    "({0})**({1})",
    {"pi": "np.pi", "E": "np.e", "I": "1j", "oo": "np.inf"},
    _calls(
        "np.",
        **{name: f"np.arc{name[1:]}({{all}})" for name in ("asin", "acos", "atan", "atan2")},
        erf="special.erf({0})",
        erfc="special.erfc({0})",
        Abs="np.abs({0})",
        Min="np.minimum({all})",
        Max="np.maximum({all})",
        Mod="np.mod({all})",
        sign="np.sign({0})",
        Heaviside="np.heaviside({all})",
        KroneckerDelta="np.where({0} == {1}, 1.0, 0.0)",
    ),
)
SCALAR_PYTHON = Language(".py", PYTHON.power, {"pi": "math.pi"}, _calls("math.", Max="max({all})"))
C = Language(
    ".c",
    "pow({0}, {1})",
    {"pi": "3.14159265358979323846", "E": "exp(1.0)", "I": "I", "oo": "INFINITY"},
    _calls(
        "",
        Abs="fabs({0})",
        Min="fmin({all})",
        Max="fmax({all})",
        Mod="(({0}) - ({1})*floor(1.0*({0})/({1})))",
        sign="(1.0*(({0}) > 0) - (({0}) < 0))",
        Heaviside="(({0}) == 0 ? {1} : 1.0*(({0}) > 0))",
        KroneckerDelta="(1.0*(({0}) == ({1})))",
    ),
)
OCTAVE = Language(
    ".m",
    "{0}^{1}",
    {"pi": "pi", "E": "exp(1)", "I": "1i", "oo": "Inf"},
    _calls(
        "",
        Abs="abs({0})",
        Min="min({all})",
        Max="max({all})",
        Mod="mod({all})",
        sign="sign({0})",
        Heaviside="((({0}) > 0) + ({1})*(({0}) == 0))",
        KroneckerDelta="double(({0}) == ({1}))",
    ),
)
LANGUAGES = {"python": PYTHON, "c": C, "octave": OCTAVE, "matlab": OCTAVE}

# One list for all three languages, so that an argument has the same name in each.
_TAKEN = """np special
float abs min max mod sign ceil pow fabs fmin fmax pi Inf NaN double ArrayLike
auto case char const default do enum extern goto inline int long register restrict short signed
sizeof static struct switch typedef union unsigned void volatile complex imaginary asm typeof bool
true false linux unix I NAN INFINITY NULL UNKNOWNS TARGETS math_errhandling catch classdef elseif
end endfor endfunction endif endwhile endswitch endparfor function otherwise parfor persistent
spmd until unwind_protect nargin nargout varargin varargout arguments enumeration events methods
properties out number creal conj isfinite information variances"""
_RESERVED = frozenset([*keyword.kwlist, *_COMMON.split(), *_TAKEN.split()])


def identifier(name: str, taken: Collection[str] = ()) -> str:
    """Return a name that is safe as a variable in every language, and not ``taken``."""
    safe = re.sub(r"[^A-Za-z0-9_]+", "_", spell(name))[:40]
    if not safe[:1].isalpha() or re.match(r"(M|FP|HUGE|MATH|EXIT|RAND|MB)_", safe):
        safe = f"x_{safe}"
    while safe in _RESERVED or safe in taken:
        safe += "_"
    return safe


def comment_text(text: str) -> str:
    """Return a user's text as one line that can end no comment and start no directive."""
    return re.sub(r"[^A-Za-z0-9 .,;()+\-*/^'_]", "_", " ".join(spell(text).split()))[:90]


def source(expression: sp.Expr, language: Language) -> str:
    """Print an expression whose symbols already have safe names."""
    text = str(_Printer(language).doprint(expression))
    if language.suffix != ".py":
        return text
    # Spaces as Ruff puts them: around every operator but a power of two simple operands.
    spaced = ast.unparse(ast.parse(text))
    hugged = re.sub(r"(?<=\w) \*\* (-?[\w.]+)(?![\w.(])", r"**\1", spaced)
    return re.sub(r"-([\w.]+\*\*[\w.]+)(?![\w.(]| \*\*)", r"-(\1)", hugged)


class _Printer(StrPrinter):  # type: ignore[misc]
    def __init__(self, language: Language) -> None:
        super().__init__()
        self.language = language

    def _print(self, expression: sp.Basic, **_: object) -> str:
        if expression in (sp.pi, sp.E, sp.I, sp.oo):
            return self.language.constants[str(expression)]
        template = self.language.calls.get(type(expression).__name__)
        if template is None:
            return str(super()._print(expression))
        arguments = [self._print(argument) for argument in expression.args]
        while len(arguments) > 2:  # min and max, which take two at a time
            arguments[:2] = [template.format(all=", ".join(arguments[:2]))]
        return template.format(*arguments, all=", ".join(arguments))

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p) if abs(number.p) < 10**9 else repr(float(number))

    def _print_Rational(self, number: sp.Rational) -> str:
        if max(abs(number.p), number.q) >= 10**9:
            return repr(float(number))
        return f"{number.p}{'.0' if self.language is C else ''}/{number.q}"

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = power.args
        if exponent == sp.S.Half:
            return self.language.calls["sqrt"].format(all=self._print(base))
        if exponent.is_Rational and exponent < 0:
            below = sp.Pow(base, -exponent)
            return (
                f"1/({self._print(below)})"
                if below.is_Add or below.is_Mul
                else f"1/{self._print(below)}"
            )
        return self.language.power.format(
            *(
                self._print(part)
                if self.language is not OCTAVE or part.is_Symbol or (part.is_Integer and part > 0)
                else f"({self._print(part)})"
                for part in power.args
            )
        )
