"""Reading a model's formulas, and knowing what each name in them stands for."""

import copy
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias

import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.core.names import is_name, resolve, spell
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.units import parse_value
from crlbkit.families.family import OBSERVED
from crlbkit.symbolic.data_table import DataTable
from crlbkit.symbolic.functions import NUMERIC
from crlbkit.symbolic.nodes import DataColumn, DataValue, Defined, Label, StepSum
from crlbkit.symbolic.number_limits import check_size
from crlbkit.symbolic.parser import parse
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.sizes import nodes
from crlbkit.symbolic.steps import AS_REAL, RESERVED, N, keeping_limits, m, n

Formula: TypeAlias = "str | float | sp.Expr"

MAX_DEFINITIONS = 200
MAX_NODES = 10_000
"""Of a definition with the others written out, which can otherwise double at each level."""
_MAX_CHAIN = 12  # definitions within definitions; each level takes some of Python's stack


@dataclass(frozen=True)
class _Place:
    """Where a formula stands: which steps it may use, and through which names it was reached."""

    where: str
    n: sp.Expr | None = None
    m: sp.Expr | None = None
    may_use_quantities: bool = False
    chain: tuple[str, ...] = ()
    in_density: bool = False


class FormulaReader:
    """A model's names: parameters, definitions, quantities and columns of data.

    Attributes
    ----------
    symbols
        The parameters met so far and N, by their names in ASCII.
    columns, examples
        The columns of data met so far, and one value of each as it was written.
    """

    def __init__(
        self,
        definitions: Mapping[str, Formula],
        quantities: Mapping[str, Formula],
        table: DataTable | None,
        units: Mapping[str, str],
    ) -> None:
        self.symbols: dict[str, sp.Symbol] = {"N": N}
        self.columns: dict[str, DataColumn] = {}
        self.examples: dict[str, object] = {}
        self._table, self._units = table, {spell(str(k)): unit for k, unit in units.items()}
        self._quantities = {spell(str(k)): (f"quantities.{k}", f) for k, f in quantities.items()}
        self.definitions: dict[str, tuple[str, Formula]] = {}
        if len(definitions) > MAX_DEFINITIONS:
            raise InputError(f"A model may have {MAX_DEFINITIONS} definitions. Remove some.")
        for label, formula in definitions.items():
            name = spell(str(label))
            if not is_name(name) or name in (*RESERVED, *self.definitions):
                raise InputError(f"define: {label!r} cannot name a formula. Choose another name.")
            if self._has_column(name) or name in self._quantities:
                raise InputError(f"define: '{label}' is a column or a quantity too. Rename one.")
            self.definitions[name] = (f"define.{label}", formula)
        self._keeps_names, self._closed = False, False
        self._expansions: dict[tuple[object, ...], sp.Expr] = {}

    def close(self) -> None:
        """Take no new names from now on, and let go of the columns that no formula uses."""
        self._closed, self._table = True, None

    def keeping_names(self) -> Self:
        """Return a reader that leaves each definition `Defined`, for a derivation's text."""
        reader = copy.copy(self)
        reader._keeps_names, reader._expansions = True, {}
        return reader

    def declare(self, name: str, where: str) -> sp.Symbol:
        """Return the symbol of a parameter."""
        key = spell(name)
        if self._closed:
            known = [symbol.name for symbol in self.symbols.values()]
            return self.symbols[spell(resolve(name, known, "the model has no value"))]
        if not is_name(name) or key in RESERVED:
            raise InputError(f"{where}: {name!r} cannot name a parameter. Choose another name.")
        if key in self.definitions or self._has_column(key):
            raise InputError(f"{where}: '{name}' is a definition or a column too. Rename one.")
        return self.symbols.setdefault(key, sp.Symbol(name.strip(), real=True))

    def read(self, formula: Formula, where: str, *steps: sp.Symbol) -> sp.Expr:
        """Read a formula that may use the ``steps``: none, n, or n and m."""
        texts = (as_text(f) for f in (formula, *(f for _, f in self.definitions.values())))
        if steps and any("pi" in spell(text) for text in texts):
            with_stand_ins = self._read(formula, _Place(where, *(AS_REAL[s] for s in steps)))
            if (careful := keeping_limits(with_stand_ins)) is not None:
                return careful
        return self._read(formula, _Place(where, *steps))

    def read_density(self, formula: Formula, where: str) -> sp.Expr:
        """Read a log-density. In it, and in the definitions that it uses, y is the observation."""
        return self._read(formula, _Place(where, n, in_density=True))

    def read_quantity(self, label: str) -> sp.Expr:
        """Read a quantity, which may use the others."""
        where, formula = self._quantities[spell(label)]
        return self._read(formula, _Place(where, may_use_quantities=True, chain=(spell(label),)))

    def read_claim(self, formula: Formula, where: str) -> sp.Expr:
        """Read a claim, which may use quantities, and ``sum(…)`` over the steps."""
        place = _Place(where, n, may_use_quantities=True)
        claim = read_formula(formula, where, partial(self._meaning, place), sums=True)
        if n in claim.free_symbols:
            raise InputError(f"{where} depends on the step n. Put that part inside sum(…).")
        return claim

    def read_unused(self, correlated: bool) -> None:
        """Read the definitions that no formula has used, so that their faults show too."""
        used = {key[0] for key in self._expansions}
        for name in (name for name in self.definitions if name not in used):
            self._expansion(name, self.definitions, _Place(name, n, m if correlated else None))

    def _has_column(self, name: str) -> bool:
        return name in self.columns or (self._table is not None and name in self._table.columns)

    def _read(self, formula: Formula, place: _Place) -> sp.Expr:
        return read_formula(formula, place.where, partial(self._meaning, place))

    def _meaning(self, place: _Place, written: str) -> sp.Expr:
        """Return what a name, or ``name[n]`` or ``name[m]``, stands for."""
        label, _, index = written.removesuffix("]").partition("[")
        name = spell(label)
        if index:
            if name not in self.definitions and not self._has_column(name):
                raise InputError(
                    f"{label} is no column of [data] and no definition. Drop [{index}]."
                )
            if index == "m" and place.m is None:
                raise InputError(f"only a covariance has the second step m. Write {label} alone.")
            place = replace(place, n=place.m if index == "m" else self._step(place))
        if name == "y" and place.in_density and not index:
            return OBSERVED[0]
        if name == "N":
            return N
        if name == "n":
            return self._step(place)
        if name == "m" and place.m is not None:
            return place.m
        if name in self.definitions:
            return self._definition(label, place)
        if self._has_column(name):
            return DataValue(self._column(label), self._step(place))
        if name in self._quantities and name not in self.symbols and place.may_use_quantities:
            return self._expansion(name, self._quantities, place)
        return self.declare(label, place.where)

    @staticmethod
    def _step(place: _Place) -> sp.Expr:
        if place.n is None:
            raise InputError("this cannot depend on the step n or on data. Use N or a number.")
        return place.n

    def _column(self, label: str) -> DataColumn:
        name = spell(label)
        if name not in self.columns:
            assert self._table is not None
            column = self._table.columns[name]
            self.columns[name] = DataColumn(label, column.read(self._units.get(name)))
            self.examples[label] = column.example
        return self.columns[name]

    def _definition(self, label: str, place: _Place) -> sp.Expr:
        formula = self._expansion(spell(label), self.definitions, place)
        if not self._keeps_names or formula.has(OBSERVED[0]):
            return formula
        step = place.n if place.n is not None and formula.has(place.n) else sp.S.Zero
        return Defined(Label(label), step, sp.I if formula.has(sp.I) else sp.S.One, formula)

    def _expansion(
        self, name: str, table: Mapping[str, tuple[str, Formula]], place: _Place
    ) -> sp.Expr:
        """Return the formula of a definition or a quantity, with the names in it written out."""
        where, formula = table[name]
        if name in place.chain:
            circle = " → ".join([*place.chain[place.chain.index(name) :], name])
            raise InputError(f"these use one another in a circle: {circle}. Break it.")
        if len(place.chain) >= _MAX_CHAIN:
            raise InputError(f"definitions may nest {_MAX_CHAIN} deep. Merge some.")
        key = (name, place.n, place.m, place.may_use_quantities, place.in_density)
        if key not in self._expansions:
            expansion = self._read(formula, replace(place, where=where, chain=(*place.chain, name)))
            if nodes(expansion) > MAX_NODES:
                raise InputError(f"written out, {where} has over {MAX_NODES:,} parts. Simplify it.")
            self._expansions[key] = expansion
        return self._expansions[key]


