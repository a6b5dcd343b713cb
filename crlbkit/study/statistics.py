"""A study's statistics, from its stored sums."""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.study.named_bound import CRAMER_RAO, NamedBound, named_bound
from crlbkit.study.stored import StoredResults

DB = 10 / math.log(10)

_DOUBTFUL_SHARE = 0.1  # of the trials, or of the mean bound


class Statistics:
    """What findings, tables and figures are made from. `Results` describes the arrays.

    Attributes
    ----------
    stored
        All that the result folder holds.
    bounds
        By its column, each named bound's mean over the trials.
    """

    def __init__(self, stored: StoredResults) -> None:
        self.stored, study, sums = stored, stored.study, stored.tallies
        grids = np.meshgrid(*study["sweep"].values(), indexing="ij")
        self.points: dict[str, FloatArray] = {
            k: g.ravel() * 1.0 for k, g in zip(study["sweep"], grids, strict=True)
        }
        self.estimators: tuple[str, ...] = tuple(entry["label"] for entry in study["estimators"])
        self.quantities: tuple[str, ...] = tuple(stored.quantities)
        self.trials: int = study["trials"]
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
            finite = np.where(np.isfinite(self.bound), self.bound, np.nan)[:, None]
            self.efficiency: FloatArray = finite / self.mse
            self.gross_rate: FloatArray = sums.gross / count + 0 * finite
            self.coverage: FloatArray = sums.covered / sums.intervals
            self.seconds: FloatArray = sums.seconds / sums.timed
            heavy = (sums.doubtful_bound >= _DOUBTFUL_SHARE * sums.bounds[CRAMER_RAO.column]).any(
                axis=1
            )
        self.trusted: BoolArray = ~(
            (sums.doubtful >= _DOUBTFUL_SHARE * self.trials) | heavy & (sums.doubtful > 0)
        )

    def compare(self, first: str, second: str) -> tuple[FloatArray, FloatArray]:
        """See `Results.compare`."""
        for label in {first, second} - {*self.estimators}:
            raise InputError(f"There is no estimator '{label}'. {suggest(label, self.estimators)}")
        a, b = self.estimators.index(first), self.estimators.index(second)
        sums = self.stored.tallies
        count, squares, fourths, cross = sums.count, sums.squares, sums.fourths, sums.cross
        n, top, bottom = count[:, a, b], squares[:, a, b], squares[:, b, a]
        with np.errstate(all="ignore"):
            spread = (
                fourths[:, a, b] / top**2
                + fourths[:, b, a] / bottom**2
                - 2 * cross[:, a, b] / (top * bottom)
            )
            return DB * np.log(top / bottom), DB * np.sqrt(np.maximum(spread, 0) * n / (n - 1))

    def other_bounds(self) -> list[NamedBound]:
        """Return the bounds that the study has beside the Cramér–Rao bound."""
        present = (column for column, mean in self.bounds.items() if not np.isnan(mean).all())
        return [named_bound(column) for column in present if column != CRAMER_RAO.column]


def _standard_error(mean: FloatArray, mean_square: FloatArray, count: FloatArray) -> FloatArray:
    variance = mean_square - mean**2
    variance[variance < 1e-13 * mean_square] = 0  # nothing but rounding
    return np.sqrt(variance / np.where(count > 1, count - 1, np.nan))
