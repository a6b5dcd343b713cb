"""Models with no Cramér–Rao bound. Expected values are from scipy.stats and order statistics."""

import csv

import numpy as np
import pytest
from scipy import stats

from crlbkit import InputError, Model, assert_formula, bound, derive, plan, report, verify
from crlbkit.jobs.prepare_study import open_study, prepare
from crlbkit.numeric import drawing
from crlbkit.providers.lookup import find_provider
from crlbkit.study.batch_likelihood import batch_likelihood
from crlbkit.study.model_scenario import ModelScenario

VALUES = {"theta": 2.5, "b": 0.5, "N": 6}


def custom(density, support=("-inf", "inf"), **keys):
    family = {"name": "custom", "log_density": density, "support": list(support)}
    return Model(unknown=["theta", "b"], family=family, values=VALUES, **keys)


def pulse(**noise):
    return Model(unknown=["theta", "b"], mean="b*step(n - theta)", values=VALUES, **noise)


DELAY = custom("-(y - theta)/b - log(b)", ["theta", "inf"])
LAWS = {
    "delay": (DELAY, lambda theta, b, n: stats.expon(theta, b)),
    "drifting delay": (
        custom("-(y - theta*n)/b - log(b)", ["theta*n", "inf"]),
        lambda theta, b, n: stats.expon(theta * n, b),
    ),
    "advance": (
        custom("(y - theta)/b - log(b)", ["-inf", "theta"]),
        lambda theta, b, n: stats.weibull_max(1, theta, b),
    ),
    "delay by a jump": (
        custom("log(step(y - theta)/b) - (y - theta)/b"),
        lambda theta, b, n: stats.expon(theta, b),
    ),
    "uniform": (
        custom("-log(2*b)", ["theta - b", "theta + b"]),
        lambda theta, b, n: stats.uniform(theta - b, 2 * b),
    ),
    "Pareto": (
        custom("log(b) + b*log(theta) - (b + 1)*log(y)", ["theta", "inf"]),
        lambda theta, b, n: stats.pareto(b, 0, theta),
    ),
    "step": (pulse(variance=1), lambda theta, b, n: stats.norm(b * (n >= theta))),
}
each_law = pytest.mark.parametrize(("model", "law"), LAWS.values(), ids=LAWS)


@pytest.mark.parametrize(
    ("model", "cause"), [(DELAY, "support depends on"), (pulse(variance=1), "jumps as an unknown")]
)
def test_what_needs_the_bound_refuses_and_points_to_the_bayes_limit(model, cause, tmp_path):
    for job in (
        lambda: bound(model),
        lambda: plan(model, target={"b": 0.1}),
        lambda: verify(model),
        lambda: derive(model, out=tmp_path),
        lambda: assert_formula(model, "1/N", bound="b"),
    ):
        with pytest.raises(InputError, match=rf'{cause}.* no Cramér–Rao .*bounds = \["bayes"\]'):
            job()


def test_with_the_edge_known_the_bound_is_back():
    assert bound(DELAY, known="theta").variance["b"] == pytest.approx(0.5**2 / 6)
    assert not ModelScenario(DELAY, ["theta"]).why_no_bound
    (check,) = find_provider(DELAY).study_checks(("theta",))
    assert (check.subject, check.status) == ("derived Fisher matrix", "agrees")


@each_law
def test_records_follow_the_law_and_have_no_bound(model, law):
    scenario, rng = ModelScenario(model, ()), np.random.default_rng(0)
    assert "no Cramér–Rao bound" in scenario.why_no_bound
    for theta, b in [(2.5, 0.5), (40.0, 0.5), (0.1, 3.0)]:
        case = scenario.case({"theta": theta, "b": b, "N": 5000.0})
        assert np.isnan(case.bound).all()
        assert not case.doubts
        shares = law(theta, b, np.arange(5000)).cdf(case.draw(rng))
        assert shares.min() > 0
        assert stats.kstest(shares, "uniform").pvalue > 1e-4


@each_law
def test_the_likelihood_is_zero_outside_the_support(model, law):
    n, theta = np.arange(6), np.linspace(0.01, 6, 200)
    y = law(2.5, 0.5, n).rvs(6, random_state=np.random.default_rng(1))
    found = batch_likelihood(model)(y, {**VALUES, "theta": theta})
    expected = np.array([law(one, 0.5, n).logpdf(y).sum() for one in theta])
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found - found.max(), expected - expected.max(), atol=1e-9)


@each_law
def test_a_report_checks_the_simulation_and_shows_the_model(model, law):
    provider = find_provider(model)
    assert [check.status for check in provider.study_checks()] == ["agrees"]
    shown = repr(provider.formulas(provider.scenario(())))
    assert "log p(y)" in shown
    assert "CRLB" not in shown


