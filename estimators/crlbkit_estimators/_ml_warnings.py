"""Reasons to doubt a maximum-likelihood estimate."""

import math

import numpy as np

from crlbkit.clocksync.trust import TrustCriteria
from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._ml_likelihood import FREQUENCY, LOG_AMPLITUDE, LOG_JITTER, PHASE
from crlbkit_estimators._ml_local_search import LocalMaximum
from crlbkit_estimators._ml_record import Record, alias_of

# Another maximum makes the frequency ambiguous if it is nearly as likely, and clearly elsewhere.
_AMBIGUOUS_LOG_RATIO = 4  # a likelihood ratio under 55
_DISTINCT_STDS = 4  # nearer, the error bar already allows for it
_DISTINCT_CYCLES = 0.3  # over the record; nearer, both belong to one peak of the periodogram


def fit_warnings(
    record: Record, best: LocalMaximum, others: list[LocalMaximum], covariance: FloatArray
) -> tuple[str, ...]:
    """Return the warnings for the best maximum, given the others, the highest first."""
    if best.noise_free:
        warnings = [
            "The data are free of noise. The frequency is exact, but any phase between the "
            "samples nearest a wrap fits as well; the middle one is given."
        ]
    else:
        warnings = _trust_warnings(record, best.point, covariance)
        if not best.converged:
            warnings.append("The search stopped short of a maximum, so the estimate may be off.")
    other = _ambiguous_frequency(record, best, others, covariance)
    if other is not None:
        warnings.append(f"A frequency of {other:.4g} cycles a sample fits about as well.")
    return tuple(warnings)


def _trust_warnings(record: Record, point: FloatArray, covariance: FloatArray) -> list[str]:
    """Apply the exact bound's trust criteria to the estimate."""
    frequency = alias_of(point[FREQUENCY])
    jitter, noise, amplitude = np.exp(point[LOG_JITTER : LOG_AMPLITUDE + 1]).tolist()
    return TrustCriteria(
        wraps=abs(frequency) * record.span,
        near_wrap=_count_near_wrap(record.n, frequency, point[PHASE], jitter),
        samples=len(record.z),
        jitter=jitter,
        noise=noise / amplitude,
        wrap_std=math.sqrt(abs(covariance[PHASE, PHASE])),
    ).warnings()


@kernel(exact=True)
def _count_near_wrap(n: FloatArray, frequency: float, phase: float, jitter: float) -> int:
    """Count the samples whose phase is within one jitter of a whole number."""
    count = 0
    for i in range(len(n)):
        cycles = frequency * n[i] + phase
        count += abs(cycles - np.rint(cycles)) < jitter
    return count


def _ambiguous_frequency(
    record: Record, best: LocalMaximum, others: list[LocalMaximum], covariance: FloatArray
) -> float | None:
    """Return the first distinct frequency that fits about as well as the best, if any does."""
    frequency = alias_of(best.point[FREQUENCY])
    frequency_std = abs(covariance[FREQUENCY, FREQUENCY]) ** 0.5
    min_distance = max(_DISTINCT_STDS * frequency_std, _DISTINCT_CYCLES / record.span)
    for maximum in others:
        other = alias_of(maximum.point[FREQUENCY])
        difference = other - frequency
        if best.free[LOG_AMPLITUDE]:  # the estimate's frequency is then reported without its sign
            difference = abs(other) - abs(frequency)
        nearly_as_likely = maximum.objective > best.objective - _AMBIGUOUS_LOG_RATIO
        if nearly_as_likely and abs(alias_of(difference)) > min_distance:
            return other
    return None
