"""Linear maps that turn a model's noise into white noise of variance 1."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.evaluator import describe
from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.errors import InputError
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.model import Model, noise_of

MAX_SUMMED = 10**7
MAX_CORRELATED = 2000

_FILTER_WORK = 20  # operations on arrays that take as long as a step of the Kalman filter
_PRODUCTS_AN_OPERATION = 30  # of a matrix product, in the time of one operation on arrays
_MAX_CONDITION = 1e12  # of a covariance; past it, whitening in float64 keeps under four digits


@dataclass(frozen=True)
class Whitening:
    """The map at given values.

    Attributes
    ----------
    apply
        It takes and returns an array shaped (observation, record, step).
    gain
        About how much it magnifies a rounding error. It broadcasts against such an array.
    work
        Its operations for each sample.
    """

    apply: Callable[[Any], Any]
    gain: Any
    work: float


def compiled(expressions: Iterable[sp.Expr]) -> Formulas:
    """Return expressions, ready to be tabulated."""
    return Formulas(Program(expressions), ())


class Noise:
    """A model's variances, covariance or noise processes, none of which holds an unknown."""

    def __init__(self, model: Model) -> None:
        self.max_samples = MAX_SUMMED
        if (processes := noise_of(model)) is not None:
            self._formulas, self._whitening = compiled(processes.formulas), self._filter
            self._margins = [
                (compiled([margin]), strict, subject, demand)
                for subject, _, margin, strict, demand in processes.requirements
            ]
        elif model.covariance is not None:
            self._formulas, self._whitening = compiled([model.covariance]), self._cholesky
            self.max_samples = MAX_CORRELATED
        else:
            self._formulas, self._whitening = compiled(model.variance), self._scaling
        steps = {"n"} if model.covariance is None else {"n", "m"}
        self.inputs = self._formulas.program.inputs - steps

    def at(self, values: Mapping[str, float]) -> Whitening:
        """Return the map, or refuse values at which the noise is no distribution."""
        return self._whitening(values)

    def _scaling(self, values: Mapping[str, float]) -> Whitening:
        steps = np.arange(values["N"] if "n" in self._formulas.program.inputs else 1.0)
        variances = tabulate(self._formulas, {**values, "n": steps}, steps.shape).real
        if not ((variances > 0) & (variances < np.inf)).all():
            raise InputError(
                f"The variance must be positive and finite, and at {describe(values)} it is not. "
                "Change the values."
            )
        weights = variances[:, None, :] ** -0.5
        return Whitening(lambda records: records * weights, weights, 1)

    def _cholesky(self, values: Mapping[str, float]) -> Whitening:
        steps = np.arange(values["N"])
        pairs = {**values, "n": steps[:, None], "m": steps}
        (covariance,) = tabulate(self._formulas, pairs, (len(steps),) * 2)
        refusal = InputError(
            f"The covariance at {describe(values)} is not symmetric and positive definite, or too "
            "near singular for float64. Check its formula, or add white noise."
        )
        tolerance = abs(covariance).max() / _MAX_CONDITION
        if not abs(covariance - covariance.conj().T).max() <= tolerance:
            raise refusal
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            raise refusal from None
        gain = np.linalg.norm(inverse, axis=0)
        if not (gain**2 * covariance.diagonal().real).max() < _MAX_CONDITION:
            raise refusal
        work = 1 + len(steps) / _PRODUCTS_AN_OPERATION
        return Whitening(lambda records: records @ inverse.T, gain, work)

    def _filter(self, values: Mapping[str, float]) -> Whitening:
        from crlbkit.bounds.long_records.kalman import KalmanFilter  # which alone needs numba
        from crlbkit.bounds.long_records.state_space import Levels

        for formula, strict, subject, demand in self._margins:
            margin = tabulate(formula, values, (1,)).item()
            if not (margin > 0 if strict else margin >= 0):
                raise InputError(f"{subject} is not allowed at {describe(values)}. {demand}.")
        levels = Levels._make(tabulate(self._formulas, values, (1,))[:, 0])
        if not levels.fit_float64:
            raise InputError(
                f"The noise is beyond the range of float64 at {describe(values)}. Change the "
                "values or their units."
            )

        def apply(records: Any) -> Any:
            if np.iscomplexobj(records):
                return apply(records.real) + 1j * apply(records.imag)
            return KalmanFilter.start(levels, 0, records.shape[1]).whiten(records[0])[0][None]

        return Whitening(apply, float(levels.least_variance) ** -0.5, _FILTER_WORK)
