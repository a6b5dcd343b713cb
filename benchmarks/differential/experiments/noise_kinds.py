"""Sums of white noise, a random walk, an integrated random walk and AR(1) noise."""

from collections.abc import Callable
from typing import Any

from benchmarks.differential.draft import rounded
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.draft import ExperimentDraft
from benchmarks.differential.formulas import Formula, cos, exp, n, pi
from benchmarks.differential.terms import signal

WHITE, WALK, INTEGRATED, AR1 = "white", "random_walk", "integrated_random_walk", "ar1"
_SUMS = [
    (WHITE, WALK, INTEGRATED),
    (WHITE, WALK, INTEGRATED, AR1),
    (INTEGRATED,),
    (WHITE, AR1),
    (WALK, INTEGRATED),
    (AR1,),
    (WALK, AR1),
    (WHITE, INTEGRATED),
]


def _noise(d: ExperimentDraft, level: Callable[[str, float], Formula]) -> dict[str, Any]:
    """Draw levels up to 24 decades apart, and a coefficient that may be near 1 or -1."""
    processes, scale = d.in_turn(_SUMS), d.power(-20, 4)
    decades = d.rng.choice([1, 4, 12])
    levels = {p: level("q", rounded(scale * d.power(-decades, decades), 3)) for p in processes}
    if AR1 not in processes:
        return {"noise": levels}
    near_one = 1 - d.power(-9, -1)
    coefficient = d.rng.choice([d.between(-0.9, 0.9), near_one, near_one, -near_one])
    return {"noise": levels, "ar1_coefficient": level("r", coefficient)}


def _clock(d: ExperimentDraft, time: Formula = n) -> Formula:
    offset, rate, drift = (d.unknown(name, d.between(-2, 2)) for name in "abc")
    return offset + rate * time + drift * time**2 / 2


def known_noise(d: ExperimentDraft) -> Experiment:
    """Short records, for which the reference factorises the whole covariance."""
    d.choose_size(40)
    if d.form.random() < 0.3:
        d.choose_points("irregular")
    mean = _clock(d, d.time) if d.form.random() < 0.3 else signal(d)
    return d.finish(mean, **_noise(d, d.known))


def unknown_noise(d: ExperimentDraft) -> Experiment:
    """Short records, with every level and the coefficient unknown."""
    d.choose_size(20)
    mean = d.unknown("a", d.between(-2, 2)) + d.either("b", d.between(-2, 2)) * n
    return d.finish(mean, **_noise(d, d.unknown))


def long_noise(d: ExperimentDraft) -> Experiment:
    """Records of hundreds to 40,000 steps.

    None has from 700 to 5,000, where exported code takes many seconds over the whole covariance.
    """
    decades = [(2, 2.8), (2, 2.8), (2, 2.8), (3.71, 3.9), (3.71, 3.9), (4, 4.6)]
    d.values["N"] = round(d.power(*decades[d.turn % len(decades)]))

    def tone() -> Formula:
        angle = 2 * pi * d.known("f", d.power(-4, -0.4)) * n
        return d.unknown("a", 1) * n + d.unknown("A", d.power(-1, 1)) * cos(angle)

    def settling() -> Formula:
        return d.unknown("A", d.power(-1, 1)) * exp(-d.unknown("k", d.power(-2, 2) / d.size) * n)

    means: list[Callable[[], Formula]] = [
        lambda: _clock(d),
        tone,
        lambda: _clock(d, d.known("t0", d.power(3, 9)) + n),
        settling,
        lambda: _clock(d),
    ]
    return d.finish(d.in_turn(means)(), **_noise(d, d.known))
