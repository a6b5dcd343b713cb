"""From a Fisher matrix to variances, in float64 with an error bound or else in mpmath.

Cholesky factors and triangular solves are blind to the parameters' scales. No route uses a
pseudo-inverse: what the data cannot fix comes out infinite.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from crlbkit.core.arrays import ROUNDING, FloatArray
from crlbkit.core.names import listing

TOLERANCE = 1e-9
"""The relative error, bounded for the worst case, up to which float64 is believed."""


class Uncertain(NamedTuple):
    """Numbers, and a bound on the absolute error of each."""

    value: FloatArray
    error: FloatArray


def from_fisher(fisher: Uncertain, gradients: Uncertain) -> Uncertain:
    """Return ``g' inverse(F) g`` for each gradient g.

    ``fisher`` is shaped (unknown, unknown, point) and ``gradients`` (target, unknown, point).
    Where the matrix is singular the result or its error is NaN or huge.
    """
    size = len(fisher.value)
    root = np.zeros_like(fisher.value)
    with np.errstate(all="ignore"):
        for i in range(size):
            rest = fisher.value[i, i:] - np.einsum("kp,kjp->jp", root[:i, i], root[:i, i:])
            root[i, i:] = rest / np.sqrt(rest[0])
        variance, weights = _solve(root, gradients.value)
        scale = np.sqrt(np.einsum("iip->ip", fisher.value))
        entry_error = fisher.error + (size + 1) * ROUNDING * scale[:, None] * scale
        error = np.einsum("tip,ijp,tjp->tp", weights, entry_error, weights)
        return Uncertain(variance, error + 2 * (weights * gradients.error).sum(axis=1))


def from_root(root: FloatArray, column_error: FloatArray, gradients: Uncertain) -> Uncertain:
    """As `from_fisher`, given an upper triangular R with ``F = R'R``: it loses half the digits."""
    with np.errstate(all="ignore"):
        variance, weights = _solve(root, gradients.value)
        error = np.sqrt(variance) * (weights * column_error).sum(axis=1)
        return Uncertain(variance, 2 * (error + (weights * gradients.error).sum(axis=1)))


def _solve(root: FloatArray, gradients: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return ``g' inverse(F) g`` and the size of each entry of ``inverse(F) g``."""
    x = gradients.copy()
    for i in range(len(root)):
        x[:, i] = (x[:, i] - (x[:, :i] * root[:i, i]).sum(axis=1)) / root[i, i]
    variance = (x * x).sum(axis=1)
    for i in reversed(range(len(root))):
        x[:, i] = (x[:, i] - (x[:, i + 1 :] * root[i, i + 1 :]).sum(axis=1)) / root[i, i]
    return variance, abs(x)


def precision(digits: int) -> Any:
    """Return an mpmath context for this thread, so that the global one is left alone."""
    return _context(digits, threading.get_ident())


@lru_cache(maxsize=64)
def _context(digits: int, thread: int) -> Any:
    import mpmath

    context = mpmath.MPContext()
    context.dps = digits
    return context


def eliminate(
    fisher: Sequence[Sequence[Any]],
    gradients: Mapping[str, Sequence[Any]],
    unknown: Sequence[str],
    tolerance: float,
) -> tuple[dict[str, float], list[str]]:
    """Return each target's variance bound, and a sentence on whatever cannot be told apart.

    The arithmetic is that of the mpmath numbers given. With the matrix scaled to a unit
    diagonal, a pivot under ``tolerance`` counts as zero.
    """
    size = len(unknown)
    scale = [fisher[i][i] ** 0.5 or 1 for i in range(size)]
    scaled = {name: [g[i] / scale[i] for i in range(size)] for name, g in gradients.items()}
    rows = [
        [fisher[i][j] / (scale[i] * scale[j]) for j in range(size)]
        + [g[i] for g in scaled.values()]
        for i in range(size)
    ]
    pivots = []
    for i in range(size):
        if rows[i][i] > tolerance:
            pivots.append(i)
            rows[i] = [entry / rows[i][i] for entry in rows[i]]
            for k in range(size):
                if k != i and rows[k][i]:
                    rows[k] = [a - rows[k][i] * b for a, b in zip(rows[k], rows[i], strict=True)]
    free = [i for i in range(size) if i not in pivots]
    slack = 10 * math.sqrt(tolerance)

    variance = {}
    for column, (name, g) in enumerate(scaled.items(), start=size):
        leftovers = (
            abs(rows[j][column]) > slack * (abs(g[j]) + sum(abs(g[i]) for i in pivots))
            if fisher[j][j]
            else g[j]
            for j in free
        )
        unbounded = any(leftovers)
        variance[name] = (
            math.inf if unbounded else float(sum(g[i] * rows[i][column] for i in pivots))
        )

    remarks = []
    if silent := [unknown[j] for j in free if not fisher[j][j]]:
        remarks.append(f"The data carry no information on {listing(silent)}.")
    mixed, combinations = set(), []
    for i in pivots:
        weights = {
            j: float(rows[i][j] * scale[j] / scale[i]) for j in free if abs(rows[i][j]) > slack
        }
        if weights:
            mixed |= {i, *weights}
            terms = (_term(weight, unknown[j]) for j, weight in weights.items())
            combinations.append(" ".join([unknown[i], *terms]))
    if combinations:
        remarks.append(
            f"{listing(unknown[i] for i in sorted(mixed))} cannot be told apart: "
            f"near these values the data show only {listing(combinations)}."
        )
    return variance, remarks


def _term(weight: float, name: str) -> str:
    size = f"{abs(weight):.6g}*"
    return f"{'-' if weight < 0 else '+'} {'' if size == '1*' else size}{name}"
