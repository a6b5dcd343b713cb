"""Telling baseline from phase, by expectation propagation (Minka, 2001).

The unwrapped data give only the sum of baseline and phase. What splits it is that each sample's
place on the ramp, u = phase + jitter − k, lies in [0, 1), which binds near a wrap. Each such
constraint is stood in for by a Gaussian site. The site is chosen so that the posterior of u has the
mean and variance of the cavity (the posterior without that site) cut to [0, 1).
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from crlbkit.clocksync.tracking.compiling import kernel
from crlbkit.clocksync.tracking.smoother import JITTER, NOISE, Smoothed, smooth
from crlbkit.clocksync.tracking.unwrapping import CONTINUES, Unwrapped
from crlbkit.core.arrays import BoolArray, FloatArray

_DAMPING = 0.5  # all sites move at once, and neighbours would overshoot together
_OUTLIER = 4.5  # standard deviations: Gaussian noise goes beyond in 7 samples of a million
_SLACK = 7.0  # standard deviations inside [0, 1), beyond which a constraint changes nothing
# An outlier of a whole number of heights shows only in u. The first sweeps are rough, so u may at
# first miss [0, 1) by this margin more, which each sweep shrinks.
_FIRST_MARGIN, _MARGIN_DECAY = 0.4, 0.8
# In heavy noise a count may be off by one, and its constraint false. A constraint is used if the
# log-odds of its count against the next exceed this, or if y lies this near the curve, in heights.
_SURE_LOG_ODDS, _NEAR = 7.0, 0.1
# Between a start and the first wrap no constraint binds, and the filter's variance of u would grow
# until the smoother lost its digits. So the j-th sample has a prior u = 1/2 of this precision over
# j. A thousand of them weigh a sixth of what 0 ≤ u < 1 says at one sample.
_ANCHOR = 0.3


class Constraints:
    """The sites and the outliers of a record, as the sweeps improve them."""

    def __init__(self, record: Unwrapped) -> None:
        # The first sites have the moments of a uniform u.
        self._mean = np.full(record.y.size, 0.5)
        self._precision = np.where(record.usable, 12.0, 0.0)
        index = np.arange(record.y.size)
        start = np.maximum.accumulate(np.where(record.links == CONTINUES, 0, index))
        self._anchor = record.usable * _ANCHOR / (1 + index - start)
        self._margin = _FIRST_MARGIN
        self._on_curve = record.usable.copy()
        self.inliers = record.usable.copy()

    def smooth(self, record: Unwrapped, variances: FloatArray) -> Smoothed:
        """Return the posterior under the present sites."""
        precision = self._precision + self._anchor
        mean = 0.5 + (self._mean - 0.5) * self._precision / np.where(record.usable, precision, 1.0)
        return smooth(record, self._on_curve, mean, precision, variances)

    def sweep(self, record: Unwrapped, variances: FloatArray) -> Smoothed:
        """Smooth, update the outliers and every site, and return what was smoothed."""
        smoothed = self.smooth(record, variances)
        # An outlier drags its neighbours' residuals along, so only the worst of them is dropped.
        distance = np.abs(smoothed.residual)
        worst = distance >= maximum_filter1d(distance * self._on_curve, 5)
        dropped = (distance > _OUTLIER) & (worst | ~self._on_curve)
        self._on_curve = record.usable & ~dropped
        self.inliers = self._on_curve.copy()
        # For an error e of the variance σ², the log-odds are (1/2 − |e|)/σ².
        scatter = variances[JITTER] + variances[NOISE]
        sure = distance * math.sqrt(scatter) < max(0.5 - _SURE_LOG_ODDS * scatter, _NEAR)
        moments = smoothed.position, smoothed.position_variance
        _update_sites(*moments, sure, self._margin, self._mean, self._precision, self.inliers)
        self._margin *= _MARGIN_DECAY
        return smoothed


@kernel()
def _update_sites(
    position: FloatArray,
    position_variance: FloatArray,
    sure: BoolArray,
    margin: float,
    site_mean: FloatArray,
    site_precision: FloatArray,
    inliers: BoolArray,
) -> None:
    """Move each site towards its match. Strike from ``inliers`` what lies far outside [0, 1)."""
    for n in range(position.size):
        precision, information = site_precision[n], site_precision[n] * site_mean[n]
        variance = 1 / (1 / position_variance[n] - precision)
        if not 0 < variance < np.inf:  # rounding has swamped the cavity
            continue
        mean = variance * (position[n] / position_variance[n] - information)
        std, outside = math.sqrt(variance), abs(mean - 0.5) - 0.5
        if not inliers[n] or outside > _OUTLIER * std + margin:
            inliers[n], site_precision[n] = False, 0.0
            continue
        precision *= 1 - _DAMPING
        information *= 1 - _DAMPING
        if sure[n] and outside > -_SLACK * std:
            cut_mean, cut_variance = cut_moments(mean, std)
            matched = max(1 / cut_variance - 1 / variance, 0.0)
            precision += _DAMPING * matched
            information += _DAMPING * (matched * cut_mean + (cut_mean - mean) / variance)
        site_precision[n] = precision
        site_mean[n] = information / precision if precision > 0 else 0.5


@kernel(internal=True)
def cut_moments(mean: float, std: float) -> tuple[float, float]:
    """Return the mean and variance of a Gaussian cut to [0, 1]."""
    # Mirror the mean to below 1/2, where erfc does not cancel. A mean far outside is drawn in, so
    # that one early, rough cavity cannot make a site that overrules all the others.
    near = max(min(mean, 1 - mean), -_OUTLIER * std)
    low, high = -near / std, (1 - near) / std
    mass = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) / 2
    at_low = math.exp(-(low**2) / 2) / math.sqrt(math.tau) / mass
    at_high = math.exp(-(high**2) / 2) / math.sqrt(math.tau) / mass
    cut_mean = near + std * (at_low - at_high)
    cut_variance = std**2 * (1 + low * at_low - high * at_high - (at_low - at_high) ** 2)
    return cut_mean if mean < 0.5 else 1 - cut_mean, cut_variance
