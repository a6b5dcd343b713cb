"""Array types, and the arithmetic that several stages share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

MAX_SAMPLES = 10_000_000
"""The longest record that is simulated, read or fitted."""

ROUNDING = 2.0**-53
"""The relative error of one float64 operation."""

CANCELLATION = 1e-7
"""A sum that is under this share of one of its terms has too few digits left for a bound."""

UNDERFLOW = 2.0**-1022
"""The smallest float64 with all its digits, and so a bound on what is lost below it."""


def wrapped(angles: FloatArray, turn: float) -> FloatArray:
    """Return angles less their whole turns, so from minus half a turn to plus half a turn."""
    return angles - turn * np.rint(angles / turn)


def propagated(gradients: FloatArray, covariance: ArrayLike) -> FloatArray:
    """Return the standard errors of the functions whose gradients are the rows.

    This is the delta method, √(gᵀ C g) for each gradient g and the covariance C. It assumes that
    each function is close to linear over the errors that C describes.
    """
    return np.asarray(np.sqrt(abs((gradients @ np.asarray(covariance) * gradients).sum(axis=-1))))
