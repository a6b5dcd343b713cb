"""`plan` on whole models: the record length, or another value, that meets a target.

Expected values solve the bounds given in the comments, or are put back into `bound`.
"""

import json
import math

import pytest

from crlbkit import Model, bound, plan


def test_planning_a_record(cli):
    outcome = cli("plan", "unwrapped", "--target", "frequency_offset=0.1", "--json")
    # The variance, about 12·(10⁻⁴ + 10⁻²)/((100 µs)²·(N³ - N)), passes 0.1² after N = 1066.
    assert json.loads(outcome.out)["solution"] == {"N": 1067}
    # A level has the bound σ²/N.
    assert plan("level", target={"A": 0.1}).solution == {"N": 100}
    size = plan("sawtooth", target={"distance": "5mm", "phase": "1deg"}).solution["N"]
    stds = bound("sawtooth", N=[size - 1, size]).std["phase"]
    assert stds[0] > math.radians(1) >= stds[1]


def test_planning_another_value():
    # σ/√25 = 0.1.
    result = plan("level", target={"A": 0.1}, solve="sigma", N=25)
    assert result.solution == pytest.approx({"sigma": 0.5})
    assert "at most" in result.message
    result = plan("sawtooth", target={"distance": "5mm"}, solve="snr_out_db", N=1000)
    assert bound("sawtooth", result.solution, N=1000).std["distance"] == pytest.approx(0.005)
    assert "at least" in result.message


def test_a_target_that_cannot_be_met(cli):
    # However long the record, the bound on A stays above 1 - r⁴ = 0.34.
    outcome = cli("plan", "exponential-decay", "--target", "A=0.1", "--json")
    assert (outcome.code, json.loads(outcome.out)["solution"]) == (1, None)
    result = plan("unwrapped", target={"distance": "1um"}, solve="snr_out_db", N=100)
    assert result.solution is None
    assert "cannot be met" in result.message


def test_planning_through_zero_and_up_to_an_edge():
    # The bound on a level is 10^(-snr/10)/N.
    decibels = Model(unknown=["A"], mean="A", variance="10^(-snr/10)", units={"snr": "dB"})
    assert plan(decibels, target={"A": 0.1}, solve="snr", N=10, snr=-5).solution == pytest.approx(
        {"snr": 10}
    )
    level = Model(unknown=["A"], mean="A", variance="10^(-snr/10)")
    assert plan(level, target={"A": 1}, solve="snr", N=10).solution == pytest.approx({"snr": -10})
    # In AR(1) noise it is (1 + r)/(N - (N - 2)·r), which is 0.2² at r = 3/4.92.
    process = Model(unknown=["A"], mean="A", covariance="r^abs(n - m)")
    assert plan(process, target={"A": 0.2}, solve="r", N=100, r=0.5).solution == pytest.approx(
        {"r": 3 / 4.92}
    )


def test_planning_where_a_longer_record_is_not_always_better():
    # The root of 1/N + N/1000 is 0.2620 at N = 21 and 0.2597 at N = 22.
    assert plan(
        Model(unknown=["A"], mean="A", variance="1 + N^2/1000"), target={"A": 0.26}
    ).solution == {"N": 22}
    # The bound on b is 12·(N - 1)/(N·(N + 1)), which passes 0.1² after N = 1197.
    ramp = Model(unknown=["a", "b"], mean="a + b*n/(N - 1)", variance=1)
    assert plan(ramp, target={"b": 0.1}).solution == {"N": 1198}
    # The information, the sum of 1/(1 - n/50), is 95.3 at N = 43 and 102.5 at N = 44. It is 225 at
    # N = 50, beyond which the variance is not positive.
    fading = Model(unknown=["A"], mean="A", variance="1 - n/50")
    assert plan(fading, target={"A": 0.1}).solution == {"N": 44}
    assert "up to N = 50," in plan(fading, target={"A": 0.01}).message
    # 1/√N = 1e-8.
    assert "about N = 1e+16" in plan("level", target={"A": 1e-8}).message