def test_the_check_finds_a_wrong_sampler(monkeypatch):
    right = drawing.Quantiles.__call__
    monkeypatch.setattr(drawing.Quantiles, "__call__", lambda self, p: 1.1 * right(self, p))
    assert [check.status for check in find_provider(DELAY).study_checks()] == ["false"]


@pytest.mark.parametrize(
    "noise", [{"covariance": "min(n, m) + 1"}, {"noise": {"random_walk": "2*b"}}]
)
def test_a_jump_in_correlated_noise(noise):
    case = ModelScenario(pulse(**noise), ()).case({"theta": 99.5, "b": 0.5, "N": 500.0})
    steps = np.diff(case.draw(np.random.default_rng(2)) - 0.5 * (np.arange(500) > 99))
    assert stats.kstest(steps, "norm").pvalue > 1e-4


def test_the_least_delays_of_two_directions_place_a_clock_offset():
    """The least of N delays of mean b is exponential with the mean b/N."""
    model = custom(
        ["-(y - d - theta)/b - log(b)", "-(y - d + theta)/(4*b) - log(4*b)"],
        [["d + theta", "inf"], ["d - theta", "inf"]],
    )
    values, rng = {**VALUES, "d": 7.0}, np.random.default_rng(3)
    case = ModelScenario(model, ()).case(values)
    records = np.array([case.draw(rng) for _ in range(1000)])
    laws = [stats.expon(9.5, 0.5 / 6), stats.expon(4.5, 2 / 6)]
    for least, law in zip(records.min(axis=1).T, laws, strict=True):
        assert stats.kstest(least, law.cdf).pvalue > 1e-4
    theta, (out, back) = np.linspace(1, 3, 400), records[0].min(axis=0)
    found = batch_likelihood(model)(records[0], {**values, "theta": theta})
    assert (np.isfinite(found) == ((7 - back <= theta) & (theta <= out - 7))).all()


def test_several_regular_observations_add_their_information():
    model = custom(["log(b) - b*y", "log(3*theta*b) - 3*theta*b*y"], [0, "inf"])
    assert bound(model).variance == pytest.approx({"b": 0.5**2 / 6, "theta": 2 * 2.5**2 / 6})


@pytest.mark.parametrize(
    ("densities", "support", "message"),
    [
        (["log(b) - b*y", "log(2*theta*y) - theta*y^2"], [0, "inf"], "share one form"),
        (["log(b) - b*y", "log(theta) - theta*y"], [[0, "inf"]], "one support, or one each"),
        ([], [0, "inf"], "a formula or more"),
    ],
)
def test_a_wrong_list_of_densities_is_refused(densities, support, message):
    with pytest.raises(InputError, match=message):
        custom(densities, support)


def test_a_study_runs_and_says_once_why_it_has_no_bound(tmp_path):
    """The least of N delays of mean b, less b/N, has the variance (b/N)²."""

    def least(y, known):
        return y.min() - known["b"] / known["N"]

    study = {"model": DELAY, "known": ["b"], "values": {"theta": {"uniform": [0, 9]}}}
    report(study, estimators=[least], trials=400, out=tmp_path, jobs=1)
    (row,) = csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines())
    assert row["bound"] == row["efficiency"] == ""
    assert float(row["mse"]) == pytest.approx((0.5 / 6) ** 2, abs=4 * float(row["mse_se"]))
    text = (tmp_path / "report.md").read_text("utf-8")
    assert text.count("The support depends on the unknown theta") == 1
    assert "trusted" not in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimators": ["ml"]}, "needs a regular model.* global-ml, posterior-mean"),
        (
            {"estimators": {"e": max}, "require": [{"estimator": "e", "min_efficiency": 0.5}]},
            'needs a bound.* bound = "bayes"',
        ),
    ],
)
def test_a_study_that_needs_regularity_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        prepare({"model": DELAY, **keys})


def test_values_that_make_no_density_are_still_refused():
    with pytest.raises(InputError, match=r"integrates to 0\.5, not 1"):
        open_study({"model": custom("-(y - theta)/b", ["theta", "inf"])})
    with pytest.raises(InputError, match="not symmetric"):
        ModelScenario(pulse(covariance="delta(n - m) + n/99"), ()).case(VALUES)


def test_a_truth_drawn_across_a_kink_leaves_that_trial_without_a_bound():
    model = Model(unknown=["theta"], mean="abs(n - theta)", variance=1, values={"N": 6})
    scenario = open_study({"model": model, "values": {"theta": {"uniform": [0, 4]}}}).scenario
    assert scenario.case({"theta": 2.5, "N": 6.0}).bound == pytest.approx([1 / 6])
    on_kink = scenario.case({"theta": 2.0, "N": 6.0})
    assert np.isnan(on_kink.bound).all()
    assert on_kink.doubts
    with pytest.raises(InputError, match="kink"):
        open_study({"model": model, "values": {"theta": 2}})
