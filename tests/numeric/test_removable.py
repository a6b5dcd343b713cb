"""Points at which a formula reads 0/0: `bound`, `verify`, simulation and `ml` all take the limit.

Expected values given as digits are from finite differences in mpmath at 80 digits or more. The
others come from derivatives and likelihoods that are written out here in NumPy.
"""

import math

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from crlbkit import InputError, Model, assert_formula, bound, report, verify
from crlbkit.providers.lookup import find_provider
from crlbkit.verification import model_checks

PIXELS = "F/2*(erf((n + 0.5 - x)/sqrt(2)) - erf((n - 0.5 - x)/sqrt(2)))"
ABSORPTION = Model(
    unknown=["ka", "V"],
    mean="100*ka/(V*(ka - ke))*(exp(-ke*n) - exp(-ka*n))",
    variance=0.01,
    values={"ka": 0.15, "ke": 0.15, "V": 20},
)
FRACTIONAL_NOISE = Model(
    unknown=["H"],
    mean=0,
    covariance="(abs(n-m+1)^(2*H) - 2*abs(n-m)^(2*H) + abs(n-m-1)^(2*H))/2",
    values={"H": 0.7},
)
PULSE = Model(
    unknown=["A", "tau"],
    mean="A*sin(pi*B*(n - tau))/(pi*B*(n - tau))",
    variance=1e-4,
    values={"A": 1, "tau": 10, "B": 0.3},
)


def counts(unknown, mean, **values):
    return Model(unknown=unknown.split(), mean=mean, family="poisson", values=values)


def gaussian(unknown, mean, **values):
    return Model(unknown=unknown.split(), mean=mean, variance=1, values=values)


def correlated(unknown, covariance, **values):
    return Model(unknown=unknown.split(), mean=0, covariance=covariance, values=values)


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


# The information of a count is (∂μ)²/μ: 40 a step in the first two, and on average 100 a step in
# the others.
NULLS = [
    (counts("x", "10*(x - n)^2", x=1), 3, 1 / 120),
    (counts("x", "10*(x - n)^2 + B", x=1, B=0), 3, 1 / 120),
    (counts("p", ["100*cos(p/2)^2", "100*sin(p/2)^2"], p=0), 4, 0.0025),
    (counts("p", "100*(1 + cos(p + 2*pi*n/N))", p=0), 4, 0.0025),
    (counts("p", "100*(1 + V*cos(p + 2*pi*n/N))", p=0, V=1), 4, 0.0025),
]


@pytest.mark.parametrize(("size", "centre"), [(21, 10.2), (20_001, 10_000.2)])
def test_counts_in_the_tails_of_a_spot(size, centre):
    result = bound(counts("x F", PIXELS), x=centre, F=1000, N=size)
    assert result.variance == close({"x": 0.00108332, "F": 1000}, 5e-6)
    assert not result.warnings


@pytest.mark.parametrize(
    "cumulative",
    ["1/(1 + exp(-(Z)))", "(1 + tanh((Z)/2))/2", "exp(Z)/(1 + exp(Z))"],
)
def test_counts_in_the_tails_of_other_sigmoids(cumulative):
    upper, lower = (cumulative.replace("Z", f"n {sign} 0.5 - x") for sign in "+-")
    edges = np.arange(-100.5, 0) - 0.2, np.arange(-0.5, 100) - 0.2
    means = [np.diff(stats.logistic.cdf(edges[0])), -np.diff(stats.logistic.sf(edges[1]))]
    slopes = [np.diff(stats.logistic.pdf(side)) for side in edges]
    information = 1000 * (np.hstack(slopes) ** 2 / np.hstack(means)).sum()
    found = bound(counts("x", f"1000*{upper} - 1000*{lower}"), x=900.2, N=1801).variance
    assert found == close({"x": 1 / information})


def test_two_equal_rates():
    result = bound(ABSORPTION, N=12)
    assert result.variance == close({"ka": 2.01701e-4, "V": 1.01602}, 5e-6)
    assert not result.warnings


@pytest.mark.parametrize(("model", "size", "variance"), NULLS)
def test_a_count_at_a_null(model, size, variance):
    result = bound(model, N=size)
    assert list(result.variance.values()) == close([variance])
    assert len(result.warnings) == 1
    assert "not regular" in result.warnings[0]
    assert not bound(model, N=size, **{model.unknown[0].name: 0.01}).warnings


