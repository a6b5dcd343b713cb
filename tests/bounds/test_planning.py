"""Windows, signs, doubt and units in plans.

The decay's windows are roots of its bound as plain NumPy gives it. The other tests plan with a
stand-in for a model, whose variance is a formula that can be solved by hand.
"""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from crlbkit import InputError, Model, plan
from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation
from crlbkit.bounds.planning.result import make_plan

DECAY = Model(unknown=["A", "k"], mean="A*exp(-k*n*dt)", variance=1e-4, values={"A": 1, "k": 1})


def decay_std(dt):
    t = dt * np.arange(10)
    slopes = np.array([np.exp(-t), -t * np.exp(-t)])
    return 0.01 * np.linalg.inv(slopes @ slopes.T)[1, 1] ** 0.5


class Formula(BoundEvaluator):
    """A bound on A: ``std(N, x)``, whose variance has the relative error ``error(N, x)``."""

    name, method, whole, max_samples = "formula", "", True, 2000
    names, needed, targets = ("N", "x"), ("N",), ("A",)

    def __init__(self, std, error, accumulates):
        self.std, self.error, self.accumulates = std, error, accumulates
        self.defaults, self.units, self.calls = {}, {}, []

    def evaluate(self, points):
        at = [float(points[name][0]) if name in points else None for name in self.names]
        self.calls.append(at)
        error = self.error(*at)
        variance = math.nan if math.isinf(error) else self.std(*at) ** 2
        return Evaluation({"A": np.array([variance])}, error={"A": np.array([error])})

    def rates(self, values):
        return {}


def plan_formula(std, error=lambda N, x: 0.0, accumulates=True, **values):
    """Plan for a std of 1: for x if N is given, and else for N."""
    evaluator = Formula(std, error, accumulates)
    return make_plan(evaluator, {}, values, {"A": 1}, "x" if "N" in values else "N")


@pytest.mark.parametrize(
    ("target", "start", "nearest"),
    [(0.0143, 1.3, 1), (0.0153, 1, 1), (0.0143, 1e-6, 0), (0.0143, 0.2, 0), (0.0143, None, 1)],
)
def test_both_ends_of_a_window(target, start, nearest):
    ends = [brentq(lambda dt: decay_std(dt) - target, *part) for part in ((0.01, 0.23), (0.23, 2))]
    result = plan(DECAY, {"dt": start} if start else {}, target={"k": target}, solve="dt", N=10)
    assert result.solution == pytest.approx({"dt": ends[nearest]}, rel=1e-8)
    assert result.message == f"The bound meets the target with dt from {ends[0]:g} to {ends[1]:g}."


def test_a_target_under_the_best_of_its_sign():
    result = plan(DECAY, target={"k": 0.01}, solve="dt", N=10, dt=1.3)
    best = min(map(decay_std, np.linspace(0.1, 0.4, 301)))
    assert result.solution is None
    assert f"still {best / 0.01:.3g} times its target" in result.message
    assert "Only positive values" in result.message
    assert plan(DECAY, target={"k": 0.01}, solve="dt", N=10, dt=0).solution["dt"] < 0


@given(st.floats(-9, 9), st.floats(-4, -1), st.floats(-3, 3), st.sampled_from([1, -1]))
def test_a_narrow_window_is_found_from_any_start(decades, width_decades, start_decades, sign):
    centre, width, start = sign * 10**decades, 10**width_decades, sign * 10**start_decades
    result = plan_formula(lambda N, x: 1 - width**2 + math.log(x / centre) ** 2, N=1, x=start)
    ends = centre * np.exp([-width, width])
    assert result.solution["x"] == pytest.approx(min(ends, key=lambda end: abs(end - start)))
    assert " from " in result.message


@given(st.floats(-6, 6), st.floats(-3, -1))
def test_a_narrow_gap_between_steps_that_meet(decades, width_decades):
    centre, width = 10**decades, 10**width_decades
    result = plan_formula(lambda N, x: (1 + width**2) / (1 + math.log(x / centre) ** 2), N=1, x=1)
    ends = centre * np.exp([-width, width])
    assert result.solution["x"] == pytest.approx(min(ends, key=lambda end: abs(end - 1)))


def test_the_nearer_of_two_windows():
    def std(N, x):
        return 0.9 + min(abs(x - 2), abs(x - 7))

    assert plan_formula(std, N=1, x=4.4).message.endswith("from 1.9 to 2.1.")
    assert plan_formula(std, N=1, x=4.6).message.endswith("from 6.9 to 7.1.")


def test_only_decibels_and_a_start_without_a_sign_cross_zero():
    def std(N, x):
        return 1 + math.atan(3 - x) / 2

    assert plan_formula(std, N=1, x=-5).solution is None
    for start in (0, "-5dB"):
        assert plan_formula(std, N=1, x=start).solution == pytest.approx({"x": 3})


def test_an_oscillating_bound_is_called_so():
    result = plan_formula(lambda N, x: 2 + math.sin(40 * x) / 2, N=1, x=1)
    assert result.solution is None
    assert "a narrow window may lie between" in result.message


