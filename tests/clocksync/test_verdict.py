"""The verdict on a record: a steady sawtooth, a drifting one, or none."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks.verdict import CASES, trial
from crlbkit.clocksync.verdict.jumps import find_jumps
from crlbkit.clocksync.verdict.verdict import judge
from crlbkit_estimators import ml

n = np.arange(2000)


def verdict_on(y, height=None):
    return judge(y, np.arange(len(y)), ml(y, height and -height, robust=True), height)


def noise(std, size=2000):
    return np.random.default_rng(0).normal(0, std, size)


def sawtooth(frequency=0.137):
    return 8e-9 * ((frequency * n + 0.3) % 1) + noise(1e-10)


@pytest.mark.parametrize("case", CASES)
def test_seeded_trials(case):
    """The trials cross a known height with gaps and outliers. A few in a thousand go wrong."""
    kind = CASES[case][0]
    right = [found for number in range(12) if (found := trial(case, number)).kind == kind]
    assert len(right) >= 11
    height = math.nan if kind == "none" else 1
    assert [found.height for found in right] == pytest.approx(
        [height] * len(right), rel=0.08, nan_ok=True
    )


@pytest.mark.parametrize("height", [None, 8e-9])
@pytest.mark.parametrize("frequency", [0.137, 0.2])
@pytest.mark.parametrize("baseline", [20e-12 * n, 20e-9 * np.sin(math.tau * n / 900)])
def test_a_moving_baseline_is_not_taken_for_the_sawtooth(baseline, frequency, height):
    found = verdict_on(sawtooth(frequency) + baseline, height)
    assert found.kind == "drifting"
    assert found.height / 8e-9 == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("height", [None, 1.0])
@pytest.mark.parametrize(
    "y",
    [
        pytest.param(np.cumsum(noise(0.1)), id="random walk"),
        pytest.param(np.sin(n / 300) + noise(0.01), id="slow sine"),
        pytest.param(np.sin(math.tau * n / 3) + noise(0.01), id="sine of three samples"),
        pytest.param(np.rint(3 * np.sin(n / 9)), id="quantised sine"),
        pytest.param(signal.square(n / 7, 0.25) / 2 + noise(0.1), id="pulses"),
        pytest.param(signal.square(n / 7) / 2 + np.cumsum(noise(0.03)), id="square on a walk"),
        pytest.param(n / 500, id="line"),
        pytest.param(1.0 * (n > 700), id="step"),
    ],
)
def test_what_is_no_sawtooth(y, height):
    assert verdict_on(y, height).kind == "none"


@pytest.mark.parametrize(("height", "kind"), [(None, "none"), (1.5, "none"), (1.0, "drifting")])
def test_a_staircase_is_a_sawtooth_only_if_its_height_was_expected(height, kind):
    """A link gives one when the node moves just as fast as the ramp falls."""
    assert verdict_on(np.floor(n / 17.3) + noise(0.02), height).kind == kind


def test_a_sine_in_heavy_noise_is_named():
    found = verdict_on(1e-8 * np.sin(math.tau * np.arange(6000) / 200) + noise(2e-8, 6000))
    assert (found.kind, found.reason) == ("none", "A sine fits as well as a sawtooth does.")


@pytest.mark.parametrize("period", [4, 5, 8, 100])
def test_a_whole_period_free_of_noise_is_steady(period):
    assert verdict_on((n / period + 0.33) % 1).kind == "steady"


@pytest.mark.parametrize("height", [None, 20_830])
def test_the_measured_receiver(shared, height):
    y = np.loadtxt(shared / "measured/gnss-pulse-error.csv", delimiter=",", skiprows=1)[:, 1]
    whole = verdict_on(y, height)
    assert (whole.kind, whole.height) == ("drifting", pytest.approx(20_800, rel=0.03))
    assert verdict_on(y[25:56], height).kind == "steady"


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.01, 0.45), st.sampled_from([-1, 1]), st.integers(-12, 12), st.floats(-1e3, 1e3))
def test_the_height_of_jumps_follows_the_unit_whatever_the_sign_and_offset(
    frequency, sign, decades, offset
):
    y = (frequency * n + 1e-5 * n**2) % 1 + np.sin(n / 200) + noise(0.01)
    jumps = find_jumps(sign * 10.0**decades * (y + offset), n)
    assert jumps.height / 10.0**decades == pytest.approx(1, rel=0.01)
