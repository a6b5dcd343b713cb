"""Exported code takes a model's columns of data as arrays, in Python, C and Octave.

Expected values come from gradients taken by hand and NumPy's inverse. The code is always run on
other data than the model was written with.
"""

import numpy as np
import pytest

from crlbkit import Model
from tests.helpers import StandAlone, assert_exported, slepian_bangs

T = np.array([0.1, 0.35, 1.7, 2.0, 4.25, 9.3])
W = np.array([1.0, 2.5, 0.3, 4.0, 1.1, 0.7])
WRITTEN = {"t": [1, 2, 3], "w": [1, 1, 2]}


def test_a_weighted_decay_uses_the_first_rows(tmp_path, program):
    model = Model(
        unknown=["A", "k"], mean="A*exp(-k*t)", variance="s^2*w", prior_std={"k": 2}, data=WRITTEN
    )
    code = StandAlone(model, tmp_path, program)
    assert code.arguments == ["N", "A", "k", "s", "t", "w"]
    rows = np.transpose([np.exp(-0.4 * T), -3 * T * np.exp(-0.4 * T)] / np.sqrt(0.04 * W))
    expected = [rows[:size].T @ rows[:size] + np.diag([0, 0.25]) for size in (6, 4, 1)]
    points = [{"N": size, "A": 3, "k": 0.4, "s": 0.2} for size in (6, 4, 1, 2.5, 0)]
    assert_exported(code.run(points, {"t": T, "w": W}), [*expected, None, None])


def test_a_covariance_has_columns_at_both_steps(tmp_path, program):
    model = Model(
        unknown=["a", "tau"],
        mean="a*t",
        covariance="exp(-abs(t[n] - t[m])/tau) + w*delta(n - m)",
        data=WRITTEN,
    )
    lag = abs(T[:, None] - T)
    kernel = np.exp(-lag / 1.5)
    expected = [
        slepian_bangs(
            [T[:k], 0 * T[:k]],
            (kernel + np.diag(W))[:k, :k],
            [np.zeros((k, k)), (kernel * lag / 1.5**2)[:k, :k]],
        )
        for k in (6, 3)
    ]
    points = [{"N": size, "a": 2, "tau": 1.5} for size in (6, 3)]
    assert_exported(StandAlone(model, tmp_path, program).run(points, {"t": T, "w": W}), expected)


def test_a_complex_tone_with_columns_named_like_the_codes_own_words(tmp_path, program):
    model = Model(
        family="complex-gaussian",
        unknown=["f", "t_n"],
        mean="data*exp(1j*(f*t + t_n))",
        variance="double",
        data={"t": [1], "data": [1], "double": [1]},
    )
    rows = np.transpose([T, np.ones(6)]) * (W * np.sqrt(2 / W[::-1]))[:, None]
    found = StandAlone(model, tmp_path, program).run(
        [{"N": 6, "f": 0.3, "t_n": 1}], {"t": T, "data": W, "double": W[::-1]}
    )
    assert_exported(found, [rows.T @ rows])


def test_a_row_at_which_there_is_no_model_gives_nan(tmp_path, program):
    """The Fisher matrix is N/s^2 whatever the data, but the logarithm needs t > 0."""
    model = Model(unknown=["a"], mean="a + log(t)", variance="s^2", data={"t": [1]})
    points = [{"N": size, "s": 2} for size in (2, 3)]
    found = StandAlone(model, tmp_path, program).run(points, {"t": [1, 2, -1]})
    assert_exported(found, [np.array([[0.5]]), None])


@pytest.mark.parametrize(("sign", "valid_rows"), [(1, 3), (-1, 2)])
def test_counts_with_an_exposure_of_zero(sign, valid_rows, tmp_path, program):
    """The information on a rate a is sum(t)/a, as long as no mean count is negative."""
    model = Model(family="poisson", unknown=["a"], mean="a*t", data={"t": [1]})
    t = [sign * 0.5, sign * 1.3, 0, -sign]
    points = [{"N": size, "a": sign * 2} for size in (valid_rows, 4)]
    found = StandAlone(model, tmp_path, program).run(points, {"t": t})
    assert_exported(found, [np.array([[0.9]]), None])


def test_a_decimal_datum_within_rounding_of_a_jump_gives_nan(tmp_path, program):
    model = Model(unknown=["a"], mean="a*step(3*t - c)", variance=1, data={"t": [1]})
    points = [{"N": 3, "c": c} for c in (6, 0.3)]
    found = StandAlone(model, tmp_path, program).run(points, {"t": [0.1, 2, 5]})
    assert_exported(found, [np.array([[2.0]]), None])


@pytest.mark.parametrize(("mean", "information"), [("a*t", 14), ("a + t", 3)])
def test_more_steps_than_rows_give_nan(mean, information, tmp_path, program):
    """C cannot know an array's length, so this is for Python and Octave."""
    model = Model(unknown=["a"], mean=mean, variance=1, data={"t": [1]})
    code = StandAlone(model, tmp_path, program)
    points = [{"N": size} for size in (3, 4)]
    found = code.run(points, {"t": [1, 2, 3]}, with_c=False)
    assert_exported(found, [np.array([[information]]), None])
    for column in (2.0, [[1, 2], [3, 4]]):
        with pytest.raises(ValueError, match="a value for each step"):
            code.python["bounds"](N=1, t=column)


def test_columns_longer_than_a_block_of_the_sum(tmp_path, program):
    model = Model(unknown=["a"], mean="a*t", variance=1, data={"t": [1]})
    t = np.arange(20_000) // 3000
    found = StandAlone(model, tmp_path, program).run([{"N": len(t)}], {"t": t})
    assert_exported(found, [np.array([[t @ t]])])
