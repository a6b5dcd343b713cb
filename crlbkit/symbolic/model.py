"""A statistical model: what is observed at each step, and what is unknown."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve, spell
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.units import parse_value, unit_of
from crlbkit.families.family import Constraint, Family, Irregularity, Observation
from crlbkit.families.registry import find_family
from crlbkit.symbolic import model_rules as rules
from crlbkit.symbolic.data_table import Data, DataTable, read_table
from crlbkit.symbolic.nodes import DataColumn
from crlbkit.symbolic.noise_processes import NoiseProcesses, read_noise
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.reader import Formula, FormulaReader
from crlbkit.symbolic.steps import m, n
from crlbkit.symbolic.unknown_ranges import read_ranges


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
    noise
        In place of either, a sum of processes: the variance of a step of ``white``,
        ``random_walk`` and ``integrated_random_walk``, and under ``ar1`` a table with a
        ``variance`` and a ``coefficient``.
    family
        The name of the distribution, such as ``"gaussian"``, ``"complex-gaussian"`` (circular) or
        ``"poisson"``. Or a table, with that under ``name`` and a formula for each parameter.
    define
        Named parts of formulas. Each may use the others.
    data
        Known values that differ from step to step: a list for each name, or the path of a file
        with a column for each. N is then the number of rows, unless a smaller one is given.
    repeats
        How many independent copies of the whole record there are.
    quantities
        Functions of the unknowns, which are bounded too. Each may use the others.
    totals
        For each name, the unknowns and quantities whose variances add up to it.
    values
        Default values.
    prior_std
        For an unknown, the standard deviation of Gaussian prior information on it.
    ranges
        For an unknown, ``[low, high]``: where it may lie. The Ziv–Zakai bound takes it to be
        uniform there, and ``global-ml`` searches there. The Cramér–Rao bound does not use it.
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
        define: Mapping[str, Formula] | None = None,
        data: "Data | None" = None,
        repeats: "Formula | None" = None,
        totals: Mapping[str, Sequence[str]] | None = None,
        noise: Mapping[str, Any] | None = None,
        ranges: Mapping[str, Sequence[float | str]] | None = None,
    ) -> None:
        self.name, self.description = name, description
        self._written: dict[str, Any] = {
            "unknown": unknown,
            "mean": mean,
            "variance": variance,
            "covariance": covariance,
            "noise": noise,
            "family": family,
            "quantities": {str(label): formula for label, formula in (quantities or {}).items()},
            "values": values or {},
            "prior_std": prior_std or {},
            "units": units or {},
            "define": define or {},
            "repeats": repeats,
            "totals": totals or {},
            "ranges": {} if ranges is None else ranges,
        }
        table = None if data is None else read_table(data)
        self._reader = reader = FormulaReader(
            define or {}, self._written["quantities"], table, units or {}
        )
        self.unknown = tuple(reader.declare(str(item), "unknown") for item in _listed(unknown))
        self._read_formulas()
        reader.read_unused(correlated=self.covariance is not None)
        self._check()
        self._totals = self._read_totals()
        self._read_units_and_values(table)
        unknown_names = [symbol.name for symbol in self.unknown]
        self.ranges = read_ranges(self._written["ranges"], unknown_names, self.units)
        reader.close()

    def _read_formulas(self) -> None:
        keys, reader = self._written, self._reader
        family = keys["family"]
        written: dict[str, Any] = {"name": family} if isinstance(family, str) else dict(family)
        self._family = find_family(written.pop("name", "gaussian"))
        self.family = self._family.name
        for key in ("mean", "variance"):
            if keys[key] is not None and written.setdefault(key, keys[key]) is not keys[key]:
                raise InputError(f"{key} is given twice, beside [family] and under it. Keep one.")
        correlated = keys["covariance"] is not None or keys["noise"] is not None
        if keys["noise"] is not None:
            rules.check_beside_noise(
                self._family,
                len(_listed(written.get("mean"))),
                has_other_noise="variance" in written or keys["covariance"] is not None,
            )
        self._parameters = self._read_parameters(written, correlated=correlated)
        self.mean = self._parameters.get("mean", ())
        self.variance = self._parameters.get("variance", ())
        self.covariance = None
        if keys["covariance"] is not None:
            self.covariance = reader.read(keys["covariance"], "covariance", n, m)
        self._noise = None if keys["noise"] is None else read_noise(keys["noise"], reader.read)
        if self._noise is not None:
            self.covariance = self._noise.covariance
        self.quantities = {label: reader.read_quantity(label) for label in keys["quantities"]}
        self.prior_std = {
            self._unknown(label, "prior_std"): reader.read(formula, f"prior_std.{label}")
            for label, formula in keys["prior_std"].items()
        }
        self._repeats = None if keys["repeats"] is None else reader.read(keys["repeats"], "repeats")

    def _read_totals(self) -> dict[str, tuple[str, ...]]:
        names = list(targets(self))
        totals: dict[str, tuple[str, ...]] = {}
        for label, parts in self._written["totals"].items():
            where = f"totals.{label}"
            if not label.strip() or spell(label) in map(spell, [*names, *self._symbols, *totals]):
                raise InputError(f"totals: '{label}' is empty or the name of something else too.")
            found = tuple(resolve(str(p), names, f"{where}: there is no") for p in _listed(parts))
            if not found or len(set(found)) < len(found):
                raise InputError(f"{where} must list unknowns or quantities, each once.")
            totals[label] = found
        return totals

    def _read_units_and_values(self, table: DataTable | None) -> None:
        columns = [column.name for column in self._reader.columns.values()]
        named = [*self._names, *self.quantities, *self._totals, *columns]
        self.units = {
            resolve(str(label), named, "units: there is no"): unit
            for label, unit in self._written["units"].items()
        }
        for label, parts in self._totals.items():
            stated = list(dict.fromkeys(self.units[k] for k in (label, *parts) if k in self.units))
            if len(stated) > 1:
                raise InputError(f"totals.{label} would mix {listing(stated)}. Use one unit.")
            if stated:
                self.units[label] = stated[0]
        self.values = {}
        self._written_values = dict(self._reader.examples)  # with units, for warnings about them
        if table is not None:
            if not columns:
                raise InputError(
                    f"No formula uses a column of {table.origin}, which has "
                    f"{listing(table.columns)}. Use one of these names, or remove the data."
                )
            self.values["N"] = float(table.rows)
        for label, value in self._written["values"].items():
            if spell(str(label)) in (*self._reader.columns, *self._reader.definitions):
                raise InputError(f"values: '{label}' is a column or a definition too. Keep one.")
            key = resolve(str(label), self._names, "values: the model never uses")
            self.values[key] = parse_value(value, f"values.{key}", unit_of(key, self.units))
            self._written_values[key] = value

    def __repr__(self) -> str:
        fields = {
            "family": self.family,
            "unknown": list(self.unknown),
            **{key: list(formulas) for key, formulas in self._parameters.items()},
            **self._family.settings(),
            "covariance": self.covariance,
            "quantities": self.quantities,
            "prior_std": self.prior_std,
            "repeats": self._repeats,
            "totals": self._totals,
            "data": {column.name: column.digest[:16] for column in data_columns(self)},
            "values": self.values,
            "units": self.units,
            "ranges": self.ranges,
        }
        return f"Model({', '.join(f'{k}={as_text(v)}' for k, v in fields.items() if v)})"

    @property
    def _names(self) -> list[str]:
        return [symbol.name for symbol in self._symbols.values()]

    @property
    def _symbols(self) -> dict[str, sp.Symbol]:
        return self._reader.symbols

    def _unknown(self, name: object, where: str) -> sp.Symbol:
        names = [symbol.name for symbol in self.unknown]
        return self._symbols[spell(resolve(str(name), names, f"{where}: there is no unknown"))]

    def _read_list(self, formulas: Any, where: str) -> tuple[sp.Expr, ...]:
        listed = _listed(formulas)
        if not 1 <= len(listed) <= rules.MAX_FORMULAS:
            raise InputError(f"{where} must have 1 to {rules.MAX_FORMULAS} formulas.")
        return tuple(self._reader.read(formula, where, n) for formula in listed)

    def _read_parameters(
        self, written: Mapping[str, Any], correlated: bool
    ) -> dict[str, tuple[sp.Expr, ...]]:
        """Return, for each of the family's parameters, a formula for each observation of a step."""
        self._family, written = self._family.configured(written, self._reader.read_density)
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
        leading = "mean" if "mean" in read else max(read, key=lambda key: len(read[key]))
        count = max(map(len, read.values()))
        for key, formulas in read.items():
            if len(formulas) not in (1, count):
                raise InputError(f"Give one {key}, or one for each formula of the {leading}.")
        if correlated and count > 1:
            raise InputError("A covariance goes with one observation a step. Give one mean.")
        return {key: formulas * (count // len(formulas)) for key, formulas in read.items()}

    def _check(self) -> None:
        observed, symbols = distribution(self), self._symbols
        if self.covariance is not None and "m" in symbols:
            raise InputError(
                "With a covariance or [noise], m is the second step. Rename the parameter m."
            )
        always_real = [*self.variance, *self.quantities.values(), *self.prior_std.values()]
        rules.check_real(self._family, observed, always_real)
        rules.check_quantities(self.quantities, symbols)
        rules.check_unknowns(self.unknown, observed)
        for observation in observations(self):
            self._family.check(observation, self.unknown)
        rules.check_derivatives(observed, self.quantities.values(), self.unknown)
        rules.check_known(self._repeats, self.prior_std, self.unknown)

    def _reduced(self, known: Iterable[str], *, prior: bool = True) -> Self:
        fixed = {self._unknown(name, "known") for name in known}
        if len(fixed) == len(self.unknown):
            raise InputError("Every unknown is taken as known. Leave at least one.")
        reduced = copy.copy(self)
        reduced.unknown = tuple(symbol for symbol in self.unknown if symbol not in fixed)
        reduced.prior_std = {s: v for s, v in self.prior_std.items() if prior and s not in fixed}
        names = {symbol.name for symbol in fixed}
        reduced.ranges = {name: ends for name, ends in self.ranges.items() if name not in names}
        left = {k: tuple(p for p in parts if p not in names) for k, parts in self._totals.items()}
        reduced._totals = {label: parts for label, parts in left.items() if parts}
        return reduced


def parameters(model: Model) -> dict[str, sp.Symbol]:
    """Return every symbol that can take a value, N included, by name."""
    return {symbol.name: symbol for symbol in model._symbols.values()}


def written_values(model: Model) -> dict[str, object]:
    """Return the default values as they were written, units included."""
    return model._written_values


def definition(model: Model) -> str:
    """Return all that defines a model: as it was read, as it was written, and its data's hashes."""
    data = {name: column.digest for name, column in model._reader.columns.items()}
    return repr((model.name, model, model._written, data))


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


def irregularity(model: Model) -> Irregularity | None:
    """Return why the model has no Cramér–Rao bound at any values, or None if it is regular."""
    for observation in observations(model):
        if (found := model._family.irregularity(observation, model.unknown)) is not None:
            return found
    return rules.moving_jump(distribution(model), model.unknown)


def noise_alone(model: Model) -> Model:
    """Return a regular model with this one's covariance: an unknown level, and all else known."""
    level = sp.Symbol("noise.level", real=True)  # which no name in a formula can be
    alone = copy.copy(model)
    alone.unknown, alone.mean, alone._parameters = (level,), (level,), {"mean": (level,)}
    alone.quantities, alone.prior_std, alone._totals = {}, {}, {}
    return alone


def noise_of(model: Model) -> NoiseProcesses | None:
    """Return the processes under ``[noise]``, if the covariance was given as their sum."""
    return model._noise


def has_known_processes(model: Model) -> bool:
    """Tell whether the noise is a sum of processes with no unknown in it, as a filter needs."""
    return model._noise is not None and not model._noise.has(*model.unknown)


def repeats_of(model: Model) -> sp.Expr:
    """Return the number of independent copies of the record."""
    return sp.S.One if model._repeats is None else model._repeats


def is_repeated(model: Model) -> bool:
    """Tell whether the model states its repeats, so that a record has an axis for them."""
    return model._repeats is not None


def totals_of(model: Model) -> dict[str, tuple[str, ...]]:
    """Return, for each total, the targets whose variances add up to it."""
    return model._totals


def data_columns(model: Model) -> list[DataColumn]:
    """Return the columns of data that the formulas use."""
    return list(model._reader.columns.values())


def read_claim(model: Model, formula: Formula, where: str) -> sp.Expr:
    """Read a formula that is claimed of a model, in that model's names."""
    return model._reader.read_claim(formula, where)


def with_data(model: Model, data: Data) -> Model:
    """Return the model with another table of data."""
    return Model(**model._written, data=data, name=model.name, description=model.description)


def with_names(model: Model) -> Model:
    """Return the model with its definitions left `Defined`, for printing and not for numbers."""
    if not model._reader.definitions:
        return model
    named = copy.copy(model)
    named._reader = model._reader.keeping_names()
    named._written = model._written | {"prior_std": {}}
    named._read_formulas()
    named.prior_std = model.prior_std
    return named


def targets(model: Model) -> dict[str, sp.Expr]:
    """Return all that gets a bound: the unknowns, then the quantities."""
    return {**{symbol.name: symbol for symbol in model.unknown}, **model.quantities}


def with_known(model: Model, known: Iterable[str], *, prior: bool = True) -> Model:
    """Return the model with some unknowns taken as known, and with or without its prior."""
    return model._reduced(known, prior=prior)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | sp.MatrixBase) else [value]
