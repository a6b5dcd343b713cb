"""A clock link, and the sawtooth that its round-trip times follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.units import parse_value

UNITS = {
    "distance": "m",
    "frequency_offset": "Hz",
    "phase": "rad",
    "clock_period": "s",
    "sample_period": "s",
    "reply_delay": "s",
    "snr_in_db": "dB",
    "snr_out_db": "dB",
    "wave_speed": "m/s",
}
QUANTITIES = ("distance", "frequency_offset", "phase")


@dataclass(frozen=True)
class Sawtooth:
    """``y[n] = offset + W[n] + amplitude * mod1(frequency * n + phase + V[n])``.

    ``frequency`` is in cycles a sample and ``phase`` in cycles. ``jitter`` is the standard
    deviation of V, in cycles, and ``noise`` that of W, in the unit of y.
    """

    offset: float
    frequency: float
    phase: float
    amplitude: float
    jitter: float = 0.0
    noise: float = 0.0

    def waveform(self, index: ArrayLike) -> FloatArray:
        """Return the noise-free samples at ``index``."""
        cycles = self.frequency * np.asarray(index, dtype=np.float64) + self.phase
        return self.offset + self.amplitude * (cycles - np.floor(cycles))


@dataclass(frozen=True, kw_only=True)
class Link:
    """Two nodes that exchange pulses, in SI units. The defaults are the paper's."""

    distance: float = 2.0
    frequency_offset: float = 73.0
    phase: float = 0.75 * math.pi
    clock_period: float = 10e-9
    sample_period: float = 100e-6
    reply_delay: float = 5e-6
    snr_in_db: float = 40.0
    snr_out_db: float = 20.0
    wave_speed: float = 299_792_458.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = parse_value(getattr(self, field.name), field.name, UNITS[field.name])
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_values(cls, values: Mapping[str, object]) -> Self:
        """Build a link from numbers, or from text with units such as ``"10ns"``."""
        for name in values:
            if name not in UNITS:
                raise InputError(f"A link has no value '{name}'. {suggest(name, UNITS)}")
        return cls(**values)  # type: ignore[arg-type]

    def amplitude(self, frequency: ArrayLike) -> FloatArray:
        """Return the amplitude ψ that goes with a frequency β: what an estimator is told."""
        beta = np.asarray(frequency, dtype=np.float64)
        return -self.clock_period / (1 + self.clock_period * beta / self.sample_period)

    def sawtooth(self) -> Sawtooth:
        """Return the sawtooth that this link's round-trip times follow."""
        frequency = self.sample_period * self.frequency_offset
        period = -float(self.amplitude(frequency))
        return Sawtooth(
            offset=self.reply_delay + 2 * self.distance / self.wave_speed + period,
            frequency=frequency,
            phase=(self.distance / (self.wave_speed * period) + self.phase / math.tau) % 1,
            amplitude=-period,
            jitter=10 ** (-self.snr_in_db / 20),
            noise=period * 10 ** (-self.snr_out_db / 20),
        )

    def quantities(self, offset: float, frequency: float, phase: float) -> dict[str, float]:
        """Turn a fitted (α, β, γ) into distance, frequency offset and phase in [0, 2π).

        Only the link's known values are used: the periods, the reply delay and the wave speed.
        """
        period = -float(self.amplitude(frequency))
        one_way = (offset - self.reply_delay - period) / 2
        return {
            "distance": self.wave_speed * one_way,
            "frequency_offset": frequency / self.sample_period,
            "phase": math.tau * ((phase - one_way / period) % 1),
        }

    def jacobian(self, offset: float, frequency: float, phase: float) -> FloatArray:
        """Return the 3×3 derivative of `quantities` with respect to (α, β, γ)."""
        period = -float(self.amplitude(frequency))
        slope = -(period**2) / self.sample_period
        c = self.wave_speed
        return np.array(
            [
                [c / 2, -c * slope / 2, 0],
                [0, 1 / self.sample_period, 0],
                [
                    -math.pi / period,
                    math.pi * (offset - self.reply_delay) * slope / period**2,
                    math.tau,
                ],
            ]
        )
