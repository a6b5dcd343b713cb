"""The bounds of `slope-noise-line` and `unwrapped`, from generated code."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation, Points, Rate
from crlbkit.clocksync import link
from crlbkit.clocksync.link import LINE_DEFAULTS
from crlbkit.core.arrays import CANCELLATION, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.generated import line, unwrapped

_Generated = Callable[..., dict[str, FloatArray]]


def call(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call a generated function with those of the values that it takes."""
    code = function.__code__
    with np.errstate(all="ignore"):
        return function(*(values[name] for name in code.co_varnames[: code.co_argcount]))


def _in_range(function: _Generated, points: Points) -> dict[str, FloatArray] | None:
    """Return generated bounds, or None if a step leaves float64's range or a bound is 0."""
    code = function.__code__
    try:
        with np.errstate(all="raise"):
            found = function(*(points[name] for name in code.co_varnames[: code.co_argcount]))
    except FloatingPointError:
        return None
    return found if all(variance.min() > 0 for variance in found.values()) else None


def _cancels(points: Points) -> bool:
    """Tell whether ``sigma1 + slope*sigma2`` loses too many digits at any point."""
    if min(points[name].min() for name in ("sigma1", "slope", "sigma2")) >= 0:
        return False
    growth = points["slope"] * points["sigma2"]
    return bool((abs(points["sigma1"] + growth) < CANCELLATION * abs(growth)).any())


def _rates(
    function: _Generated, powers: Mapping[str, int], values: Mapping[str, float]
) -> dict[str, Rate]:
    terms: dict[str, list[tuple[float, float]]] = {}
    for key, coefficient in call(function, values).items():
        terms.setdefault(key.split()[0], []).append((float(coefficient), powers[key]))
    return {name: Rate(tuple(found)) for name, found in terms.items()}


class LineEvaluator(BoundEvaluator):
    """The line whose noise grows with its slope."""

    def __init__(self) -> None:
        self.name, self.defaults, self.units = "slope-noise-line", LINE_DEFAULTS, {}
        self.names = self.needed = ["N", *LINE_DEFAULTS]
        self.targets = ["offset", "slope"]
        self.method = "The Fisher matrix and the bounds are in closed form."
        self.whole, self.min_samples = False, 2

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        if not _cancels(points) and (found := _in_range(line.bounds, points)):
            return Evaluation(found)
        from crlbkit.clocksync.symbolic.line_model import LINE
        from crlbkit.providers.formula_model import model_evaluator

        return model_evaluator(LINE, ()).evaluate(points)

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates."""
        return _rates(line.rates, line.RATES_POWERS, values)


class UnwrappedEvaluator(BoundEvaluator):
    """The link with its wraps removed: distance with the phase known, and the reverse."""

    def __init__(self, known: Sequence[str] = ()) -> None:
        self.name, self.defaults = "unwrapped", link.DEFAULTS
        self.units = link.UNITS | {"round_trip": "s"}
        self.names = self.needed = ["N", *link.UNITS]
        quantities = [*link.QUANTITIES, "round_trip"]
        fixed = {resolve(name, quantities, "known: there is no unknown") for name in known}
        if fixed & {"distance", "round_trip"}:
            fixed |= {"distance", "round_trip"}
        self.targets = [name for name in quantities if name not in fixed]
        if not self.targets:
            raise InputError("Every unknown is taken as known. Leave at least one.")
        self._alone = "frequency_offset" in fixed or self.targets == ["frequency_offset"]
        self.method = (
            "In closed form, for the link with its wraps removed: distance and round trip with "
            "the phase known, and phase with the distance known. It does not bound estimators "
            "that see the wraps; the model 'sawtooth' does."
        ) + (f" Taken as known: {listing(known)}." if known else "")
        self.whole, self.min_samples = False, 2

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        link.check_values(points)
        found = _in_range(unwrapped.bounds_alone if self._alone else unwrapped.bounds, points)
        if found is None:
            raise InputError(
                "The noise is zero or out of float64's range, so no bound exists. "
                "Give a finite SNR."
            )
        return Evaluation({name: found[name] for name in self.targets})

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates."""
        if self._alone:
            return _rates(unwrapped.rates_alone, unwrapped.RATES_ALONE_POWERS, values)
        return _rates(unwrapped.rates, unwrapped.RATES_POWERS, values)
