"""Finding samples that no sawtooth could have given, before any fit."""

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray

_BULK_QUANTILES = (0.1, 0.9)
_MARGIN = 2  # in widths of the bulk


def plausible(y: FloatArray, amplitude: float | None) -> BoolArray:
    """Mark the samples that are no gross outliers. Up to a tenth may lie far off on each side.

    The rule is Tukey's fences, on the 10th and 90th percentiles in place of the quartiles. Between
    them lies 0.8 of a ramp's amplitude, or 2.6 standard deviations of noise, so fences twice that
    beyond each leave out under one good sample in a billion. They are at least one ``amplitude``
    away, if it is known, since a few samples may lie across a wrap from all the rest.
    """
    low, high = np.quantile(y, _BULK_QUANTILES)
    margin = max(_MARGIN * (high - low), abs(amplitude or 0.0))
    if not margin:
        return np.ones(len(y), dtype=bool)
    return np.asarray((y >= low - margin) & (y <= high + margin))