@pytest.mark.parametrize(
    ("mean", "information"),
    [("A*n", 45 / 2), ("A*step(n - 4)", 3), ("A*(1 + cos(pi*n))", 5)],
)
def test_a_count_that_is_zero_whatever_the_unknowns_is_regular(mean, information):
    # For a mean count A·g(n), the information is the sum of g(n)/A.
    result = bound(counts("A", mean), A=2, N=10)
    assert result.variance == close({"A": 1 / information})
    assert not result.warnings


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (counts("x y", "(x - n)^2 + y^2", x=1, y=0), "no single limit"),
        (counts("A B", "A*n + B", A=1, B=0), "mean count is 0"),
        (gaussian("x y", "sqrt((x - n)^2 + y^2)", x=1, y=0), "undefined"),
        (gaussian("x", "sin(n - x)/(n - x)^2", x=1), "undefined"),
        (gaussian("p", "p*log(n)", p=0), "undefined"),
        (gaussian("A p", "A*n^p", A=1, p=0), "undefined"),  # the first mean jumps with p
        (gaussian("x y", "abs(x - y) + n*y", x=1, y=1), "kink"),
        (gaussian("a", "abs(a)", a=0), "kink"),
        (counts("x", "max(0, x - n)^2", x=2), "kink"),
        (correlated("l", "max(0, 1 - abs(n - m)/l)", l=3), "kink"),
        (correlated("t", "min(min(n, m), t) + delta(n - m)", t=2), "kink"),
        (correlated("a", "delta(n - m)*(1 + abs(a))", a=0), "kink"),
    ],
)
def test_a_point_without_a_limit_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        bound(model, N=4)


@pytest.mark.parametrize(
    "model",
    [
        gaussian("t", "max(0, n - t)^2", t=3),
        gaussian("w", "abs(sin(w*n))", w=0.3),
        correlated("l", "max(0, 1 - abs(n - m)/l)^2", l=3),
    ],
)
def test_a_kink_that_changes_no_derivative_is_no_obstacle(model):
    ((name, value),) = model.values.items()
    beside = bound(model, {name: value + 1e-10}, N=10).variance
    assert bound(model, N=10).variance == close(beside, 1e-7)


@pytest.mark.parametrize(
    ("mean", "slopes"),
    [
        ("A*(sin(pi*(n - 5))/(pi*(n - 5)) + 0.1)", np.sinc(np.arange(8) - 5) + 0.1),
        ("A*(1 + sin(pi*n)/sin(pi*n/N))", [9, *[1] * 7]),
        ("A*(1 - cos(pi*n))/n^2", [np.pi**2 / 2, 2, 0, 2 / 9, 0, 2 / 25, 0, 2 / 49]),
        ("A*exp(-2/n)", [0, *np.exp(-2 / np.arange(1, 8))]),
        ("A*atan(2/n)", np.arctan2(2, np.arange(8))),
        ("A/(1 + (5/n)^0.02)", [0, *(1 / (1 + (5 / np.arange(1, 8)) ** 0.02))]),
    ],
)
def test_a_limit_at_a_whole_step(mean, slopes):
    model = gaussian("A", mean, A=1)
    assert bound(model, N=8).variance == close({"A": 1 / np.sum(np.square(slopes))})
    curve = find_provider(model).scenario(()).case({"A": 1.0, "N": 8.0}).curve(np.ones(1))
    assert curve == pytest.approx(slopes, abs=1e-6)


def test_a_sinc_covariance_keeps_its_diagonal():
    model = Model(unknown=["A"], mean="A", covariance="sin(pi*(n-m))/(pi*(n-m)) + 0.1*delta(n-m)")
    # The sinc is 1 at lag 0 and 0 at the others, so the noise is white, of variance 1.1.
    assert bound(model, N=10).variance == close({"A": 0.11})


def test_an_exponent_that_makes_the_limit_slow():
    found = bound(gaussian("A K h", "A/(1 + (K/n)^h)", A=1, K=5, h=0.1), N=20).variance
    assert found == close({"A": 71600.746, "K": 718846058, "h": 725.403386}, 1e-7)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (2460000, 1), (0, 1e-9), (0, 1e12)])
