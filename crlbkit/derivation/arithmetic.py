"""Running error analysis for stand-alone code: one rule an operation, printed in each language.

A number is a float x and a bound dx on its distance from the exact value. A rule gives the
result v of an operation on x (and y), and a bound on how far v can move as the operands move
within their errors. The bounds hold for errors of any size, not only to first order. An error
that is NaN or infinite means that nothing is known, and every rule hands that on.

The templates' function ``rounded`` adds the operation's own rounding and underflow. It adds none
where the result is exact, which keeps ``delta(n - m)`` and ``mod(n, 4)`` off their jumps: a number
with no error is always a multiple of 2^-10, and if +, -, *, / or sqrt of such numbers gives
another under 2^32, then nothing was rounded.
"""

import ast
import math
import re
from dataclasses import dataclass
from functools import cache

import sympy as sp

from crlbkit.derivation.languages import OCTAVE, PYTHON, C, Dialect, Language, source

# In units of 2^-53 of the result. C libraries, NumPy and MATLAB keep their elementary functions
# within 4 units in the last place, and erf and erfc within 8; such a unit is at most two of ours.
_BASIC, _LIBRARY, _SPECIAL = 1, 8, 16
_GAMMA = 20  # gamma and loggamma are within 10 units in the last place
_LARGE = "(abs(x) >= 4294967296.0)"  # 2^32, past which a quotient or root can only look exact


@dataclass(frozen=True)
class Rule:
    """One operation. The formulas are in x, dx, y, dy and v, and a comparison is 0 or 1.

    Attributes
    ----------
    value
        The result v.
    carried
        The bound on the error that v takes over from the operands.
    doubt
        What else must be 0, beside ``carried``, for the result to be exact.
    roundings
        The operation's own error, in units of 2^-53 of v.
    steps
        Named parts of ``carried``.
    first
        Named parts of ``value``.
    """

    value: str
    carried: str
    doubt: str = ""
    roundings: int = _BASIC
    steps: tuple[tuple[str, str], ...] = ()
    first: tuple[tuple[str, str], ...] = ()

    @property
    def binary(self) -> bool:
        """Whether there are two operands."""
        return re.search(r"\by\b", self.value) is not None


def _slope(name: str, at: str) -> str:
    """Return the size of a function's derivative at a point."""
    point = sp.Symbol(at)
    slope = getattr(sp, name)(point).diff(point).evalf(17)
    size = -slope if slope.could_extract_minus_sign() else slope
    return f"abs({source(size, Dialect({}, {}))})"


def _smooth(name: str, steepest: str, exact_at: str = "x", roundings: int = _LIBRARY) -> Rule:
    """Apply the mean value theorem, given the point within x ± dx where the slope is largest."""
    carried = f"dx * {_slope(name, 'steepest')}"
    doubt = f"abs({exact_at}) + dx"
    return Rule(f"{name}(x)", carried, doubt, roundings, (("steepest", steepest),))


def _wave(name: str) -> Rule:
    """Bound sin or cos, whose slope changes by at most dx, and whose value by at most 2."""
    carried = f"min(dx * ({_slope(name, 'x')} + dx), 2) + 0 * dx"
    return Rule(f"{name}(x)", carried, "abs(x) + dx", _LIBRARY)


def _staircase(formula: str) -> Rule:
    """Bound a rising step function by its rise across x ± dx, widened for its own rounding."""
    reach = "dx + min(dx, 1e-15 * (abs(x) + dx))"
    ends = (("reach", reach), ("low", "x - reach"), ("high", "x + reach"))
    rise = f"({formula.format('high')}) - ({formula.format('low')}) + 0 * dx"
    return Rule(formula.format("x"), rise, steps=ends)


def _choice(name: str, lead: str) -> Rule:
    """Bound min or max. An operand's error counts unless the other is surely chosen."""
    carried = f"max(dx * ({lead} >= -reach), dy * ({lead} <= reach)) + 0 * reach"
    return Rule(f"{name}(x, y)", carried, steps=(("reach", "2 * (dx + dy)"),))


def _sinc_rules() -> dict[str, Rule]:
    """Return the rules of ``sin(z)/z`` and of its slope by x, where z = πx.

    The k-th derivative by x is at most ``π^k min(1/(k + 1), 2/|z|)`` in size. Rounding z is the
    same as moving x by two roundings.
    """
    z = ("z", f"{math.pi!r} * x")
    steps = (("reach", "dx + 2.3e-16 * abs(x)"), ("least", "max(abs(x) - reach, 0)"))
    sinc = Rule(
        "(sin(z) + (z == 0)) / (z + (z == 0))",
        "reach * 3.15 / max(2, 1.57 * least)",
        "abs(x) + dx",
        _SPECIAL,
        steps,
        first=(z,),
    )
    # Inside |z| < 1 the closed form cancels. There, nine terms of the Taylor series are summed:
    # the first is -z/3, and the ratio of term j + 1 to term j is -z²/(2j (2j + 3)).
    series = "1"
    for j in range(8, 0, -1):
        series = f"1 - square / {2 * j * (2 * j + 3)} * ({series})"
    slope = Rule(
        f"{math.pi!r} * ((1 - inside) * closed - inside * z / 3 * series)",
        "reach * 9.87 / max(3, 1.57 * least) + (1 - inside) * 8e-15 / abs(far)",
        "abs(x) + dx",
        _SPECIAL,
        steps,
        first=(
            z,
            ("inside", "1.0 * (abs(z) < 1)"),
            ("square", "inside * z * z"),
            ("series", series),
            ("far", "z + 2 * inside"),
            ("closed", "(cos(far) - sin(far) / far) / far"),
        ),
    )
    return {"sinc": sinc, "sinc_slope": slope}


