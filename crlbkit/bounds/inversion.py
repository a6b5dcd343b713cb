"""From a Fisher matrix F to variances ``g' inverse(F) g`` in float64, each with an error bound.

Cholesky factors and triangular solves do not depend on the parameters' scales. With the weights
``w = inverse(F) g``, changes dF and dg move a variance by ``2 w' dg - w' dF w`` to first order.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray

TOLERANCE = 1e-9
"""The relative error, bounded for the worst case, up to which float64 is taken as it is."""

SETTLED = 1e-7
"""The relative error up to which a variance needs no warning: a tenth of the promised 1e-6."""

_SMALLEST, _LARGEST = 1e-280, 1e280  # beyond, the squares behind an error bound may be lost
_FIRST_ORDER = (
    0.1  # up to this relative change of F, the higher orders are under 8 times its square
)


class Uncertain(NamedTuple):
    """Numbers, and a bound on the absolute error of each."""

    value: Any
    error: Any


@dataclass(frozen=True)
class Root:
    """The square root of the Fisher matrix at some points, which lie along each last axis.

    Attributes
    ----------
    factor
        The upper triangular R of a QR factorisation of the whitened gradients, so that F = R'R.
    column_error
        For each unknown, a bound on the length of the error in its whitened gradient.
    entry_error
        A bound on a further error in each entry of F, to first order.
    relative
        A further error of F as a whole, which moves every variance by up to this share.
    """

    factor: FloatArray
    column_error: FloatArray
    entry_error: FloatArray
    relative: FloatArray

    def at(self, place: int) -> "Root":
        """Return the root at one of its points."""
        parts = (self.factor, self.column_error, self.entry_error, self.relative)
        return Root(*(part[..., place : place + 1] for part in parts))

    def columns(self, kept: list[int]) -> "Root":
        """Return the root for some of the unknowns, with the others known."""
        by_point = np.asarray(np.linalg.qr(self.factor[:, kept].transpose(2, 0, 1), mode="r"))
        factor = by_point.transpose(1, 2, 0)
        entry_error = self.entry_error[np.ix_(kept, kept)]
        return Root(factor, self.column_error[kept], entry_error, self.relative)


def accurate(variance: Uncertain, tolerance: Any) -> BoolArray:
    """Mark the points, along the last axis, at which every variance is within the tolerance."""
    with np.errstate(invalid="ignore"):
        good = (variance.error <= tolerance * variance.value) & (variance.value < np.inf)
    return np.asarray(good.all(axis=0))


@np.errstate(all="ignore")
def settled_entries(matrices: Uncertain) -> BoolArray:
    """Mark the entries that are within `SETTLED` of the root of their two diagonal entries.

    The matrices lie along the last two axes.
    """
    least = np.einsum("...ii->...i", matrices.value - matrices.error)
    sizes = np.sqrt(np.maximum(least, 0.0))
    allowed = SETTLED * sizes[..., :, None] * sizes[..., None, :]
    return np.asarray((matrices.error <= allowed) & np.isfinite(matrices.value + allowed))


@np.errstate(all="ignore")
def root_of(fisher: Uncertain) -> Root:
    """Return the Cholesky factor of F, which is shaped (unknown, unknown, point)."""
    size, _, total = fisher.value.shape
    factor = np.zeros_like(fisher.value)
    for i in range(size):
        rest = fisher.value[i, i:] - np.einsum("kp,kjp->jp", factor[:i, i], factor[:i, i:])
        factor[i, i:] = rest / np.sqrt(rest[0])
    scale = np.sqrt(np.einsum("iip->ip", fisher.value))
    entry_error = fisher.error + 3 * (size + 1) * ROUNDING * scale[:, None] * scale
    return Root(factor, np.broadcast_to(0.0, scale.shape), entry_error, np.broadcast_to(0.0, total))


@np.errstate(all="ignore")
def from_fisher(fisher: Uncertain, gradients: Uncertain) -> Uncertain:
    """Return the variance for each gradient, with an error bound that holds while it is small.

    ``fisher`` is shaped (unknown, unknown, point) and ``gradients`` (target, unknown, point).
    Where the matrix is singular the result or its error is NaN or huge.
    """
    root = root_of(fisher)
    variance, weights = _solve(root.factor, gradients.value)
    error = np.einsum("tip,ijp,tjp->tp", weights, root.entry_error, weights)
    if gradients.error.any():
        error += _from_gradient_error(gradients, weights, _standard_deviations(root.factor))
    return _in_range(variance, error, gradients)


@np.errstate(all="ignore")
def from_root(root: Root, gradients: Uncertain) -> Uncertain:
    """As `from_fisher`, losing half as many digits, and with an error bound that always holds."""
    variance, weights = _solve(root.factor, gradients.value)
    stds = _standard_deviations(root.factor)
    first_order = (
        2 * np.sqrt(variance) * (weights * root.column_error).sum(axis=1)
        + np.einsum("tip,ijp,tjp->tp", weights, root.entry_error, weights)
        + root.relative * variance
    )
    change = _change(root, stds)
    error = first_order + 8 * change**2 * variance
    error += (1 + 8 * change) * _from_gradient_error(gradients, weights, stds)
    return _in_range(variance, np.where(change <= _FIRST_ORDER, error, np.inf), gradients)


@np.errstate(all="ignore")
def covariance_of(root: Root) -> Uncertain:
    """Return C = inverse(F), shaped (point, unknown, unknown), with the error bound of `from_root`.

    A change dJ of the whitened gradients J moves C by ``-C (J' dJ + dJ' J) C`` to first order,
    and column i of ``J C`` has the length ``sqrt(C_ii)``.
    """
    size = len(root.factor)
    inverse = np.broadcast_to(np.eye(size)[..., None], root.factor.shape).copy()
    _forward(root.factor, inverse)  # row i is now row i of inverse(R)
    rows = np.ascontiguousarray(np.moveaxis(inverse, -1, 0))
    covariance = rows @ rows.swapaxes(1, 2)
    weights, variance = abs(covariance), np.einsum("pii->pi", covariance)
    stds = np.sqrt(variance)
    change = _change(root, stds.T)

    of_columns = stds[:, :, None] * np.einsum("pjk,kp->pj", weights, root.column_error)[:, None]
    of_entries = weights @ np.moveaxis(root.entry_error, -1, 0) @ weights
    share = root.relative + 8 * change**2 + size * ROUNDING
    error = of_columns + of_columns.swapaxes(1, 2) + of_entries
    error += share[:, None, None] * stds[:, :, None] * stds[:, None]
    in_range = ((variance > _SMALLEST) & (variance < _LARGEST)).all(axis=1)
    error[~(in_range & (change <= _FIRST_ORDER))] = np.inf
    return Uncertain(covariance, error)


@np.errstate(all="ignore")
def fishers_of(root: Root) -> Uncertain:
    """Return the Fisher matrices R'R, shaped (point, unknown, unknown)."""
    factor, columns = np.moveaxis(root.factor, -1, 0), root.column_error.T
    lengths = np.linalg.norm(factor, axis=1)

    def outer(left: FloatArray, right: FloatArray) -> FloatArray:
        return left[:, :, None] * right[:, None]

    error = outer(lengths, columns) + outer(columns, lengths) + outer(columns, columns)
    error += np.moveaxis(root.entry_error, -1, 0)
    error += root.relative[:, None, None] * outer(lengths, lengths)
    return Uncertain(factor.swapaxes(1, 2) @ factor, error)


