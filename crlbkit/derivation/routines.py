"""A function as named steps and results, and its source in each language."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from crlbkit.derivation.languages import (
    OCTAVE,
    PYTHON,
    SCALAR_PYTHON,
    C,
    Language,
    identifier,
    source,
)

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


def argument_names(arguments: Iterable[sp.Symbol]) -> list[str]:
    """Return a safe and distinct name for each argument."""
    names: list[str] = []
    for symbol in arguments:
        names.append(identifier(symbol.name, names))
    return names


class _Body:
    """A routine's assignments, with safe names and lines that fit the page."""

    def __init__(self, routine: Routine, language: Language) -> None:
        self.language = language
        self.arguments = argument_names(routine.arguments)
        self.taken = {*self.arguments}
        self.lines: list[tuple[str, sp.Expr]] = []
        self.parts: dict[sp.Expr, sp.Symbol] = {}
        steps, outputs = list(routine.steps.items()), routine.outputs
        if routine.share:
            shared, outputs = sp.cse(outputs, sp.numbered_symbols("term", cls=sp.Dummy, start=1))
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
        self.lines.append(
            (name, self.fitted(value, _WIDTH - len(name) - (20 if self.language is C else 8)))
        )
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
        return len(source(value, self.language))

    def part(self, value: sp.Expr) -> sp.Symbol:
        if value not in self.parts:
            short = self.fitted(value, _WIDTH - (26 if self.language is C else 14))
            self.parts[value] = self.assign(f"part{len(self.parts) + 1}", short)
        return self.parts[value]

    def printed(self, rooms: Iterable[int]) -> tuple[list[tuple[str, str]], list[str]]:
        outputs = [self.fitted(v, room) for v, room in zip(self.outputs, rooms, strict=False)]
        lines = [(name, source(value, self.language)) for name, value in self.lines]
        return lines, [source(output, self.language) for output in outputs]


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
    body = _Body(routine, PYTHON)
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
    body = _Body(routine, SCALAR_PYTHON)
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


def c(routine: Routine) -> str:
    """Return a static C function that fills the array ``out`` of type ``number``."""
    body = _Body(routine, C)
    lines, outputs = body.printed([_WIDTH - 16] * len(body.outputs))
    kinds: dict[str, str] = {}
    for name, value in body.lines:
        inherited = any(kinds.get(symbol.name) == "number" for symbol in value.free_symbols)
        kinds[name] = "number" if inherited or value.has(sp.I) else "double"
    arguments = "".join(f"double {name}, " for name in body.arguments)
    return "\n".join(
        [
            f"// {routine.summary.splitlines()[0]}",
            f"static void {routine.name.lstrip('_')}({arguments}number *out) {{",
            *(f"    (void){name};" for name in body.arguments if name not in body.used),
            *(f"    const {kinds[name]} {name} = {value};" for name, value in lines),
            *(f"    out[{place}] = {value};" for place, value in enumerate(outputs)),
            "}",
        ]
    )


def octave(routine: Routine) -> str:
    """Return a local MATLAB function that returns its results as a row."""
    body = _Body(routine, OCTAVE)
    lines, outputs = body.printed([_WIDTH - 16] * len(body.outputs))
    return "\n".join(
        [
            f"function out = {routine.name.lstrip('_')}({', '.join(body.arguments)})",
            f"    % {routine.summary.splitlines()[0]}",
            *(f"    {name} = {value};" for name, value in lines),
            *(f"    out({place}) = {value};" for place, value in enumerate(outputs, start=1)),
            "end",
        ]
    )
