"""The check of a family's information against simulated scores passes, and can fail."""

import numpy as np
import pytest
import sympy as sp

from crlbkit import Model, verify
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.numeric import drawing
from crlbkit.symbolic.model import family_of
from crlbkit.verification.score_check import score_check

TABLES = {
    "gaussian": {"mean": "a", "variance": "b"},
    "complex-gaussian": {"mean": "a*exp(1j*n)", "variance": "b"},
    "poisson": {"mean": "a + b"},
    "binomial": {"trials": 12, "probability": "a/b"},
    "laplace": {"location": "a", "scale": "b"},
    "student-t": {"location": "a", "scale": "b", "dof": "2*b"},
    "von-mises": {"location": "a", "concentration": "b"},
    "gamma": {"shape": "a", "rate": "b"},
    "quantised": {"mean": "a", "std": "b", "thresholds": [-1, 0, 2, 30]},
    "rician": {"amplitude": "4*a", "sigma": "b"},
    "custom": {"log_density": "-abs(y - a)/b - log(2*b)"},
}


def evaluator_of(name, a=1, b=3):
    family = {"name": name, **TABLES[name]}
    return ModelEvaluator(Model(unknown=["a", "b"], family=family, values={"a": a, "b": b}))


def make_information_wrong(evaluator, monkeypatch):
    family = family_of(evaluator.information.model)
    sources = family.sources

    def wrong(varying):
        weights, variances = sources(varying)
        return weights, [variance * sp.Rational(11, 10) for variance in variances]

    monkeypatch.setattr(family, "sources", wrong)


@pytest.mark.parametrize("name", TABLES)
def test_a_right_family_agrees(name):
    assert score_check(evaluator_of(name)).status == "agrees"


@pytest.mark.parametrize("name", TABLES)
def test_a_sampler_that_is_a_tenth_off_is_caught(name, monkeypatch):
    evaluator = evaluator_of(name)
    keys, sampler = list(family_of(evaluator.information.model).parameters), drawing.sampler
    key = keys[-1] if name in ("poisson", "custom") else keys[1]
    monkeypatch.setattr(drawing, "sampler", lambda f, p: sampler(f, p | {key: 1.1 * p[key]}))
    assert score_check(evaluator).status == "false"


@pytest.mark.parametrize("name", TABLES)
def test_an_information_that_is_a_tenth_off_is_caught(name, monkeypatch):
    evaluator = evaluator_of(name)
    make_information_wrong(evaluator, monkeypatch)
    assert score_check(evaluator).status == "false"


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [
        *(("poisson", mean, 0) for mean in np.logspace(-8, 20, 8)),
        ("gaussian", 1e20, 1e-30),
        ("binomial", 1e-9, 1),
        ("von-mises", 1, 0),
        ("quantised", -20, 1),
    ],
)
def test_rare_events_and_extreme_values_raise_no_false_alarm(name, a, b):
    assert score_check(evaluator_of(name, a, b)).status == "agrees"


def test_outliers_too_rare_to_be_drawn_raise_no_false_alarm_and_are_still_checked(monkeypatch):
    density = "log((1 - w)*exp(-y^2/2) + w*exp(-(y - 9)^2/2)) - log(2*pi)/2"
    family = {"name": "custom", "log_density": density}
    evaluator = ModelEvaluator(Model(unknown=["w"], family=family, values={"w": 1e-6}))
    assert score_check(evaluator).status == "agrees"
    make_information_wrong(evaluator, monkeypatch)
    assert score_check(evaluator).status == "false"


def test_verify_fails_on_the_scores_alone_and_keeps_each_claim_in_its_place(monkeypatch):
    sampler = drawing.sampler
    monkeypatch.setattr(drawing, "sampler", lambda f, p: sampler(f, p | {"mean": 1.1 * p["mean"]}))
    first, *claims = verify("poisson-decay").checks
    assert (first.status, first.route) == ("false", "finite differences; simulated scores")
    assert [claim.status for claim in claims] == ["proved"]
