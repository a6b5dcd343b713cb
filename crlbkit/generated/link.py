# Written by crlbkit derive. Do not edit.
"""Between a link and y[n] = alpha + W[n] + psi*mod1(beta*n + gamma + V[n]).

`period` is the remote clock's. Phases are not reduced to one turn. Derived in
derivations/sawtooth.md.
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


def sawtooth(
    distance: ArrayLike,
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    reply_delay: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the sawtooth of a link; jitter and noise are the deviations of V and W."""
    distance = _floats(distance)
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    reply_delay = _floats(reply_delay)
    snr_in_db = _floats(snr_in_db)
    snr_out_db = _floats(snr_out_db)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    return _together(
        {
            "alpha": 2 * distance / wave_speed + period + reply_delay,
            "beta": frequency_offset * sample_period,
            "gamma": distance / (period * wave_speed) + phase / (2 * np.pi),
            "psi": -period,
            "jitter": 10 ** (-snr_in_db / 20),
            "noise": period / 10 ** (snr_out_db / 20),
        },
    )


def amplitude(
    beta: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the psi that goes with a beta, and the derivative of its logarithm."""
    beta = _floats(beta)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    period = clock_period * sample_period / (beta * clock_period + sample_period)
    return _together(
        {
            "psi": -period,
            "log_slope": -period / sample_period,
        },
    )


def quantities(
    alpha: ArrayLike,
    beta: ArrayLike,
    gamma: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    reply_delay: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the link's quantities from a sawtooth."""
    alpha = _floats(alpha)
    beta = _floats(beta)
    gamma = _floats(gamma)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    reply_delay = _floats(reply_delay)
    wave_speed = _floats(wave_speed)
    period = clock_period * sample_period / (beta * clock_period + sample_period)
    return _together(
        {
            "distance": wave_speed * (alpha - period - reply_delay) / 2,
            "frequency_offset": beta / sample_period,
            "phase": -np.pi * (alpha - 2 * gamma * period - period - reply_delay) / period,
        },
    )


def jacobian(
    alpha: ArrayLike,
    beta: ArrayLike,
    gamma: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    reply_delay: ArrayLike,
    wave_speed: ArrayLike,
) -> FloatArray:
    """Return the gradients of `quantities` by (alpha, beta, gamma), one row each."""
    alpha = _floats(alpha)
    beta = _floats(beta)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    reply_delay = _floats(reply_delay)
    wave_speed = _floats(wave_speed)
    period = clock_period * sample_period / (beta * clock_period + sample_period)
    return _matrix(
        [
            wave_speed / 2,
            period**2 * wave_speed / (2 * sample_period),
            0,
            0,
            1 / sample_period,
            0,
            -np.pi / period,
            -np.pi * (alpha - reply_delay) / sample_period,
            2 * np.pi,
        ],
        columns=3,
    )
