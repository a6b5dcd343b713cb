"""Maximum likelihood: from the data's units to the search, and back.

The other ``_ml_*`` modules work in units of a reference amplitude, about the samples' mean and
the record's middle. There the parameters are of moderate size, and the phase is nearly
uncorrelated with the frequency.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.link import mod1
from crlbkit.clocksync.screening import plausible
from crlbkit.core.arrays import MAX_SAMPLES, BoolArray, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_value
from crlbkit_estimators._input import (
    Amplitude,
    CheckedRecord,
    checked_amplitudes,
)
from crlbkit_estimators._ml_covariance import covariance_and_log_densities
from crlbkit_estimators._ml_global_search import global_search
from crlbkit_estimators._ml_likelihood import (
    FREQUENCY,
    LOG_AMPLITUDE,
    LOG_JITTER,
    LOG_NOISE,
    LOG_NOISE_LEVELS,
    OFFSET,
    PARAMETER_COUNT,
    PHASE,
)
from crlbkit_estimators._ml_local_search import LocalMaximum, Problem
from crlbkit_estimators._ml_record import Record, alias_of
from crlbkit_estimators._ml_starts import AmplitudeFunction
from crlbkit_estimators._ml_warnings import fit_warnings

# The density of outliers in a robust fit, per amplitude. A sample stops pulling where the
# sawtooth's density falls below it: at 4.4 deviations, for noise of a tenth of the amplitude.
# A larger value resists nearer outliers, and discounts more good samples.
_OUTLIER_DENSITY = 3e-4
_OUTLIER_THRESHOLD = 3e-3  # a clean record has a sample flagged once in several hundred records
_ZERO_LEVEL = 1e-300  # stands for a given noise level of 0, which has no logarithm


def ml(
    y: ArrayLike,
    amplitude: Amplitude | None,
    *,
    index: ArrayLike | None = None,
    jitter: float | None = None,
    noise: float | None = None,
    robust: bool = False,
) -> MLFit:
    """Estimate a sawtooth by maximum likelihood, for any frequency from -1/2 to 1/2.

    Parameters
    ----------
    y
        The samples.
    amplitude
        ψ, or a function of the frequency that gives it. With None it is estimated too: the
        frequency then comes out positive, and the amplitude is negative for a falling ramp.
    index
        The n of each sample, as rising whole numbers, for a record with gaps.
    jitter, noise
        The standard deviations inside the wrap, in cycles, and outside it, in the unit of y.
        Each is estimated unless given.
    robust
        Set aside samples that the model cannot explain.
    """
    checked = CheckedRecord.of(y)
    n = _checked_index(index, len(checked.samples))
    nominal_amplitude = None if amplitude is None else float(checked_amplitudes(amplitude, 0.0))
    outliers = np.zeros(len(n), dtype=bool)
    if robust:
        outliers = ~plausible(checked.samples, nominal_amplitude)
        checked, n = CheckedRecord.of(checked.samples[~outliers]), n[~outliers]

    scaling = _Scaling.of(checked, n, nominal_amplitude)
    known_log_levels = _known_log_levels(jitter, noise, scaling.unit)
    problem = Problem(
        record=Record(checked.normalised(scaling.unit), n - scaling.middle),
        amplitude_at=scaling.amplitude_function(amplitude),
        known_log_levels=known_log_levels,
        outlier_density=_OUTLIER_DENSITY if robust else 0.0,
    )
    best, *others = global_search(problem)
    scaled_covariance, log_densities = covariance_and_log_densities(problem, best)

    if robust:
        outliers[~outliers] = _is_outlier(best.point, log_densities)
    estimate, jacobian = scaling.to_data_units(best.point)
    if amplitude is None:
        estimate, jacobian = _with_positive_frequency(estimate, jacobian)
    covariance = jacobian.dot(scaled_covariance).dot(jacobian.T)  # the delta method
    offset, frequency, phase, psi = estimate.tolist()
    stds = [math.sqrt(abs(variance)) for variance in covariance.diagonal().tolist()]
    return MLFit(
        offset=offset,
        frequency=frequency,
        phase=mod1(phase),
        amplitude=psi,
        warnings=fit_warnings(problem.record, best, others, scaled_covariance),
        offset_std=stds[0],
        frequency_std=stds[1],
        phase_std=stds[2],
        amplitude_std=stds[3],
        covariance=covariance[:3, :3],
        jitter=_reported_level(jitter, best, LOG_JITTER, 1.0),
        noise=_reported_level(noise, best, LOG_NOISE, abs(scaling.unit)),
        status=_status(best),
        log_likelihood=float(log_densities.sum()) - len(n) * math.log(abs(psi)),
        outliers=outliers,
    )


@dataclass(frozen=True)
class _Scaling:
    """The search sees the samples (y - mean) / unit, at the indices n - middle."""

    mean: float
    unit: float
    middle: float

    @classmethod
    def of(cls, record: CheckedRecord, n: FloatArray, amplitude: float | None) -> "_Scaling":
        """Take the amplitude as the unit, or else that of a sawtooth with the samples' variance."""
        unit = math.sqrt(12) * float(record.samples.std()) if amplitude is None else amplitude
        if not unit:
            raise InputError("y is so small that its variance rounds to 0. Use a smaller unit.")
        return cls(mean=record.mean, unit=unit, middle=(n.item(0) + n.item(-1)) // 2)

    def amplitude_function(self, amplitude: Amplitude | None) -> AmplitudeFunction | None:
        """Return the amplitude in the search's unit, or None if it is to be estimated."""
        if amplitude is None:
            return None
        return lambda frequencies: checked_amplitudes(amplitude, frequencies) / self.unit

    def to_data_units(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return (offset, frequency, phase at n = 0, amplitude), and its Jacobian by the point."""
        offset = self.mean + self.unit * point[OFFSET]
        frequency = alias_of(point[FREQUENCY])
        phase = point[PHASE] - frequency * self.middle
        amplitude = self.unit * math.exp(point[LOG_AMPLITUDE])
        jacobian = np.zeros((4, PARAMETER_COUNT))
        jacobian[0, OFFSET] = self.unit
        jacobian[1, FREQUENCY] = 1
        jacobian[2, PHASE] = 1
        jacobian[2, FREQUENCY] = -self.middle
        jacobian[3, LOG_AMPLITUDE] = amplitude
        return np.array([offset, frequency, phase, amplitude]), jacobian


def _with_positive_frequency(
    estimate: FloatArray, jacobian: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the same sawtooth with a frequency of 0 or more, and its Jacobian.

    Since mod1(-x) = 1 - mod1(x), the sawtooth (α, β, γ, ψ) is also (α + ψ, -β, -γ, -ψ).
    """
    _, frequency, _, _ = estimate
    if frequency < 0:
        mirror = np.diag([1.0, -1, -1, -1])
        mirror[0, 3] = 1
        return mirror @ estimate, mirror @ jacobian
    return estimate, jacobian


def _is_outlier(point: FloatArray, log_densities: FloatArray) -> BoolArray:
    """Flag the samples at which the sawtooth's own density is too low for a record this long.

    Away from a wrap, that density times the total deviation is the standard normal density of the
    residual. Dividing the threshold by the number of samples is Bonferroni's correction.
    """
    sawtooth_odds = np.expm1(log_densities - math.log(_OUTLIER_DENSITY) - point[LOG_AMPLITUDE])
    sawtooth_density = sawtooth_odds * _OUTLIER_DENSITY
    total_std = math.hypot(*np.exp(point[LOG_NOISE_LEVELS]))
    return np.asarray(sawtooth_density * total_std < _OUTLIER_THRESHOLD / len(log_densities))


def _reported_level(given: float | None, best: LocalMaximum, parameter: int, unit: float) -> float:
    """Return a noise level as it was given, or else its estimate in the data's units."""
    if given is not None:
        return given
    if best.noise_free:
        return 0.0
    return unit * math.exp(best.point[parameter])


def _status(best: LocalMaximum) -> Literal["converged", "noise-free", "not converged"]:
    if best.noise_free:
        return "noise-free"
    return "converged" if best.converged else "not converged"


def _known_log_levels(jitter: float | None, noise: float | None, unit: float) -> dict[int, float]:
    """Return the logarithms of the given noise levels, by their index in a point."""
    known = {}
    if jitter is not None:
        known[LOG_JITTER] = _checked_log_level(jitter, "jitter")
    if noise is not None:
        known[LOG_NOISE] = _checked_log_level(noise, "noise") - math.log(abs(unit))
    return known


def _checked_log_level(value: float, name: str) -> float:
    level = parse_value(value, name)
    if level < 0 or (name == "jitter" and level > 1):
        raise InputError(f"{name} is a standard deviation: from 0, and for jitter up to 1 cycle.")
    return math.log(max(level, _ZERO_LEVEL))


def _checked_index(index: ArrayLike | None, size: int) -> FloatArray:
    if index is None:
        return np.arange(size, dtype=np.float64)
    given = np.asarray(index)
    if given.shape != (size,) or given.dtype.kind not in "iuf":
        raise InputError(f"index must hold one number for each of the {size} samples.")
    n = given.astype(np.float64)
    if not np.isfinite(n).all() or (n % 1).any() or (np.diff(n) <= 0).any():
        raise InputError(
            "index must be whole numbers that rise. Divide times by the sample period."
        )
    if n[-1] - n[0] >= MAX_SAMPLES:
        raise InputError(f"index may span at most {MAX_SAMPLES:,} steps. Fit shorter stretches.")
    return n
