"""Whether one sawtooth in white noise describes a record.

Each test fires on about one good record in several hundred, and only for an effect large enough
to matter, since a million samples make any blemish significant.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.link import Sawtooth
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.units import format_value

_CHANCE = 1e-3
_HEAVY_NOISE = 0.2  # in amplitudes; above it, a residual of a whole amplitude need not be a wrap


def residuals(y: FloatArray, steps: IntArray, fit: MLFit) -> FloatArray:
    """Return the residuals in amplitudes, without the jumps of samples thrown across a wrap."""
    raw = (
        y - Sawtooth(fit.offset, fit.frequency, fit.phase, fit.amplitude).waveform(steps)
    ) / fit.amplitude
    if fit.noise < _HEAVY_NOISE * abs(fit.amplitude):
        return np.asarray(raw - np.rint(raw))
    ramp = (fit.frequency * steps + fit.phase) % 1  # the jumps can only be taken out on average
    return np.asarray(
        raw - special.ndtr(-ramp / fit.jitter) + special.ndtr((ramp - 1) / fit.jitter)
    )


def has_sawtooth(y: FloatArray, steps: IntArray, fit: MLFit) -> bool:
    """Tell whether the fitted frequency explains more than the best of all would in white noise."""
    angle = math.tau * fit.frequency * steps
    waves = np.array([np.cos(angle), np.sin(angle), np.ones(len(y))]).T
    centred = (y - y.mean()) / y.std()
    left = np.mean((centred - waves @ np.linalg.lstsq(waves, centred, rcond=None)[0]) ** 2)
    span = float(steps[-1] - steps[0] + 1)
    if fit.status == "noise-free" or 2 * span * left ** ((len(y) - 3) / 2) < 0.01:
        return True
    # A short record is better judged on the circle, where the harmonics count too.
    coherence = abs(np.exp(1j * (math.tau * y / fit.amplitude - angle)).mean()) ** 2
    return abs(fit.frequency) * span > 1 and bool(span**2 * (1 - coherence) ** (len(y) - 4) < 0.01)


def is_correlated(y: FloatArray, steps: IntArray, fit: MLFit) -> bool:
    """Tell whether the residuals hang together, as under a drift or in coloured noise."""
    if fit.status == "noise-free":
        return False
    plain = residuals(y, steps, fit)
    # On the circle, a drift still shows after it has run through whole cycles.
    views = (
        [plain]
        if plain.std() < 0.1
        else [plain, np.cos(math.tau * plain), np.sin(math.tau * plain)]
    )
    return any(any(_tests(view, steps)) for view in views if view.std())


def _tests(series: FloatArray, steps: IntArray) -> Iterator[bool]:
    x = (series - series.mean()) / series.std()
    products = (x[1:] * x[:-1])[np.diff(steps) == 1]
    limit = -special.ndtri(_CHANCE / 2)
    if len(products):
        yield bool(
            abs(products.sum()) > limit * np.linalg.norm(products) and abs(products.mean()) > 0.1
        )
    bow = np.polynomial.legendre.legval(2 * (steps - steps[0]) / np.ptp(steps) - 1, [0, 0, 1])
    yield bool(abs(x @ bow) > limit * np.linalg.norm(bow))  # a steady drift bends the phase
    for blocks in (8, 64, 512, 4096):
        if len(x) >= 4 * blocks:
            sums = x[: len(x) // blocks * blocks].reshape(blocks, -1).sum(axis=1)
            inflation = float(sums @ sums) / (len(x) // blocks * blocks)
            yield inflation > max(1.25, special.chdtri(blocks, _CHANCE) / blocks)


def amplitude_doubt(y: FloatArray, expected: float, free: MLFit | None, meaning: str) -> str | None:
    """Compare the amplitude given with that of a ``free`` fit, or else with the spread."""
    if free is not None:
        found = abs(free.amplitude)
        if abs(found - abs(expected)) < max(0.03 * abs(expected), 5 * free.amplitude_std):
            return None
    else:
        found = math.sqrt(12) * float(y.std())
        if 1 / 30 < found / abs(expected) < 30:
            return None
    ratio = found / abs(expected)
    mend = (
        "Check the file's unit (--unit) and that value."
        if abs(math.log10(ratio)) > 1.5
        else "Check that value."
    )
    return (
        f"The amplitude is at odds with {meaning}: the data show about "
        f"{format_value(found, 's', 3)}, "
        f"{ratio:.3g} times the {format_value(abs(expected), 's')} expected. {mend}"
    )