def test_the_zeros_of_a_count_do_not_depend_on_origin_or_units(offset, scale):
    z = "(((n - 5)*d + T - t0)/(3.5*d))"
    model = counts("t0", f"100*max(0, 1 - {z}^2)*{z}^2", t0=offset, T=offset, d=scale)
    result = bound(model, N=11)
    assert result.variance == close({"t0": 6.74102278e-3 * scale**2}, 1e-8)
    assert "not regular" in result.warnings[0]


def test_a_limit_in_the_step_leaves_jumps_and_signs_where_they_are():
    model = Model(unknown=["A"], mean="A*(-1)^n*sin(n)/n + A*delta(n)", variance=1)
    slopes = (-1.0) ** np.arange(6) * np.sinc(np.arange(6) / np.pi) + np.eye(6)[0]
    assert bound(model, N=6).variance == close({"A": 1 / (slopes @ slopes)})
    assert verify(model).passed


@pytest.mark.parametrize("model", [ABSORPTION, FRACTIONAL_NOISE, PULSE, *(row[0] for row in NULLS)])
def test_verify_takes_the_same_limit(model, monkeypatch):
    only_at_the_singular_point = [{**model.values, "N": 12.0}]
    monkeypatch.setattr(model_checks, "probes", lambda *_, **__: only_at_the_singular_point)
    (check,) = verify(model).checks
    assert check.status == "agrees"


def test_a_claim_holds_at_a_null():
    assert assert_formula(NULLS[0][0], "1/(40*N)", bound="x").passed
    assert assert_formula(NULLS[2][0], "100*N", fisher=("p", "p")).passed


def fractional_covariance(hurst, size):
    lags = np.arange(size)
    return linalg.toeplitz(
        (abs(lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + abs(lags - 1) ** (2 * hurst)) / 2
    )


def test_ml_of_fractional_noise_finds_the_likelihoods_maximum():
    case = find_provider(FRACTIONAL_NOISE).scenario(()).case({"H": 0.7, "N": 64.0})
    # 2/tr((C⁻¹·∂C)²), with C from `fractional_covariance` and ∂C from central differences.
    assert case.bound == close([0.00426], 1e-3)
    rng = np.random.default_rng(0)
    for _ in range(10):
        record = case.draw(rng)

        def cost(hurst, record=record):
            return -stats.multivariate_normal(cov=fractional_covariance(hurst, 64)).logpdf(record)

        best = optimize.minimize_scalar(cost, bounds=(0.05, 0.99), options={"xatol": 1e-8}).x
        assert case.maximum_likelihood(record, None).values["H"] == pytest.approx(best, abs=1e-4)


def test_ml_of_fractional_noise_does_not_beat_the_bound(tmp_path, no_figures):
    study = {"model": FRACTIONAL_NOISE, "estimators": ["ml"], "trials": 400, "sweep": {"N": [64]}}
    results = report(study, out=tmp_path / "out", jobs=1)
    # Maximising the likelihood directly, on these same records, gives an MSE of 0.0049.
    # The tolerance is three standard errors of an MSE from 400 trials.
    assert results.mse.item() == pytest.approx(0.0049, rel=3 * math.sqrt(2 / 400))


def test_a_study_of_a_pulse_with_a_sample_at_its_centre(tmp_path, no_figures):
    case = find_provider(PULSE).scenario(()).case({**PULSE.values, "N": 30.0})
    assert case.curve(np.array([1, 10.0])) == pytest.approx(np.sinc(0.3 * (np.arange(30) - 10)))
    study = {"model": PULSE, "estimators": ["ml"], "trials": 200, "sweep": {"N": [30]}}
    results = report(study, out=tmp_path / "out", jobs=1)
    assert not results.failures.any()
    assert results.mse[0, 0] == pytest.approx(results.bound[0], rel=3 * math.sqrt(2 / 200))


def test_a_study_does_not_judge_by_a_bound_at_a_null():
    model = NULLS[2][0]
    case = find_provider(model).scenario(()).case({"p": 0.0, "N": 4.0})
    assert "not regular" in case.doubts[0]
    estimate = case.maximum_likelihood(case.draw(np.random.default_rng(0)), None)
    assert estimate.covariance.item() == close(0.0025)
    assert not find_provider(model).scenario(()).case({"p": 1.0, "N": 4.0}).doubts
