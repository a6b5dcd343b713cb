"""A study withholds a Bayes limit whose posterior is wrong, and gives one whose posterior is right.

The model is a level A in unit noise, with A drawn from Normal(0, 1). Its posterior is normal, with
the mean Σy/(N + 1) and the variance 1/(N + 1). The searches here are that closed form, spoilt in
one way or another.
"""

import csv
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import load_results, report
from crlbkit.study.bayes_limit import BayesLimit
from crlbkit.study.bayes_sums import BayesTrial, bayes_sums
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.study.posterior_mean import circular_mean
from crlbkit.study.search import Posterior, Search, UnresolvedError

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = {
    "model": "level",
    "trials": 400,
    "bounds": ["bayes"],
    "estimators": ["posterior-mean"],
    "values": {"A": {"normal": [0, 1]}, "sigma": 1},
    "sweep": {"N": [3, 99]},
}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class ClosedForm(Search):
    """`spoil` changes the mean and the standard deviation in the longer records."""

    def __init__(self, spoil):
        self.spoil = spoil

    def check(self, record, known):
        assert "A" not in known

    def posterior(self, record, known, rng):
        assert "A" not in known
        mean, std = record.sum() / (len(record) + 1), (len(record) + 1) ** -0.5
        if len(record) > 3:
            mean, std = self.spoil(mean, std, rng)
        points = mean + std * NODES
        highest = max(self.log_likelihood(record, {"A": a}) for a in points)
        return Posterior(points[:, None], WEIGHTS / WEIGHTS.sum(), highest)

    def log_likelihood(self, record, values):
        return -((record - values["A"]) ** 2).sum() / 2

    def maximum(self, record, known, rng):
        return [record.mean()]

    def parameters(self, quantities, known):
        return quantities


@pytest.fixture
def run(monkeypatch, tmp_path):
    def with_search(spoil, **changes):
        monkeypatch.setattr(ModelScenario, "search", lambda self, prior: ClosedForm(spoil))
        return report(STUDY | changes, out=tmp_path, jobs=1)

    return with_search


def test_a_right_posterior_gives_the_limit(run, tmp_path):
    results = run(lambda mean, std, rng: (mean, std))
    assert results.bound_bayes[:, 0] == pytest.approx([1 / 4, 1 / 100])
    assert results.bound_bayes_se[:, 0] == pytest.approx([0, 0], abs=1e-8)
    assert results.efficiency[:, 0, 0] == pytest.approx([1 / 3, 1 / 99] / results.mse[:, 0, 0])
    assert results.passed
    text = " ".join(results.findings)
    assert "The Bayes limit joins the Cramér–Rao bound at N = 99 only" in text
    assert "posterior-mean is within 1 dB of the Bayes limit at every point" in text
    assert "Take care" not in text
    assert load_results(tmp_path).findings == results.findings


def gives_up(mean, std, rng):
    if rng.random() < 0.01:
        raise UnresolvedError("the modes are too many.")
    return mean, std


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda mean, std, rng: (mean, 0.7 * std), "times the posterior's own variance"),
        (lambda mean, std, rng: (mean, 1.4 * std), "times the posterior's own variance"),
        (lambda mean, std, rng: (mean + std, std), "times the posterior's own variance"),
        (lambda mean, std, rng: (mean + 20 * std * (rng.random() < 0.01), std), "missed a mode"),
        (gives_up, "of 400 trials: the modes are too many."),
    ],
    ids=["narrow", "wide", "shifted", "a rare wrong mode", "gives up"],
)
def test_a_wrong_posterior_gives_the_reason_and_no_number(run, tmp_path, spoil, cause):
    results = run(spoil)
    assert not results.passed
    (finding,) = (text for text in results.findings if text.startswith("No Bayes limit"))
    assert "at 1 of 2 points" in finding
    assert "At N = 99" in finding
    assert cause in finding
    with (tmp_path / "results.csv").open() as file:
        short, long = csv.DictReader(file)
    assert float(short["bound_bayes"]) == pytest.approx(1 / 4)
    assert long["bound_bayes"] == long["bound_bayes_se"] == ""
    assert "failed its check" in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize("gross_errors_a_run", [0, 0.1, 1, 10, 30])
def test_a_right_posterior_seldom_fails_however_rare_its_gross_errors(gross_errors_a_run):
    """Each posterior is a unit normal, or with a small probability one 300 times as wide."""
    rng, trials, runs, rare = np.random.default_rng(0), 100, 500, gross_errors_a_run / 100
    variance, fourth = 1 - rare + rare * 300**2, 3 * (1 - rare + rare * 300**4)
    failures = 0
    for _ in range(runs):
        errors = rng.standard_normal(trials) * np.where(rng.random(trials) < rare, 300, 1)
        found = {row: BayesTrial(error, variance, fourth, 0) for row, error in enumerate(errors)}
        own = {k: v[None] for k, v in bayes_sums(found, errors[:, None, None]).items()}
        failures += BayesLimit(SimpleNamespace(bounds=own, bayes=own), trials).withheld[0]
    assert failures <= 4  # of a Poisson count with the promised mean of 1, in 99.6% of runs


def test_a_requirement_is_held_to_the_limit_that_it_names(run):
    """At N = 1 the sample attains the Cramér–Rao bound, 1, and has twice the limit, 1/2."""
    asked = {"estimator": "global-ml", "min_efficiency": 0.9}
    changes = {"estimators": ["global-ml"], "sweep": {"N": [1]}}
    assert run(None, require=[asked], **changes).passed
    results = run(None, require=[asked | {"bound": "bayes"}], **changes)
    assert not results.passed
    assert "efficiency against the Bayes limit is at least 0.9" in results.findings[0]
    assert "global-ml is nowhere within 1 dB of the Bayes limit" in " ".join(results.findings)


@given(st.lists(st.tuples(st.floats(-700, 700), st.floats(1e-3, 1)), min_size=1, max_size=8))
def test_no_angle_has_less_wrapped_error_than_the_circular_mean(pairs):
    angles, weights = np.transpose(pairs)
    weights = weights / weights.sum()

    def loss(centres):
        return ((np.subtract.outer(centres, angles) + 180) % 360 - 180) ** 2 @ weights

    assert loss(circular_mean(angles, weights, 360)) <= loss(np.arange(0, 360, 0.25)).min() + 1e-8
