"""A function as named steps and results, and its source in each language."""

import json
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from crlbkit.derivation import arithmetic
from crlbkit.derivation.languages import (
    NUMPY,
    OCTAVE,
    ROUNDED,
    SCALAR,
    C,
    Dialect,
    Language,
    identifier,
    source,
)
from crlbkit.derivation.real_form import elementary

_WIDTH = 100


@dataclass(frozen=True)
class Routine:
    """A function of ``arguments``. Steps that no result needs are left out of the code."""

    name: str
    summary: str
    arguments: Sequence[sp.Symbol]
    results: "Mapping[str, sp.Expr] | sp.Matrix"
    steps: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    share: bool = False
    """Whether to compute repeated parts once, under made-up names."""

    @property
    def outputs(self) -> list[sp.Expr]:
        """The results in order, a matrix row by row."""
        found = self.results.values() if isinstance(self.results, Mapping) else self.results
        return [sp.sympify(result, strict=True) for result in found]


def argument_names(arguments: Iterable[sp.Symbol], taken: Collection[str] = ()) -> list[str]:
    """Return a safe and distinct name for each argument."""
    names: list[str] = []
    for symbol in arguments:
        names.append(identifier(symbol.name, [*names, *taken]))
    return names


class _Body:
    """A routine's assignments, with safe names and lines that fit the page."""

    def __init__(self, routine: Routine, dialect: Dialect) -> None:
        self.dialect = dialect
        helpers = arithmetic.NAMES if dialect is ROUNDED else ()
        self.arguments = argument_names(routine.arguments, helpers)
        self.taken = {*self.arguments, *helpers}
        self.lines: list[tuple[str, sp.Expr]] = []
        self.parts: dict[sp.Expr, sp.Symbol] = {}
        steps, outputs = list(routine.steps.items()), routine.outputs
        if dialect is ROUNDED:
            steps = [(symbol, elementary(value)) for symbol, value in steps]
            outputs = [elementary(output) for output in outputs]
        if routine.share:
            names = sp.numbered_symbols("term", cls=sp.Dummy, start=1)
            shared, outputs = sp.cse(outputs, names, order="canonical")
            steps += shared
        wanted = set().union(*(output.free_symbols for output in outputs))
        for symbol, value in reversed(steps):
            wanted |= value.free_symbols if symbol in wanted else set()
        self.used = [
            n for n, s in zip(self.arguments, routine.arguments, strict=True) if s in wanted
        ]
        safe = dict(zip(routine.arguments, map(sp.Symbol, self.arguments), strict=True))
        for symbol, value in steps:
            if symbol in wanted:
                safe[symbol] = self.assign(symbol.name, value.xreplace(safe))
        self.outputs = [output.xreplace(safe) for output in outputs]

    def assign(self, name: str, value: sp.Expr) -> sp.Symbol:
        name = identifier(name, self.taken)
        self.taken.add(name)
        self.lines.append((name, self.fitted(value, _WIDTH - len(name) - 8)))
        return sp.Symbol(name)

    def fitted(self, value: sp.Expr, room: int) -> sp.Expr:
        """Move parts of an expression into lines of their own until it fits ``room``."""
        while self.width(value) > room:
            parts = sorted(value.args, key=self.width)
            if not parts or (parts[-1].is_Atom and len(parts) <= 2):
                break
            brackets = (a for a in sp.preorder_traversal(value) if a.is_Add and a != value)
            part = max(brackets, key=self.width, default=parts[-1])
            if self.width(part) < 24:
                part = parts[-1].base if parts[-1].is_Pow and parts[-1].base.args else parts[-1]
            if len(parts) > 2 and self.width(part) < 24:
                half = value.func(*value.args[: len(parts) // 2 + 1])
                value = value.func(self.part(half), *value.args[len(parts) // 2 + 1 :])
            else:
                value = value.xreplace({part: self.part(part)})
        return value

    def width(self, value: sp.Expr) -> int:
        return len(source(value, self.dialect))

    def part(self, value: sp.Expr) -> sp.Symbol:
        if value not in self.parts:
            short = self.fitted(value, _WIDTH - 14)
            self.parts[value] = self.assign(f"part{len(self.parts) + 1}", short)
        return self.parts[value]

    def printed(self, rooms: Iterable[int]) -> tuple[list[tuple[str, str]], list[str]]:
        outputs = [self.fitted(v, room) for v, room in zip(self.outputs, rooms, strict=False)]
        lines = [(name, source(value, self.dialect)) for name, value in self.lines]
        return lines, [source(output, self.dialect) for output in outputs]


def _python_head(routine: Routine, names: Sequence[str], kind: str, result: str) -> list[str]:
    typed = [f"{name}: {kind}" for name in names]
    head = [f"def {routine.name}({', '.join(typed)}) -> {result}:"]
    if len(head[0]) > _WIDTH:
        head = [f"def {routine.name}(", *(f"    {item}," for item in typed), f") -> {result}:"]
    first, _, rest = routine.summary.partition("\n")
    if not rest:
        return [*head, f'    """{first}"""']
    more = textwrap.wrap(rest, _WIDTH - 4, initial_indent="    ", subsequent_indent="    ")
    return [*head, f'    """{first}', "", *more, '    """']


def python(routine: Routine) -> str:
    """Return a NumPy function that broadcasts. It needs the helpers of the module template."""
    body = _Body(routine, NUMPY)
    if isinstance(routine.results, Mapping):
        keys = [
            f"{json.dumps(key, ensure_ascii=not key.isprintable())}: " for key in routine.results
        ]
        kind, (opening, closing), call = "dict[str, FloatArray]", "{}", "_together"
        after = []
    else:
        keys = [""] * len(routine.results)
        kind, (opening, closing), call = "FloatArray", "[]", "_matrix"
        after = [f"        columns={routine.results.cols},"]
    lines, outputs = body.printed(_WIDTH - 13 - len(key) for key in keys)
    return "\n".join(
        [
            *_python_head(routine, body.arguments, "ArrayLike", kind),
            *(f"    {name} = _floats({name})" for name in body.used),
            *(f"    {name} = {value}" for name, value in lines),
            f"    return {call}(",
            f"        {opening}",
            *(f"            {key}{value}," for key, value in zip(keys, outputs, strict=True)),
            f"        {closing},",
            *after,
            "    )",
        ]
    )


def scalar_python(routine: Routine) -> str:
    """Return a function of plain floats, which a compiler such as numba can take."""
    body = _Body(routine, SCALAR)
    lines, outputs = body.printed([_WIDTH - 9] * len(body.outputs))
    kind = f"tuple[{', '.join(['float'] * len(outputs))}]"
    return "\n".join(
        [
            *_python_head(routine, body.arguments, "float", kind),
            *(f"    {name} = {value}" for name, value in lines),
            "    return (",
            *(f"        {value}," for value in outputs),
            "    )",
        ]
    )


def rounded(routine: Routine, language: Language) -> str:
    """Return a function on numbers that carry a bound on their error, for stand-alone code.

    Python shows the formulas as they are. C and MATLAB cannot overload operators within one
    file, so there each formula stands in a comment above the calls that compute it.
    """
    body = _Body(routine, ROUNDED)
    lines, outputs = body.printed([_WIDTH - 16] * len(body.outputs))
    if language is C:
        return "\n".join(_rounded_c(routine, body, lines, outputs))
    if language is OCTAVE:
        return "\n".join(_rounded_octave(routine, body, lines, outputs))
    columns = len(outputs) if isinstance(routine.results, Mapping) else routine.results.cols
    return "\n".join(
        [
            *_python_head(routine, body.arguments, "_Rounded", "_Rounded"),
            *(f"    {name} = {_as_rounded(value)}" for name, value in lines),
            "    return _matrix(",
            "        [",
            *(f"            {value}," for value in outputs),
            "        ],",
            f"        columns={columns},",
            "    )",
        ]
    )


def _as_rounded(formula: str) -> str:
    """Keep a step that is only a number from being computed with as a plain float."""
    return formula if re.search(r"\b[A-Za-z_]", formula) else f"_given({formula})"


def _statement(left: str, formula: str, language: Language, declaration: str = "") -> list[str]:
    """Return an assignment in C or MATLAB, under its plain formula if that says more."""
    comment, continuation = ("//", "") if language is C else ("%", " ...")
    calls = arithmetic.as_calls(formula)
    statement = f"    {declaration}{left} = {calls};"
    lines = textwrap.wrap(statement, _WIDTH - 4, subsequent_indent=" " * 8, break_long_words=False)
    lines = [*(line + continuation for line in lines[:-1]), lines[-1]]
    if calls in (formula, f"given({formula})"):
        return lines
    plain = re.sub(r"\b_", "", formula).replace(" ** ", "^").replace("**", "^")
    return [f"    {comment} {left} = {plain}", *lines]


def _rounded_c(
    routine: Routine, body: _Body, lines: list[tuple[str, str]], outputs: list[str]
) -> Iterator[str]:
    arguments = "".join(f"number {name}, " for name in body.arguments)
    yield f"// {routine.summary}"
    yield f"static void {routine.name.lstrip('_')}({arguments}number *out) {{"
    yield from (f"    (void){name};" for name in body.arguments if name not in body.used)
    for name, value in lines:
        yield from _statement(name, value, C, "const number ")
    for place, value in enumerate(outputs):
        yield from _statement(f"out[{place}]", value, C)
    yield "}"


def _rounded_octave(
    routine: Routine, body: _Body, lines: list[tuple[str, str]], outputs: list[str]
) -> Iterator[str]:
    yield f"function out = {routine.name.lstrip('_')}({', '.join(body.arguments)})"
    yield f"    % {routine.summary}"
    for name, value in lines:
        yield from _statement(name, value, OCTAVE)
    for place, value in enumerate(outputs, start=1):
        yield from _statement(f"out{{{place}}}", value, OCTAVE)
    yield "    out = side_by_side(out);"
    yield "end"
