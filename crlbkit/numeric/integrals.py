"""The value of a `Quadrature` node, with a bound on its error, in float64 and in balls.

The covariance of the scores is ``A' A``, where A has a row ``sqrt(mass) * (score - mean)`` for
each node. R comes from a QR factorisation of A, which keeps the digits that forming ``A' A``
would lose. It is exact for a matrix whose columns are off by the errors that are given with it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from crlbkit.core.arrays import ROUNDING, FloatArray, IntArray
from crlbkit.families.integrals import Integrand
from crlbkit.numeric import balls, quadrature, summation
from crlbkit.numeric.balls import Balls
from crlbkit.numeric.density import Compiler, Density, Rule, Table
from crlbkit.numeric.rounding import Rounded

_SUM_ROUNDING = 256 * ROUNDING  # of a sum or a factorisation over the nodes, with a wide margin


def in_float64(node: sp.Expr, compiler: Compiler, *arguments: Rounded) -> Rounded:
    """Evaluate a node, broadcasting. Its error covers the quadrature's and the arguments'."""
    result = node.args[0]
    parts = np.broadcast_arrays(*(a.value for a in arguments), *(a.error for a in arguments))
    key = np.array(parts, dtype=np.float64).tobytes()
    value, error = _results(result.integrand, compiler, key)
    shape = parts[0].shape
    return Rounded(value[result.place].reshape(shape)[()], 0.0, error[result.place].reshape(shape))


def in_balls(node: sp.Expr, compiler: Compiler, *arguments: Balls) -> Balls:
    """As `in_float64`. More bits make the balls no narrower."""
    floats = (Rounded(value, 0.0, error) for value, error in map(balls.to_floats, arguments))
    found = in_float64(node, compiler, *floats)
    return balls.each(_ball, found.value, found.error)


def _ball(value: float, error: float) -> arb:
    return arb(value, error) if np.isfinite(value + error) else arb.nan()


def distinct_cases(columns: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the distinct columns in the order met, and the place among them of each column."""
    _, first, places = np.unique(columns, axis=1, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return columns[:, first[order]], np.argsort(order)[places.ravel()]


def rules(integrand: Integrand, compiler: Compiler, cases: Table) -> Iterator[Rule]:
    """Yield rules for the cases. A later rule for a case replaces an earlier one."""
    method = summation if integrand.discrete else quadrature
    yield from method.rules(_compiled(integrand, compiler), cases)


@lru_cache(maxsize=32)
def _compiled(integrand: Integrand, compiler: Compiler) -> Density:
    return Density(integrand, compiler)


@lru_cache(maxsize=8)  # all of an integrand's results come at once, and each is a node
@np.errstate(all="ignore")
def _results(integrand: Integrand, compiler: Compiler, arguments: bytes) -> Table:
    """Return every result, along a first axis, for the arguments' values and then their errors."""
    count, size = len(integrand.symbols), len(integrand.scores)
    columns, places = distinct_cases(np.frombuffer(arguments).reshape(2 * count, -1))
    found = np.full((2, 1 + size + size**2, columns.shape[1]), np.nan)
    defined = np.flatnonzero(np.isfinite(columns).all(axis=0))
    if len(defined):
        cases = Table(columns[:count, defined], columns[count:, defined])
        for rule in rules(integrand, compiler, cases):
            found[:, :, defined[rule.cases]] = _moments(rule)
    found = found[:, :, places]
    found.flags.writeable = False
    return Table(*found)


def _moments(rule: Rule) -> Sequence[FloatArray]:
    """Return the mass, the scores' means and R, each with the cases last; then their errors."""
    (_, *scores), (log_error, *score_errors) = rule.table
    total, other_total = rule.mass.sum(axis=1), rule.other_mass.sum(axis=1)
    chances, other_chances = rule.mass / total[:, None], rule.other_mass / other_total[:, None]
    mean_log_error = (chances * log_error).sum(axis=1)
    total_error = abs(total - other_total) + total * (mean_log_error + _SUM_ROUNDING)
    if not scores:
        return total[None], total_error[None]
    table, errors = np.array(scores), np.array(score_errors)
    means, other_means = ((table * p).sum(axis=-1) for p in (chances, other_chances))
    centred = table - means[..., None]
    errors = errors + abs(centred) * (log_error + mean_log_error[:, None] + _SUM_ROUNDING)
    mean_errors = abs(means - other_means) + ((errors + _SUM_ROUNDING * abs(table)) * chances).sum(
        axis=-1
    )
    root = _root(centred, chances)
    column_errors = _distance(root, _root(table - other_means[..., None], other_chances))
    column_errors += _lengths(errors * np.sqrt(chances), axis=-1).T
    root_errors = np.broadcast_to(column_errors[:, None], root.shape)
    return (
        np.vstack([total, means, root.reshape(len(total), -1).T]),
        np.vstack([total_error, mean_errors, root_errors.reshape(len(total), -1).T]),
    )


def _root(centred: FloatArray, chances: FloatArray) -> FloatArray:
    """Return R, shaped (case, row, score). It is NaN where a score is."""
    size = len(centred)
    rows = np.pad((centred * np.sqrt(chances)).transpose(1, 2, 0), ((0, 0), (0, size), (0, 0)))
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _distance(root: FloatArray, other: FloatArray) -> FloatArray:
    """Return how far each column is from the other's, turned to fit (orthogonal Procrustes)."""
    lengths = _lengths(root, axis=1)[:, None]
    scale = np.where(lengths > 0, lengths, 1.0)
    products = (root / scale) @ (other / scale).transpose(0, 2, 1)
    left, _, right = np.linalg.svd(np.nan_to_num(products, posinf=0, neginf=0))
    return np.asarray(_lengths(root - left @ right @ other, axis=1))


def _lengths(vectors: FloatArray, axis: int) -> Any:
    """Return Euclidean lengths, without squares that could underflow."""
    largest = abs(vectors).max(axis=axis, keepdims=True, initial=0.0)
    scaled = vectors / np.where(largest > 0, largest, 1.0)
    return largest.squeeze(axis) * np.linalg.norm(scaled, axis=axis)
