"""Maximum likelihood for any model, by Fisher scoring from a given start."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.arrays import FloatArray
from crlbkit.core.names import resolve
from crlbkit.core.units import parse_value, unit_of
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas

_MAX_STEPS = 500


@dataclass(frozen=True)
class Estimate:
    """The unknowns at a maximum, and the inverse of the Fisher matrix there."""

    values: dict[str, float]
    covariance: FloatArray


class Likelihood:
    """A model's likelihood. Records are flat: all steps of one observation, then the next's."""

    def __init__(self, evaluator: ModelEvaluator) -> None:
        information, model = evaluator.information, evaluator.information.model
        self._unknown = [symbol.name for symbol in model.unknown]
        self._units = evaluator.units
        self._counts, self._correlated = model.family == "poisson", model.covariance is not None
        self._parts = 2 if model.family == "complex-gaussian" else 1
        spreads = [model.covariance] if self._correlated else model.variance or model.mean
        self._mean, self._spread = self._formulas(model.mean), self._formulas(spreads)
        # All derivatives of the first formula, then those of the next.
        self._mean_slopes, self._spread_slopes = (
            self._formulas(slope for formula in formulas for slope in information.gradient(formula))
            for formulas in (model.mean, spreads)
        )
        self._count_rows = evaluator.sum.rows
        self._spread_inputs = self._spread.program.inputs
        self._spread_varies = bool(self._spread_inputs & {*self._unknown})
        steps = {"n", "m"} if self._correlated else {"n"}
        self.inputs = (self._mean.program.inputs | self._spread_inputs) - steps
        self._last_factor: tuple[Sequence[float], Any] = ((math.nan,), None)

    def _formulas(self, expressions: Iterable[sp.Expr]) -> Formulas:
        return Formulas(Program(expressions), self._unknown)

    @staticmethod
    def _by_step(formulas: Formulas, values: Mapping[str, float]) -> Any:
        n = np.arange(values["N"], dtype=np.float64)
        return tabulate(formulas, {**values, "n": n}, n.shape)

    @staticmethod
    def _by_pair(formulas: Formulas, values: Mapping[str, float]) -> Any:
        n = np.arange(values["N"], dtype=np.float64)
        return tabulate(formulas, {**values, "n": n[:, None], "m": n}, (len(n), len(n)))

    def _slopes(self, formulas: Formulas, values: Mapping[str, float]) -> Any:
        """Return derivatives with a row for each unknown, and a column for each sample."""
        table = self._by_step(formulas, values)
        return np.hstack(table.reshape(-1, len(self._unknown), table.shape[-1]))

    def _count_slopes(self, values: Mapping[str, float]) -> Any:
        """As `_slopes`, over the root of each mean count, with the bound's limit where it is 0."""
        n = np.arange(values["N"], dtype=np.float64)
        live = np.ones(len(n), dtype=bool)
        return np.hstack(
            [r.in_float64({**values, "n": n}, live, None).value for r in self._count_rows]
        )

    def moments(self, values: Mapping[str, float]) -> tuple[Any, Any]:
        """Return the means, and the variances or else the covariance's Cholesky factor."""
        mean = self._by_step(self._mean, values).ravel()
        if not self._correlated:
            return mean, self._by_step(self._spread, values).ravel()
        key = [values[name] for name in sorted({"N"} | self._spread_inputs - {"n", "m"})]
        known_key, factor = self._last_factor
        if key != known_key:
            factor = linalg.cholesky(self._by_pair(self._spread, values)[0], lower=True)
            self._last_factor = key, factor
        return mean, factor

    def _whiten(self, spread: Any, columns: Any) -> Any:
        if self._correlated:
            return linalg.solve_triangular(spread, columns, lower=True, check_finite=False)
        if self._counts:  # a count of mean 0 is 0, and (y - mean)/sqrt(mean) tends to 0 with it
            spread = np.where(spread == 0, 1.0, spread)
        return (columns.T / np.sqrt(spread)).T

    def _height(self, y: Any, values: Mapping[str, float]) -> float:
        """Return the log-likelihood, less a constant; NaN or -inf where the model does not hold."""
        try:
            mean, spread = self.moments(values)
        except ValueError:  # the covariance is not positive definite
            return -math.inf
        if self._counts:
            logs = y * np.log(np.where(y > 0, mean, 1) / np.maximum(y, 1))
            return float((logs + y - mean).sum()) if mean.min() >= 0 else -math.inf
        log_size = (
            2 * np.log(spread.diagonal().real).sum() if self._correlated else np.log(spread).sum()
        )
        return float(
            -self._parts / 2 * (np.linalg.norm(self._whiten(spread, y - mean)) ** 2 + log_size)
        )

    def _score(self, y: Any, values: Mapping[str, float]) -> tuple[FloatArray, FloatArray]:
        """Return the log-likelihood's gradient and the Fisher matrix."""
        mean, spread = self.moments(values)
        residual = self._whiten(spread, y - mean)
        if self._counts:
            slopes = self._count_slopes(values).T
        else:
            slopes = self._whiten(spread, self._slopes(self._mean_slopes, values).T)
        score, fisher = slopes.conj().T @ residual, slopes.conj().T @ slopes
        if self._spread_varies and not self._counts:
            if self._correlated:
                halves = (
                    self._whiten(spread, d) for d in self._by_pair(self._spread_slopes, values)
                )
                rows = np.array([self._whiten(spread, half.conj().T).ravel() for half in halves])
                excess = (np.outer(residual, residual.conj()) - np.eye(len(y))).ravel()
            else:
                rows = self._slopes(self._spread_slopes, values) / spread
                excess = abs(residual) ** 2 - 1
            score, fisher = score + rows.conj() @ excess / 2, fisher + rows.conj() @ rows.T / 2
        return self._parts * score.real, self._parts * fisher.real

    def maximise(
        self,
        truth: Mapping[str, float],
        y: Any,
        _: object,
        *,
        start: Mapping[str, float] | None = None,
    ) -> Estimate:
        """Climb from the truth, or from ``start`` for the unknowns it names, to a maximum."""
        values, y = dict(truth), y.T.ravel()
        for name, value in (start or {}).items():
            unknown = resolve(name, self._unknown, "start: there is no unknown")
            values[unknown] = parse_value(value, name, unit_of(unknown, self._units))
        with np.errstate(all="ignore"):
            height = self._height(y, values)
            for _step in range(_MAX_STEPS):
                score, fisher = self._score(y, values)
                sizes = np.sqrt(fisher.diagonal())
                scale = np.outer(*[1 / np.where(sizes > 0, sizes, 1)] * 2)
                # The damping holds still whatever the data cannot fix.
                covariance = np.linalg.inv(fisher * scale + 1e-13 * np.eye(len(score))) * scale
                step = covariance @ score
                while (gain := step @ score) > 1e-7:
                    trial = values | {
                        k: values[k] + d for k, d in zip(self._unknown, step, strict=True)
                    }
                    if (new_height := self._height(y, trial)) > height + gain / 10:
                        values, height = trial, new_height
                        break
                    step /= 2
                else:
                    if not (math.isfinite(height) and math.isfinite(gain)):
                        break
                    return Estimate(
                        {name: float(values[name]) for name in self._unknown}, covariance
                    )
        raise ArithmeticError("the search for the likelihood's maximum did not converge")
