# Written by crlbkit derive. Do not edit.
"""The density of x = (y - alpha)/psi for one sample of a noisy sawtooth, on plain floats.

It is a sum of branches, one for each centre = beta*n + gamma + k with k whole. `jitter` is the
standard deviation of V, and `noise` that of W/psi. Derived in derivations/sawtooth.md.
"""

import math


def branch(
    x: float,
    centre: float,
    jitter: float,
    noise: float,
) -> tuple[float, float, float, float, float, float, float]:
    """Return one branch of the density of x, and its derivatives.

    They are by alpha/psi (shift), by beta*n + gamma (centre), by the latter with the ramp held
    in place (wrap), and by the logarithms of the jitter, of the noise, and of psi with the
    noise fixed in seconds (scale).
    """
    spread = math.sqrt(jitter**2 + noise**2)
    residual = (-centre + x) / spread
    low = -(centre * noise**2 + jitter**2 * x) / (jitter * noise * spread)
    high = (-centre * noise**2 - jitter**2 * x + spread**2) / (jitter * noise * spread)
    height = math.sqrt(2) * math.exp(-(residual**2) / 2) / (2 * math.sqrt(math.pi) * spread)
    part1 = -math.erfc(math.sqrt(2) * max(high, -low) / 2) / 2
    mass = part1 + math.erfc(math.sqrt(2) * max(low, -high) / 2) / 2
    density = height * mass
    at_low = math.sqrt(2) * height * math.exp(-(low**2) / 2) / (2 * math.sqrt(math.pi))
    at_high = math.sqrt(2) * height * math.exp(-(high**2) / 2) / (2 * math.sqrt(math.pi))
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
    return (
        density,
        d_shift,
        d_centre,
        d_wrap,
        d_jitter,
        d_noise,
        d_scale,
    )


def ramp(
    x: float,
    centre: float,
    jitter: float,
    noise: float,
) -> tuple[float, float, float, float, float, float, float]:
    """Return the log-density and its derivatives far from a wrap, ordered as in `branch`."""
    spread = math.sqrt(jitter**2 + noise**2)
    residual = (-centre + x) / spread
    d_shift = residual / spread
    d_centre = residual / spread
    d_wrap = 0
    d_jitter = jitter**2 * (residual - 1) * (residual + 1) / spread**2
    d_noise = noise**2 * (residual - 1) * (residual + 1) / spread**2
    d_scale = -d_noise + d_shift * x - 1
    return (
        -(residual**2) / 2 - math.log(spread) - math.log(math.pi) / 2 - math.log(2) / 2,
        d_shift,
        d_centre,
        d_wrap,
        d_jitter,
        d_noise,
        d_scale,
    )


def ends(x: float, centre: float, jitter: float, noise: float) -> tuple[float, float, float]:
    """Return the residual and the ends of [0, 1), in standard deviations."""
    spread = math.sqrt(jitter**2 + noise**2)
    residual = (-centre + x) / spread
    low = -(centre * noise**2 + jitter**2 * x) / (jitter * noise * spread)
    high = (-centre * noise**2 - jitter**2 * x + spread**2) / (jitter * noise * spread)
    return (
        residual,
        low,
        high,
    )
