"""The Fisher matrix and the covariance bound of formula models.

Expected values come from gradients that are written out here, summed and inverted by mpmath at 120
digits, or from the arithmetic that is given beside them.
"""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model, bound
from crlbkit.bounds import ball_budget

mp = mpmath.mp.clone()
mp.dps = 120


def gram(rows):
    jacobian = mp.matrix(rows)
    return jacobian.T * jacobian


def assert_right(found, expected):
    expected = np.array(expected.tolist(), dtype=float)
    sizes = np.sqrt(expected.diagonal())
    np.testing.assert_array_less(abs(found - expected) / np.outer(sizes, sizes), 1e-6)


def assert_matrices(result, fisher):
    assert_right(result.fisher, fisher)
    assert_right(result.covariance, fisher**-1)
    assert result.covariance.diagonal().tolist() == [result.variance[k] for k in result.unknown]
    assert (result.covariance == result.covariance.T).all()


def polynomial(size, step="n"):
    names = [f"a{k}" for k in range(size)]
    mean = " + ".join(f"{name}*({step})^{k}" for k, name in enumerate(names))
    return Model(unknown=names, mean=mean, variance="1")


QUADRATIC = polynomial(3, "t0 + n")
DECAYS = Model(unknown=["a", "b", "c"], mean="a + (b + c*r^n)/(1 + n)", variance="1")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.integers(0, 14), st.sampled_from([-1, 1]))
def test_a_closed_form_at_any_conditioning(size, digits, sign):
    start = sign * 10**digits
    rows = [[mp.mpf(start + n) ** k for k in range(3)] for n in range(size)]
    assert_matrices(bound(QUADRATIC, N=size, t0=start), gram(rows))


@pytest.mark.parametrize("ratio", ["0.5", "0.9999", "0.9999999999999"])
def test_a_numeric_sum_at_any_conditioning(ratio):
    rows = [[1, 1 / mp.mpf(1 + n), mp.mpf(ratio) ** n / (1 + n)] for n in range(30)]
    assert_matrices(bound(DECAYS, N=30, r=ratio), gram(rows))


def test_correlated_noise_with_an_unknown_level():
    model = Model(unknown=["a", "b", "q"], mean="a + b*n", covariance="q*0.9^abs(n - m)")
    noise = mp.matrix([[2 * mp.mpf("0.9") ** abs(n - m) for m in range(8)] for n in range(8)])
    slopes = mp.matrix([[1, n, 0] for n in range(8)])
    fisher = slopes.T * noise**-1 * slopes
    fisher[2, 2] = mp.mpf(8) / (2 * 2**2)  # N/(2 q²)
    assert_matrices(bound(model, N=8, q=2), fisher)


def test_a_tone_whose_closed_form_reads_zero_over_zero():
    model = Model(unknown=["a", "b"], mean="a*cos(2*pi*f*n) + b*n", variance="1")
    rows = [[(-1) ** n, n] for n in range(11)]
    assert_matrices(bound(model, N=11, f=0.5), gram(rows))


def test_a_prior_adds_to_the_matrix_and_a_known_leaves_it():
    model = Model(unknown=["a", "b", "c"], mean="a + b*n + c*n^2", variance="1", prior_std={"c": 2})
    result = bound(model, N=4, known="b")
    assert result.unknown == ["a", "c"]
    assert_matrices(result, mp.matrix([[4, 14], [14, 98.25]]))


@pytest.mark.parametrize(("shape", "size"), [("n^2", 12), ("sqrt(n)", 12), ("sqrt(n)", 200_000)])
def test_a_singular_matrix_keeps_the_covariances_of_the_bounded_unknowns(shape, size):
    model = Model(unknown=["a", "b", "c", "d"], mean=f"a + 2*c + b*n + d*{shape}", variance="1")
    result, steps = bound(model, N=size), np.arange(size, dtype=float)
    slopes = np.array([steps**0, steps, 2 * steps**0, steps**2 if shape == "n^2" else steps**0.5])
    fisher = slopes @ slopes.T
    assert_right(result.fisher, fisher)
    without_c = mp.matrix(fisher[np.ix_([0, 1, 3], [0, 1, 3])].tolist())
    assert_right(result.covariance[1::2, 1::2], (without_c**-1)[1:, 1:])
    nan, inf = np.nan, np.inf
    for rows in (result.covariance[::2], result.covariance.T[::2]):
        np.testing.assert_array_equal(rows, [[inf, nan, nan, nan], [nan, nan, inf, nan]])


