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

_WIDTH = 100  # of a line of generated code; each use takes off the indentation and punctuation
_MIN_PART_WIDTH = 24  # a shorter part gains too little from a line and a name of its own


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
            if symbol in wanted:
                wanted |= value.free_symbols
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
        self.lines.append((name, self.shortened(value, _WIDTH - len(name) - 8)))
        return sp.Symbol(name)

    def shortened(self, value: sp.Expr, room: int) -> sp.Expr:
        """Move parts of an expression into lines of their own until it fits ``room`` columns."""
        while self.width(value) > room:
            operands = sorted(value.args, key=self.width)
            if not operands or (operands[-1].is_Atom and len(operands) <= 2):
                break
            part = self._part_to_move(value, widest_operand=operands[-1])
            if len(operands) > 2 and self.width(part) < _MIN_PART_WIDTH:
                # A sum or product of many short operands is split in the middle.
                middle = len(operands) // 2 + 1
                first_half = self.named_part(value.func(*value.args[:middle]))
                value = value.func(first_half, *value.args[middle:])
            else:
                value = value.xreplace({part: self.named_part(part)})
        return value

    def _part_to_move(self, value: sp.Expr, widest_operand: sp.Expr) -> sp.Expr:
        """Choose the widest inner sum, or if that is short, the widest operand or its base."""
        sums = (node for node in sp.preorder_traversal(value) if node.is_Add and node != value)
        part = max(sums, key=self.width, default=widest_operand)
        if self.width(part) >= _MIN_PART_WIDTH:
            return part
        if widest_operand.is_Pow and widest_operand.base.args:
            return widest_operand.base
        return widest_operand

    def width(self, value: sp.Expr) -> int:
        return len(source(value, self.dialect))

    def named_part(self, value: sp.Expr) -> sp.Symbol:
        if value not in self.parts:
            short = self.shortened(value, _WIDTH - 14)
            self.parts[value] = self.assign(f"part{len(self.parts) + 1}", short)
        return self.parts[value]

    def printed(self, rooms: Iterable[int]) -> tuple[list[tuple[str, str]], list[str]]:
        outputs = [self.shortened(v, room) for v, room in zip(self.outputs, rooms, strict=False)]
        lines = [(name, source(value, self.dialect)) for name, value in self.lines]
        return lines, [source(output, self.dialect) for output in outputs]


def _python_head(
    routine: Routine, names: Sequence[str], argument_type: str, return_type: str
) -> list[str]:
    typed = [f"{name}: {argument_type}" for name in names]
    head = [f"def {routine.name}({', '.join(typed)}) -> {return_type}:"]
    if len(head[0]) > _WIDTH:
        head = [f"def {routine.name}(", *(f"    {item}," for item in typed), f") -> {return_type}:"]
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
        return_type, call = "dict[str, FloatArray]", "_together"
        opening, closing = "{", "}"
        after = []
    else:
        keys = [""] * len(routine.results)
        return_type, call = "FloatArray", "_matrix"
        opening, closing = "[", "]"
        after = [f"        columns={routine.results.cols},"]
    lines, outputs = body.printed(_WIDTH - 13 - len(key) for key in keys)
    return "\n".join(
        [
            *_python_head(routine, body.arguments, "ArrayLike", return_type),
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
    return_type = f"tuple[{', '.join(['float'] * len(outputs))}]"
    return "\n".join(
        [
            *_python_head(routine, body.arguments, "float", return_type),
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
    for index, value in enumerate(outputs):
        yield from _statement(f"out[{index}]", value, C)
    yield "}"


def _rounded_octave(
    routine: Routine, body: _Body, lines: list[tuple[str, str]], outputs: list[str]
) -> Iterator[str]:
    yield f"function out = {routine.name.lstrip('_')}({', '.join(body.arguments)})"
    yield f"    % {routine.summary}"
    for name, value in lines:
        yield from _statement(name, value, OCTAVE)
    for index, value in enumerate(outputs, start=1):
        yield from _statement(f"out{{{index}}}", value, OCTAVE)
    yield "    out = side_by_side(out);"
    yield "end"
