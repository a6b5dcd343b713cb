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
_DRIFTING_SNRS = {"snr_in_db": 42.0, "snr_out_db": 43.0}  # the noise of `recipe`


def draw(
    sawtooth: Sawtooth, size: int, rng: np.random.Generator, wander: FloatArray | float = 0.0
) -> FloatArray:
    """Draw y[n] = α + W[n] + ψ·mod₁(βn + γ + wander[n] + V[n]) for n = 0 … size − 1."""
    unit_jitter, unit_noise = rng.standard_normal((2, size))
    phase = sawtooth.phase + wander
    cycles = sawtooth.frequency * np.arange(size) + phase + sawtooth.jitter * unit_jitter
    wrapped = cycles - np.floor(cycles)
    return np.asarray(sawtooth.offset + sawtooth.noise * unit_noise + sawtooth.amplitude * wrapped)


def draw_drifting(sawtooth: Sawtooth, size: int, rng: np.random.Generator) -> FloatArray:
    """Draw as `draw` does, with the baseline and the frequency wandering as in `recipe`."""
    from crlbkit.clocksync.tracking.recipe import drifting_record  # loads SciPy's filters

    drift = drifting_record(size, rng)
    wander = np.cumsum(drift.frequency - drift.frequency[0])
    return draw(sawtooth, size, rng, wander) + sawtooth.amplitude * drift.baseline


def simulate(
    N: int | str = DEFAULT_SAMPLES,
    *,
    rng: np.random.Generator | int | None = None,
    drift: bool = False,
    **values: float | str,
) -> FloatArray:
    """Simulate the round-trip times of a link, in seconds.

    Parameters
    ----------
    N
        The number of samples, at most ten million.
    rng
        A generator or a seed.
    drift
        Let the distance and the frequency wander from the link's, as a GNSS receiver's pulse does.
        The SNRs are then that receiver's too, unless given.
    **values
        The values of the `Link` that differ from its defaults.
    """
    return simulate_link({"N": N, **values}, rng, drift=drift)[1]


def simulate_link(
    values: Mapping[str, object], rng: np.random.Generator | int | None, *, drift: bool = False
) -> tuple[Link, FloatArray]:
    """Return the link that the values describe, and a record of ``values["N"]`` samples from it."""
    size = parse_count(values.get("N", DEFAULT_SAMPLES), "N", most=MAX_SAMPLES)
    given = {name: value for name, value in values.items() if name != "N"}
    link = Link.from_values(_DRIFTING_SNRS | given if drift else given)
    if isinstance(rng, numbers.Number | str):
        rng = whole_number(rng, "A seed")
        if rng < 0:
            raise InputError(f"A seed must not be negative, as {rng} is.")
    return link, (draw_drifting if drift else draw)(
        link.sawtooth(), size, np.random.default_rng(rng)
    )
