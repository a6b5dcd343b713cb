"""Records of round-trip times drawn from the model."""

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.units import parse_count
from crlbkit.sawtooth.link import Link, Sawtooth

MAX_SAMPLES = 10_000_000


def draw(sawtooth: Sawtooth, size: int, rng: np.random.Generator) -> FloatArray:
    """Draw ``size`` samples of a noisy sawtooth."""
    inner, outer = rng.standard_normal((2, size))
    cycles = sawtooth.frequency * np.arange(size) + sawtooth.phase + sawtooth.jitter * inner
    wrapped = cycles - np.floor(cycles)
    return np.asarray(sawtooth.offset + sawtooth.noise * outer + sawtooth.amplitude * wrapped)


def simulate(
    N: int | str = 1000, *, rng: np.random.Generator | int | None = None, **values: float | str
) -> FloatArray:
    """Simulate the round-trip times of a link, in seconds.

    Parameters
    ----------
    N
        The number of samples, at most ten million.
    rng
        A generator or a seed.
    **values
        The values of the `Link` that differ from its defaults.
    """
    size = parse_count(N, "N", most=MAX_SAMPLES)
    return draw(Link.from_values(values).sawtooth(), size, np.random.default_rng(rng))
