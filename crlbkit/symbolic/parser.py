"""Formulas as text, parsed from a whitelist. Nothing here passes text to Python or SymPy."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NoReturn

import sympy as sp

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import is_name, spell
from crlbkit.symbolic import number_limits
from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.complex_parts import real_if_self_conjugate
from crlbkit.symbolic.functions import CALLABLE

MAX_LENGTH = 2000
MAX_DEPTH = 30

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TYPOGRAPHY = str.maketrans("−–—‐‑×·⋅∗÷∕ˆ", "-----****//^")
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?:j(?!\w))?)
    |(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)
    |(?P<name>[^\W{_SUPERSCRIPTS}]+)
    |(?P<operator>\*\*|[-+*/^(),])
    |(?P<other>\S)""",
    re.VERBOSE,
)

_Functions = Mapping[str, tuple[int, Callable[..., sp.Expr]]]
_NONE: _Functions = {}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    column: int


def parse(
    text: str, where: str, symbol: Callable[[str], sp.Expr], more: _Functions = _NONE
) -> sp.Expr:
    """Parse a formula.

    Parameters
    ----------
    text
        The formula.
    where
        What to call it in a message.
    symbol
        Gives the symbol for a name, or for ``name[n]`` or ``name[m]``, or raises `InputError`.
    more
        Functions that this formula may use beside the usual ones.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"{where} is longer than {MAX_LENGTH} characters. Shorten it.")
    expression = attempt(_Parser(text, where, symbol, more).formula)
    if expression is None:
        raise InputError(f"{where} is too involved to read. Simplify it.")
    return expression


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(
        self, text: str, where: str, symbol: Callable[[str], sp.Expr], more: _Functions
    ) -> None:
        self.functions = {**CALLABLE, **more}
        blank = (" " if c.isspace() or unicodedata.category(c) == "Cf" else c for c in text)
        self.text = "".join(blank).translate(_TYPOGRAPHY)
        self.where = where
        self.symbol = symbol
        self.depth = 0
        found = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(self.text)]
        self.ahead = [_Token("end", "", len(text)), *reversed(found)]

    def formula(self) -> sp.Expr:
        expression = self.sum()
        self.expect("")
        return real_if_self_conjugate(expression)

    def fail(self, token: _Token, problem: str) -> NoReturn:
        start = max(0, token.column - 50)
        shown = "".join(c if c.isprintable() else "?" for c in self.text[start : start + 90])
        pointer = " " * (token.column - start) + "^"
        raise InputError(f"{self.where}: {problem}\n    {shown}\n    {pointer}") from None

    def take(self, *texts: str) -> _Token | None:
        return self.ahead.pop() if self.ahead[-1].text in texts else None

    def expect(self, text: str) -> None:
        token = self.ahead[-1]
        if self.take(text):
            return
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(token, f"an operator is missing before '{token.text}'. For a product, add *.")
        if token.kind == "end":
            self.fail(token, "a bracket is not closed. Add ).")
        self.fail(token, f"{token.text!r} does not belong here. Use + - * / ^ and round brackets.")

    def build(self, token: _Token, make: Callable[..., sp.Expr], *parts: sp.Expr) -> sp.Expr:
        try:
            expression = make(*parts)
            number_limits.check_size(expression)
        except InputError as error:
            self.fail(token, f"{error}. Change it, or give it a name and a value.")
        except (ValueError, TypeError, ArithmeticError):
            self.fail(token, f"'{token.text}' is not defined for these arguments. Change them.")
        return expression

    def sum(self) -> sp.Expr:
        total = self.product()
        while token := self.take("+", "-"):
            term = self.product()
            total = self.build(token, sp.Add, total, term if token.text == "+" else -term)
        return total

    def product(self) -> sp.Expr:
        total = self.signed()
        while token := self.take("*", "/"):
            factor = self.signed()
            total = self.build(token, sp.Mul, total, factor if token.text == "*" else 1 / factor)
        return total

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.ahead[-1], f"nesting is limited to {MAX_DEPTH} levels. Flatten it.")
        if token := self.take("+", "-"):
            value = self.signed() if token.text == "+" else -self.signed()
        else:
            value = self.power()
        self.depth -= 1
        return value

    def power(self) -> sp.Expr:
        base = self.atom()
        if self.ahead[-1].kind == "superscript":
            token = self.ahead.pop()
            digits = token.text.translate(str.maketrans(_SUPERSCRIPTS, "0123456789-"))
            return self.build(token, _power, base, sp.Integer(int(digits)))
        if operator := self.take("**", "^"):
            return self.build(operator, _power, base, self.signed())
        return base

    def atom(self) -> sp.Expr:
        if self.take("("):
            inside = self.sum()
            self.expect(")")
            return inside
        token = self.ahead[-1]
        if token.kind == "number":
            self.ahead.pop()
            return self.build(token, lambda: _number(token.text))
        if token.kind != "name":
            found = "the formula ends" if token.kind == "end" else f"{token.text!r} stands"
            self.fail(token, f"{found} where a number or a name should. Supply one.")
        self.ahead.pop()
        if self.take("("):
            return self.call(token)
        if not is_name(token.text):
            self.fail(token, "a name is a Latin or Greek letter, then up to 39 letters or digits.")
        index = "".join(following.text for following in self.ahead[:-4:-1])
        if index in ("[n]", "[m]"):
            del self.ahead[-3:]
        else:
            index = ""
        try:
            return sp.pi if spell(token.text + index) == "pi" else self.symbol(token.text + index)
        except InputError as error:
            self.fail(token, str(error))

    def call(self, token: _Token) -> sp.Expr:
        if token.text not in self.functions:
            hint = suggest(token.text, sorted(self.functions))
            self.fail(token, f"unknown function '{token.text}'. {hint} For a product, add *.")
        count, function = self.functions[token.text]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != count:
            self.fail(token, f"{token.text} takes {count} argument(s), not {len(arguments)}.")
        return self.build(token, _exp if function is sp.exp else function, *arguments)


def _number(text: str) -> sp.Expr:
    digits = text.removesuffix("j")
    if abs(int(digits.lower().partition("e")[2] or 0)) > 300:
        raise InputError("a number's exponent may be at most 300")
    exact = Fraction(digits)
    return sp.Rational(exact.numerator, exact.denominator) * (sp.I if digits != text else 1)


def _exp(argument: sp.Expr) -> sp.Expr:
    return sp.exp(number_limits.guarded_exp_argument(argument))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base is sp.E or isinstance(base, sp.exp):
        number_limits.guarded_exp_argument(base.as_base_exp()[1] * exponent)
    return base ** number_limits.guarded_exponent(base, exponent)
