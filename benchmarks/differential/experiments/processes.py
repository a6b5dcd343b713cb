"""``[noise]`` as a covariance, and the whitening of a long record in O(N) operations.

With B the delay by one step and r the AR(1) coefficient, the filter D = (1 - B)²·(1 - r·B) turns
any sum of the four processes into a moving average of order 3. So D·C·D' is a band matrix, whose
rows are all alike after the first few, and its Cholesky factor L is a band matrix too. Then
L⁻¹·D whitens the record. No state-space model or Kalman filter is involved.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpmath import mp

from benchmarks.differential import terms
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.formulas import Formula, absolute, delta, m, maximum, minimum, n

_ORDER = 3
CORNER = 10
"""How many rows of C are needed. The start of the processes reaches only rows 0 to 3 of D·C·D'."""


def covariance_of(case: Experiment) -> Formula:
    """Return the covariance of the steps n and m."""
    early, late = minimum(n, m) + 1, maximum(n, m) + 1
    shapes = {
        "white": delta(n - m),
        "random_walk": early,
        "integrated_random_walk": early**2 * (3 * late - early) / 6,
    }
    if r := case.ar1_coefficient:
        shapes["ar1"] = r ** absolute(n - m) / (1 - r**2)
    return terms.total([level * shapes[process] for process, level in case.noise.items()])


def whitened(columns: Sequence[Any], corner: Any, coefficient: Any, size: int) -> list[Any]:
    """Return L⁻¹·D·column for each column that is not None, given the top left corner of C."""
    band = _filtered(np.array([_filtered(row, coefficient) for row in corner]), coefficient)
    factor = _band_cholesky(band, size)
    return [c if c is None else _band_solve(factor, _filtered(c, coefficient)) for c in columns]


def _filtered(record: Any, coefficient: Any) -> Any:
    """Apply D along the first axis, with zeros before the record."""
    result = np.array(record, dtype=object)
    for _ in range(2):
        result[1:] = result[1:] - result[:-1]
    result[1:] = result[1:] - result[:-1] * coefficient
    return result


def _band_cholesky(corner: Any, size: int) -> list[list[Any]]:
    """Return each row of L from its first entry in the band to its diagonal."""
    factor: list[list[Any]] = []
    for i in range(size):
        like = min(i, CORNER - 1)
        row: list[Any] = []
        for lag in range(min(i, _ORDER), 0, -1):
            above = factor[i - lag]
            overlap = mp.fdot(row, above[len(above) - 1 - len(row) : -1])
            row.append((corner[like, like - lag] - overlap) / above[-1])
        factor.append([*row, mp.sqrt(corner[like, like] - mp.fdot(row, row))])
    return factor


def _band_solve(factor: list[list[Any]], right: Any) -> list[Any]:
    solution: list[Any] = []
    for row, entry in zip(factor, right, strict=True):
        solution.append((entry - mp.fdot(row[:-1], solution[-_ORDER:])) / row[-1])
    return solution
