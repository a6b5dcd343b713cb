"""A study's statistics, from its stored sums."""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.study.named_bound import CRAMER_RAO, NamedBound, named_bound
from crlbkit.study.stored import StoredResults, Sums

DB = 10 / math.log(10)
"""Decibels for each unit of a natural logarithm: 10·log₁₀(x) = DB · ln(x)."""

# A point is not trusted if the trials whose bound is in doubt make up this share of its trials, or
# of its mean bound. With a smaller share, a rare unlucky draw of the truth would shade the point.
_DOUBTFUL_SHARE = 0.1
# A variance under this share of the mean square is only the rounding of their difference.
_ROUNDING_SHARE = 1e-13


class Statistics:
    """What findings, tables and figures are made from. `Results` describes the arrays.

    With the errors e of the n trials in which an estimator gave a number::

        mse  = Σ e² / n        mse_se  = √((Σ e⁴ / n − mse²) / (n − 1))
        bias = Σ e / n         bias_se = √((mse − bias²) / (n − 1))
        efficiency = bound / mse

    The standard errors are those of a mean of independent trials. The bound is the mean over all
    trials, the failed ones included.

    Attributes
    ----------
    stored
        All that the result folder holds.
    bounds
        By its column, each named bound's mean over the trials.
    total_trials
        The number of trials at all points together.
    """

    def __init__(self, stored: StoredResults) -> None:
        self.stored = stored
        study, sums = stored.study, stored.sums
        grids = np.meshgrid(*study["sweep"].values(), indexing="ij")
        self.points: dict[str, FloatArray] = {
            name: grid.ravel() * 1.0 for name, grid in zip(study["sweep"], grids, strict=True)
        }
        self.estimators: tuple[str, ...] = tuple(entry["label"] for entry in study["estimators"])
        self.quantities: tuple[str, ...] = tuple(stored.quantities)
        self.trials: int = study["trials"]
        self.total_trials = self.trials * len(sums.count)
        # An estimator paired with itself has the sums over all trials in which it gave a number.
        count, squares, fourths = (
            np.einsum("peeq->peq", paired) for paired in (sums.count, sums.squares, sums.fourths)
        )
        self.failures = (self.trials - count).astype(np.int64)
        with np.errstate(all="ignore"):
            self.mse: FloatArray = squares / count
            self.bias: FloatArray = sums.errors / count
            self.mse_se = _standard_error(self.mse, fourths / count, count)
            self.bias_se = _standard_error(self.bias, self.mse, count)
            self.bounds = {column: total / self.trials for column, total in sums.bounds.items()}
            self.bound: FloatArray = self.bounds[CRAMER_RAO.column]
            has_bound = np.isfinite(self.bound)[:, None]
            self.efficiency: FloatArray = (
                np.where(has_bound, self.bound[:, None], np.nan) / self.mse
            )
            self.gross_rate: FloatArray = np.where(has_bound, sums.gross / count, np.nan)
            self.coverage: FloatArray = sums.covered / sums.intervals
            self.seconds: FloatArray = sums.seconds / sums.timed
            self.trusted = _trusted(sums, self.trials)

    def compare(self, first: str, second: str) -> tuple[FloatArray, FloatArray]:
        """Return 10·log₁₀ of the ratio of two MSEs on the same records, and its standard error.

        Let a and b be the two squared errors in each of the n trials in which both estimators gave
        a number. The delta method for the logarithm of a ratio of paired means gives::

            Var ln(Σa / Σb) ≈ n / (n − 1) · (Σa² / (Σa)² + Σb² / (Σb)² − 2 Σab / (Σa · Σb))

        The last term is what cancels because both saw the same records.
        """
        for label in {first, second} - {*self.estimators}:
            raise InputError(f"There is no estimator '{label}'. {suggest(label, self.estimators)}")
        a, b = self.estimators.index(first), self.estimators.index(second)
        sums = self.stored.sums
        n, sum_a, sum_b = sums.count[:, a, b], sums.squares[:, a, b], sums.squares[:, b, a]
        with np.errstate(all="ignore"):
            variance = (
                sums.fourths[:, a, b] / sum_a**2
                + sums.fourths[:, b, a] / sum_b**2
                - 2 * sums.cross[:, a, b] / (sum_a * sum_b)
            )
            return DB * np.log(sum_a / sum_b), DB * np.sqrt(np.maximum(variance, 0) * n / (n - 1))

    @property
    def excess_db(self) -> FloatArray:
        """How far each MSE lies above the bound: 10·log₁₀(MSE / bound)."""
        with np.errstate(all="ignore"):
            return -DB * np.log(self.efficiency)

    def unit(self, name: str) -> str:
        """Return the unit of a value or a quantity."""
        return str(self.stored.units.get(name, ""))

    def always_failing(self) -> list[int]:
        """Return the estimators that gave no number in any trial."""
        return np.flatnonzero((self.failures == self.trials).all(axis=(0, 2))).tolist()

    def other_bounds(self) -> list[NamedBound]:
        """Return the bounds that the study has beside the Cramér–Rao bound."""
        present = (column for column, mean in self.bounds.items() if not np.isnan(mean).all())
        return [named_bound(column) for column in present if column != CRAMER_RAO.column]


def _trusted(sums: Sums, trials: int) -> BoolArray:
    """Mark the points at which few trials, with little of the mean bound, have a doubtful bound."""
    many_trials = sums.doubtful >= _DOUBTFUL_SHARE * trials
    much_of_bound = sums.doubtful_bound >= _DOUBTFUL_SHARE * sums.bounds[CRAMER_RAO.column]
    return np.asarray(~(many_trials | (much_of_bound.any(axis=1) & (sums.doubtful > 0))))


def _standard_error(mean: FloatArray, mean_square: FloatArray, count: FloatArray) -> FloatArray:
    """Return the standard error of a mean of ``count`` values; NaN for fewer than two."""
    variance = mean_square - mean**2
    variance[variance < _ROUNDING_SHARE * mean_square] = 0
    return np.sqrt(variance / np.where(count > 1, count - 1, np.nan))