def fisher_of(root: Root) -> Uncertain:
    """Return the Fisher matrix at a root's first point."""
    return Uncertain(*(part[0] for part in fishers_of(root)))


def _change(root: Root, stds: FloatArray) -> Any:
    """Bound how much F may have changed in any direction, as a share of its size in that one."""
    return (
        (stds * root.column_error).sum(axis=0)
        + np.einsum("ip,ijp,jp->p", stds, root.entry_error, stds)
        + root.relative
    )


def _forward(root: FloatArray, x: FloatArray) -> None:
    """Replace each gradient g in ``x`` by the solution of ``R' x = g``."""
    for i in range(len(root)):
        x[:, i] = (x[:, i] - (x[:, :i] * root[:i, i]).sum(axis=1)) / root[i, i]


def _solve(root: FloatArray, gradients: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variances, and the size of each weight."""
    x = gradients.copy()
    _forward(root, x)
    variance = (x * x).sum(axis=1)
    for i in reversed(range(len(root))):
        x[:, i] = (x[:, i] - (x[:, i + 1 :] * root[i, i + 1 :]).sum(axis=1)) / root[i, i]
    return variance, abs(x)


def _standard_deviations(root: FloatArray) -> FloatArray:
    """Return the bound on the standard deviation of each unknown."""
    unit_vectors = np.broadcast_to(np.eye(len(root))[..., None], root.shape)
    return np.sqrt(_solve(root, unit_vectors)[0])


def _from_gradient_error(gradients: Uncertain, weights: FloatArray, stds: FloatArray) -> Any:
    """Bound ``2 w' dg + dg' inverse(F) dg``."""
    return 2 * (weights * gradients.error).sum(axis=1) + (stds * gradients.error).sum(axis=1) ** 2


def _in_range(variance: FloatArray, error: FloatArray, gradients: Uncertain) -> Uncertain:
    """Disown a variance near the ends of float64's range. Only a gradient of 0 gives a true 0."""
    in_range = (variance > _SMALLEST) & (variance < _LARGEST)
    if in_range.all():
        return Uncertain(variance, error)
    in_range |= ((gradients.value == 0) & (gradients.error == 0)).all(axis=1)
    return Uncertain(variance, np.where(in_range, error, np.inf))
