# Written by crlbkit derive. Do not edit.
"""A link's round-trip times with their wraps removed.

`period` is the remote clock's. The noise has variance v, of which u**2 is jitter; the
outer noise is a known number of seconds. N may be real. Derived in
derivations/unwrapped.md.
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


def line(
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
    """Return the values of the line that a link gives."""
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
    K = sample_period / clock_period
    jitter = 10 ** (-snr_in_db / 20)
    noise = period / 10 ** (snr_out_db / 20)
    round_trip = 2 * distance / wave_speed
    return _together(
        {
            "offset": period * (-phase / (2 * np.pi) + 1) + reply_delay + round_trip / 2,
            "slope": -frequency_offset * period * sample_period,
            "sigma0": noise,
            "sigma1": clock_period * jitter,
            "sigma2": jitter / K,
        },
    )


def quantities(
    offset: ArrayLike,
    slope: ArrayLike,
    distance: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    reply_delay: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the link's quantities from a line, each with the other of distance and phase."""
    offset = _floats(offset)
    slope = _floats(slope)
    distance = _floats(distance)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    reply_delay = _floats(reply_delay)
    wave_speed = _floats(wave_speed)
    K = sample_period / clock_period
    period = clock_period + slope / K
    round_trip = 2 * distance / wave_speed
    part1 = period * phase + 2 * np.pi * (offset - period - reply_delay)
    return _together(
        {
            "distance": part1 * wave_speed / (2 * np.pi),
            "frequency_offset": -slope / (K * clock_period * period),
            "phase": -np.pi * (2 * offset - 2 * period - 2 * reply_delay - round_trip) / period,
            "round_trip": (period * phase + 2 * np.pi * (offset - period - reply_delay)) / np.pi,
        },
    )


def gradients(
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> FloatArray:
    """Return the gradients of `quantities` by (offset, slope), one row each."""
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    K = sample_period / clock_period
    return _matrix(
        [
            wave_speed,
            -wave_speed * (-phase + 2 * np.pi) / (2 * np.pi * K),
            0,
            -1 / (K * period**2),
            -2 * np.pi / period,
            (-phase + 2 * np.pi) / (K * period),
            2,
            -(-phase + 2 * np.pi) / (np.pi * K),
        ],
        columns=2,
    )


def bounds(
    N: ArrayLike,
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the variance bounds, in SI units, with the frequency offset unknown.

    Distance and round trip are bounded with the phase known, and the phase with them known.
    """
    N = _floats(N)
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    snr_in_db = _floats(snr_in_db)
    snr_out_db = _floats(snr_out_db)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    K = sample_period / clock_period
    jitter = 10 ** (-snr_in_db / 20)
    noise = period / 10 ** (snr_out_db / 20)
    sigma2 = jitter / K
    u = jitter * period
    v = noise**2 + u**2
    part1 = 2 * N**2 * v - 3 * N * v + 12 * sigma2**2 * u**2 + v
    part2 = 6 * np.pi * K * v * (N - 1) * (-phase + 2 * np.pi)
    part3 = 2 * np.pi**2 * K**2 * part1 + part2 + 3 * v * (-phase + 2 * np.pi) ** 2
    part4 = N**2 * v + 24 * sigma2**2 * u**2 - v
    return _together(
        {
            "distance": part3 * v * wave_speed**2 / (np.pi**2 * K**2 * N * part4),
            "frequency_offset": 12 * v**2 / (K**2 * N * part4 * period**4),
            "phase": 4 * part3 * v / (K**2 * N * part4 * period**2),
            "round_trip": 4 * part3 * v / (np.pi**2 * K**2 * N * part4),
        },
    )


def bounds_alone(
    N: ArrayLike,
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return each variance bound with all other quantities known."""
    N = _floats(N)
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    snr_in_db = _floats(snr_in_db)
    snr_out_db = _floats(snr_out_db)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    K = sample_period / clock_period
    jitter = 10 ** (-snr_in_db / 20)
    noise = period / 10 ** (snr_out_db / 20)
    sigma2 = jitter / K
    u = jitter * period
    v = noise**2 + u**2
    part1 = 2 * N**2 * v - 3 * N * v + 12 * sigma2**2 * u**2 + v
    part2 = 6 * np.pi * K * v * (N - 1) * (-phase + 2 * np.pi)
    part3 = 2 * np.pi**2 * K**2 * part1 + part2 + 3 * v * (-phase + 2 * np.pi) ** 2
    return _together(
        {
            "distance": v * wave_speed**2 / N,
            "frequency_offset": 12 * np.pi**2 * v**2 / (N * part3 * period**4),
            "phase": 4 * np.pi**2 * v / (N * period**2),
            "round_trip": 4 * v / N,
        },
    )


def rates(
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the coefficients of `bounds` as N grows; RATES_POWERS has the powers."""
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    snr_in_db = _floats(snr_in_db)
    snr_out_db = _floats(snr_out_db)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    K = sample_period / clock_period
    jitter = 10 ** (-snr_in_db / 20)
    noise = period / 10 ** (snr_out_db / 20)
    sigma2 = jitter / K
    u = jitter * period
    v = noise**2 + u**2
    return _together(
        {
            "distance leading": 4 * v * wave_speed**2,
            "distance next": -6 * v * wave_speed**2 * (phase + np.pi * (K - 2)) / (np.pi * K),
            "frequency_offset leading": 12 * v / (K**2 * period**4),
            "frequency_offset next": -12 * (24 * sigma2**2 * u**2 - v) / (K**2 * period**4),
            "phase leading": 16 * np.pi**2 * v / period**2,
            "phase next": -24 * np.pi * v * (phase + np.pi * (K - 2)) / (K * period**2),
            "round_trip leading": 16 * v,
            "round_trip next": -24 * v * (phase + np.pi * (K - 2)) / (np.pi * K),
        },
    )


RATES_POWERS = {
    "distance leading": -1,
    "distance next": -2,
    "frequency_offset leading": -3,
    "frequency_offset next": -5,
    "phase leading": -1,
    "phase next": -2,
    "round_trip leading": -1,
    "round_trip next": -2,
}


def rates_alone(
    frequency_offset: ArrayLike,
    phase: ArrayLike,
    clock_period: ArrayLike,
    sample_period: ArrayLike,
    snr_in_db: ArrayLike,
    snr_out_db: ArrayLike,
    wave_speed: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the coefficients of `bounds_alone` as N grows; RATES_ALONE_POWERS has the powers."""
    frequency_offset = _floats(frequency_offset)
    phase = _floats(phase)
    clock_period = _floats(clock_period)
    sample_period = _floats(sample_period)
    snr_in_db = _floats(snr_in_db)
    snr_out_db = _floats(snr_out_db)
    wave_speed = _floats(wave_speed)
    period = clock_period / (clock_period * frequency_offset + 1)
    K = sample_period / clock_period
    jitter = 10 ** (-snr_in_db / 20)
    noise = period / 10 ** (snr_out_db / 20)
    u = jitter * period
    v = noise**2 + u**2
    part1 = 9 * v / (2 * np.pi * K**3)
    return _together(
        {
            "distance leading": v * wave_speed**2,
            "frequency_offset leading": 3 * v / (K**2 * period**4),
            "frequency_offset next": part1 * (phase + np.pi * (K - 2)) / period**4,
            "phase leading": 4 * np.pi**2 * v / period**2,
            "round_trip leading": 4 * v,
        },
    )


RATES_ALONE_POWERS = {
    "distance leading": -1,
    "frequency_offset leading": -3,
    "frequency_offset next": -4,
    "phase leading": -1,
    "round_trip leading": -1,
}
