"""Simulated records of a drifting sawtooth, which resemble a GNSS receiver's timing pulse.

In heights of the sawtooth, with each g a fresh standard Gaussian:

    slope[n] = 0.99·slope[n−1] + 5e-4·g        baseline[n] = baseline[n−1] + slope[n] + 3e-3·g
    frequency[n] = frequency[n−1] + 3e-3·g     phase[n] = phase[n−1] + frequency[n]
    y[n] = baseline[n] + mod₁(phase[n] + 8e-3·g) − 1/2 + 7e-3·g
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from crlbkit.core.arrays import FloatArray

_SLOPE_MEMORY = 0.99
_SLOPE_STEP = 5e-4
_BASELINE_STEP = 3e-3
_FREQUENCY_STEP = 3e-3
_JITTER = 8e-3
_NOISE = 7e-3


@dataclass(frozen=True)
class DriftingRecord:
    """``y = baseline + sawtooth + noise``, in heights.

    ``frequency`` is in cycles a sample, aliased to [−1/2, 1/2].
    """

    y: FloatArray
    baseline: FloatArray
    sawtooth: FloatArray
    frequency: FloatArray


def drifting_record(size: int, rng: np.random.Generator) -> DriftingRecord:
    """Draw ``size`` samples, starting at a random frequency and phase."""
    slope = lfilter([1.0], [1.0, -_SLOPE_MEMORY], rng.normal(0, _SLOPE_STEP, size))
    baseline = np.cumsum(slope + rng.normal(0, _BASELINE_STEP, size))
    frequency = rng.uniform(-0.5, 0.5) + np.cumsum(rng.normal(0, _FREQUENCY_STEP, size))
    phase = rng.uniform() + np.cumsum(frequency)
    sawtooth = (phase + rng.normal(0, _JITTER, size)) % 1 - 0.5
    y = baseline + sawtooth + rng.normal(0, _NOISE, size)
    return DriftingRecord(y, baseline, sawtooth, frequency - np.round(frequency))
