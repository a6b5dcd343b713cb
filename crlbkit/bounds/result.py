"""A bound at given values, as the user gets it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation, Matrices, Points, Rate
from crlbkit.bounds.matrices import Evaluated, keep_for_matrices, matrices_at
from crlbkit.bounds.values import read_values
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value, squared

_MAX_PRINTED_ROWS = 1000
_MAX_POWER = 20  # a variance that changes faster with N is exponential, and no power describes it


@dataclass(frozen=True, repr=False, eq=False)
class Bound(Printable):
    """Lower bounds on the variance of any unbiased estimator.

    With ``kind="ziv-zakai"`` they are on any estimator's mean squared error, and right to 0.5%.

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
    _evaluated: Evaluated | None = None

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

    @property
    def unknown(self) -> list[str]:
        """The names of the rows and columns of `fisher` and `covariance`."""
        return list(self._evaluator.unknown)

    @property
    def fisher(self) -> FloatArray:
        """The Fisher matrix of the unknowns, priors included, on the last two axes."""
        return self._as_given(self._matrices[0].fisher)

    @property
    def covariance(self) -> FloatArray:
        """The inverse of the Fisher matrix, on the last two axes. Its diagonal is `variance`.

        An entry is right to 1e-6 of the root of the product of its two variances. It is NaN if
        one of those is not finite, or with a `RuntimeWarning` if rounding leaves it in doubt.
        """
        return self._as_given(self._matrices[0].covariance)

    @cached_property
    @sympy_defaults()
    def _matrices(self) -> tuple[Matrices, tuple[str, ...]]:
        """The matrices at each point, and their warnings. They are computed when first read."""
        return matrices_at(self._evaluator, self._evaluated)

    def _as_given(self, matrices: FloatArray) -> FloatArray:
        """Give matrices the shape of the values, and issue their warnings."""
        for text in self._matrices[1]:
            warnings.warn(text, RuntimeWarning, stacklevel=3)
        return matrices.reshape(*_shape(self), *matrices.shape[1:])

    @cached_property
    @sympy_defaults()
    def rates(self) -> dict[str, Rate]:
        """How each finite variance falls with N. Empty where the values were arrays."""
        finite = {k: v for k, v in self.variance.items() if np.ndim(v) == 0 and 0 < v < math.inf}
        rates = self._evaluator.rates(self.values) if finite else {}
        if finite.keys() - rates.keys() and self._evaluator.extends and self._evaluator.has_rates:
            rates = self._measured_rates() | rates
        return {name: rates[name] for name in finite if name in rates}

    def _measured_rates(self) -> dict[str, Rate]:
        """Fit variance = c·Nᵖ through this N and another, M: p = ln(v(M)/v(N)) / ln(M/N)."""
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
            if abs(slope) < _MAX_POWER
        }

    def _blocks(self) -> list[str | Table]:
        return [*summary(self), *(f"Warning: {warning}" for warning in self.warnings)]


def _shape(result: Bound) -> tuple[int, ...]:
    return tuple(np.shape(next(iter(result.variance.values()))))


def columns(result: Bound) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
    """Return the swept values and the variances, flattened to one entry a point."""
    shape = _shape(result)
    swept = {k: np.broadcast_to(v, shape).ravel() for k, v in result.values.items() if np.ndim(v)}
    return swept, {name: np.ravel(variance) for name, variance in result.variance.items()}


def summary(result: Bound) -> list[str | Table]:
    """Lay a bound out for reading, without its warnings."""
    swept, variances = columns(result)
    fixed = ", ".join(
        f"{name} = {_value_text(result, name, value)}"
        for name, value in result.values.items()
        if name not in swept
    )
    tables = _sweep_table(result, swept, variances) if swept else [_point_table(result)]
    return [f"{result._evaluator.name}: {fixed}", *tables, result.method]


def _point_table(result: Bound) -> Table:
    units = result.units
    rows = [
        [
            name,
            _bound_text(result, variance, squared(units[name])),
            _bound_text(result, variance**0.5, units[name]),
            str(result.rates.get(name, "")),
        ]
        for name, variance in result.variance.items()
    ]
    if not result._evaluator.has_rates:
        return Table(["quantity", "variance", "std"], [row[:-1] for row in rows], "lrr")
    return Table(["quantity", "variance", "std", "variance as N grows"], rows, "lrr")


def _sweep_table(
    result: Bound, swept: Mapping[str, FloatArray], variances: Mapping[str, FloatArray]
) -> list[str | Table]:
    """Return a row of standard deviations for each point, and a note if some are left out."""
    units, total = result.units, len(next(iter(swept.values())))
    rows = [
        [_value_text(result, name, values[point]) for name, values in swept.items()]
        + [_bound_text(result, math.sqrt(v[point]), units[name]) for name, v in variances.items()]
        for point in range(min(total, _MAX_PRINTED_ROWS))
    ]
    header = [*swept, *(f"std {name}" for name in variances)]
    table = Table(header, rows, "r" * len(header))
    return [table, f"… and {total - len(rows):,} more points."] if total > len(rows) else [table]


def _value_text(result: Bound, name: str, value: float) -> str:
    return f"{value:.15g}" if name == "N" else format_value(value, result.units[name], 6)


def _bound_text(result: Bound, value: float, unit: str) -> str:
    if math.isfinite(value):
        return format_value(value, unit)
    if value > 0:
        return "unbounded"
    return "no number" if result._error else "no bound"


def evaluate(evaluator: BoundEvaluator, given: Mapping[str, object]) -> Bound:
    """Return the bound at values of any form: numbers, text with units, ranges or arrays."""
    values = read_values(evaluator, given)
    shape = np.broadcast_shapes(*(array.shape for array in values.values()))
    points = {
        k: (v if v.size == 1 else np.broadcast_to(v, shape)).ravel() for k, v in values.items()
    }
    found = evaluator.evaluate(points)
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
        warnings=found.warnings + _separate_experiments(evaluator, points, found),
        _evaluator=evaluator,
        _error={name: shaped(error) for name, error in found.error.items()},
        _evaluated=keep_for_matrices(points, found.variance),
    )


def _separate_experiments(
    evaluator: BoundEvaluator, points: Points, found: Evaluation
) -> tuple[str, ...]:
    """Point to ``[data]`` if a list of values may have been meant as the steps of one record."""
    swept = [name for name, array in points.items() if len(array) > 1 and name != "N"]
    if not (evaluator.takes_data and swept and found.warnings):  # what is unbounded has a warning
        return ()
    if not np.isinf([found.variance[name] for name in evaluator.unknown]).any(axis=0).all():
        return ()
    return (
        "Every point leaves an unknown unbounded. Each point is a separate experiment, with one "
        f"value of {listing(swept)} at all its steps. Values that differ from step to step go in "
        "the model's [data] table.",
    )
