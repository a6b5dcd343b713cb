"""Records of round-trip times drawn from the model."""

import numbers
from collections.abc import Mapping

import numpy as np

from crlbkit.clocksync.link import Link, Sawtooth
from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.counts import whole_number
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_count

DEFAULT_SAMPLES = 2000


def draw(sawtooth: Sawtooth, size: int, rng: np.random.Generator) -> FloatArray:
    """Draw y[n] = α + W[n] + ψ·mod₁(βn + γ + V[n]) for n = 0 … size − 1."""
    unit_jitter, unit_noise = rng.standard_normal((2, size))
    cycles = sawtooth.frequency * np.arange(size) + sawtooth.phase + sawtooth.jitter * unit_jitter
    wrapped = cycles - np.floor(cycles)
    return np.asarray(sawtooth.offset + sawtooth.noise * unit_noise + sawtooth.amplitude * wrapped)


def simulate(
    N: int | str = DEFAULT_SAMPLES,
    *,
    rng: np.random.Generator | int | None = None,
    **values: float | str,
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
    return simulate_link({"N": N, **values}, rng)[1]


def simulate_link(
    values: Mapping[str, object], rng: np.random.Generator | int | None
) -> tuple[Link, FloatArray]:
    """Return the link that the values describe, and a record of ``values["N"]`` samples from it."""
    size = parse_count(values.get("N", DEFAULT_SAMPLES), "N", most=MAX_SAMPLES)
    link = Link.from_values({name: value for name, value in values.items() if name != "N"})
    if isinstance(rng, numbers.Number | str):
        rng = whole_number(rng, "A seed")
        if rng < 0:
            raise InputError(f"A seed must not be negative, as {rng} is.")
    return link, draw(link.sawtooth(), size, np.random.default_rng(rng))