@pytest.mark.parametrize("start", [0.1, 0.13, 0.37])
def test_a_tones_window_ends_before_half_the_sampling_rate(start):
    result = plan("real-tone", target={"f": 1e-3}, solve="f", N=100, f=start)
    low, high = map(float, re.search(r"from (\S+) to ([\d.e+]*\d)", result.message).groups())
    # With no phase, the tone at 1/2 - f is the one at f with every other sign flipped.
    assert high == pytest.approx(0.5 - low, abs=1e-6)


def test_a_window_of_sizes_between_steps():
    result = plan_formula(lambda N, x: 1 + (abs(N - 700) - 2.5) / 1000, accumulates=False)
    assert result.solution == {"N": 698}


def test_a_power_law_takes_few_evaluations():
    result = plan_formula(lambda N, x: (1500.5 / N) ** 1.5)
    assert result.solution == {"N": 1501}
    assert len([N for N, _ in result.bound._evaluator.calls if N > 256]) <= 4
    result = plan_formula(lambda N, x: x / 0.3, N=2000, x=1)
    assert result.solution == pytest.approx({"x": 0.3})
    assert len(result.bound._evaluator.calls) <= 30


@pytest.mark.parametrize("error", [0.9, 3.0, math.inf])
def test_no_size_rests_on_a_bound_in_doubt(error):
    result = plan_formula(lambda N, x: 5 if N <= 761 else 0.5, lambda N, x: error if N > 761 else 0)
    assert result.solution is None
    assert result.message.startswith("The target cannot be met up to N = 761,")
    assert result.message.endswith("beyond that rounding leaves the bound in doubt.")
    assert result.bound.std == {"A": 5}


def test_a_size_just_short_of_the_doubt_is_found():
    result = plan_formula(lambda N, x: 299.5 / N, lambda N, x: math.inf if N > 301 else 0)
    assert (result.solution, "doubt" in result.message) == ({"N": 300}, False)


def test_an_error_counts_only_where_it_could_change_the_verdict():
    def tenth(N, x):
        return 0.1

    # The variance 100/N is at most 1 over its whole interval from N = 100/0.9 on.
    result = plan_formula(lambda N, x: 10 / N**0.5, tenth)
    assert result.solution == {"N": 112}
    assert "A shorter record may do" in result.message
    result = plan_formula(lambda N, x: 100 / N**0.5, tenth)
    assert result.message.endswith(
        "the standard deviation is still at least 2.12 times its target."
    )


def test_doubt_at_short_records_is_settled_by_a_longer_one():
    result = plan_formula(lambda N, x: 99.5 / N, lambda N, x: math.inf if N < 9 else 0)
    assert result.message == "The bound meets the target from N = 100."


@pytest.mark.parametrize("values", [{}, {"N": 1, "x": 1}])
def test_doubt_everywhere_is_neither_met_nor_missed(values):
    result = plan_formula(lambda N, x: 0, lambda N, x: math.inf, **values)
    assert result.solution is None
    assert result.message.startswith("Whether the target can be met is undecided")


def test_no_bound_is_a_miss_and_no_doubt():
    assert plan_formula(lambda N, x: math.nan).message.endswith("a quantity has no finite bound.")


def test_no_value_rests_on_a_bound_in_doubt():
    def lost_below_a_tenth(N, x):
        return math.inf if x < 0.1 else 0

    result = plan_formula(lambda N, x: x / 0.01, lost_below_a_tenth, N=1, x=1)
    assert result.solution is None
    assert "Rounding leaves it in doubt" in result.message
    for start in (1, 0.102):
        result = plan_formula(lambda N, x: x / 0.11, lost_below_a_tenth, N=1, x=start)
        assert result.solution == pytest.approx({"x": 0.11})
        assert "Below 0.10" in result.message


def test_a_start_that_the_model_refuses():
    with pytest.raises(InputError, match="must be positive"):
        plan("level", target={"A": 1}, solve="sigma", N=5, sigma=0)


def test_targets_and_starts_are_converted_to_the_stated_unit():
    model = Model(unknown=["T"], mean="T", variance="s^2", units={"T": "ms", "s": "ms"})
    result = plan(model, target={"T": "2s"}, solve="s", N=4, s="1s")
    assert (result.target, result.warnings) == ({"T": 2000}, ())
    assert result.message == "The bound meets the target with s at most 4000 ms."


def test_warnings_of_units_reach_a_plan(cli, tmp_path):
    path = tmp_path / "mixed.toml"
    path.write_text('unknown = ["T"]\nmean = "T + d"\nvariance = "s^2"\n[units]\nd = "ms"')
    outcome = cli("plan", path, "N=4", "s=5ms", "--target", "T=1ms", "--solve", "s", "--json")
    start, target = json.loads(outcome.out)["warnings"]
    assert "5ms was read as 0.005, in s, while d is in ms" in start
    assert "1ms was read as 0.001" in target
