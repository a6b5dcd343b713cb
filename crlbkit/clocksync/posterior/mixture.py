"""A mixture of Student t distributions, fitted to weighted points in three coordinates.

The last coordinate is periodic, with period 1, and a component reaches half a period either way.
With d free coordinates there are 8 − d degrees of freedom. The density then falls as
(1 + r²/(8 − d))⁻⁴ in the Mahalanobis distance r: heavy tails, and no costly power.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crlbkit.clocksync.posterior.compiling import kernel
from crlbkit.clocksync.posterior.importance_sample import systematic_draws
from crlbkit.core.arrays import BoolArray, FloatArray

_POINTS_A_COMPONENT = 14  # effective points; a component has nine numbers to fit
_MOST_COMPONENTS = 8
_ITERATIONS = 4  # of expectation and maximisation; a proposal need not be the best fit
_POOLED_POINTS = 1.5  # the weight, in points, that draws each covariance towards the pooled one


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array but ``free`` has an entry for each component."""

    shares: FloatArray
    means: FloatArray
    factors: FloatArray
    """The Cholesky factors of the scale matrices."""
    free: BoolArray
    """Which coordinates vary."""

    @classmethod
    def fit(
        cls,
        points: FloatArray,
        weights: FloatArray,
        free: BoolArray,
        least_deviations: FloatArray,
        rng: np.random.Generator,
    ) -> Self:
        """Fit by expectation–maximisation. The first point starts a component."""
        weights = weights * weights.sum() / (weights @ weights)  # they sum to the effective number
        count = int(min(1 + weights.sum() / _POINTS_A_COMPONENT, _MOST_COMPONENTS))
        floor = np.where(free, least_deviations, 1.0) ** 2
        means, memberships = np.empty((count, 3)), np.zeros((count, len(weights)))
        _seed(points, weights, floor, rng.random(count), means, memberships)
        shares, factors = np.empty(count), np.zeros((count, 3, 3))
        for _ in range(_ITERATIONS - 1):
            _maximise(points, weights, memberships, floor, shares, means, factors)
            _component_densities(points, shares, means, factors, 8.0 - free.sum(), memberships)
            memberships **= 2  # lighter tails, so that distant points do not stretch a component
        _maximise(points, weights, memberships, floor, shares, means, factors)
        shares = np.sqrt(shares)  # light modes get more than their share: they set the variance
        return cls(shares / shares.sum(), means, factors, free)

    def widened(self, factor: float) -> Self:
        """Return the mixture with every deviation multiplied by a factor."""
        return replace(self, factors=factor * self.factors)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw points, less those that fall more than half a period from their component."""
        freedom = 8 - self.free.sum()
        component = systematic_draws(self.shares, count, rng)
        student = rng.standard_normal((3, count)) * np.sqrt(freedom / rng.chisquare(freedom, count))
        steps = np.einsum("nij,jn->in", self.factors[component], student) * self.free[:, None]
        return np.compress(np.abs(steps[2]) < 0.5, self.means[component].T + steps, axis=1)

    def density(self, points: FloatArray) -> FloatArray:
        """Return the density of what `sample` returns, for each point that it was asked for."""
        dimensions = int(self.free.sum())
        freedom = 8.0 - dimensions
        densities = np.empty((len(self.shares), points.shape[1]))
        _component_densities(points, self.shares, self.means, self.factors, freedom, densities)
        constant = math.gamma(4) / math.gamma(freedom / 2) / (freedom * math.pi) ** (dimensions / 2)
        return np.asarray(constant * densities.sum(axis=0))


@kernel(inline=True)
def _step(points: FloatArray, n: int, means: FloatArray, k: int) -> tuple[float, float, float]:
    """Return the shortest step from mean k to point n."""
    around = points[2, n] - means[k, 2]
    return points[0, n] - means[k, 0], points[1, n] - means[k, 1], around - np.rint(around)


@kernel()
def _component_densities(
    points: FloatArray,
    shares: FloatArray,
    means: FloatArray,
    factors: FloatArray,
    freedom: float,
    densities: FloatArray,
) -> None:
    """Fill in each component's share times its density, less the constant that all have."""
    for k in range(len(shares)):
        a, b, c = 1 / factors[k, 0, 0], 1 / factors[k, 1, 1], 1 / factors[k, 2, 2]
        ba, ca, cb = factors[k, 1, 0], factors[k, 2, 0], factors[k, 2, 1]
        height = shares[k] * a * b * c
        for n in range(points.shape[1]):
            x, y, z = _step(points, n, means, k)
            x = x * a
            y = (y - ba * x) * b
            z = (z - ca * x - cb * y) * c
            densities[k, n] = height / (1 + (x * x + y * y + z * z) / freedom) ** 4


