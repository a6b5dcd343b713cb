"""The Fisher matrix and the covariance bound that go with the variances of any model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Matrices, Points, count, distinct_warnings
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing

MAX_MATRIX_POINTS = 10_000  # each may need high precision, one point at a time
MAX_MATRIX_ENTRIES = 4_000_000  # 32 MB for each of the dozen arrays behind the error bounds

_CAUSE = (
    "rounding leaves them in doubt, or they are beyond the range of float64. "
    "Ask for fewer points or a smaller N, or choose other units."
)


@dataclass(frozen=True)
class Evaluated:
    """Points, and the variances that were found at them."""

    points: Points
    variance: Mapping[str, FloatArray]


def keep_for_matrices(points: Points, variance: Mapping[str, FloatArray]) -> Evaluated | None:
    """Copy what `matrices_at` needs, since a caller may change the arrays before it asks."""
    if count(points) > MAX_MATRIX_POINTS:
        return None
    return Evaluated(
        {name: array.copy() for name, array in points.items()},
        {name: array.copy() for name, array in variance.items()},
    )


def matrices_at(
    evaluator: BoundEvaluator, evaluated: Evaluated | None
) -> tuple[Matrices, tuple[str, ...]]:
    """Return the matrices, with the variances on the covariance's diagonal, and any warnings."""
    size = len(evaluator.unknown)
    limit = min(MAX_MATRIX_POINTS, MAX_MATRIX_ENTRIES // size**2)
    if evaluated is None or count(evaluated.points) > limit:
        raise InputError(
            f"The matrices of {evaluator.name} are given at up to {limit:,} points. Use fewer."
        )
    total = count(evaluated.points)
    variance = np.transpose(
        [np.broadcast_to(evaluated.variance[name], total) for name in evaluator.unknown]
    )
    bounded = np.isfinite(variance)
    found = evaluator.matrices(evaluated.points, bounded)

    both_bounded = bounded[:, :, None] & bounded[:, None, :]
    covariance = np.where(both_bounded, _symmetric(found.covariance), np.nan)
    covariance[:, range(size), range(size)] = variance
    fisher = _symmetric(found.fisher)

    missing = {
        "Fisher matrix": np.isnan(fisher) & ~np.isnan(variance).all(axis=1)[:, None, None],
        "covariance bound": np.isnan(covariance) & both_bounded,
    }
    warnings: dict[int, list[str]] = {}
    for label, entries in missing.items():
        for place in np.flatnonzero(entries.any(axis=(1, 2))).tolist():
            rows = np.flatnonzero(entries[place].any(axis=1)).tolist()
            names = listing(evaluator.unknown[row] for row in rows)
            text = f"No number is given for entries of the {label} in the rows of {names}: {_CAUSE}"
            warnings.setdefault(place, []).append(text)
    return Matrices(fisher, covariance), distinct_warnings(evaluated.points, warnings)


def correlations(covariance: FloatArray) -> FloatArray:
    """Return ``C_ij / sqrt(C_ii C_jj)`` of one matrix; NaN where a variance is not finite."""
    std = np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(covariance / std / std[:, None], -1, 1))


def _symmetric(matrices: FloatArray) -> FloatArray:
    """Mirror each upper triangle, and put NaN for what has overflowed."""
    upper = np.triu(np.ones(matrices.shape[1:], dtype=bool))
    mirrored = np.where(upper, matrices, matrices.swapaxes(1, 2))
    return np.where(np.isfinite(mirrored), mirrored, np.nan)
