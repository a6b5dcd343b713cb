"""Learning the height and the six variances, by marginal likelihood.

Where expectation propagation has settled, the likelihood has the gradient of the Gaussian model in
which the sites are data. So each sweep of the sites also takes a step in the variances: MacKay's
fixed point q ← q·observed/expected, where the derivative by q is (observed − expected)/2.

The prior is flat in each standard deviation, and the mode is taken in its logarithm. A variance
that the data cannot tell from zero then stays about as large as they allow. Were it to fall to
zero, the band would claim to know how baseline and phase share the wander when it does not.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from crlbkit.clocksync.tracking.constraints import Constraints
from crlbkit.clocksync.tracking.smoother import JITTER, NOISE
from crlbkit.clocksync.tracking.unwrapping import Unwrapped
from crlbkit.core.arrays import FloatArray

# Standard deviations in heights, in the order of `smoother`: the steps of baseline, slope, phase
# and frequency, then jitter and noise. The first are loose, as a stiff curve makes outliers of good
# samples. The least keep noise-free records well conditioned.
_FIRST = np.array([3e-3, 1e-3, 3e-3, 3e-3, 0.03, 0.05])
_LEAST = np.array([1e-6, 1e-8, 1e-6, 1e-8, 1e-3, 1e-3])
_MOST = np.array([0.3, 0.03, 0.3, 0.1, 0.5, 0.5])

_SWEEPS = 100
_SETTLING = 4  # sweeps before the first step, and between steps of the height
_LARGEST_FACTOR = 2.0  # in a variance at one step, so that the sites keep up
# The sum of two variances is far better known than their ratio, in which plain steps would crawl.
_MOMENTUM = 0.8
# The first height is good to a few percent. That is its prior, and the most it moves at one step.
_SCALE_STD = 0.05
_SCALES = (0.8, 1.25)  # beyond them the wraps would not have been counted


@dataclass(frozen=True)
class Learnt:
    """The likeliest parameters. Multiplying y by ``scale`` puts it in true heights."""

    variances: FloatArray
    scale: float
    scale_std: float


def learn(record: Unwrapped, *, height_is_known: bool) -> Learnt:
    """Find the variances and, unless it is known, the height."""
    constraints, variances = Constraints(record), _FIRST**2
    scaled, scale, relative_std = record, 1.0, 0.0
    factor = np.ones(variances.size)
    for sweep in range(1, _SWEEPS + 1):
        smoothed = constraints.sweep(scaled, variances)
        if sweep < _SETTLING:
            continue
        # The 1 is the prior. The rest are degrees of freedom: those used, over those on offer.
        ratio = (variances * smoothed.observed + 1) / np.maximum(
            variances * smoothed.expected, 1 / _LARGEST_FACTOR
        )
        factor = np.clip(ratio * factor**_MOMENTUM, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        variances = np.clip(variances * factor, _LEAST**2, _MOST**2)
        if not height_is_known and sweep % _SETTLING == 0:
            change, relative_std = _rescaling(scaled, scale, constraints, variances)
            scale = min(max(scale * (1 + change), _SCALES[0]), _SCALES[1])
            scaled = replace(record, y=scale * record.y)
    return Learnt(variances, scale, scale * relative_std)


def _rescaling(
    record: Unwrapped, scale: float, constraints: Constraints, variances: FloatArray
) -> tuple[float, float]:
    """Return Newton's step in a factor λ on y, from λ = 1, and the standard deviation of λ.

    For N samples the log-likelihood is N·ln λ − misfit(λ)/2. The misfit is a quadratic, so three
    values give its derivatives exactly. y has been multiplied by ``scale`` already.
    """
    below, here, above = (
        constraints.smooth(replace(record, y=factor * record.y), variances).misfit
        for factor in (0.0, 1.0, 2.0)
    )
    size = max(int(constraints.inliers.sum()), 1)
    prior = 1 / _SCALE_STD**2
    gradient = size - (above - below) / 4 - prior * math.log(scale)
    curvature = size + (above - 2 * here + below) / 2
    change = np.clip(gradient / (curvature + prior), -_SCALE_STD, _SCALE_STD)
    # Noise alone gives a curvature of 2N, which says nothing as the noise level is unknown too.
    std = 1 / math.sqrt(max(curvature - 2 * size, 0) + prior)
    # Noise of over half a height makes a wrong count. Each pulls on the gradient by up to 1,
    # against a sawtooth's variance of 1/12. That is a bias, which matters from σ = 0.15 on.
    miscounted = math.erfc(0.5 / math.sqrt(2 * (variances[JITTER] + variances[NOISE])))
    return float(change), math.hypot(std, 12 * miscounted)