@sympy_defaults()
def read_formula(
    formula: Formula, where: str, symbol: Callable[[str], sp.Expr], *, sums: bool = False
) -> sp.Expr:
    """Turn text, a number or a SymPy expression into an expression in our own symbols."""
    if isinstance(formula, str):
        expression = parse(formula, where, symbol, {"sum": (1, StepSum)} if sums else {})
    elif isinstance(formula, sp.Expr):
        symbols = {old: symbol(str(old)) for old in sorted(formula.free_symbols, key=str)}
        numbers_ = {old: parse(repr(float(old)), where, symbol) for old in formula.atoms(sp.Float)}
        expression = formula.xreplace(symbols | numbers_)
        try:
            check_size(expression)
        except InputError as error:
            raise InputError(f"{where}: {error}. Change it.") from None
    elif isinstance(formula, numbers.Real):
        return parse(repr(parse_value(formula, where)), where, symbol)
    else:
        raise InputError(f"{where} must be a formula in quotes or a number, not {formula!r}.")
    supported = (sp.Add, sp.Mul, sp.Pow, DataValue, Defined, StepSum, *NUMERIC)
    for part in sp.preorder_traversal(expression):
        if not (part.is_Atom or part.func in supported):
            raise InputError(f"{where} needs {part.func}, which is not supported. Rewrite it.")
    return expression
