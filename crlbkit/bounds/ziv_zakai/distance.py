"""The distance d(θ, θ + δ) as numbers, at many pairs at once.

There are three routes: a triangular factor for a linear mean, the closed form of the sum over n,
and the sum itself. Each distance is raised by its rounding error, which can only lower the bound.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import OutOfReachError, describe
from crlbkit.bounds.tabulation import BLOCK, failed, in_float64, mend, tabulate
from crlbkit.bounds.ziv_zakai.whitening import Noise, compiled
from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.numeric.program import Program
from crlbkit.symbolic.distance import DistanceFormula
from crlbkit.symbolic.steps import N

MAX_WORK = 10**10
"""The operations on array entries that one quantity may take at one point: about half a minute."""

_ACCURACY = (
    1e-4  # of a distance, or its share of one over 1; Q(d/2) is then as good where it counts
)
_BLURRED, _UNRESOLVED = 1e-3, 0.1  # such errors, at which the bound is warned of and refused
_BALL_WORK = 3000  # operations on array entries that take as long as one on a ball
_FEWEST_PAIRS = 200  # about what the simplest bound takes, so that a hopeless one is not begun
_PAIR_WORK = 20  # operations that each pair costs besides its distance
_PERIOD_TOLERANCE = 1e-7  # of the mean's swing: above the rounding of a phase of 1e7 turns


_TOO_MUCH_WORK = (
    f"The Ziv–Zakai bound would take over {MAX_WORK:.0e} operations here, which is the limit. Use "
    "a smaller N or narrower ranges, or take some unknowns as known."
)


class CompiledDistance:
    """A model's `DistanceFormula`, ready for any values."""

    def __init__(self, formula: DistanceFormula) -> None:
        model = formula.model
        self.unknown = [symbol.name for symbol in model.unknown]
        self.offsets = [symbol.name for symbol in formula.offsets]
        self.noise, self.factor = Noise(model), compiled([formula.factor])
        self.differences = compiled(formula.differences)
        self.slopes = self.closed = None
        if formula.slopes is not None:
            self.slopes = compiled(slope for row in formula.slopes for slope in row)
        elif formula.closed is not None:
            # Algebra can cancel a 0/0 whose denominator holds N, as for a tone on a DFT bin.
            hidden = [part for part in formula.closed.denominators if part.has(N)]
            self.closed = Program([formula.closed.value, *hidden])
        used = (self.differences if self.slopes is None else self.slopes).program.inputs
        self.inputs = {"N", *used, *self.noise.inputs, *self.factor.program.inputs}
        self.inputs -= {"n", *self.unknown, *self.offsets}


