"""A clock link, and the sawtooth that its round-trip times follow.

The model is the paper's ``eq:model``, y[n] = α + W[n] + ψ·mod₁(βn + γ + V[n]). With the
remote clock's period T_S = T_M/(1 + T_M·f_d), a link gives

    α = δ₀ + 2ρ/c + T_S,    β = T_s·f_d,    γ = mod₁(ρ/(c·T_S) + φ/2π),    ψ = −T_S.

docs/bounds.md names the symbols. `crlbkit.generated.link` computes these maps and their inverse.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.core.arrays import CANCELLATION, FloatArray, propagated
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.units import parse_value
from crlbkit.generated import link as maps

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
KNOWN = ("clock_period", "sample_period", "reply_delay", "wave_speed")
_LEAST_SNR_DB = -300  # noise 1e15 times the signal, of which float64 then keeps one digit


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
        check_values(vars(self))

    @classmethod
    def from_values(cls, values: Mapping[str, object]) -> Self:
        """Build a link from numbers, or from text with units such as ``"10ns"``."""
        for name in values:
            if name not in UNITS:
                raise InputError(f"A link has no value '{name}'. {suggest(name, UNITS)}")
        return cls(**values)  # type: ignore[arg-type]

    def amplitude(self, frequency: ArrayLike) -> FloatArray:
        """Return the amplitude ψ that goes with a frequency β: what an estimator is told."""
        return maps.amplitude(frequency, self.clock_period, self.sample_period)["psi"][()]

    def sawtooth(self) -> Sawtooth:
        """Return the sawtooth that this link's round-trip times follow."""
        found = {name: float(value) for name, value in maps.sawtooth(**vars(self)).items()}
        return Sawtooth(
            offset=found["alpha"],
            frequency=found["beta"],
            phase=mod1(found["gamma"]),
            amplitude=found["psi"],
            jitter=found["jitter"],
            noise=found["noise"],
        )

    def quantities(self, offset: float, frequency: float, phase: float) -> dict[str, float]:
        """Turn a fitted (α, β, γ) into distance, frequency offset and phase in [0, 2π).

        Only the link's known values are used: the periods, the reply delay and the wave speed.
        """
        found = maps.quantities(offset, frequency, phase, *(getattr(self, name) for name in KNOWN))
        quantities = {name: float(value) for name, value in found.items()}
        return quantities | {"phase": math.tau * mod1(quantities["phase"] / math.tau)}


def mod1(cycles: float) -> float:
    """Reduce a phase to [0, 1). A tiny negative one would otherwise round up to 1."""
    return cycles % 1 % 1


def standard_errors(
    link: Link, fitted: tuple[float, float, float], covariance: ArrayLike
) -> FloatArray:
    """Turn the covariance of a fitted (α, β, γ) into standard errors of the `QUANTITIES`.

    This is the delta method: the root of the diagonal of J·C·Jᵀ, with J the Jacobian of the map.
    """
    jacobian = maps.jacobian(*fitted, *(getattr(link, name) for name in KNOWN))
    return propagated(jacobian, covariance)


def check_values(values: Mapping[str, Any]) -> None:
    """Refuse values, numbers or arrays, that no link can have."""
    for name in ("clock_period", "sample_period", "wave_speed"):
        if np.min(values[name]) <= 0:
            raise InputError(f"{name} must be positive, not {np.min(values[name]):g}.")
    if np.min(values["frequency_offset"] * values["clock_period"]) <= CANCELLATION - 1:
        raise InputError(
            "frequency_offset would stop the remote clock, or too nearly so for float64. "
            "Keep it well over -1/clock_period."
        )
    for name in ("snr_in_db", "snr_out_db"):
        if np.min(values[name]) < _LEAST_SNR_DB:
            raise InputError(
                f"{name} must be at least {_LEAST_SNR_DB} dB, not {np.min(values[name]):g}."
            )


DEFAULTS: dict[str, float] = vars(Link())

LINE_DEFAULTS = {"offset": 0.0, "slope": 0.0, "sigma0": 1.0, "sigma1": 0.0, "sigma2": 0.0}
"""Those of the line that the link becomes when its wraps are removed."""
