"""The Ziv–Zakai bound of a model, for `bound`, `plan` and studies."""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from crlbkit.bounds.evaluator import (
    BoundEvaluator,
    Evaluation,
    Points,
    Rate,
    count,
    describe,
    distinct_warnings,
    point,
)
from crlbkit.bounds.kinds import ZIV_ZAKAI
from crlbkit.bounds.tabulation import tabulate
from crlbkit.bounds.ziv_zakai.distance import CompiledDistance, Distance
from crlbkit.bounds.ziv_zakai.pairs import Pairs
from crlbkit.bounds.ziv_zakai.refinement import Estimate, bound_on
from crlbkit.bounds.ziv_zakai.valley_filling import Axis
from crlbkit.bounds.ziv_zakai.whitening import compiled
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing
from crlbkit.core.units import format_value, full_turn
from crlbkit.symbolic.distance import DistanceFormula, check_prior
from crlbkit.symbolic.model import Model, data_columns, parameters, repeats_of, targets, totals_of
from crlbkit.symbolic.steps import N

ACCURACY = 5e-3
"""The relative error of quadrature beyond which a bound is lowered by it, with a warning."""

MAX_POINTS = 10_000

_PERIOD_MISMATCH = 1e-3  # so that a range of ±3.14 counts as a full turn
_TRIALS = 8  # values of the unknowns at which a period is tried
_WIDTHS = (1e-100, 1e100)  # within which a squared offset, and its share of 1e-100, are floats


