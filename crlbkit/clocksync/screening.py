"""Finding samples that no sawtooth could have given, before any fit."""

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray


def plausible(y: FloatArray, amplitude: float | None) -> BoolArray:
    """Mark the samples within reach of the bulk. Up to a tenth may lie far off on each side.

    From the 10th to the 90th percentile is 0.8 of a ramp's height, or 2.6 deviations of noise,
    so twice that beyond each end leaves out under one good sample in a billion.
    """
    low, high = np.quantile(y, [0.1, 0.9])
    reach = max(2 * (high - low), abs(amplitude or 0.0))
    return (y >= low - reach) & (y <= high + reach) if reach else np.ones(len(y), dtype=bool)
