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
def from_fisher(fisher: Uncertain, gradients: Uncertain) -> Uncertain:
    """Return the variance for each gradient, with an error bound that holds while it is small.

    ``fisher`` is shaped (unknown, unknown, point) and ``gradients`` (target, unknown, point).
    Where the matrix is singular the result or its error is NaN or huge.
    """
    size = len(fisher.value)
    root = np.zeros_like(fisher.value)
    for i in range(size):
        rest = fisher.value[i, i:] - np.einsum("kp,kjp->jp", root[:i, i], root[:i, i:])
        root[i, i:] = rest / np.sqrt(rest[0])
    variance, weights = _solve(root, gradients.value)
    scale = np.sqrt(np.einsum("iip->ip", fisher.value))
    entry_error = fisher.error + 3 * (size + 1) * ROUNDING * scale[:, None] * scale
    error = np.einsum("tip,ijp,tjp->tp", weights, entry_error, weights)
    if gradients.error.any():
        error += _from_gradient_error(gradients, weights, _standard_deviations(root))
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
    # How much F may have changed in any direction, as a share of its size in that direction.
    change = (
        (stds * root.column_error).sum(axis=0)
        + np.einsum("ip,ijp,jp->p", stds, root.entry_error, stds)
        + root.relative
    )
    error = first_order + 8 * change**2 * variance
    error += (1 + 8 * change) * _from_gradient_error(gradients, weights, stds)
    return _in_range(variance, np.where(change <= _FIRST_ORDER, error, np.inf), gradients)


@np.errstate(all="ignore")
def fisher_of(root: Root) -> Uncertain:
    """Return the Fisher matrix at a root's first point."""
    factor, columns = root.factor[..., 0], root.column_error[:, 0]
    lengths = np.linalg.norm(factor, axis=0)
    error = np.outer(lengths + columns, lengths + columns) - np.outer(lengths, lengths)
    error += root.entry_error[..., 0] + root.relative[0] * np.outer(lengths, lengths)
    return Uncertain(factor.T @ factor, error)


def _solve(root: FloatArray, gradients: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variances, and the size of each weight."""
    x = gradients.copy()
    for i in range(len(root)):
        x[:, i] = (x[:, i] - (x[:, :i] * root[:i, i]).sum(axis=1)) / root[i, i]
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
