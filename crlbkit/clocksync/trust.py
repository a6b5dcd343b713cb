"""The trust criteria: when the exact bound says little about what an estimator can do.

A Cramér–Rao bound describes only the curvature of the likelihood at the truth. No estimator
reaches it where that curvature comes from a handful of samples, or where noise can raise a
distant maximum above the true one (the threshold effect). The limits below are empirical: they
are where the MSE of maximum likelihood exceeds the bound by 1 to 2 dB, as ``benchmarks/trust.py``
measures. docs/bounds.md explains each to the user.
"""

import math
from dataclasses import dataclass

LONGER_RECORD = "; use a longer record"
"""The advice in each warning. It does not hold for a sawtooth that drifts."""

MIN_WRAPS = 1.5  # two wraps are needed to measure the period between them
MIN_NEAR_WRAP = 4  # only samples near a wrap tell the phase from the offset
MAX_WRAP_STD_IN_JITTERS = 0.5  # the log-likelihood is quadratic only within about one jitter
MIN_NEAR_ENDS = 6  # with little outer noise, the extreme samples locate the offset
MAX_WRAP_STD = 0.015  # in cycles; the onset of gross errors

# In cycles. From here up, a record that is over MAX_WRAP_STD_IN_JITTERS is over MAX_WRAP_STD too,
# and too much noise is named as the cause.
_SMALL_JITTER = 0.05


@dataclass(frozen=True)
class TrustCriteria:
    """The figures of one record that decide whether its bound, or error bars, can be trusted.

    Attributes
    ----------
    wraps
        The number of cycles in the record: |β| times its length, with β aliased to ±1/2.
    near_wrap
        The number of samples at which βn + γ is within one jitter of a whole number.
    samples
        The number of samples.
    jitter, noise
        σ_v and σ_w/|ψ|: the two noise levels, as fractions of the amplitude.
    wrap_std
        The standard deviation of the phase βn + γ at the record's middle, in cycles. It says how
        well the wraps are located.
    """

    wraps: float
    near_wrap: int
    samples: int
    jitter: float
    noise: float
    wrap_std: float

    @property
    def wrap_std_in_jitters(self) -> float:
        """`wrap_std` over σ_v."""
        return self.wrap_std / self.jitter

    @property
    def near_ends(self) -> float:
        """The expected number of samples within σ_w of the ramp's top or bottom: 2·N·σ_w/|ψ|.

        Jitter cannot move a sample beyond the ramp's ends, so where the noise is under the jitter
        the ends are the density's sharpest feature. Otherwise the criterion does not apply, and
        the count is given as infinite.
        """
        if self.noise < self.jitter:
            return 2 * self.samples * self.noise
        return math.inf

    def _sharp_wrap_is_not_located(self) -> bool:
        return self.wrap_std_in_jitters > MAX_WRAP_STD_IN_JITTERS and self.jitter < _SMALL_JITTER

    def warnings(self) -> list[str]:
        """Return a warning for each reason not to trust the bound, or error bars."""
        reasons = []
        if self.wraps < MIN_WRAPS:
            reasons.append(f"Too few wraps: the record holds {self.wraps:.2g}, under {MIN_WRAPS}.")
        elif self.near_wrap < MIN_NEAR_WRAP or self._sharp_wrap_is_not_located():
            reasons.append(
                f"Too few samples near a wrap: {self.near_wrap} within one jitter of it, "
                "which is not enough to place it to half a jitter."
            )
        elif self.wrap_std > MAX_WRAP_STD:
            reasons.append(
                f"Too much noise for this length: the wrap is placed to {self.wrap_std:.2g} "
                f"cycles, and above {MAX_WRAP_STD} gross errors set in."
            )
        if self.near_ends < MIN_NEAR_ENDS:
            reasons.append(
                f"Too few samples near the ramp's ends: about {self.near_ends:.2g} within "
                "the outer noise of them."
            )
        return [
            f"{reason} Do not trust the bound or error bars here{LONGER_RECORD}."
            for reason in reasons
        ]
