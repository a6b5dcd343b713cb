"""A bound at given values, as the user gets it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Rate
from crlbkit.bounds.values import read_values
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value, squared

_MAX_PRINTED_ROWS = 1000


@dataclass(frozen=True, repr=False, eq=False)
class Bound(Printable):
    """Lower bounds on the variance of any unbiased estimator.

    Attributes
    ----------
    variance
        For each quantity a float, or an array where the values were arrays. It is infinite
        where the data cannot fix the quantity, and NaN where no bound exists or no digit of it
        could be had. Each is right to 1e-6, unless a warning states another accuracy.
    values
        The values used, defaults included.
    warnings
        Reasons for care, in plain words.
    """

    variance: dict[str, Any]
    values: dict[str, Any]
    warnings: tuple[str, ...]
    _evaluator: BoundEvaluator = field(compare=False)
    _error: dict[str, Any] = field(default_factory=dict)  # as `Evaluation.error`

    @property
    def std(self) -> dict[str, Any]:
        """The square roots of the variances."""
        return {name: variance**0.5 for name, variance in self.variance.items()}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity and value; empty where the model states none."""
        return {
            name: self._evaluator.units.get(name, "") for name in (*self.variance, *self.values)
        }

    @property
    def method(self) -> str:
        """How the numbers came about, and what they assume."""
        return self._evaluator.method

    @cached_property
    @sympy_defaults()
    def rates(self) -> dict[str, Rate]:
        """How each finite variance falls with N. Empty where the values were arrays."""
        finite = {k: v for k, v in self.variance.items() if np.ndim(v) == 0 and 0 < v < math.inf}
        rates = self._evaluator.rates(self.values) if finite else {}
        if finite.keys() - rates.keys():
            rates = self._measured_rates() | rates
        return {name: rates[name] for name in finite if name in rates}

    def _measured_rates(self) -> dict[str, Rate]:
        size = self.values["N"]
        # Near a model's largest N, a longer record would cost far more than the bound itself.
        other = 2 * size if 8 * size <= self._evaluator.max_samples else size // 2
        try:
            found = evaluate(self._evaluator, {**self.values, "N": other})
        except InputError:  # the model may hold only up to this N
            return {}
        if self._error or found._error:
            return {}
        there = found.variance
        slopes = {
            name: math.log(there[name] / here) / math.log(other / size)
            for name, here in self.variance.items()
            if 0 < here < math.inf and 0 < there[name] < math.inf
        }
        return {
            name: Rate(((self.variance[name] / size**slope, slope),), derived=False)
            for name, slope in slopes.items()
            if abs(slope) < 20  # steeper is exponential, and no power describes it
        }

    def _blocks(self) -> list[str | Table]:
        return [*summary(self), *(f"Warning: {warning}" for warning in self.warnings)]


def columns(result: Bound) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
    """Return the swept values and the variances, flattened to one entry a point."""
    shape = np.shape(next(iter(result.variance.values())))
    swept = {k: np.broadcast_to(v, shape).ravel() for k, v in result.values.items() if np.ndim(v)}
    return swept, {name: np.ravel(variance) for name, variance in result.variance.items()}


def summary(result: Bound) -> list[str | Table]:
    """Lay a bound out for reading, without its warnings."""
    units, (swept, variances) = result.units, columns(result)
    fixed = ", ".join(
        f"{name} = {value:.15g}"
        if name == "N"
        else f"{name} = {format_value(value, units[name], 6)}"
        for name, value in result.values.items()
        if name not in swept
    )

    def show(value: float, unit: str) -> str:
        if math.isfinite(value):
            return format_value(value, unit)
        if value > 0:
            return "unbounded"
        return "no number" if result._error else "no bound"

    if swept:
        total = len(next(iter(swept.values())))
        rows = [
            [
                f"{v[i]:.15g}" if k == "N" else format_value(v[i], units[k], 6)
                for k, v in swept.items()
            ]
            + [show(math.sqrt(variance[i]), units[name]) for name, variance in variances.items()]
            for i in range(min(total, _MAX_PRINTED_ROWS))
        ]
        header = [*swept, *(f"std {name}" for name in variances)]
        tables: list[str | Table] = [Table(header, rows, "r" * len(header))]
        if total > len(rows):
            tables.append(f"… and {total - len(rows):,} more points.")
    else:
        rows = [
            [
                name,
                show(v, squared(units[name])),
                show(v**0.5, units[name]),
                str(result.rates.get(name, "")),
            ]
            for name, v in result.variance.items()
        ]
        tables = [Table(["quantity", "variance", "std", "variance as N grows"], rows, "lrr")]
    return [f"{result._evaluator.name}: {fixed}", *tables, result.method]


def evaluate(evaluator: BoundEvaluator, given: Mapping[str, object]) -> Bound:
    """Evaluate a evaluator at values of any form."""
    values = read_values(evaluator, given)
    shape = np.broadcast_shapes(*(array.shape for array in values.values()))
    found = evaluator.evaluate(
        {k: (v if v.size == 1 else np.broadcast_to(v, shape)).ravel() for k, v in values.items()}
    )
    total = math.prod(shape)

    def shaped(flat: FloatArray) -> Any:
        if not shape:
            return float(flat[0])
        return (flat if flat.size == total else np.repeat(flat, total)).reshape(shape)

    return Bound(
        variance={name: shaped(variance) for name, variance in found.variance.items()},
        values={
            k: values[k] if values[k].ndim else float(values[k])
            for k in evaluator.names
            if k in values
        },
        warnings=found.warnings,
        _evaluator=evaluator,
        _error={name: shaped(error) for name, error in found.error.items()},
    )