def _of_gamma(name: str, largest: str, carried: str, roundings: int) -> Rule:
    """Bound gamma or loggamma for 0 < x <= ``largest``; outside, some libraries raise an error.

    log Γ moves by at most t, since its slope is under ``1/x + log(1 + x) + 1`` in size. A library
    may lose as much as two roundings of x would.
    """
    return Rule(
        f"{name}(within)",
        f"{carried} + nan_if(abs(x - within) > 0) + 0 * x",
        "1",
        roundings,
        (
            ("reach", "dx + 2.3e-16 * within"),
            ("t", "reach * (1 / max(within - reach, 0) + log(1 + within + reach) + 1)"),
        ),
        first=(("within", f"min(max(x, 1e-290), {largest})"),),
    )


@cache
def rules() -> dict[str, Rule]:
    """Return the rule of each operation, by its name in the `ROUNDED` dialect."""
    outer, inner, sign = "abs(x) + dx", "max(abs(x) - dx, 0)", "1.0 * ({0} > 0) - ({0} < 0)"
    return {
        "add": Rule("x + y", "dx + dy"),
        "sub": Rule("x - y", "dx + dy"),
        "mul": Rule(
            "x * y",
            "abs(x) * dy + abs(y) * dx + dx * dy",
            "min(dx + dy, min(abs(x) + dx, abs(y) + dy))",
        ),
        "divide": Rule(
            "x / y",
            "(dx + abs(v) * dy) / max(abs(y) - dy, 0)",
            f"min(dx + dy + {_LARGE}, abs(x) + dx)",
        ),
        "sqrt": Rule("sqrt(x)", "dx / (sqrt(x - dx) + v + (v == 0))", f"dx + {_LARGE}"),
        # log|v| moves by at most t, so v by at most |v| (exp(t) - 1) <= |v| t exp(t).
        "power": Rule(
            "pow(x, y)",
            "(abs(v) + TINY * (abs(x) > 0)) * t * exp(t) + nan_if(undefined)",
            "min(abs(x) + dx, abs(y) + dy)",
            _LIBRARY,
            (
                ("size", "abs(x) + (x == 0)"),
                ("t", "(abs(y) + dy) * dx / (size - dx) + abs(log(size)) * dy"),
                ("near_zero", "(dx > 0) * (dx >= abs(x)) + (x == 0) * (dy > 0) * (dy >= y)"),
                ("undefined", "near_zero + (x < 0) * (dy > 0)"),
            ),
        ),
        "exp": _smooth("exp", "x + dx"),
        "log": _smooth("log", "max(x - dx, 0)", exact_at="x - 1"),
        **{name: _wave(name) for name in ("sin", "cos")},
        **{name: _smooth(name, outer) for name in ("asin", "acos", "sinh", "cosh")},
        **{name: _smooth(name, inner) for name in ("atan", "tanh")},
        **{name: _smooth(name, inner, roundings=_SPECIAL) for name in ("erf", "erfc")},
        **_sinc_rules(),
        "expit": Rule(
            "((x > 0) + (x <= 0) * tail) / (1 + tail)",
            f"dx * exp(-{inner})",
            "abs(x) + dx",
            _SPECIAL,
            first=(("tail", "exp(-abs(x))"),),
        ),
        "gamma": _of_gamma("gamma", "171", "v * t * exp(t)", _GAMMA),
        # Next to its zeros at 1 and 2, loggamma is only as accurate as a number of size 1.
        "loggamma": _of_gamma("loggamma", "1e300", "t + 3e-15", _GAMMA),
        # The slope is at most 1 over the distance from the origin, away from the branch cut.
        "atan2": Rule(
            "atan2(x, y)",
            "(dx + dy) / max(distance, 0) + nan_if((y < 0) * (abs(x) <= dx))",
            "abs(x) + dx",
            _LIBRARY,
            (("distance", "max(abs(x) - dx, abs(y) - dy)"),),
        ),
        "abs": Rule("abs(x)", "dx", roundings=0),
        "min": _choice("min", "y - x"),
        "max": _choice("max", "x - y"),
        "floor": _staircase("floor({0})"),
        "ceiling": _staircase("ceil({0})"),
        "sign": _staircase(sign),
        "heaviside": _staircase("1.0 * ({0} >= 0)"),
        "delta": Rule("1.0 * (x == 0)", "1.0 * (dx > 0) * (abs(x) <= dx) + 0 * dx"),
        # The slope of abs, which is in doubt on the kink even for an exact operand.
        "kink": Rule(sign.format("x"), "2.0 * (abs(x) <= dx) + 0 * dx"),
    }


