"""The Ziv–Zakai bound never exceeds the Bayes limit, found here by brute force on a grid."""

import math

import numpy as np
import pytest

import crlbkit
from crlbkit import Model

TURN = 2 * math.pi
TRIALS = 600
n = np.arange(6)


def bayes_limit(mean, ranges, angles, sigma):
    """Return, for each unknown, the mean posterior variance and its standard error."""
    rng, cells = np.random.default_rng(0), {1: 360, 2: 70, 3: 22}[len(ranges)]
    axes = [low + (high - low) * (np.arange(cells) + 0.5) / cells for low, high in ranges.values()]
    means = mean(*(grid.reshape(-1, 1) for grid in np.meshgrid(*axes, indexing="ij")))
    records = mean(*(rng.uniform(*ends, (TRIALS, 1)) for ends in ranges.values()))
    records = records + sigma * rng.standard_normal(records.shape)
    logs = (records @ means.T - (means**2).sum(axis=1) / 2) / sigma**2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights = (weights / weights.sum(axis=1, keepdims=True)).reshape(TRIALS, *[cells] * len(axes))
    limits = {}
    for k, (name, axis) in enumerate(zip(ranges, axes, strict=True)):
        marginal = np.moveaxis(weights, k + 1, 1).reshape(TRIALS, cells, -1).sum(axis=2)
        if name in angles:
            errors = (axis[:, None] - np.linspace(0, TURN, 720) + math.pi) % TURN - math.pi
        else:
            errors = axis[:, None] - np.linspace(*ranges[name], 720)
        risks = (marginal @ errors**2).min(axis=1)
        limits[name] = risks.mean(), risks.std() / TRIALS**0.5
    return limits


CASES = {
    "phase": ("cos(n + p)", lambda p: np.cos(n + p), {"p": (0, TURN)}),
    "most of a turn": ("cos(n + p)", lambda p: np.cos(n + p), {"p": (0, 5)}),
    "half a turn": ("cos(n + p)", lambda p: np.cos(n + p), {"p": (0, math.pi)}),
    "two turns": ("cos(n + p/2)", lambda p: np.cos(n + p / 2), {"p": (0, 2 * TURN)}),
    "twofold ambiguity": ("cos(n + 2*p)", lambda p: np.cos(n + 2 * p), {"p": (0, TURN)}),
    "threefold ambiguity": ("cos(n + 3*p)", lambda p: np.cos(n + 3 * p), {"p": (0, TURN)}),
    "mirror ambiguity": ("cos(p)", lambda p: np.cos(p) + 0 * n, {"p": (0, TURN)}),
    "decay": ("A*r^n", lambda a, r: a * r**n, {"A": (1, 3), "r": (0.2, 0.9)}),
    "tone": (
        "A*cos(2*pi*f*n + p)",
        lambda a, f, p: a * np.cos(TURN * f * n + p),
        {"A": (0.5, 1.5), "f": (0.1, 0.4), "p": (0, TURN)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_lies_below_the_bayes_limit_and_not_absurdly_far(case):
    formula, mean, ranges = CASES[case]
    units = {"p": "rad"} if "p" in ranges else {}
    model = Model(unknown=list(ranges), mean=formula, variance="s^2", ranges=ranges, units=units)
    for sigma in (0.4, 1.2, 30):
        found = crlbkit.bound(model, N=len(n), s=sigma, kind="ziv-zakai").variance
        for name, (limit, error) in bayes_limit(mean, ranges, units, sigma).items():
            assert limit / 10 < found[name] < limit + 3 * error


def test_an_angle_in_degrees_is_the_same_angle():
    def bound(unit, turn):
        model = Model(
            unknown=["p"],
            mean=f"cos(n + 2*pi*p/{turn!r})",
            variance=4,
            ranges={"p": [0, turn]},
            units={"p": unit},
        )
        return crlbkit.bound(model, N=6, kind="ziv-zakai").variance["p"] / turn**2

    assert bound("deg", 360) == pytest.approx(bound("rad", TURN), rel=1e-6)
    assert bound("cycles", 1) == pytest.approx(bound("rad", TURN), rel=1e-6)
