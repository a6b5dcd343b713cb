"""A study's statistics, from its stored sums."""

import copy
import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import spell
from crlbkit.study.bayes_limit import BayesLimit
from crlbkit.study.control_variate import controlled_mse
from crlbkit.study.named_bound import (
    BAYES,
    BOUND_COLUMNS,
    CRAMER_RAO,
    LIMITS,
    NamedBound,
    named_bound,
)
from crlbkit.study.stored import StoredEstimator, StoredResults, Sums

DB = 10 / math.log(10)
"""Decibels for each unit of a natural logarithm: 10·log₁₀(x) = DB · ln(x)."""

# A point is not trusted if the trials whose bound is in doubt make up this share of its trials, or
# of its mean bound. With a smaller share, a rare unlucky draw of the truth would shade the point.
_DOUBTFUL_SHARE = 0.1
# A variance under this share of the mean square is only the rounding of their difference.
_ROUNDING_SHARE = 1e-13
# A limit this many times the Cramér–Rao bound, 0.4 dB, counts gross errors that trials may miss.
_THRESHOLD_RATIO = 1.1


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
    bayes
        The Bayes limit with its error and its check, if the study has one.
    sharpened
        Where ``mse_cv``, the MSE with a control variate, is used.
    best_mse, best_mse_se
        That figure there, and the plain one elsewhere: what findings, tables and figures show.
    names
        What findings, tables and legends call each estimator.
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
        self.names = tuple(_shown_name(entry, stored) for entry in study["estimators"])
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
            missing = np.full_like(sums.bounds[CRAMER_RAO.column], np.nan)
            self.bounds = {c: sums.bounds.get(c, missing) / self.trials for c in BOUND_COLUMNS}
            self.bound: FloatArray = self.bounds[CRAMER_RAO.column]
            has_bound = np.isfinite(self.bound)[:, None]
            self.efficiency = np.where(has_bound, self.bound[:, None], np.nan) / self.mse
            self.gross_rate: FloatArray = np.where(has_bound, sums.gross / count, np.nan)
            self.coverage: FloatArray = sums.covered / sums.intervals
            self.seconds: FloatArray = sums.seconds / sums.timed
            self.trusted = _trusted(sums, self.trials)
        self.bayes = BayesLimit(sums, self.trials) if sums.bayes else None
        self.bound_bayes_se = np.full_like(self.bound, np.nan)
        if self.bayes is not None:
            self.bounds[BAYES.column] = self.bayes.value
            self.bound_bayes_se = self.bayes.standard_error
        self.mse_cv, self.mse_cv_se = controlled_mse(sums.control, self.mse_se, self._may_sharpen())
        self.sharpened: BoolArray = np.isfinite(self.mse_cv)
        self.best_mse = np.where(self.sharpened, self.mse_cv, self.mse)
        self.best_mse_se = np.where(self.sharpened, self.mse_cv_se, self.mse_se)

    def plain(self) -> "Statistics":
        """Return the same statistics with no control variate."""
        plain = copy.copy(self)
        plain.sharpened = np.zeros_like(self.sharpened)
        plain.best_mse, plain.best_mse_se = self.mse, self.mse_se
        return plain

    def _may_sharpen(self) -> BoolArray:
        """Mark where the bound is trusted, no limit shows a threshold, and no trial failed.

        Over only the trials that gave a number, the control would not have mean 0.
        """
        regular = self.trusted[:, None] & np.isfinite(self.bound)
        for limit in LIMITS:
            past_threshold = self.bounds[limit.column] > _THRESHOLD_RATIO * self.bound
            regular &= ~past_threshold.any(axis=1, keepdims=True)
        return np.asarray(regular[:, None] & (self.failures == 0))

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

    def efficiency_against(self, bound: NamedBound) -> FloatArray:
        """Return bound / `best_mse`, or NaN where that bound is not finite."""
        mean = self.bounds[bound.column][:, None]
        with np.errstate(all="ignore"):
            return np.asarray(np.where(np.isfinite(mean), mean, np.nan) / self.best_mse)

    def excess_db(self, bound: NamedBound = CRAMER_RAO) -> FloatArray:
        """Return how far each `best_mse` lies above a bound: 10·log₁₀(MSE / bound)."""
        with np.errstate(all="ignore"):
            return -DB * np.log(self.efficiency_against(bound))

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

    def limits(self) -> list[NamedBound]:
        """Return those of them that hold for biased estimators too."""
        return [bound for bound in self.other_bounds() if bound in LIMITS]

    def called(self, bound: NamedBound) -> str:
        """Return a bound's name. Beside a limit, the Cramér–Rao bound is not just the bound."""
        return "Cramér–Rao bound" if bound is CRAMER_RAO and self.limits() else bound.label


def _shown_name(estimator: StoredEstimator, stored: StoredResults) -> str:
    """Return an estimator's label and, if its search starts at the truth, that too."""
    label = estimator["label"]
    if label not in stored.started_at_truth:
        return label
    given = {spell(name) for name in estimator["settings"].get("start") or ()}
    if not given:
        return f"{label} (started at the truth)"
    if given >= set(map(spell, stored.unknown or stored.quantities)):
        return f"{label} (from a given start)"
    return f"{label} (started partly at the truth)"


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
