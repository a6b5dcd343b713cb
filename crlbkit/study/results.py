"""A study's results as arrays, and as the CSV files of its folder."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.escapes import csv_text
from crlbkit.core.tables import Printable, Table, distinct
from crlbkit.study import store

RESULTS = "results.json"
DB = 10 / math.log(10)

_DOUBTFUL_SHARE = 0.1  # of the trials, or of the mean bound


class Results(Printable):
    """What a study measured.

    Arrays of statistics are shaped (point, estimator, quantity), and bounds (point, quantity).
    With two swept values, the second varies fastest. What does not apply is NaN.

    Attributes
    ----------
    folder
        Where the report is.
    points
        Each swept value at each point.
    estimators, quantities
        The labels along those axes.
    trials, failures
        The number of trials at each point, and how many gave no number. The statistics are
        of the others.
    mse, mse_se, bias, bias_se
        Mean squared error and bias, in the model's units, with their Monte Carlo standard errors.
    bound, bound_unwrapped
        The model's own bound, and for the sawtooth the paper's; means over any random values.
    efficiency
        ``bound / mse``.
    trusted
        False at the points where the bound is not to be trusted.
    gross_rate, coverage
        The share of gross errors, and of stated 95% intervals that hold the truth.
    seconds
        The mean time of an estimate, shaped (point, estimator).
    """

    def __init__(self, stored: Mapping[str, Any], folder: Path) -> None:
        self._stored, self.folder = stored, folder
        study = stored["study"]
        grids = np.meshgrid(*study["sweep"].values(), indexing="ij")
        self.points: dict[str, FloatArray] = {
            k: g.ravel() * 1.0 for k, g in zip(study["sweep"], grids, strict=True)
        }
        self.estimators: tuple[str, ...] = tuple(entry["label"] for entry in study["estimators"])
        self.quantities: tuple[str, ...] = tuple(stored["quantities"])
        self.trials: int = study["trials"]
        self._sums = sums = {k: np.array(v, dtype=np.float64) for k, v in stored["tallies"].items()}
        count, squares, fourths = (
            np.einsum("peeq->peq", sums[k]) for k in ("count", "squares", "fourths")
        )
        self.failures = (self.trials - count).astype(np.int64)
        with np.errstate(all="ignore"):
            self.mse: FloatArray = squares / count
            self.bias: FloatArray = sums["errors"] / count
            self.mse_se = _standard_error(self.mse, fourths / count, count)
            self.bias_se = _standard_error(self.bias, self.mse, count)
            self.bound: FloatArray = sums["bound"] / self.trials
            self.bound_unwrapped: FloatArray = sums["bound_unwrapped"] / self.trials
            finite = np.where(np.isfinite(self.bound), self.bound, np.nan)[:, None]
            self.efficiency: FloatArray = finite / self.mse
            self.gross_rate: FloatArray = sums["gross"] / count + 0 * finite
            self.coverage: FloatArray = sums["covered"] / sums["intervals"]
            self.seconds: FloatArray = sums["seconds"] / sums["timed"]
            heavy = (sums["doubtful_bound"] >= _DOUBTFUL_SHARE * sums["bound"]).any(axis=1)
        self.trusted: BoolArray = ~(
            (sums["doubtful"] >= _DOUBTFUL_SHARE * self.trials) | heavy & (sums["doubtful"] > 0)
        )

    def compare(self, first: str, second: str) -> tuple[FloatArray, FloatArray]:
        """Return by how many dB the MSE of ``first`` exceeds that of ``second``, and its error.

        Both are shaped (point, quantity). Only trials on which both gave a number count, and
        since both saw the same records, much of the Monte Carlo error cancels.
        """
        for label in {first, second} - {*self.estimators}:
            raise InputError(f"There is no estimator '{label}'. {suggest(label, self.estimators)}")
        a, b = self.estimators.index(first), self.estimators.index(second)
        count, squares, fourths, cross = (
            self._sums[k] for k in ("count", "squares", "fourths", "cross")
        )
        n, top, bottom = count[:, a, b], squares[:, a, b], squares[:, b, a]
        with np.errstate(all="ignore"):
            spread = (
                fourths[:, a, b] / top**2
                + fourths[:, b, a] / bottom**2
                - 2 * cross[:, a, b] / (top * bottom)
            )
            return DB * np.log(top / bottom), DB * np.sqrt(np.maximum(spread, 0) * n / (n - 1))

    @property
    def findings(self) -> tuple[str, ...]:
        """What the results show, in plain sentences."""
        from crlbkit.study.findings import findings

        return tuple(findings(self))

    @property
    def passed(self) -> bool:
        """Whether every formula was verified, every requirement met and every estimator ran."""
        from crlbkit.study.judging import always_failing, checks, requirements

        return (
            not always_failing(self)
            and all(check.passed for check in checks(self))
            and all(met for _, met, _ in requirements(self))
        )

    def _blocks(self) -> list[str | Table]:
        return [*self.findings, f"The report is {self.folder / 'index.html'}"]


def _standard_error(mean: FloatArray, mean_square: FloatArray, count: FloatArray) -> FloatArray:
    variance = mean_square - mean**2
    variance[variance < 1e-13 * mean_square] = 0  # nothing but rounding
    return np.sqrt(variance / np.where(count > 1, count - 1, np.nan))


def load_results(folder: str | Path) -> Results:
    """Load the results that `report` stored in a folder."""
    path = Path(folder) / RESULTS
    if not path.is_file():
        raise InputError(f"{folder} holds no finished results. Run its study first.")
    stored = store.read_json(path)
    try:
        return Results(stored, Path(folder))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged. Run the study again.") from None


def csv_files(results: Results) -> dict[str, str]:
    """Return the folder's CSV files. All but ``times.csv`` are the same on every run."""
    r = results
    main = {
        "trials": np.full_like(r.failures, r.trials),
        **{name: getattr(r, name) for name in ("failures", "mse", "mse_se", "bias", "bias_se")},
        **{name: getattr(r, name)[:, None] for name in ("bound", "bound_unwrapped")},
        "efficiency": r.efficiency,
    }
    more = {
        "gross_rate": r.gross_rate,
        "coverage": r.coverage,
        "bound_trusted": r.trusted[:, None, None] * 1,
    }
    pairs = list(itertools.combinations(r.estimators, 2))
    compared = np.array([r.compare(*pair) for pair in pairs]).reshape(len(pairs), 2, *r.bound.shape)
    each = [(name,) for name in r.estimators]
    return {
        "results.csv": csv_text(_rows(r, ["estimator"], each, r.quantities, main)),
        "diagnostics.csv": csv_text(_rows(r, ["estimator"], each, r.quantities, more)),
        "comparisons.csv": csv_text(
            _rows(
                r,
                ["estimator", "against"],
                pairs,
                r.quantities,
                dict(
                    zip(
                        ("mse_ratio_db", "mse_ratio_db_se"),
                        compared.transpose(1, 2, 0, 3),
                        strict=True,
                    )
                ),
            )
        ),
        "times.csv": csv_text(_rows(r, ["estimator"], each, (), {"seconds": r.seconds[..., None]})),
    }


def _rows(
    results: Results,
    keys: list[str],
    labels: list[Any],
    quantities: tuple[str, ...],
    columns: Mapping[str, Any],
) -> Iterator[list[Any]]:
    header = [*keys, "quantity", *columns] if quantities else [*keys, *columns]
    yield [*distinct(results.points, header, "swept_"), *header]
    shape = (len(results.trusted), len(labels), len(quantities) or 1)
    full = [np.broadcast_to(column, shape) for column in columns.values()]
    for p, e, q in np.ndindex(shape):
        swept = [int(v[p]) if name == "N" else float(v[p]) for name, v in results.points.items()]
        cells = (column[p, e, q].item() for column in full)
        yield [
            *swept,
            *labels[e],
            *quantities[q : q + 1],
            *(c if math.isfinite(c) else None for c in cells),
        ]