@kernel()
def _seed(
    points: FloatArray,
    weights: FloatArray,
    floor: FloatArray,
    uniforms: FloatArray,
    means: FloatArray,
    memberships: FloatArray,
) -> None:
    """Choose means by k-means++, which favours distant modes. Give each point to the nearest."""
    size = len(weights)
    scales, nearest, owner = np.empty(3), np.empty(size), np.empty(size, np.int64)
    chosen = 0
    for k in range(len(means)):
        for i in range(3):
            means[k, i] = points[i, chosen]
        if k == 0:
            for i in range(3):
                scales[i] = floor[i]
                for n in range(size):
                    scales[i] += weights[n] * _step(points, n, means, 0)[i] ** 2
        total = 0.0
        for n in range(size):
            x, y, z = _step(points, n, means, k)
            squared = x * x / scales[0] + y * y / scales[1] + z * z / scales[2]
            if k == 0 or squared < nearest[n]:
                nearest[n], owner[n] = squared, k
            total += weights[n] * nearest[n]
        remaining = uniforms[k] * total
        for chosen in range(size):
            remaining -= weights[chosen] * nearest[chosen]
            if remaining <= 0:
                break
    for n in range(size):
        memberships[owner[n], n] = 1.0


@kernel()
def _maximise(
    points: FloatArray,
    weights: FloatArray,
    memberships: FloatArray,
    floor: FloatArray,
    shares: FloatArray,
    means: FloatArray,
    factors: FloatArray,
) -> None:
    """Set each component to the weighted mean and covariance of its members."""
    count, size = memberships.shape
    for n in range(size):
        total = 1e-300
        for k in range(count):
            total += memberships[k, n]
        for k in range(count):
            memberships[k, n] *= weights[n] / total

    pooled, all_shares = np.zeros((3, 3)), 0.0
    for k in range(count):
        share, sx, sy, sz = 1e-9, 0.0, 0.0, 0.0  # an empty component stays where it is
        for n in range(size):
            x, y, z = _step(points, n, means, k)
            w = memberships[k, n]
            share, sx, sy, sz = share + w, sx + w * x, sy + w * y, sz + w * z
        shares[k] = share
        all_shares += share
        for i, moved in enumerate((sx, sy, sz)):
            means[k, i] += moved / share
        for i in range(3):
            for j in range(i + 1):
                scatter = 0.0
                for n in range(size):
                    step = _step(points, n, means, k)
                    scatter += memberships[k, n] * step[i] * step[j]
                factors[k, i, j] = scatter
                pooled[i, j] += scatter

    for k in range(count):
        for i in range(3):
            for j in range(i + 1):  # Cholesky's method, in place
                scatter = factors[k, i, j] + _POOLED_POINTS * pooled[i, j] / all_shares
                rest = scatter / (shares[k] + _POOLED_POINTS)
                for m in range(j):
                    rest -= factors[k, i, m] * factors[k, j, m]
                if j < i:
                    factors[k, i, j] = rest / factors[k, j, j]
                else:
                    factors[k, i, i] = math.sqrt(max(rest, floor[i]))
