"""Repeats multiply the information of the data in exported code, and leave the prior alone.

Expected values come from gradients taken by hand and the Slepian–Bangs formula in NumPy.
"""

import numpy as np
import pytest

from crlbkit import Model
from tests.helpers import StandAlone, assert_exported, slepian_bangs

STEPS = np.arange(5.0)
LAG = abs(STEPS[:, None] - STEPS)
REPEATS = (7, 2.5, 0, -3)


def check(model, values, single, tmp_path, program, prior=0):
    points = [{"N": 5, **values, "R": repeats} for repeats in REPEATS]
    expected = [repeats * single + prior if repeats > 0 else None for repeats in REPEATS]
    assert_exported(StandAlone(model, tmp_path, program).run(points), expected)


@pytest.mark.parametrize(("family", "parts"), [("gaussian", 1), ("complex-gaussian", 2)])
def test_with_a_covariance(family, parts, tmp_path, program):
    model = Model(
        family=family,
        unknown=["a", "r"],
        mean="a*n + r",
        covariance="r^abs(n - m)",
        prior_std={"a": 0.5},
        repeats="R",
    )
    single = slepian_bangs([STEPS, np.ones(5)], 0.6**LAG, [0 * LAG, LAG * 0.6 ** (LAG - 1)])
    check(model, {"a": 1, "r": 0.6}, parts * single, tmp_path, program, np.diag([4, 0]))


def test_with_a_complex_covariance(tmp_path, program):
    model = Model(
        family="complex-gaussian",
        unknown=["w"],
        mean=0,
        covariance="exp(1j*w*(n - m)) + delta(n - m)",
        repeats="R",
    )
    lag = STEPS[:, None] - STEPS
    wave = np.exp(0.3j * lag)
    slope = np.linalg.solve(wave + np.eye(5), 1j * lag * wave)
    check(model, {"w": 0.3}, np.array([[np.trace(slope @ slope).real]]), tmp_path, program)


def test_in_closed_form(tmp_path, program):
    model = Model(unknown=["a", "b"], mean="a + b*n", variance="s^2", repeats="R")
    rows = np.transpose([np.ones(5), STEPS]) / 2
    check(model, {"s": 2}, rows.T @ rows, tmp_path, program)


def test_where_they_cancel_against_the_variance(tmp_path, program):
    model = Model(unknown=["a"], mean="a", variance="R^2", repeats="R")
    found = StandAlone(model, tmp_path, program).run([{"N": 6, "R": 2}, {"N": 6, "R": -2}])
    assert_exported(found, [np.array([[3.0]]), None])


def test_counts_behind_a_gate_and_in_a_tail_that_underflows(tmp_path, program):
    model = Model(
        family="poisson", unknown=["A", "k"], mean="A*step(n - 1)*exp(-k*(n - 1)^6)", repeats="R"
    )
    power = (STEPS[1:] - 1) ** 6
    rows = np.transpose([np.ones(4) / 9, -power]) * np.sqrt(9 * np.exp(-2 * power))[:, None]
    check(model, {"A": 9, "k": 2}, rows.T @ rows, tmp_path, program)


def test_a_number_of_repeats_of_counts_whose_mean_is_a_sum(tmp_path, program):
    model = Model(family="poisson", unknown=["a", "b"], mean="a + b*t", repeats=40, data={"t": [1]})
    rows = np.transpose([np.ones(5), STEPS]) / np.sqrt(2 + 3 * STEPS)[:, None]
    points = [{"N": 5, "a": 2, "b": b} for b in (3, -3)]
    found = StandAlone(model, tmp_path, program).run(points, {"t": STEPS})
    assert_exported(found, [40 * rows.T @ rows, None])
