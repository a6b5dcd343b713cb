"""The MSE with a control variate, against closed forms and a regression on the trials."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import Model, report
from crlbkit.study.control_variate import control_sums, controlled_mse
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.study.trial_sums import add_sums

pytestmark = pytest.mark.usefixtures("no_figures")

LEVEL = {"model": "level", "trials": 200, "values": {"A": 1, "sigma": 1}, "sweep": {"N": [16]}}
TONE = {"model": "complex-tone", "trials": 100, "values": {"N": 32}}


def controlled(studies):
    """Return mse_cv and its error for studies of (errors, efficient errors), with a bound of 1."""
    sums = [control_sums(e[:, None, None], (best**2 - 1)[:, None], 0) for e, best in studies]
    stacked = {name: np.array([one[name] for one in sums]) for name in sums[0]}
    plain_se = np.array([np.std(e**2, ddof=1) / len(e) ** 0.5 for e, _ in studies])
    value, error = controlled_mse(stacked, plain_se[:, None, None], np.array(True))
    return value.ravel(), error.ravel()


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.floats(0.01, 0.3), st.floats(-0.3, 0.3))
def test_it_is_the_intercept_of_a_regression_with_at_least_its_robust_error(seed, noise, bias):
    best, other = np.random.default_rng(seed).standard_normal((2, 300))
    errors = best + noise * other + bias
    (value,), (error,) = controlled([(errors, best)])
    design = np.column_stack([np.ones(300), best**2 - 1])
    weights = np.linalg.pinv(design)
    residuals = errors**2 - design @ weights @ errors**2
    assert value == pytest.approx(weights[0] @ errors**2, rel=1e-10)
    assert 1 < error / np.linalg.norm(weights[0] * residuals) < 1.5


@given(st.integers(1, 39))
def test_the_sums_of_batches_add_up(split):
    errors, controls = np.random.default_rng(split).standard_normal((2, 40, 1, 1))
    parts = (slice(split), slice(split, None), slice(None))
    first, second, whole = (control_sums(errors[s], controls[s, 0], 0) for s in parts)
    assert add_sums(first, second)["cv_powers"] == pytest.approx(whole["cv_powers"])


@pytest.mark.parametrize(
    ("error_of", "mse"),
    [
        pytest.param(lambda a, b: a + 0.1 * a * b, 1.01, id="efficient"),
        pytest.param(lambda a, b: a + 0.5 * b, 1.25, id="inefficient"),
        pytest.param(lambda a, b: a + 0.5, 1.25, id="biased"),
        pytest.param(lambda a, b: a + 0.05 * a**3, 1 + 0.1 * 3 + 0.05**2 * 15, id="curved"),
    ],
)
def test_two_errors_cover_the_true_mse(error_of, mse):
    draws = np.random.default_rng(0).standard_normal((600, 2, 200))
    value, error = controlled([(error_of(a, b), a) for a, b in draws])
    used = np.isfinite(value)
    assert used.mean() > 0.9
    assert 0.92 < (abs(value - mse) < 2 * error)[used].mean() < 0.99


def test_a_study_gives_it_beside_the_plain_mean(tmp_path):
    """The mean of m of the 16 samples has the variance 1/m, and one that is scaled has a bias."""
    estimators = {
        "mean": lambda y, _: y.mean(),
        "of 15": lambda y, _: y[1:].mean(),
        "scaled": lambda y, _: 0.95 * y.mean(),
        "one sample": lambda y, _: y[0],
        "failing": lambda y, _: y.mean() if y[0] > -0.5 else np.nan,
    }
    results = report(LEVEL, estimators=estimators, out=tmp_path, jobs=1)
    value, error = results.mse_cv[0, :, 0], results.mse_cv_se[0, :, 0]
    assert (abs(value[:3] - [1 / 16, 1 / 15, 0.95**2 / 16 + 0.05**2]) < 3 * error[:3]).all()
    assert (error[:3] < 0.6 * results.mse_se[0, :3, 0]).all()
    assert np.isnan(value[3:]).all()
    assert results.efficiency == pytest.approx(results.bound[:, None] / results.mse)

    with (tmp_path / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[-2:] == ["mse_cv", "mse_cv_se"]
    assert [row["mse_cv"] for row in rows] == [*map(repr, value[:3].tolist()), "", ""]


def test_a_miss_that_only_it_shows_is_a_warning_and_leaves_the_verdict(tmp_path):
    require = [{"estimator": "ml", "min_efficiency": 1.05}]
    results = report(LEVEL | {"require": require}, out=tmp_path, jobs=1)
    assert results.passed
    assert results.findings[0].startswith("Take care: a requirement passes only for want of trials")
    assert "Every requirement" not in " ".join(results.findings)


def test_it_is_not_used_in_a_short_run(tmp_path):
    assert np.isnan(report(LEVEL, trials=99, out=tmp_path, jobs=1).mse_cv).all()


def test_it_is_not_used_near_a_threshold_even_if_no_trial_shows_one(tmp_path):
    """At sigma = 1.25 a search is grossly wrong once in 1000 records, which decides its MSE."""
    results = report(TONE | {"sweep": {"sigma": [0.2, 1.25]}}, out=tmp_path, jobs=1)
    assert not results.gross_rate.any()
    assert np.isfinite(results.mse_cv[0]).all()
    assert np.isnan(results.mse_cv[1]).all()


def test_with_a_drawn_truth_each_trial_has_its_own_bound(tmp_path):
    """The mean count has the variance rate/N, whose mean over the draws is 15/N."""
    model = Model(unknown=["rate"], family="poisson", mean="rate")
    study = {"model": model, "trials": 200, "values": {"N": 10, "rate": {"uniform": [10, 20]}}}
    results = report(study, out=tmp_path, jobs=1)
    assert abs(results.mse_cv.item() - 1.5) < 3 * results.mse_cv_se.item() < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": "a*exp(-b*n/9)", "variance": "(1 + b)/100", "totals": {"both": ["a", "b"]}},
        {"mean": "a*exp(1j*b*n)", "variance": 0.1, "family": "complex-gaussian", "repeats": 3},
        {"mean": "a + n", "covariance": "b^2*0.5^abs(n - m)", "quantities": {"ratio": "a/b"}},
        {"mean": "a + b*n", "noise": {"white": 1, "random_walk": 0.1}},
        {"family": {"name": "laplace", "location": "a + b*n", "scale": 1}},
        {"family": {"name": "rician", "amplitude": "a + b*n", "sigma": 1}},
    ],
    ids=["decay", "complex", "correlated", "walk", "laplace", "rician"],
)
def test_the_efficient_error_has_the_bound_as_its_mean_square(keys):
    scenario = ModelScenario(Model(unknown=["a", "b"], **keys), ())
    case, rng = scenario.case({"N": 12, "a": 2.0, "b": 0.5}), np.random.default_rng(0)
    errors = np.array([case.efficient_error(case.draw(rng)) for _ in range(400)])
    squares = scenario.with_totals(errors) ** 2
    assert (abs(squares.mean(axis=0) - case.bound) < 4 * squares.std(axis=0) / 20).all()