def test_an_unknown_without_information_has_a_row_of_zeros():
    result = bound(Model(unknown=["a", "b"], mean="a + k*b*sqrt(n)", variance="1"), N=4, k=0)
    np.testing.assert_allclose(result.fisher, [[4, 0], [0, 0]])
    np.testing.assert_allclose(result.covariance, [[0.25, np.nan], [np.nan, np.inf]])


def test_information_that_cancels_to_nothing_is_zero():
    result = bound(Model(unknown=["a", "b"], mean="a + b*sin(2*pi*f*n)", variance="1"), N=6, f=0.5)
    np.testing.assert_allclose(result.fisher, [[6, 0], [0, 0]])


def test_arrays_of_values_put_the_matrices_on_the_last_axes():
    sizes, starts = [2, 5, 9], [0, 1e9]
    result = bound(QUADRATIC, N=np.array(sizes)[:, None], t0=starts)
    assert result.fisher.shape == result.covariance.shape == (3, 2, 3, 3)
    assert not np.isfinite(result.covariance[0, 1]).any()
    for i, j in [(1, 0), (1, 1), (2, 0), (2, 1)]:
        fisher = gram([[mp.mpf(starts[j] + n) ** k for k in range(3)] for n in range(sizes[i])])
        assert_right(result.fisher[i, j], fisher)
        assert_right(result.covariance[i, j], fisher**-1)


def test_the_matrices_are_those_of_the_values_at_the_time_of_the_call():
    sizes = np.array([10.0, 20.0])
    result = bound("level", N=sizes, sigma=1)
    sizes *= 2
    np.testing.assert_allclose(result.fisher.ravel(), [10, 20])


def test_too_many_points_have_variances_and_no_matrices():
    result = bound("line", N=np.arange(2, 10_003))
    with pytest.raises(InputError, match="up to 10,000 points"):
        _ = result.covariance
    assert bound("line", N=np.arange(2, 10_002)).covariance.shape == (10_000, 2, 2)


def test_an_entry_that_cannot_be_settled_is_withheld_with_a_warning(monkeypatch):
    result = bound(DECAYS, N=30, r="0.9999999999999")
    monkeypatch.setattr(ball_budget, "MAX_WORK", 0)
    with pytest.warns(RuntimeWarning, match="No number is given for entries of the covariance"):
        covariance = result.covariance
    assert np.isnan(covariance[1, 2])
    assert covariance.diagonal().tolist() == list(result.variance.values())


def test_a_parameter_may_be_called_matrix():
    model = Model(unknown=["fisher"], mean="matrix*fisher", variance="1")
    np.testing.assert_allclose(bound(model, N=2, matrix=3).fisher, [[18]])


def test_a_list_that_leaves_every_point_unbounded_points_to_data():
    model = Model(unknown=["a", "b"], mean="a + b*dose + c*b*n", variance="1")

    def points_to_data(**values):
        return any("[data]" in warning for warning in bound(model, values).warnings)

    assert points_to_data(N=3, c=0, dose="1,2,4")
    assert points_to_data(N=3, c=0, dose=[1, 2, 4])
    assert not points_to_data(N="3,4", c=0, dose=1)
    assert not points_to_data(N=3, c="0,1", dose=1)


def test_data_and_repeats_enter_the_matrix_and_totals_do_not():
    model = Model(
        unknown=["a", "b"],
        mean="a + b*dose",
        variance="1",
        data={"dose": [1, 2, 4]},
        repeats=10,
        totals={"both": ["a", "b"]},
    )
    result = bound(model)
    assert result.unknown == ["a", "b"]
    assert_matrices(result, 10 * gram([[1, 1], [1, 2], [1, 4]]))
