"""A statistical model: what is observed at each step, and what is unknown."""

import copy
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import sympy as sp

from crlbkit.applications import ADVICE_ON_JUMPS
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import is_name, resolve, spell
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.units import parse_value, unit_of
from crlbkit.families.family import Constraint, Family, Observation
from crlbkit.families.registry import find_family
from crlbkit.symbolic.functions import JUMPS, NUMERIC
from crlbkit.symbolic.number_limits import check_size
from crlbkit.symbolic.parser import parse
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.steps import AS_REAL, N, keeping_limits, m, n

Formula: TypeAlias = "str | float | sp.Expr"

MAX_UNKNOWNS = 16
MAX_FORMULAS = 32


class Model:
    """Observations at steps n = 0 … N-1, whose distribution depends on unknown parameters.

    Each formula is text, a number or a SymPy expression. Symbols are matched by name and are
    real; every name that is not unknown is known.

    Parameters
    ----------
    unknown
        The parameters to be estimated.
    mean
        The mean at step ``n``. A list gives several independent observations a step.
    variance
        The variance at step ``n``: one for all observations, or a list. A complex variance is
        the total of both parts. Poisson counts take none.
    covariance
        In place of a variance, the covariance of steps ``n`` and ``m``.
    family
        The name of the distribution, such as ``"gaussian"``, ``"complex-gaussian"`` (circular) or
        ``"poisson"``. Or a table, with that under ``name`` and a formula for each parameter.
    quantities
        Functions of the unknowns, which are bounded too.
    values
        Default values.
    prior_std
        For an unknown, the standard deviation of Gaussian prior information on it.
    units
        The units that the formulas take parameters and quantities in. A value that carries
        another is converted, and a study wraps the errors of angles.
    name, description
        What to call the model, and a sentence on it.
    """

    @sympy_defaults()
    def __init__(
        self,
        *,
        unknown: Sequence["str | sp.Symbol"],
        mean: "Formula | Sequence[Formula] | None" = None,
        variance: "Formula | Sequence[Formula] | None" = None,
        covariance: "Formula | None" = None,
        family: str | Mapping[str, Any] = "gaussian",
        quantities: Mapping[str, Formula] | None = None,
        values: Mapping[str, float | str] | None = None,
        prior_std: Mapping[str, Formula] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "model",
        description: str = "",
    ) -> None:
        self.name, self.description = name, description
        written: dict[str, Any] = {"name": family} if isinstance(family, str) else dict(family)
        self._family = find_family(written.pop("name", "gaussian"))
        self.family = self._family.name
        self._symbols: dict[str, sp.Symbol] = {"N": N}
        self.unknown = tuple(self._declare(str(item), "unknown") for item in _listed(unknown))
        for key, formulas in (("mean", mean), ("variance", variance)):
            if formulas is not None and written.setdefault(key, formulas) is not formulas:
                raise InputError(f"{key} is given twice, beside [family] and under it. Keep one.")
        self._parameters = self._read_parameters(written, correlated=covariance is not None)
        self.mean = self._parameters.get("mean", ())
        self.variance = self._parameters.get("variance", ())
        self.covariance = None
        if covariance is not None:
            self.covariance = self._read(covariance, "covariance", n, m)
        self.quantities = {
            str(label): self._read(formula, f"quantities.{label}")
            for label, formula in (quantities or {}).items()
        }
        self.prior_std = {
            self._unknown(label, "prior_std"): self._read(formula, f"prior_std.{label}")
            for label, formula in (prior_std or {}).items()
        }
        self._check_shape()
        self._check_unknowns()
        self.units = {
            resolve(str(label), [*self._names, *self.quantities], "units: there is no"): unit
            for label, unit in (units or {}).items()
        }
        self.values = {}
        self._written_values: dict[str, object] = {}  # with their units, for warnings about them
        for label, value in (values or {}).items():
            key = resolve(str(label), self._names, "values: the model never uses")
            self.values[key] = parse_value(value, f"values.{key}", unit_of(key, self.units))
            self._written_values[key] = value

    def __repr__(self) -> str:
        fields = {
            "family": self.family,
            "unknown": list(self.unknown),
            **{key: list(formulas) for key, formulas in self._parameters.items()},
            "covariance": self.covariance,
            "quantities": self.quantities,
            "prior_std": self.prior_std,
            "values": self.values,
            "units": self.units,
        }
        return f"Model({', '.join(f'{k}={as_text(v)}' for k, v in fields.items() if v)})"

    @property
    def _names(self) -> list[str]:
        return [symbol.name for symbol in self._symbols.values()]

    def _declare(self, name: str, where: str) -> sp.Symbol:
        if not is_name(name) or spell(name) in ("n", "N", "pi"):
            raise InputError(f"{where}: {name!r} cannot name a parameter. Choose another name.")
        return self._symbols.setdefault(spell(name), sp.Symbol(name.strip(), real=True))

    def _unknown(self, name: object, where: str) -> sp.Symbol:
        names = [symbol.name for symbol in self.unknown]
        return self._symbols[spell(resolve(str(name), names, f"{where}: there is no unknown"))]

    def _read(self, formula: Formula, where: str, *indices: sp.Symbol) -> sp.Expr:
        def symbol(name: str) -> sp.Symbol:
            given = {index.name: index for index in (N, *indices)}
            if spell(name) == "n" and n not in indices:
                raise InputError(f"{where} cannot depend on the step n. Use N or a number.")
            return given[spell(name)] if spell(name) in given else self._declare(name, where)

        if indices and "pi" in spell(as_text(formula)):
            with_stand_ins = read_formula(
                formula, where, lambda name: symbol(name).xreplace(AS_REAL)
            )
            if (careful := keeping_limits(with_stand_ins)) is not None:
                return careful
        return read_formula(formula, where, symbol)

    def _read_list(self, formulas: Any, where: str) -> tuple[sp.Expr, ...]:
        listed = _listed(formulas)
        if not 1 <= len(listed) <= MAX_FORMULAS:
            raise InputError(f"{where} must have 1 to {MAX_FORMULAS} formulas.")
        return tuple(self._read(formula, where, n) for formula in listed)

    def _read_parameters(
        self, written: Mapping[str, Any], correlated: bool
    ) -> dict[str, tuple[sp.Expr, ...]]:
        """Return, for each of the family's parameters, a formula for each observation of a step."""
        family, replaced = self._family, self._family.covariance_replaces
        for key in written:
            if key not in family.parameters:
                raise InputError(family.advice_on(key))
        if correlated and replaced is None:
            raise InputError(family.advice_on("covariance"))
        if replaced is not None and (replaced in written) == correlated:
            raise InputError('Give either a variance or a covariance, as in variance = "sigma^2".')
        for key in family.parameters:
            if key not in written and key != replaced:
                raise InputError(f"'{key}' is missing. Add it.")
        read = {k: self._read_list(written[k], k) for k in family.parameters if k in written}
        leading, count = next(iter(read)), max(map(len, read.values()))
        for key, formulas in read.items():
            if len(formulas) not in (1, count):
                raise InputError(f"Give one {key}, or one for each formula of the {leading}.")
        if correlated and count > 1:
            raise InputError("A covariance goes with one observation a step. Give one mean.")
        return {key: formulas * (count // len(formulas)) for key, formulas in read.items()}

    def _check_shape(self) -> None:
        correlated = self.covariance is not None
        if correlated and "m" in self._symbols:
            raise InputError("With a covariance, m is the second step. Rename the parameter m.")
        real = [*self.variance, *self.quantities.values(), *self.prior_std.values()]
        if any(formula.has(sp.I) for formula in real):
            raise InputError("Variances, quantities and priors are real. Remove the 1j.")
        if self._family.real_parts == 1 and any(f.has(sp.I) for f in distribution(self)):
            raise InputError('The model is complex. Set family = "complex-gaussian".')
        if len(self.quantities) > MAX_FORMULAS:
            raise InputError(f"A model may have {MAX_FORMULAS} quantities. Remove some.")
        for label in self.quantities:
            if spell(label) in self._symbols or not label.strip():
                raise InputError(
                    f"quantities: '{label}' is empty or also a name in a formula. Rename it, "
                    "or write its formula out where it is used."
                )

    def _check_unknowns(self) -> None:
        if not 1 <= len(set(self.unknown)) == len(self.unknown) <= MAX_UNKNOWNS:
            raise InputError(f"unknown must list 1 to {MAX_UNKNOWNS} names, each once.")
        used = {symbol for formula in distribution(self) for symbol in formula.free_symbols}
        for symbol in self.unknown:
            if symbol not in used:
                others = sorted(s.name for s in used - {n, m, N, *self.unknown})
                hint = f" {suggest(symbol.name, others)}" if others else ""
                raise InputError(
                    f"The model never uses the unknown '{symbol}'. Use it or remove it.{hint}"
                )
        for formula in (*distribution(self), *self.quantities.values()):
            for jump in formula.atoms(*JUMPS):
                if jump.has(*self.unknown):
                    raise InputError(
                        f"{as_text(jump)} jumps as an unknown varies, so no Cramér–Rao bound "
                        f"holds. {ADVICE_ON_JUMPS}"
                    )
        for symbol, std in self.prior_std.items():
            if std.has(*self.unknown):
                raise InputError(f"prior_std.{symbol} depends on an unknown. Use known names.")

    def _reduced(self, known: Iterable[str], *, prior: bool = True) -> Self:
        fixed = {self._unknown(name, "known") for name in known}
        if len(fixed) == len(self.unknown):
            raise InputError("Every unknown is taken as known. Leave at least one.")
        reduced = copy.copy(self)
        reduced.unknown = tuple(symbol for symbol in self.unknown if symbol not in fixed)
        reduced.prior_std = {s: v for s, v in self.prior_std.items() if prior and s not in fixed}
        return reduced


def parameters(model: Model) -> dict[str, sp.Symbol]:
    """Return every symbol that can take a value, N included, by name."""
    return {symbol.name: symbol for symbol in model._symbols.values()}


def written_values(model: Model) -> dict[str, object]:
    """Return the default values as they were written, units included."""
    return model._written_values


def distribution(model: Model) -> list[sp.Expr]:
    """Return the formulas that decide how the observations are distributed."""
    formulas = [formula for listed in model._parameters.values() for formula in listed]
    return formulas if model.covariance is None else [*formulas, model.covariance]


def family_of(model: Model) -> Family:
    """Return the distribution of one observation."""
    return model._family


def observations(model: Model) -> list[Observation]:
    """Return the observations of one step. With a covariance, they have no variance."""
    by_observation = zip(*model._parameters.values(), strict=True)
    return [dict(zip(model._parameters, formulas, strict=True)) for formulas in by_observation]


def constraints(model: Model) -> list[tuple[Constraint, sp.Expr, sp.Expr]]:
    """Return each of the family's constraints, with the formula that it is on and its margin."""
    family = model._family
    found = (
        (
            constraint,
            observation[constraint.key],
            family.substituted(constraint.margin, observation),
        )
        for observation in observations(model)
        for constraint in family.constraints
        if constraint.key in observation
    )
    return list(dict.fromkeys(found))


def targets(model: Model) -> dict[str, sp.Expr]:
    """Return all that gets a bound: the unknowns, then the quantities."""
    return {**{symbol.name: symbol for symbol in model.unknown}, **model.quantities}


def with_known(model: Model, known: Iterable[str], *, prior: bool = True) -> Model:
    """Return the model with some unknowns taken as known, and with or without its prior."""
    return model._reduced(known, prior=prior)


@sympy_defaults()
def read_formula(formula: Formula, where: str, symbol: Callable[[str], sp.Expr]) -> sp.Expr:
    """Turn text, a number or a SymPy expression into an expression in our own symbols."""
    if isinstance(formula, str):
        expression = parse(formula, where, symbol)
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
    for part in sp.preorder_traversal(expression):
        if part.is_Atom or part.func in (sp.Add, sp.Mul, sp.Pow, *NUMERIC):
            continue
        raise InputError(f"{where} needs {part.func}, which is not supported. Rewrite it.")
    return expression


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | sp.MatrixBase) else [value]