class ZivZakaiEvaluator(BoundEvaluator):
    """The bound for unknowns that are uniform on the model's ranges, or on those given."""

    kind = ZIV_ZAKAI
    whole = True
    has_rates = False
    resolution = 1e-4

    def __init__(
        self, model: Model, ranges: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        formula = DistanceFormula(model)
        if ranges is None:
            check_prior(model)
        self._distance = CompiledDistance(formula)
        self._ranges = {name: (ranges or model.ranges)[name] for name in self._distance.unknown}
        self._varying = ~np.array(formula.shift_invariant)
        self._coefficients = {name: compiled(a) for name, a in formula.linear_targets.items()}
        self._parts = {name: (name,) for name in self._coefficients} | {
            name: parts
            for name, parts in totals_of(model).items()
            if self._coefficients.keys() >= set(parts)
        }
        self.name, self.units, self.names = model.name, model.units, list(parameters(model))
        self.defaults = {k: v for k, v in model.values.items() if k not in self._ranges}
        self.targets = list(self._parts)
        self.needed = self._distance.inputs.union(
            *(a.program.inputs for a in self._coefficients.values())
        )
        formulas = [*model.mean, *model.variance, *targets(model).values(), repeats_of(model)]
        self.accumulates = not any(f.has(N) for f in (*formulas, model.covariance) if f is not None)
        self.max_samples = self._distance.noise.max_samples
        for column in data_columns(model):
            self.extends, self.max_samples = False, min(self.max_samples, len(column.values))
        left_out = [k for k in (*targets(model), *totals_of(model)) if k not in self._parts]
        self.method = self._method(left_out)

    def _method(self, left_out: list[str]) -> str:
        def uniform(name: str) -> str:
            low, high = (format_value(end, self.units.get(name, "")) for end in self._ranges[name])
            return f"{name} uniform from {low} to {high}"

        sentences = [
            "This is the Ziv–Zakai bound on the mean squared error of any estimator, with "
            f"{listing(map(uniform, self._ranges))}. It can lie far below what any attains."
        ]
        if angles := [name for name in self._coefficients if self._turn(name)]:
            sentences.append(f"It holds for the wrapped error of {listing(angles)}.")
        if left_out:
            sentences.append(
                f"It leaves out {listing(left_out)}, since it holds only for linear functions of "
                "the unknowns and their totals."
            )
        return " ".join(sentences)

    def _turn(self, name: str) -> float | None:
        return full_turn(self.units.get(name, ""))

    def restricted(self, wanted: Collection[str]) -> Self:
        """Return an evaluator of these targets alone, since each costs a quadrature of its own."""
        fewer = copy.copy(self)
        fewer.targets = [name for name in self.targets if name in wanted]
        return fewer

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return none: through a threshold, the bound follows no power of N."""
        return {}

    @np.errstate(all="ignore")  # probabilities underflow, and their logarithms are kept
    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        if count(points) > MAX_POINTS:
            raise InputError(f"The Ziv–Zakai bound takes {MAX_POINTS:,} points at most. Use fewer.")
        bounds = {name: np.empty(count(points)) for name in self.targets}
        warnings = {}
        for index in range(count(points)):
            values = {k: v for k, v in point(points, index).items() if k in self.needed}
            found, warnings[index] = self._at(values)
            for name in self.targets:
                bounds[name][index] = sum(found[part] for part in self._parts[name])
        texts = distinct_warnings(points, warnings)
        if unused := [name for name in self._ranges if name in points]:
            texts += (
                f"The value given for {listing(unused)} is not used: the Ziv–Zakai bound averages "
                "over the range of each unknown. To fix one, take it as known.",
            )
        return Evaluation(bounds, texts)

    def _at(self, values: Mapping[str, float]) -> tuple[dict[str, float], list[str]]:
        """Return the bound on each linear quantity that is wanted, and the warnings."""
        pairs = self._pairs(Distance(self._distance, values))
        bounds, warnings = {}, []
        for name in dict.fromkeys(part for k in self.targets for part in self._parts[k]):
            pairs.distance.work = 0
            bounds[name], error = self._estimate(name, pairs, values)
            if error > ACCURACY:
                bounds[name] /= 1 + error
                warnings.append(
                    f"The quadrature for {name} reached its limit of work: its error is estimated "
                    f"at {error:.1%}, and the bound is lowered to allow for that."
                )
        if pairs.distance.blurred:
            warnings.append(
                "The SNR is too high for float64: rounding blurs the distance between nearby "
                "values, so the bound holds but may be looser than it should be."
            )
        return bounds, warnings

    def _pairs(self, distance: Distance) -> Pairs:
        """Lay out the prior, and find the ranges that are a period of the mean."""
        low, high = np.array(list(self._ranges.values())).T
        widths, periods = high - low, np.zeros(len(low))
        # Multiples of √2 less their whole parts: spread evenly, and on no special value.
        trials = low + widths * (
            np.arange(1, _TRIALS * len(low) + 1).reshape(_TRIALS, -1) * 2**0.5 % 1
        )
        for k, name in enumerate(self._ranges):
            for period in (self._turn(name) or 2 * math.pi, widths[k]):
                near = abs(widths[k] / period - 1) < _PERIOD_MISMATCH
                if near and distance.has_period(trials, period * np.eye(len(low))[k]):
                    periods[k] = period
                    break
        return Pairs(distance, low, widths, self._varying, periods)

    def _estimate(self, name: str, pairs: Pairs, values: Mapping[str, float]) -> Estimate:
        coefficients: FloatArray = tabulate(self._coefficients[name], values, (1,))[:, 0]
        width, turn = float(abs(coefficients) @ pairs.widths), self._turn(name)
        if width == 0:
            return Estimate(0.0, 0.0)
        if not _WIDTHS[0] < width < _WIDTHS[1]:
            raise InputError(
                f"The range of {name} is {width:g} wide at {describe(values)}. Keep it from "
                f"{_WIDTHS[0]:g} to {_WIDTHS[1]:g}, by other values or units."
            )
        # An offset that wraps changes the quantity by a period. Only an angle's error ignores that.
        moved = coefficients != 0
        wraps = moved.sum() == 1 and math.isclose(abs(coefficients) @ pairs.periods, turn or np.nan)
        if not wraps:
            pairs = replace(pairs, periods=np.where(moved, 0.0, pairs.periods))
        return bound_on(pairs, coefficients, Axis.of(width, turn, wraps=bool(wraps)))
