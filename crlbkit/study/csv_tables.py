"""A study's statistics as CSV."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crlbkit.applications import NAMED_BOUNDS
from crlbkit.core.escapes import csv_text
from crlbkit.core.tables import distinct
from crlbkit.study.named_bound import BAYES
from crlbkit.study.statistics import Statistics

_RELEASED_COLUMNS = [
    *"trials failures mse mse_se bias bias_se bound".split(),
    *list(NAMED_BOUNDS)[:1],
    *"efficiency bound_bayes bound_bayes_se bound_ziv_zakai mse_cv mse_cv_se".split(),
]
"""Those of results.csv, which keep their places. Any other bound comes after them."""


def csv_files(results: Statistics) -> dict[str, str]:
    """Return the folder's CSV files. All but ``times.csv`` are the same on every run."""
    columns = {
        "trials": np.full_like(results.failures, results.trials),
        "failures": results.failures,
        "mse": results.mse,
        "mse_se": results.mse_se,
        "bias": results.bias,
        "bias_se": results.bias_se,
        "efficiency": results.efficiency,
        **{column: results.bounds[column][:, None] for column in results.stored.sums.bounds},
    }
    if BAYES.column in columns:
        columns["bound_bayes_se"] = results.bound_bayes_se[:, None]
    if results.stored.sums.control:
        columns |= {"mse_cv": results.mse_cv, "mse_cv_se": results.mse_cv_se}
    # A folder that is drawn again keeps the columns that it had.
    main = {name: columns[name] for name in _RELEASED_COLUMNS if name in columns} | columns
    diagnostics = {
        "gross_rate": results.gross_rate,
        "coverage": results.coverage,
        "bound_trusted": results.trusted[:, None, None].astype(int),
    }
    pairs = list(itertools.combinations(results.estimators, 2))
    ratio_db, ratio_db_se = np.empty((2, len(results.trusted), len(pairs), len(results.quantities)))
    for index, pair in enumerate(pairs):
        ratio_db[:, index], ratio_db_se[:, index] = results.compare(*pair)
    comparisons = {"mse_ratio_db": ratio_db, "mse_ratio_db_se": ratio_db_se}

    each, quantities = [(label,) for label in results.estimators], results.quantities
    rows = {
        "results.csv": _rows(results, ["estimator"], each, quantities, main),
        "diagnostics.csv": _rows(results, ["estimator"], each, quantities, diagnostics),
        "comparisons.csv": _rows(results, ["estimator", "against"], pairs, quantities, comparisons),
        "times.csv": _rows(
            results, ["estimator"], each, (), {"seconds": results.seconds[..., None]}
        ),
    }
    return {name: csv_text(table) for name, table in rows.items()}


def _rows(
    results: Statistics,
    keys: list[str],
    labels: list[Any],
    quantities: tuple[str, ...],
    columns: Mapping[str, Any],
) -> Iterator[list[Any]]:
    """Yield a header, and a row for each point, label and quantity.

    A label has a cell under each of ``keys``. Each column broadcasts to (point, label, quantity).
    """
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
