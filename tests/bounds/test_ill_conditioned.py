"""Models that float64 cannot settle: stiff covariances, large phases and singular matrices.

Expected values given as digits are from finite differences in mpmath at 80 digits or more. The
others are computed here, in exact fractions or in mpmath, from hand-written derivatives.
"""

import json
import math
import re
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model, assert_formula, bound, plan, report

SMALLER, LARGER = "min(n + 1, m + 1)", "max(n + 1, m + 1)"
INTEGRATED_WALK = Model(
    unknown=["f", "q"],
    mean="f*n",
    covariance=f"q*{SMALLER}^2*(3*{LARGER} - {SMALLER})/6",
    values={"f": 0, "q": 1},
)
# The information on f is the least ∫ s″(t)² dt over curves with s(0) = s′(0) = 0 and s(t) = t - 1
# at t = 1, 2, …. With u = s′(1), that is the least of 4·u² + 2·√3·(1 - u)², or 1/FLOOR.
# The bound on f has reached this floor to 15 digits by N = 20. That on q is 2/N.
FLOOR = 0.25 + 0.5 / math.sqrt(3)


def close(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.fixture
def no_budget(monkeypatch):
    """Leave a call no ball arithmetic, as when its earlier points have used it all."""
    monkeypatch.setattr("crlbkit.bounds.ball_budget.MAX_WORK", 0)


def stated_accuracy(result):
    (figure,) = re.findall(r"may be off by (\S+)", " ".join(result.warnings))
    return float(figure)


def test_an_integrated_random_walk():
    result = bound(INTEGRATED_WALK, N=1000)
    assert result.variance == close({"f": 0.538675, "q": 0.002})
    assert not result.warnings


def test_a_target_under_the_floor_of_a_stiff_model_cannot_be_met():
    result = plan(INTEGRATED_WALK, target={"f": 0.1})
    assert result.solution is None
    assert "cannot be met up to N = 2000" in result.message
    assert result.bound.variance == close({"f": FLOOR, "q": 0.001})
    assert not result.warnings


def test_each_point_of_a_stiff_sweep():
    result = bound(INTEGRATED_WALK, N=[100, 361])
    assert result.variance["f"] == close([FLOOR, FLOOR])
    assert result.variance["q"] == close([2 / 100, 2 / 361])
    assert not result.warnings


@pytest.mark.usefixtures("no_budget")
def test_a_stated_accuracy_is_that_of_the_worst_point():
    sizes = np.array([100, 361, 200])
    result = bound(INTEGRATED_WALK, N=sizes)
    errors = abs(result.variance["f"] / FLOOR - 1), abs(result.variance["q"] * sizes / 2 - 1)
    assert np.max(errors) <= stated_accuracy(result)
    assert stated_accuracy(result) == stated_accuracy(bound(INTEGRATED_WALK, N=361))
    assert stated_accuracy(result) > stated_accuracy(bound(INTEGRATED_WALK, N=100))


@pytest.mark.usefixtures("no_budget")
def test_without_a_correct_digit_there_is_no_number(cli, tmp_path):
    result = bound(INTEGRATED_WALK, N=761)
    assert np.isnan(list(result.variance.values())).all()
    assert "no correct digit of the bound on f and q" in result.warnings[0]
    assert "no number" in str(result)
    assert "information" not in str(result)
    unmet = plan(INTEGRATED_WALK, target={"f": 0.1})
    assert unmet.solution is None
    assert "in doubt" in unmet.message

    path = tmp_path / "walk.toml"
    path.write_text(
        f'unknown = ["f"]\nmean = "f*n"\ncovariance = "{SMALLER}^2*(3*{LARGER} - {SMALLER})"'
    )
    assert json.loads(cli("bound", path, "N=761", "--json").out)["variance"] == {"f": None}


@pytest.mark.usefixtures("no_budget")
def test_a_bound_in_doubt_neither_confirms_nor_refutes_a_claim():
    with pytest.raises(AssertionError, match="undecided"):
        assert_formula(INTEGRATED_WALK, "2*q^2/N", bound="q", min_N=100)


@pytest.mark.usefixtures("no_budget", "no_figures")
def test_a_study_rests_nothing_on_a_bound_in_doubt(tmp_path):
    study = {
        "model": INTEGRATED_WALK,
        "sweep": {"N": [5, 150]},
        "trials": 10,
        "require": [{"estimator": "ml", "min_efficiency": 0.01}],
    }
    results = report(study, out=tmp_path / "out", jobs=1)
    assert results.trusted.tolist() == [True, False]
    assert np.isnan(results.bound).tolist() == [[False, False], [True, True]]
    assert not results.passed
    assert "rounding leaves the bound in doubt" in " ".join(results.findings)


@pytest.mark.parametrize("size", [5000, 5001, 40_000])
def test_a_large_phase(size):
    model = Model(
        unknown=["A", "f", "c"], mean="A*cos(2*pi*(f*(t0 + n*dt) + c*(n*dt)^2))", variance=1
    )
    result = bound(model, A=1, f=10000.3, c=0.01, t0=1.7e9, dt=1.3e-5, N=size)
    # f*t0 is a whole number of cycles, and in these coordinates the matrix is well conditioned.
    t = np.arange(size) * 1.3e-5
    phase = 2 * np.pi * (10000.3 * t + 0.01 * t**2)
    slopes = np.array([np.cos(phase), (1 + t / 1.7e9) * np.sin(phase), t**2 * np.sin(phase)])
    scales = np.array([1, 2 * np.pi * 1.7e9, 2 * np.pi])
    expected = np.linalg.inv(slopes @ slopes.T).diagonal() / scales**2
    assert list(result.variance.values()) == close(expected, 1e-8)
    assert not result.warnings
    if size == 5001:
        assert expected == close([3.99832e-4, 7.88849e-24, 6.38620])


@pytest.mark.parametrize("nugget", ["3e-7", "0"])
def test_a_smooth_kernel_with_next_to_no_white_noise(nugget):
    model = Model(unknown=["l", "v"], mean=0, covariance="v*exp(-(n-m)^2/(2*l^2)) + s^2*delta(n-m)")
    with mpmath.workdps(80):
        lags = [[mpmath.mpf(n - m) for m in range(31)] for n in range(31)]
        kernel = mpmath.matrix([[mpmath.exp(-(k**2) / 18) for k in row] for row in lags])
        by_l = mpmath.matrix([[mpmath.exp(-(k**2) / 18) * k**2 / 27 for k in row] for row in lags])
        inverse = (kernel + mpmath.mpf(nugget) ** 2 * mpmath.eye(31)) ** -1
        products = [np.array((inverse * d).tolist()) for d in (by_l, kernel)]
        covariance = (
            mpmath.matrix([[(a * b.T).sum() / 2 for a in products] for b in products]) ** -1
        )
    result = bound(model, l=3, v=1, s=float(nugget), N=31)
    assert result.variance == close(
        {"l": float(covariance[0, 0]), "v": float(covariance[1, 1])}, 1e-12
    )
    assert not result.warnings


@settings(max_examples=25)
@given(st.integers(2, 60), st.integers(1, 15), st.sampled_from(["gaussian", "complex-gaussian"]))
def test_an_autoregression_near_a_unit_root(size, nines, family):
    r = 1 - Fraction(1, 10**nines)
    # Each step after the first has the mean r*y and the variance 1 - r², given the last.
    expected = [(1 + r) / (size - (size - 2) * r), (1 - r**2) ** 2 / ((size - 1) * (1 + r**2))]
    result = bound(AUTOREGRESSIONS[family], N=size, r=float(r))
    parts = 2 if family == "complex-gaussian" else 1
    assert list(result.variance.values()) == close([float(v) / parts for v in expected], 1e-7)


AUTOREGRESSIONS = {
    "gaussian": Model(unknown=["A", "r"], mean="A", covariance="r^abs(n - m)"),
    "complex-gaussian": Model(  # turning each sample by a known angle changes no information
        unknown=["A", "r"],
        mean="A*exp(1j*n)",
        covariance="r^abs(n - m)*exp(1j*(n - m))",
        family="complex-gaussian",
    ),
}


def test_a_mean_of_many_terms():
    waves = " + ".join(f"cos(n^2/{k})" for k in range(1, 71))
    result = bound(Model(unknown=["a", "b", "c"], mean=f"a + b + c*({waves})", variance=1), N=10)
    column = np.cos(np.arange(10)[:, None] ** 2 / np.arange(1, 71)).sum(axis=1)
    assert result.variance == close({"a": math.inf, "b": math.inf, "c": 1 / (10 * column.var())})


@pytest.mark.parametrize(
    ("mean", "size"),
    [("a + b + c*log(n + 1)", 3_000_000), ("a + b*(cos(n)^2 + sin(n)^2) + c*log(n + 1)", 3000)],
)
def test_a_long_record_with_unknowns_that_cannot_be_told_apart(mean, size):
    result = bound(Model(unknown=["a", "b", "c"], mean=mean, variance=1), N=size)
    of_c = 1 / (size * np.log(np.arange(1, size + 1)).var())
    assert result.variance == close({"a": math.inf, "b": math.inf, "c": of_c})
    assert result.warnings == (
        "a and b cannot be told apart: near these values the data show only a + b.",
    )


def test_correlated_noise_with_unknowns_that_cannot_be_told_apart():
    model = Model(
        unknown=["a", "b", "v", "w"],
        mean="a + b",
        covariance="v*w*0.5^abs(n - m)",
        quantities={"level": "a + b", "power": "v*w"},
    )
    found = bound(model, N=600, v=1, w=1).variance
    unbounded = dict.fromkeys("abvw", math.inf)
    # In AR(1) noise a level has the bound (1 + r)/(N - (N - 2)·r), and the power has 2/N.
    assert found == close(unbounded | {"level": 1.5 / (600 - 299), "power": 2 / 600})


@pytest.mark.parametrize("exponent", [10, 45, 120])
def test_a_huge_variance_is_not_called_unbounded(exponent):
    model = Model(unknown=["a", "b"], mean="a + b*(1 + e*sqrt(n))", variance=1)
    result = bound(model, N=50, e=10.0**-exponent)
    assert result.variance["b"] == close(100.0**exponent / (50 * np.sqrt(np.arange(50)).var()))
    assert not result.warnings


def test_variances_beyond_float64_are_named():
    tiny = bound(Model(unknown=["A"], mean="A*exp(n)", variance=1), N=1000)
    assert math.isnan(tiny.variance["A"])
    assert "about 1.65e-868" in tiny.warnings[0]  # (e² - 1) / e^2000
    vast = bound(Model(unknown=["A"], mean="A*exp(-500)", variance=1), N=1)
    assert vast.variance["A"] == math.inf
    assert "about 1.97e+434" in vast.warnings[0]  # e^1000


def test_a_part_that_underflows_is_not_lost():
    model = Model(unknown=["A"], mean="A*exp(-a*(n + 1))*b*c", variance=1)
    expected = math.exp(2 * (750 - 400 * math.log(10)))
    assert bound(model, N=3, a=750, b=1e200, c=1e200).variance["A"] == close(expected)


def test_a_variance_of_zero_comes_with_a_warning():
    model = Model(unknown=["A", "B"], mean="A + B*n", variance=1, quantities={"power": "A^2"})
    assert "bound on power is 0" in bound(model, N=10, A=0).warnings[0]
    assert not bound(model, N=10, A=1, known="A").warnings


def test_a_sample_near_a_jump_is_not_put_on_it():
    model = Model(unknown=["A"], mean="A*step(n*dt + t0 - t1)", variance=1)
    found = bound(model, N=100, t0=1.7e9, t1=1700000000.000001, dt=1e-7).variance
    # The step is 1 from n = 10 on, in 90 samples.
    assert found == close({"A": 1 / 90})


@pytest.mark.parametrize("covariance", ["min(n, m)", "1", "cos(n - m)", "1 - abs(n - m)^3/1000"])
def test_a_covariance_that_is_singular_or_worse_is_refused(covariance):
    with pytest.raises(InputError, match="not positive definite"):
        bound(Model(unknown=["A"], mean="A", covariance=covariance), N=300)


@pytest.mark.parametrize(
    ("sigma0", "sigma1", "sigma2", "slope"),
    [
        ("1e-15", "0.3", "3", "-0.1"),
        ("0", "1", "1", "-0.999999999999"),
        ("1e-80", "1e-80", "0", "0"),
    ],
)
def test_the_built_in_line_where_its_generated_code_would_lose_digits(
    sigma0, sigma1, sigma2, slope
):
    given = {"sigma0": sigma0, "sigma1": sigma1, "sigma2": sigma2, "slope": slope}
    s0, s1, s2, b = map(Fraction, given.values())
    variance = s0**2 + (s1 + b * s2) ** 2
    information = Fraction(10 * 99, 12) / variance + 20 * (s2 * (s1 + b * s2) / variance) ** 2
    assert bound("slope-noise-line", given, N=10).variance["slope"] == close(float(1 / information))


@pytest.mark.parametrize(
    "values", [{"snr_in_db": 1450, "snr_out_db": 1450}, {"frequency_offset": -99999999.99999}]
)
def test_the_unwrapped_bound_refuses_what_float64_cannot_hold(values):
    with pytest.raises(InputError, match="float64"):
        bound("unwrapped", values, N=10)


def test_the_callers_precision_is_left_alone():
    with flint.ctx.workprec(20):
        assert bound(INTEGRATED_WALK, N=60).variance["f"] == close(FLOOR, 1e-12)
        assert flint.ctx.prec == 20
