"""How often the verdict of `fit` is right, and how well it finds a drifting sawtooth's height.

Run ``python -m benchmarks.verdict [TRIALS]``. Every record is in heights. Odd trials are told the
height, and every second pair of trials has gaps and outliers.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy import signal

from benchmarks.measuring import show
from crlbkit.clocksync.link import Link, Sawtooth
from crlbkit.clocksync.simulation import draw
from crlbkit.clocksync.tracking.recipe import drifting_record
from crlbkit.clocksync.verdict.verdict import Verdict, judge
from crlbkit_estimators import ml

Generator = np.random.Generator
Record = Callable[[int, Generator], np.ndarray]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def default_link(size: int, rng: Generator) -> np.ndarray:
    """Draw the default link, at any phase."""
    sawtooth = Link(phase=rng.uniform(0, math.tau)).sawtooth()
    return draw(sawtooth, size, rng) / abs(sawtooth.amplitude)


def link(low: float, high: float, *, noisy: bool = True) -> Record:
    """Make links of ± low to high cycles a sample, at 20 to 60 dB inside and 5 to 60 dB outside."""

    def record(size: int, rng: Generator) -> np.ndarray:
        frequency = rng.choice([-1, 1]) * rng.uniform(max(low, 2 / size), high)
        jitter, noise = noisy * 10 ** (-rng.uniform([20, 5], 60) / 20)
        return draw(Sawtooth(0, frequency, rng.random(), -1, jitter, noise), size, rng)

    return record


def changing_link(chirp: float, swing: float) -> Record:
    """Make default links whose frequency grows by a share, or whose distance swings by metres."""

    def record(size: int, rng: Generator) -> np.ndarray:
        n, default = np.arange(size), Link()
        distance = swing * np.sin(math.tau * (n / 5000 + rng.random()))
        delay = distance / (default.wave_speed * default.clock_period)
        cycles = 0.0073 * n * (1 + chirp * n / (2 * size)) + delay + rng.random()
        return 2 * delay - (cycles + rng.normal(0, 0.01, size)) % 1 + rng.normal(0, 0.1, size)

    return record


def noisy_drifting_record(size: int, rng: Generator) -> np.ndarray:
    """Draw a drifting record with seven times its usual noise."""
    return drifting_record(size, rng).y + rng.normal(0, 0.05, size)


def white_noise(size: int, rng: Generator) -> np.ndarray:
    """Draw Gaussian, uniform, heavy-tailed or quantised noise."""
    gaussian = rng.normal(0, log_uniform(rng, 0.2, 2), size)
    kinds = gaussian, rng.random(size), 0.2 * rng.standard_t(2, size), np.rint(gaussian)
    return kinds[rng.integers(len(kinds))]


def random_walk(size: int, rng: Generator) -> np.ndarray:
    """Draw a walk: plain, in white noise, with heavy-tailed steps, or quantised."""
    step = log_uniform(rng, 0.01, 1)
    walk = step * np.cumsum(rng.standard_normal(size))
    heavy = step * np.cumsum(rng.standard_t(2, size))
    kinds = walk, walk + rng.normal(0, 0.3, size), heavy, np.rint(walk / step / 3)
    return kinds[rng.integers(len(kinds))]


def coloured_noise(size: int, rng: Generator) -> np.ndarray:
    """Draw AR(1) or flicker noise."""
    white = rng.standard_normal(size)
    spectrum = np.fft.rfft(white)
    flicker = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum))), size)
    y = signal.lfilter([1], [1, -rng.uniform(-0.9, 0.99)], white) if rng.integers(2) else flicker
    return 0.3 * y / y.std()


def curve(size: int, rng: Generator) -> np.ndarray:
    """Draw a line, a cubic or a single step, in noise."""
    t = np.linspace(-1, 1, size)
    kinds = rng.normal() * t, np.polyval(rng.normal(size=4), t), t > rng.uniform(-0.9, 0.9)
    return kinds[rng.integers(len(kinds))] + rng.normal(0, log_uniform(rng, 1e-3, 1), size)


def wave(shape: Callable[[np.ndarray], np.ndarray]) -> Record:
    """Make waves of 1 from peak to peak, of any frequency, in noise of 0.001 to 3."""

    def record(size: int, rng: Generator) -> np.ndarray:
        period = log_uniform(rng, 2, size)
        if rng.integers(2):
            period = round(period)
        angle = math.tau * (np.arange(size) / period + rng.random())
        return shape(angle) / 2 + rng.normal(0, log_uniform(rng, 1e-3, 3), size)

    return record


# The right verdict, the records, and the least and the most samples.
CASES: dict[str, tuple[str, Record, int, int]] = {
    "default link": ("steady", default_link, 300, 5000),
    "links of 10 to 200 Hz": ("steady", link(0.001, 0.02), 500, 5000),
    "fast links": ("steady", link(0.02, 0.5), 500, 5000),
    "noise-free links": ("steady", link(0.001, 0.5, noisy=False), 300, 5000),
    "drifting records": ("drifting", lambda size, rng: drifting_record(size, rng).y, 500, 20_000),
    "those in noise of 0.05": ("drifting", noisy_drifting_record, 500, 5000),
    "link with a chirp of 20%": ("drifting", changing_link(0.2, 0), 2000, 5000),
    "link that moves by ±0.5 m": ("drifting", changing_link(0, 0.5), 5000, 5000),
    "link that moves by ±1 m": ("drifting", changing_link(0, 1), 5000, 5000),
    "white noise": ("none", white_noise, 300, 5000),
    "random walks": ("none", random_walk, 300, 5000),
    "AR(1) and flicker noise": ("none", coloured_noise, 300, 5000),
    "lines, curves and steps": ("none", curve, 300, 5000),
    "sines": ("none", wave(np.sin), 300, 5000),
    "triangle waves": ("none", wave(lambda angle: signal.sawtooth(angle, 0.5)), 300, 5000),
    "square waves": ("none", wave(signal.square), 300, 5000),
}


def damaged(y: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Put 1% of the samples 2 to 20 heights off, and lose a stretch of 5% and 5% at random."""
    size = len(y)
    y = y + (rng.random(size) < 0.01) * rng.choice([-1, 1], size) * rng.uniform(2, 20, size)
    kept = rng.random(size) > 0.05
    start = rng.integers(size)
    kept[start : start + size // 20] = False
    return y[kept], np.flatnonzero(kept)


def trial(case: str, number: int) -> Verdict:
    """Draw one record of a case, fit it and judge it."""
    _, record, least, most = CASES[case]
    rng = np.random.default_rng([number, *case.encode()])
    y = record(round(log_uniform(rng, least, most)), rng)
    y, steps = damaged(y, rng) if number // 2 % 2 else (y, np.arange(len(y)))
    height = 1.0 if number % 2 else None
    return judge(y, steps, ml(y, height and -height, index=steps, robust=True), height)


def accuracy(case: str, trials: int) -> list[str]:
    """Return a row with the share of right verdicts, and the errors of their heights."""
    kind = CASES[case][0]
    right = [found for n in range(trials) if (found := trial(case, n)).kind == kind]
    errors = ["", ""]
    if right and kind != "none":
        sizes = [abs(found.height - 1) for found in right]
        errors = [f"{error:.1%}" for error in np.quantile(sizes, [0.5, 0.95])]
    return [case, kind, f"{len(right) / trials:.1%}", *errors]


def cost(case: str, size: int) -> list[str]:
    """Return a row with the processor time of the steady fit and the verdict, and its memory."""
    y, steps = CASES[case][1](size, np.random.default_rng(0)), np.arange(size)
    start = time.process_time()
    fit = ml(y, None, robust=True)
    fitted = time.process_time()
    judge(y, steps, fit, None)
    judged = time.process_time()
    tracemalloc.start()
    judge(y, steps, fit, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = [f"{1e3 * seconds:,.1f}" for seconds in (fitted - start, judged - fitted)]
    return [case, f"{size:,}", *times, f"{peak / 1e6:.1f}"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    show(
        f"Verdicts on {count} records of each kind",
        ["records", "truth", "right", "median error of height", "95th percentile"],
        (accuracy(name, count) for name in CASES),
    )
    show(
        "Cost",
        ["records", "N", "steady fit, ms", "verdict, ms", "verdict, MB"],
        (cost(name, N) for name in ("default link", "drifting records") for N in (2000, 10**6)),
    )
