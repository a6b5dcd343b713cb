# Written by crlbkit derive. Do not edit.
"""The density of x = (y - alpha)/psi for one sample of a noisy sawtooth.

It is a sum of branches, one for each centre = beta*n + gamma + k with k whole. `jitter` is the
standard deviation of V, and `noise` that of W/psi. Derived in derivations/sawtooth.md.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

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


def branch(
    x: ArrayLike,
    centre: ArrayLike,
    jitter: ArrayLike,
    noise: ArrayLike,
) -> dict[str, FloatArray]:
    """Return one branch of the density of x, and its derivatives.

    They are by alpha/psi (shift), by beta*n + gamma (centre), by the latter with the ramp held
    in place (wrap), and by the logarithms of the jitter, of the noise, and of psi with the
    noise fixed in seconds (scale).
    """
    x = _floats(x)
    centre = _floats(centre)
    jitter = _floats(jitter)
    noise = _floats(noise)
    spread = np.sqrt(jitter**2 + noise**2)
    residual = (-centre + x) / spread
    low = -(centre * noise**2 + jitter**2 * x) / (jitter * noise * spread)
    high = (-centre * noise**2 - jitter**2 * x + spread**2) / (jitter * noise * spread)
    height = np.sqrt(2) * np.exp(-(residual**2) / 2) / (2 * np.sqrt(np.pi) * spread)
    part1 = -special.erfc(np.sqrt(2) * np.maximum(high, -low) / 2) / 2
    mass = part1 + special.erfc(np.sqrt(2) * np.maximum(low, -high) / 2) / 2
    density = height * mass
    at_low = np.sqrt(2) * height * np.exp(-(low**2) / 2) / (2 * np.sqrt(np.pi))
    at_high = np.sqrt(2) * height * np.exp(-(high**2) / 2) / (2 * np.sqrt(np.pi))
    d_shift = density * residual / spread + jitter * (at_high - at_low) / (noise * spread)
    d_centre = density * residual / spread - noise * (at_high - at_low) / (jitter * spread)
    d_wrap = -spread * (at_high - at_low) / (jitter * noise)
    part2 = -2 * centre * jitter**2 - centre * noise**2 + jitter**2 * x + spread**2
    part3 = -2 * centre * jitter**2 - centre * noise**2 + jitter**2 * x
    part4 = density * jitter**2 * (residual - 1) * (residual + 1) / spread**2
    part5 = -at_high * noise * part2 / (jitter * spread**3)
    d_jitter = at_low * noise * part3 / (jitter * spread**3) + part4 + part5
    part6 = -centre * noise**2 + jitter**2 * x + 2 * noise**2 * x - spread**2
    part7 = -centre * noise**2 + jitter**2 * x + 2 * noise**2 * x
    part8 = density * noise**2 * (residual - 1) * (residual + 1) / spread**2
    part9 = -at_low * jitter * part7 / (noise * spread**3)
    d_noise = at_high * jitter * part6 / (noise * spread**3) + part8 + part9
    d_scale = -d_noise + d_shift * x - density
    return _together(
        {
            "density": density,
            "d_shift": d_shift,
            "d_centre": d_centre,
            "d_wrap": d_wrap,
            "d_jitter": d_jitter,
            "d_noise": d_noise,
            "d_scale": d_scale,
        },
    )


def ramp(
    x: ArrayLike,
    centre: ArrayLike,
    jitter: ArrayLike,
    noise: ArrayLike,
) -> dict[str, FloatArray]:
    """Return the log-density and its derivatives far from a wrap, ordered as in `branch`."""
    x = _floats(x)
    centre = _floats(centre)
    jitter = _floats(jitter)
    noise = _floats(noise)
    spread = np.sqrt(jitter**2 + noise**2)
    residual = (-centre + x) / spread
    d_shift = residual / spread
    d_centre = residual / spread
    d_wrap = 0
    d_jitter = jitter**2 * (residual - 1) * (residual + 1) / spread**2
    d_noise = noise**2 * (residual - 1) * (residual + 1) / spread**2
    d_scale = -d_noise + d_shift * x - 1
    return _together(
        {
            "log_density": -(residual**2) / 2 - np.log(spread) - np.log(np.pi) / 2 - np.log(2) / 2,
            "d_shift": d_shift,
            "d_centre": d_centre,
            "d_wrap": d_wrap,
            "d_jitter": d_jitter,
            "d_noise": d_noise,
            "d_scale": d_scale,
        },
    )
