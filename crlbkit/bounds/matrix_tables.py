"""A bound's matrices, laid out for reading and as columns."""

import math
from collections.abc import Sequence

import numpy as np

from crlbkit.bounds.evaluator import describe, point
from crlbkit.bounds.matrices import correlations
from crlbkit.bounds.result import Bound, columns
from crlbkit.core.arrays import FloatArray
from crlbkit.core.tables import Table

_WIDTH = 100  # characters, as for paragraphs
_GAP = 2  # between columns
_MAX_PRINTED_POINTS = 10


def matrix_summary(result: Bound) -> list[str | Table]:
    """Return the Fisher matrix, the covariance bound and the correlations at the first points."""
    found, _ = result._matrices
    swept, _ = columns(result)
    names, units = result.unknown, result.units
    labels = [f"{name} ({units[name]})" if units[name] else name for name in names]
    blocks: list[str | Table] = []
    for place in range(min(len(found.fisher), _MAX_PRINTED_POINTS)):
        if swept:
            blocks.append(f"At {describe(point(swept, place))}:")
        covariance = found.covariance[place]
        blocks += _tables("Fisher matrix", labels, names, found.fisher[place], ".5g")
        blocks += _tables("covariance bound", labels, names, covariance, ".5g")
        if len(names) > 1:
            blocks += _tables("correlation", names, names, correlations(covariance), ".4f")
    if labels != names:
        blocks.append(
            "A covariance is in the unit of its row times that of its column, and an entry of the "
            "Fisher matrix in the inverse of that."
        )
    if (left := len(found.fisher) - _MAX_PRINTED_POINTS) > 0:
        blocks.append(f"--json and --csv have the matrices at the other points too ({left:,}).")
    return blocks


def matrix_columns(result: Bound) -> dict[str, FloatArray]:
    """Return a column, with an entry a point, for each place in the two upper triangles."""
    found, _ = result._matrices
    names = result.unknown
    return {
        f"{label}[{names[i]}][{names[j]}]": matrices[:, i, j]
        for label, matrices in (("fisher", found.fisher), ("covariance", found.covariance))
        for i, j in zip(*np.triu_indices(len(names)), strict=True)
    }


def _tables(
    title: str, labels: Sequence[str], names: Sequence[str], matrix: FloatArray, form: str
) -> list[Table]:
    """Split a symmetric matrix into tables that fit the page.

    Each starts at the row of its first column, since the rows above are in the tables before.
    """
    cells = [[_cell(entry, form) for entry in row] for row in matrix.tolist()]
    column_width = _GAP + max(len(cell) for row in (names, *cells) for cell in row)
    at_once = max(1, (_WIDTH - max(map(len, [title, *labels]))) // column_width)
    tables = []
    for first in range(0, len(names), at_once):
        shown = slice(first, first + at_once)
        rows = [[labels[i], *cells[i][shown]] for i in range(first, len(names))]
        tables.append(Table([title, *names[shown]], rows, "l" + "r" * len(names[shown])))
    return tables


def _cell(entry: float, form: str) -> str:
    if math.isnan(entry):
        return "none"
    return "unbounded" if math.isinf(entry) else format(entry, f"z{form}")
