"""Places from which the likelihood might be climbed to its global maximum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._input import alias
from crlbkit_estimators._search import best_phases

Heights = Callable[[FloatArray], FloatArray]

_PHASES = np.arange(128) / 128
_NEARBY = np.linspace(-0.3, 0.3, 7)  # in cycles over the record
_SHORT = 64  # up to this span, every frequency is tried


class Record:
    """Samples ``z`` in units of a reference amplitude, at steps ``n`` about the middle."""

    def __init__(self, z: FloatArray, n: FloatArray) -> None:
        self.z, self.n = z, n
        self.span = int(n[-1] - n[0]) + 1
        self._length = fft.next_fast_len(2 * self.span)

    def peaks(self, signal: NDArray[Any], most: int) -> tuple[FloatArray, FloatArray]:
        """Return the frequencies and sizes of the periodogram's peaks with half the top's power."""
        real = signal.dtype.kind == "f"
        spread = np.zeros(self._length, dtype=np.float32 if real else np.complex64)
        spread[
            slice(len(signal)) if self.span == len(signal) else (self.n - self.n[0]).astype(int)
        ] = signal
        size = abs(fft.rfft(spread) if real else fft.fft(spread, overwrite_x=True))
        places = np.flatnonzero(size >= 0.7 * size.max())
        before, top, after = (
            size.take(places + shift, mode="clip" if real else "wrap") for shift in (-1, 0, 1)
        )
        best = np.argsort(np.where((top >= before) & (top >= after), -top, 0), kind="stable")[:most]
        best = best[(top[best] >= before[best]) & (top[best] >= after[best])]
        bend = np.minimum(before - 2 * top + after, -1e-30)[best]
        return alias((places[best] + (before - after)[best] / (2 * bend)) / self._length), top[
            best
        ] / len(signal)

    def echoes(self) -> FloatArray:
        """Return the frequency steps that the gaps make hard to tell from none.

        Bursts of samples show the phase in each, but hardly how many cycles lie between.
        """
        if len(self.z) > 0.9 * self.span:
            return np.empty(0)
        present = np.zeros(fft.next_fast_len(4 * self.span, real=True), dtype=np.float32)
        present[(self.n - self.n[0]).astype(int)] = 1
        size = np.append(abs(fft.rfft(present)) / len(self.z), 0)
        before, top, after = size[:-2], size[1:-1], size[2:]
        places = np.flatnonzero((top > 0.4) & (top > before) & (top >= after))
        shifts = (before - after)[places] / (2 * (before - 2 * top + after)[places])
        heights = top[places] - (before - after)[places] * shifts / 4
        # The nearest, with which any other is reached in steps, and the most alike.
        chosen = np.union1d(np.arange(len(places))[:2], np.argsort(-heights)[:2])
        return np.asarray((places + 1 + shifts)[chosen] / len(present)).clip(max=0.5)


def _on_circle(cycles: FloatArray) -> NDArray[np.complex64]:
    """Return points on a circle, where the wraps vanish and a sawtooth is a pure tone."""
    angle = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    points = np.empty(len(angle), dtype=np.complex64)
    points.real, points.imag = np.cos(angle), np.sin(angle)
    return points


def starts(record: Record, heights: Heights) -> list[FloatArray]:
    """Return rival points: each sign of each plausible frequency, with its best phase.

    The tone on the circle has a sign and no harmonics, but outer noise washes it out. The plain
    periodogram survives that noise, but has no sign. So both are consulted.
    """
    span = record.span
    plain, _ = record.peaks(record.z - record.z.mean(), 3)
    guesses = np.concatenate([plain, -plain])
    for height in np.unique(heights(guesses).round(2)):
        tones, sizes = record.peaks(_on_circle(record.z / height), 2)
        strong = len(record.z) * sizes**2 > math.log(span) + 2
        guesses = np.concatenate([tones[strong], guesses])
    distinct: list[float] = []
    for guess in guesses.tolist():
        if all(abs(alias(guess - other)) * span > 0.2 for other in distinct):
            distinct.append(guess)
    windows = [guess + _NEARBY / span for guess in distinct]
    if span <= _SHORT:
        windows += np.split(np.arange(-6 * span, 6 * span) / (12 * span), 4)
    for edge in (0.0, 0.5):  # where a peak and its mirror image run together
        if abs(abs(plain[0]) - edge) * span < 1.5:
            windows += [edge + side * np.arange(1, 21) / (10 * span) for side in (1, -1)]

    frequencies = alias(np.concatenate(windows))
    all_heights = heights(frequencies)
    found = best_phases(record.z, record.n, frequencies, all_heights, _PHASES)
    points, first = [], 0
    for window in windows:
        best = first + int(found[first : first + len(window), 0].argmin())
        phase = float(found[best, 1:].mean()) / len(_PHASES)
        points.append(_with_noise_levels(record, frequencies[best], phase, all_heights[best]))
        first += len(window)
    return points


def _with_noise_levels(record: Record, frequency: float, phase: float, height: float) -> FloatArray:
    """Complete a start by splitting its misfit between jitter and noise.

    On the circle both blur alike. Off it, jitter costs far more, since it throws samples across
    the wrap: about 0.8 times its deviation, in squared error.
    """
    cycles = frequency * record.n + phase
    residual = record.z / height - (cycles - np.floor(cycles))
    offset = residual.mean()
    residual -= offset
    misfit = float(residual @ residual) / len(residual)
    circle = _on_circle(residual).mean()
    if abs(circle) > min(0.6, 0.1 + 2 / math.sqrt(len(residual))):
        offset += float(np.angle(circle)) / math.tau
        spread = math.sqrt(max(-math.log(abs(circle)) / (2 * math.pi**2), 0.02**2))
        jitter = min(max((misfit - spread**2) / 0.6, 0.015), 0.85 * spread)
        noise = math.sqrt(spread**2 - jitter**2)
    else:
        noise = math.sqrt(max(record.z.var() / height**2 - 1 / 12, misfit / 4, 1e-4))
        jitter = min(max((misfit - noise**2) / 0.4, 0.03), 0.3)
    return np.array([offset * height, frequency, phase, *np.log([jitter, noise * height, height])])