class Distance:
    """The distance at given known values.

    Attributes
    ----------
    work
        The operations spent so far.
    blurred
        Whether rounding has raised a distance by enough to loosen the bound.
    """

    def __init__(self, formulas: CompiledDistance, values: Mapping[str, float]) -> None:
        self._formulas, self._values = formulas, values
        self.work, self.blurred = 0.0, False
        factor = tabulate(formulas.factor, values, (1,)).item()
        if not 0 < factor < np.inf:
            raise InputError(f"The repeats at {describe(values)} must be positive. Change them.")
        self._scale, self._whitening = factor**0.5, formulas.noise.at(values)
        self._steps = np.arange(values["N"])
        program = formulas.differences.program
        self._sum_work = values["N"] * (program.operations + program.size * self._whitening.work)
        self._triangle = None if formulas.slopes is None else self._triangular_factor()
        only_summed = formulas.slopes is None and formulas.closed is None
        if only_summed and _FEWEST_PAIRS * self._sum_work > MAX_WORK:
            raise OutOfReachError(_TOO_MUCH_WORK)

    def __call__(self, places: FloatArray, offsets: FloatArray) -> FloatArray:
        """Return d for each row θ of ``places`` and δ of ``offsets``."""
        self._spend(_PAIR_WORK * len(places))
        if self._triangle is not None:
            rounding = len(self._steps) ** 0.5 * ROUNDING * abs(offsets) @ abs(self._triangle.T)
            return self._raised(_lengths(offsets @ self._triangle.T), _lengths(rounding))
        distances, closed = np.full(len(places), np.nan), self._formulas.closed
        if closed is not None and closed.operations < self._sum_work:
            self._spend(closed.operations * len(places))
            for first in range(0, len(places), BLOCK):
                rows = slice(first, first + BLOCK)
                distances[rows] = self._in_closed_form(closed, places[rows], offsets[rows])
        left = np.flatnonzero(np.isnan(distances))
        self._spend(self._sum_work * len(left))
        at_once = max(1, BLOCK // len(self._steps))
        for first in range(0, len(left), at_once):
            chosen = left[first : first + at_once]
            distances[chosen] = self._summed(places[chosen], offsets[chosen])
        return distances

    def has_period(self, places: FloatArray, shift: FloatArray) -> bool:
        """Tell whether a shift of the unknowns leaves the mean as it is, at each of the places."""
        if self._triangle is not None:
            return False
        for place in places:
            whole, part = (abs(self._change(place, k * shift)).max() for k in (1, 0.5**0.5))
            if not whole < _PERIOD_TOLERANCE * part:
                return False
        return True

    def _change(self, place: FloatArray, offset: FloatArray) -> Any:
        """Return the change in the mean for one pair, in plain float64."""
        changes = self._formulas.differences.program(self._at(place[None], offset[None]))
        return np.concatenate([np.ravel(change) for change in changes])

    def _with_limits(self, places: FloatArray, offsets: FloatArray) -> Any:
        """Return the changes in the mean, in ball arithmetic wherever float64 gives no number."""
        formulas, values = self._formulas.differences, self._at(places, offsets)
        table = in_float64(formulas, values, np.ones((len(places), len(self._steps)), dtype=bool))
        gaps = failed(table)
        self._spend(_BALL_WORK * formulas.program.operations * int(gaps.sum()))
        mend(table, formulas, values, gaps)
        return table

    def _spend(self, work: float) -> None:
        self.work += work
        if self.work > MAX_WORK:
            raise OutOfReachError(_TOO_MUCH_WORK)

    def _at(self, places: FloatArray, offsets: FloatArray) -> dict[str, Any]:
        """Return all values by name, with a column for each unknown and each offset."""
        names = [*self._formulas.unknown, *self._formulas.offsets]
        columns = np.concatenate([places.T, offsets.T])[:, :, None].copy()
        return {**self._values, **dict(zip(names, columns, strict=True)), "n": self._steps}

    def _triangular_factor(self) -> FloatArray:
        """Return R, with d = |Rδ|, from the QR factorisation of the whitened slopes."""
        assert self._formulas.slopes is not None
        size, count = len(self._steps), len(self._formulas.unknown)
        slopes = tabulate(self._formulas.slopes, {**self._values, "n": self._steps}, (size,))
        if not np.isfinite(slopes).all():
            raise _undefined(describe(self._values))
        rows = self._whitening.apply(slopes.reshape(-1, count, size))
        rows = rows.swapaxes(1, 2).reshape(-1, count)
        if np.iscomplexobj(rows):
            rows = np.concatenate([rows.real, rows.imag])
        return np.asarray(self._scale * np.linalg.qr(rows, mode="r"))

    def _in_closed_form(self, closed: Program, places: FloatArray, offsets: FloatArray) -> Any:
        """Return NaN where the closed form reads 0/0, or has cancelled too far."""
        total, *denominators = closed.rounded(self._at(places, offsets))
        low = self._scale * np.sqrt(np.maximum(total.value.real - total.error, 0))
        high = self._scale * np.sqrt(total.value.real + total.error)
        accurate = high - low < _ACCURACY * np.maximum(low, 1)
        for denominator in denominators:
            accurate = accurate & (denominator.value > 2 * denominator.error)
        return np.ravel(np.where(accurate, high, np.nan))

    def _summed(self, places: FloatArray, offsets: FloatArray) -> FloatArray:
        values, shape = self._at(places, offsets), (len(places), len(self._steps))
        results = self._formulas.differences.program.rounded(values)
        changes = np.array([np.broadcast_to(result.value, shape) for result in results])
        errors = np.array([np.broadcast_to(result.error, shape) for result in results])
        if not np.isfinite(changes.sum() + errors.sum()):  # a 0/0 may have a limit
            self._check_defined(places, offsets, changes)
            changes, errors = self._with_limits(places, offsets)
        if not np.isfinite(changes).all():
            raise _undefined(describe(self._values))
        distances = _lengths(_lengths(self._whitening.apply(changes)).T)
        rounding = _lengths(
            _lengths(np.broadcast_to(errors * self._whitening.gain, changes.shape)).T
        )
        return self._raised(self._scale * distances, self._scale * rounding)

    def _check_defined(self, places: FloatArray, offsets: FloatArray, changes: Any) -> None:
        """Refuse at the first pair that float64 fails at, if that has no limit either."""
        for row in np.flatnonzero(~np.isfinite(changes).all(axis=(0, 2)))[:1]:
            if not np.isfinite(self._with_limits(places[[row]], offsets[[row]]).value).all():
                first, second = (
                    describe(dict(zip(self._formulas.unknown, place, strict=True)))
                    for place in (places[row], places[row] + offsets[row])
                )
                raise _undefined(f"{first} or at {second}, with {describe(self._values)}")

    def _raised(self, distances: FloatArray, rounding: FloatArray) -> FloatArray:
        worst = (rounding / np.maximum(distances, 1)).max(initial=0.0)
        if not worst < _UNRESOLVED:
            raise OutOfReachError(
                f"The SNR at {describe(self._values)} is too high for the Ziv–Zakai bound: float64 "
                "cannot tell the means of nearby values apart. Use the Cramér–Rao bound."
            )
        self.blurred |= bool(worst > _BLURRED)
        return distances + rounding


def _lengths(vectors: Any) -> FloatArray:
    """Return the Euclidean length along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...k,...k->...", vectors, vectors.conj()).real))


def _undefined(where: str) -> InputError:
    return InputError(
        f"The mean is undefined or too large at {where}. Change the values, or keep the "
        "ranges to where the model holds."
    )
