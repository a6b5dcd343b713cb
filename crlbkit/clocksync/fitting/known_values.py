"""What the user knows of a recording, which decides the quantities that a fit reports."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.clocksync import estimator_results, link
from crlbkit.clocksync.bounds import exact_bound
from crlbkit.clocksync.bounds.record_information import TARGETS
from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting.estimate import Estimate
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.core.units import parse_value

_SAWTOOTH_UNITS = {"offset": "s", "frequency": "cycles/sample", "phase": "cycles"}

# A link with so many clock periods a sample has an amplitude that does not depend on its frequency.
_UNTIED_PERIOD_RATIO = 1e12


@dataclass(frozen=True)
class KnownValues:
    """What the user knows: a link, an amplitude, or neither."""

    link: "link.Link | None"
    amplitude: float | None

    @classmethod
    def of(cls, values: Mapping[str, object], amplitude: float | str | None) -> "KnownValues":
        """Check what was given. A link's known values never come from defaults."""
        known = {
            resolve(k, link.KNOWN, "A fit takes only the link's known values, and not"): v
            for k, v in values.items()
        }
        if known and amplitude is not None:
            raise InputError("A link fixes the amplitude. Give either its values or --amplitude.")
        if amplitude is not None:
            given = parse_value(amplitude, "amplitude", "s")
            if not given:
                raise InputError("amplitude must not be 0. It is negative for a falling ramp.")
            return cls(None, given)
        if not known:
            return cls(None, None)
        missing = [name for name in link.KNOWN if name not in known and name != "wave_speed"]
        if missing:
            raise InputError(f"A link's fit also needs {listing(missing)}. Add each as name=value.")
        return cls(link.Link.from_values(known), None)

    @property
    def amplitude_function(self) -> Callable[[ArrayLike], FloatArray] | None:
        """ψ as a function of β, which is an estimator's second argument; None if it is unknown."""
        if self.amplitude is not None:
            return lambda frequency: np.full(np.shape(frequency), self.amplitude)[()]
        return self.link.amplitude if self.link else None

    @property
    def nominal_amplitude(self) -> float | None:
        """ψ at a frequency of 0; None if it is unknown."""
        return float(self.amplitude_function(0.0)) if self.amplitude_function else None

    def estimates(
        self, fitted: tuple[float, float, float], ml_fit: MLFit | None
    ) -> dict[str, Estimate]:
        """Name a fitted (α, β, γ). ``ml_fit`` has its standard errors, if it is that of ml."""
        covariance = np.full((3, 3), np.nan) if ml_fit is None else ml_fit.covariance
        if self.link:
            values, units = self.link.quantities(*fitted), link.UNITS
            stds = link.standard_errors(self.link, fitted, covariance)
        else:
            values, units = dict(zip(_SAWTOOTH_UNITS, fitted, strict=True)), _SAWTOOTH_UNITS
            stds = np.sqrt(abs(covariance.diagonal()))
        estimates = {
            name: Estimate(value, float(std), units[name])
            for (name, value), std in zip(values.items(), stds, strict=True)
        }
        if self.link:
            offset, to_ppb = estimates["frequency_offset"], 1e9 * self.link.clock_period
            estimates["frequency_offset_ppb"] = Estimate(
                offset.value * to_ppb, offset.std * to_ppb, "ppb"
            )
        elif self.amplitude is None and ml_fit:
            estimates["amplitude"] = Estimate(ml_fit.amplitude, ml_fit.amplitude_std, "s")
        return estimates

    def bound(self, fit: MLFit, steps: IntArray) -> dict[str, float]:
        """Return the exact bound on each standard deviation, at the fitted values.

        It is empty where the exact bound is not computed.
        """
        snrs = snr_db(fit)
        limits = exact_bound.SNR_LIMITS.items()
        if not len(steps) or not all(low <= snrs[name] <= high for name, (low, high) in limits):
            return {}
        if self.link:
            values = vars(self.link) | self.link.quantities(*estimator_results.parameters(fit))
        else:
            values = _equivalent_link(fit)
        variance, _ = exact_bound.ExactEvaluator().at(values | snrs, steps)
        std = dict(zip(TARGETS, np.sqrt(variance).tolist(), strict=True))
        if not self.link:
            return {"offset": std["alpha"], "frequency": std["beta"], "phase": std["gamma"]}
        in_ppb = std["frequency_offset"] * 1e9 * self.link.clock_period
        return {name: std[name] for name in link.QUANTITIES} | {"frequency_offset_ppb": in_ppb}


def _equivalent_link(fit: MLFit) -> dict[str, float]:
    """Return a link with the fit's β, γ and |ψ|, since the exact bound is computed for links."""
    clock_period = abs(fit.amplitude)
    sample_period = _UNTIED_PERIOD_RATIO * clock_period
    return link.DEFAULTS | {
        "clock_period": clock_period,
        "sample_period": sample_period,
        "frequency_offset": fit.frequency / sample_period,
        "distance": 0.0,
        "phase": math.tau * fit.phase,
    }


def snr_db(fit: MLFit) -> dict[str, float]:
    """Return the inner SNR 1/σ_v² and the outer SNR ψ²/σ_w², in dB."""
    levels = {"snr_in_db": fit.jitter, "snr_out_db": fit.noise / abs(fit.amplitude)}
    return {name: -20 * math.log10(level) if level else math.inf for name, level in levels.items()}
