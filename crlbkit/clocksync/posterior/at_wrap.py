"""A proposal for a record whose phase stays at the wrap throughout.

Jitter then throws the samples to both ends of the ramp. With little jitter that mode is far
narrower than a cell of the coarse grid, which may take the record for a faster ramp.
"""

import numpy as np
from scipy.special import ndtri

from crlbkit.clocksync.posterior import priors
from crlbkit.clocksync.posterior.coarse_grid import PHASES
from crlbkit.clocksync.posterior.mixture import Mixture
from crlbkit.clocksync.posterior.target import DISTANCE, FREQUENCY, PHASE, Target

_MOST_MISTAKEN_CYCLES = 3.0  # over the record; the ramps that it was taken for had up to one
_PHASE_DEVIATIONS = np.array([0.5, 0.12, 0.03]) / PHASES  # of the components, in cycles
_OFFSET_DEVIATION = 0.05  # cycles
_TOP_SHARES = (0.02, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98)  # of the samples, at the ramp's top


def proposal_at_wrap(target: Target, best_frequency: float) -> Mixture | None:
    """Return it, unless the prior or the grid's best frequency rules such a record out."""
    duration = len(target.record) * target.known["sample_period"]
    slowest = _slowest_frequency(target)
    if (
        not target.has_middle_phase
        or target.jitter > 1 / PHASES
        or abs(slowest) * duration > 1 / PHASES
        or abs(best_frequency) * duration > _MOST_MISTAKEN_CYCLES
    ):
        return None
    # If a share q of the samples lies at the ramp's top, mean(y) = α + ψ·q and Φ(−γ/jitter) = q.
    top_share, phase_deviation = (a.ravel() for a in np.meshgrid(_TOP_SHARES, _PHASE_DEVIATIONS))
    at_no_distance = target.sawtooth(0.0, slowest, 0.0)
    round_trip = target.record.mean() - at_no_distance["alpha"] - at_no_distance["psi"] * top_share
    metres_a_second = target.known["wave_speed"] / 2
    count = len(top_share)
    means = np.empty((count, 3))
    means[:, DISTANCE] = target.known.get("distance", metres_a_second * round_trip)
    means[:, FREQUENCY] = slowest
    means[:, PHASE] = -target.jitter * ndtri(top_share)

    deviations = np.tile(phase_deviation[:, None], 3)
    deviations[:, DISTANCE] = _OFFSET_DEVIATION * metres_a_second * target.known["clock_period"]
    deviations[:, FREQUENCY] *= 2 / duration  # which moves the record's ends as far as its middle
    factors = np.where(target.free, deviations, 1.0)[:, :, None] * np.eye(3)
    return Mixture(np.full(count, 1 / count), means, factors, target.free)


def _slowest_frequency(target: Target) -> float:
    """Return the frequency offset within the prior that is nearest 0."""
    if not target.free[FREQUENCY]:
        return target.known["frequency_offset"]
    low, high = priors.ends(target.prior["frequency_offset"])
    return min(max(low, 0.0), high)
