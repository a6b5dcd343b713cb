# Written by crlbkit derive. Do not edit.
"""The line offset + slope*n, n = 0 … N-1, in independent Gaussian noise.

Its variance is v = sigma0**2 + u**2, where u = sigma1 + slope*sigma2. The offset and the
slope are unknown. N may be real. Derived in derivations/slope-noise-line.md.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]


def _floats(value: ArrayLike) -> FloatArray:
    """Return float64, in which a large integer N cannot overflow."""
    return np.asarray(value, dtype=np.float64)


def _together(results: dict[str, ArrayLike]) -> dict[str, FloatArray]:
    """Give all results one shape."""
    arrays = {name: _floats(result) for name, result in results.items()}
    if len({array.shape for array in arrays.values()}) == 1:  # the usual case, and far quicker
        return arrays
    return dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))


def _matrix(entries: list[ArrayLike], columns: int) -> FloatArray:
    """Put entries, given row by row, on the last two axes."""
    stacked: FloatArray = np.stack(np.broadcast_arrays(*entries), axis=-1) * 1.0
    return stacked.reshape((*stacked.shape[:-1], -1, columns))


def fisher(
    N: ArrayLike,
    slope: ArrayLike,
    sigma0: ArrayLike,
    sigma1: ArrayLike,
    sigma2: ArrayLike,
) -> FloatArray:
    """Return the Fisher matrix of (offset, slope)."""
    N = _floats(N)
    slope = _floats(slope)
    sigma0 = _floats(sigma0)
    sigma1 = _floats(sigma1)
    sigma2 = _floats(sigma2)
    u = sigma1 + sigma2 * slope
    v = sigma0**2 + u**2
    return _matrix(
        [
            N / v,
            N * (N - 1) / (2 * v),
            N * (N - 1) / (2 * v),
            N * (12 * sigma2**2 * u**2 + v * (N - 1) * (2 * N - 1)) / (6 * v**2),
        ],
        columns=2,
    )


def inverse(
    N: ArrayLike,
    slope: ArrayLike,
    sigma0: ArrayLike,
    sigma1: ArrayLike,
    sigma2: ArrayLike,
) -> FloatArray:
    """Return the inverse of the Fisher matrix."""
    N = _floats(N)
    slope = _floats(slope)
    sigma0 = _floats(sigma0)
    sigma1 = _floats(sigma1)
    sigma2 = _floats(sigma2)
    u = sigma1 + sigma2 * slope
    v = sigma0**2 + u**2
    part1 = 12 * sigma2**2 * u**2 + v * (N - 1) * (2 * N - 1)
    return _matrix(
        [
            2 * part1 * v / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
            -6 * v**2 * (N - 1) / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
            -6 * v**2 * (N - 1) / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
            12 * v**2 / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
        ],
        columns=2,
    )


def bounds(
    N: ArrayLike,
    slope: ArrayLike,
    sigma0: ArrayLike,
    sigma1: ArrayLike,
    sigma2: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the variance bounds with both unknown."""
    N = _floats(N)
    slope = _floats(slope)
    sigma0 = _floats(sigma0)
    sigma1 = _floats(sigma1)
    sigma2 = _floats(sigma2)
    u = sigma1 + sigma2 * slope
    v = sigma0**2 + u**2
    part1 = 12 * sigma2**2 * u**2 + v * (N - 1) * (2 * N - 1)
    return _together(
        {
            "offset": 2 * part1 * v / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
            "slope": 12 * v**2 / (N * (N**2 * v + 24 * sigma2**2 * u**2 - v)),
        },
    )


def rates(
    slope: ArrayLike,
    sigma0: ArrayLike,
    sigma1: ArrayLike,
    sigma2: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the coefficients of `bounds` as N grows; RATES_POWERS has the powers."""
    slope = _floats(slope)
    sigma0 = _floats(sigma0)
    sigma1 = _floats(sigma1)
    sigma2 = _floats(sigma2)
    u = sigma1 + sigma2 * slope
    v = sigma0**2 + u**2
    return _together(
        {
            "offset leading": 4 * v,
            "offset next": -6 * v,
            "slope leading": 12 * v,
            "slope next": -288 * sigma2**2 * u**2 + 12 * v,
        },
    )


RATES_POWERS = {
    "offset leading": -1,
    "offset next": -2,
    "slope leading": -3,
    "slope next": -5,
}