_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "divide"}
_PLAIN_NAMES = {*_OPERATORS.values(), "given", "inexact"}
_FUNCTIONS = """sqrt power exp log sin cos asin acos sinh cosh atan tanh erf erfc atan2 abs min max
floor ceiling sign heaviside delta kink sinc sinc_slope expit gamma loggamma"""


def _name(operation: str) -> str:
    """Return an operation's name in C and MATLAB, where `exp` and its like are taken."""
    return operation if operation in _PLAIN_NAMES else f"{operation}_of"


NAMES = frozenset(
    [*_PLAIN_NAMES, *map(_name, _FUNCTIONS.split()), "neg", "whole_power", "side_by_side"]
)
"""What a routine in C or MATLAB calls, and so cannot name a variable."""


def as_calls(formula: str) -> str:
    """Turn a formula of the `ROUNDED` dialect into nested calls, for C and MATLAB."""
    return _calls(ast.parse(formula, mode="eval").body)


def _calls(node: ast.expr) -> str:
    match node:
        case ast.Constant() | ast.UnaryOp(operand=ast.Constant()):
            return f"given({ast.unparse(node)})"
        case ast.Name(id="_PI"):
            return f"inexact({float(sp.pi)!r})"
        case ast.Name(id="_UNDEFINED"):
            return "divide(given(0), given(0))"
        case ast.Name(id=name):
            return name
        case ast.UnaryOp(operand=operand):
            return f"neg({_calls(operand)})"
        case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int(exponent))):
            return f"whole_power({_calls(base)}, {exponent})"
        case ast.BinOp(left=left, op=operator, right=right):
            name = _name("power") if isinstance(operator, ast.Pow) else _OPERATORS[type(operator)]
            return f"{name}({_calls(left)}, {_calls(right)})"
        case ast.Call(func=ast.Name(id="_given"), args=[number]):
            return _calls(number)
        case ast.Call(func=ast.Name(id="_inexact"), args=[number]):
            return f"inexact({ast.unparse(number)})"
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return f"{_name(name[1:])}({', '.join(map(_calls, arguments))})"
    raise ValueError(f"{ast.unparse(node)} is no formula of the ROUNDED dialect.")


class _Translator(ast.NodeTransformer):
    """Gives the functions in a rule their names in one language."""

    def __init__(self, language: Language) -> None:
        self.language = language

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.Pow):
            return self.visit_Call(ast.Call(ast.Name("pow"), [node.left, node.right], []))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        arguments = [ast.unparse(self.visit(argument)) for argument in node.args]
        template = self.language.calls[ast.unparse(node.func)]
        return ast.Name(template.format(*arguments, all=", ".join(arguments)))


def _translated(formula: str, language: Language) -> str:
    text = ast.unparse(_Translator(language).visit(ast.parse(formula, mode="eval")))
    if language is OCTAVE:
        return re.sub(r"([*/])", r".\1", text).replace("TINY", "tiny()")
    return text.replace("TINY", "_TINY") if language is PYTHON else text


def _function(operation: str, rule: Rule, language: Language) -> list[str]:
    """Return the lines of one operation's function."""
    operands = {"a": "x", "b": "y"} if rule.binary else {"a": "x"}
    formulas = [*rule.first, ("v", rule.value), *rule.steps, ("carried", rule.carried)]
    if rule.doubt:
        formulas.append(("doubt", rule.doubt))
    steps = [f"{name} = {_translated(formula, language)}" for name, formula in formulas]
    result = f"rounded(v, carried, {'doubt' if rule.doubt else 0}, {rule.roundings})"
    if language is PYTHON:
        return [
            f"def _{operation}({', '.join(f'{a}: _Operand' for a in operands)}) -> _Rounded:",
            *(f"    {x}, d{x} = _given({a}).parts" for a, x in operands.items()),
            *(f"    {step}" for step in steps),
            f"    return _{result}",
        ]
    if language is C:
        typed = ", ".join(f"number {a}" for a in operands)
        return [
            f"static inline number {_name(operation)}({typed}) {{",
            *(f"    const double {x} = {a}.value, d{x} = {a}.error;" for a, x in operands.items()),
            *(f"    const double {step};" for step in steps),
            f"    return {result};",
            "}",
        ]
    return [
        f"function out = {_name(operation)}({', '.join(operands)})",
        *(f"    {x} = {a}.value; d{x} = {a}.error;" for a, x in operands.items()),
        *(f"    {step};" for step in steps),
        f"    out = {result};",
        "end",
    ]


def functions(code: str, language: Language) -> list[str]:
    """Return the functions for the four operators, and for whatever else ``code`` calls."""
    always = {*_OPERATORS.values(), *(["power"] if language is PYTHON else [])}
    called = set(re.findall(r"(\w+)\(", code))
    return [
        "\n".join(_function(operation, rule, language))
        for operation, rule in rules().items()
        if operation in always or {f"_{operation}", _name(operation)} & called
    ]
