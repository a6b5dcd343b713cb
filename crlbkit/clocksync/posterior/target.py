"""The prior and the likelihood of one trial, in the coordinates that are searched.

A point is a column (distance, frequency offset, middle phase). The middle phase is βn + γ at the
record's middle, in cycles. It takes the place of the link's phase because a record fixes it almost
independently of the frequency. The change is a shear, so densities need no Jacobian but 2π.
A narrow prior on the link's phase would be a thin, slanting sheet there, so with one the last row
is that phase itself, in cycles. A known distance or frequency offset stays constant in its row, and
for a known phase the row is 0.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np

from crlbkit.clocksync import link
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.posterior import priors
from crlbkit.clocksync.posterior.density import log_likelihoods
from crlbkit.core.arrays import FloatArray
from crlbkit.generated import link as maps
from crlbkit.study.draws import Prior
from crlbkit.study.search import UnresolvedError

DISTANCE, FREQUENCY, PHASE = range(3)

_NARROW_PHASE = 1.0  # radians of range: about what a short record leaves open
_LEAST_LEVEL = 1e-9  # cycles; it stands for a noise level of 0, at which `branch` divides by 0
_LEAST_TOTAL_NOISE = 1e-5  # cycles, so that the stand-in for 0 is small beside the other level
_WIDEST_LEVEL = 0.1  # cycles; with more noise, the ramp's own length limits a mode's width
_LEAST_SHARE_OF_PRIOR = 0.01  # of its range: well under the deviation of any prior
_MOST_ROUNDING = 0.01  # of the noise, that float64 may add to a sample
_MOST_JITTER = 10.0  # cycles; the work grows with it, and the phase is lost long before


class Target:
    """One record, with the prior and the known values."""

    def __init__(self, record: FloatArray, prior: Prior, known: Mapping[str, float]) -> None:
        self.record = np.ascontiguousarray(record, dtype=np.float64)
        self.prior = prior
        self.known = {name: known[name] for name in link.UNITS if name not in prior}
        self.free = np.array([name in prior for name in link.QUANTITIES])
        self.has_middle_phase = False
        if "phase" in prior:
            low, high = priors.ends(prior["phase"])
            self.has_middle_phase = high - low > _NARROW_PHASE
        self.middle = (len(self.record) - 1) / 2
        if not np.isfinite(self.record).all():
            raise UnresolvedError("The record holds a sample that is not finite.")
        nominal = self.sawtooth(0.0, 0.0, 0.0)
        self.jitter = max(float(nominal["jitter"]), _LEAST_LEVEL)
        self.noise = max(float(nominal["noise"] / -nominal["psi"]), _LEAST_LEVEL)
        if math.hypot(self.jitter, self.noise) < _LEAST_TOTAL_NOISE:
            raise UnresolvedError(
                "With so little noise the likelihood is too narrow to search. "
                "Keep snr_in_db or snr_out_db below 100 dB."
            )
        rounding = np.spacing(np.abs(self.record).max()) / self.known["clock_period"]
        if rounding > _MOST_ROUNDING * math.hypot(self.jitter, self.noise):
            raise UnresolvedError(
                "The round trips are so long that float64 cannot hold their noise. "
                "Lower distance or reply_delay."
            )
        if self.jitter > _MOST_JITTER:
            raise UnresolvedError("The search needs snr_in_db of at least -20 dB.")

    def sawtooth(
        self, distance: FloatArray | float, frequency: FloatArray | float, phase: FloatArray | float
    ) -> dict[str, FloatArray]:
        """Return α, β, γ, ψ and the noise levels of links with these quantities."""
        values = dict(zip(link.QUANTITIES, (distance, frequency, phase), strict=True))
        return dict(call_generated(maps.sawtooth, self.known | values))

    def middle_phase(self, sawtooth: Mapping[str, FloatArray]) -> FloatArray:
        """Return βn + γ at the record's middle."""
        return sawtooth["beta"] * self.middle + sawtooth["gamma"]

    def quantities(self, points: FloatArray) -> FloatArray:
        """Return the link's quantities at the points, a row for each quantity."""
        quantities = points.copy()
        if self.has_middle_phase:
            at_zero = self.middle_phase(self.sawtooth(points[DISTANCE], points[FREQUENCY], 0.0))
            quantities[PHASE] = math.tau * ((points[PHASE] - at_zero) % 1)
        elif self.free[PHASE]:
            quantities[PHASE] = math.tau * (points[PHASE] % 1)
        else:
            quantities[PHASE] = self.known["phase"]
        return quantities

    def prior_density(self, quantities: FloatArray) -> FloatArray:
        """Return the prior density of the points that have these quantities."""
        distance, frequency, phase = (self.marginal_prior(row, quantities[row]) for row in range(3))
        return distance * frequency * phase

    def marginal_prior(self, row: int, values: FloatArray) -> FloatArray:
        """Return one quantity's prior density, per cycle for the phase, or 1 if it is known."""
        if not self.free[row]:
            return np.ones(len(values))
        if row == PHASE:
            return math.tau * priors.angle_density(self.prior["phase"], values)
        return priors.density(self.prior[link.QUANTITIES[row]], values)

    def log_likelihoods(self, quantities: FloatArray) -> FloatArray:
        """Return the log-likelihoods of the record in units of the clock's period."""
        found = self.sawtooth(*quantities)
        sawtooths = np.array([found[name] for name in ("alpha", "beta", "gamma", "psi")])
        log_heights = np.log(-found["psi"] / self.known["clock_period"])
        of_x = log_likelihoods(self.record, sawtooths, self.jitter, self.noise)
        return np.asarray(of_x - len(self.record) * log_heights)

    @functools.cached_property
    def least_deviations(self) -> FloatArray:
        """About the least posterior deviation of each coordinate.

        They are those of a record whose jitter is seen too: averages of N samples of one noise.
        """
        size = len(self.record)
        metres_a_cycle = self.known["wave_speed"] * self.known["clock_period"] / 2
        hertz_a_cycle = math.sqrt(12) / (size * self.known["sample_period"])
        jitter, noise = min(self.jitter, _WIDEST_LEVEL), min(self.noise, _WIDEST_LEVEL)
        one_sample = [noise * metres_a_cycle, jitter * hertz_a_cycle, jitter]
        deviations: FloatArray = np.array(one_sample) / math.sqrt(size)
        for row in np.flatnonzero(self.free):
            low, high = priors.ends(self.prior[link.QUANTITIES[row]])
            width = (high - low) / math.tau if row == PHASE else high - low
            deviations[row] = min(deviations[row], _LEAST_SHARE_OF_PRIOR * width)
        return deviations
