"""A study's statistics as CSV."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crlbkit.core.escapes import csv_text
from crlbkit.core.tables import distinct
from crlbkit.study.named_bound import BOUND_COLUMNS
from crlbkit.study.statistics import Statistics

_FORMAT_1_BOUNDS = 2  # their columns stand before efficiency, and any later ones after it


def csv_files(results: Statistics) -> dict[str, str]:
    """Return the folder's CSV files. All but ``times.csv`` are the same on every run."""
    r = results
    main = {
        "trials": np.full_like(r.failures, r.trials),
        **{name: getattr(r, name) for name in ("failures", "mse", "mse_se", "bias", "bias_se")},
        **{column: r.bounds[column][:, None] for column in BOUND_COLUMNS[:_FORMAT_1_BOUNDS]},
        "efficiency": r.efficiency,
        **{column: r.bounds[column][:, None] for column in BOUND_COLUMNS[_FORMAT_1_BOUNDS:]},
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
    results: Statistics,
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
