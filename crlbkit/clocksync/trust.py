"""Where the exact bound says little about what an estimator can do.

The bound describes the likelihood's peak. It is out of reach where that peak rests on a handful
of samples, or has rivals. The limits below are where maximum likelihood leaves the bound by
1 to 2 dB; ``benchmarks/trust.py`` measures that.
"""

from dataclasses import dataclass

MIN_WRAPS = 1.5
MIN_NEAR_WRAP = 4
MAX_BLUR = 0.5
MIN_NEAR_ENDS = 6
MAX_WRAP_STD = 0.015


@dataclass(frozen=True)
class Footing:
    """What a record gives the bound to stand on.

    Attributes
    ----------
    wraps
        The number of cycles in the record.
    near_wrap
        The number of samples within one jitter of a wrap.
    samples
        The number of samples.
    jitter, noise
        The noise levels, as fractions of the amplitude.
    wrap_std
        The standard deviation of the wrap's place at the record's middle, in cycles.
    """

    wraps: float
    near_wrap: int
    samples: int
    jitter: float
    noise: float
    wrap_std: float

    @property
    def blur(self) -> float:
        """The wrap's uncertainty in jitters. The likelihood is smooth only within one."""
        return self.wrap_std / self.jitter

    @property
    def near_ends(self) -> float:
        """The expected number of samples within one noise deviation of the ramp's ends.

        Sharp ends place the offset. They count only where the noise is under the jitter.
        """
        return 2 * self.samples * self.noise if self.noise < self.jitter else float("inf")

    def doubts(self) -> list[str]:
        """Return a warning for each reason not to trust the bound, or error bars."""
        found = []
        if self.wraps < MIN_WRAPS:
            found.append(f"Too few wraps: the record holds {self.wraps:.2g}, under {MIN_WRAPS}.")
        elif self.near_wrap < MIN_NEAR_WRAP or (self.blur > MAX_BLUR and self.jitter < 0.05):
            found.append(
                f"Too few samples near a wrap: {self.near_wrap} within one jitter of it, "
                "which is not enough to place it to half a jitter."
            )
        elif self.wrap_std > MAX_WRAP_STD:
            found.append(
                f"Too much noise for this length: the wrap is placed to {self.wrap_std:.2g} "
                f"cycles, and above {MAX_WRAP_STD} gross errors set in."
            )
        if self.near_ends < MIN_NEAR_ENDS:
            found.append(
                f"Too few samples near the ramp's ends: about {self.near_ends:.2g} within "
                "the outer noise of them."
            )
        return [
            f"{reason} Do not trust the bound or error bars here; use a longer record."
            for reason in found
        ]
