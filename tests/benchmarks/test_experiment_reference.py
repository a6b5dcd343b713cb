"""The differential benchmark's reference for data, families and [noise].

Expected values are formulas worked by hand, which stand beside each case, or come from a second
route: quadrature for the textbook matrices, and the whole covariance for the O(N) recursion.
"""

import dataclasses
import math

import pytest
from mpmath import mp

from benchmarks.differential import kinds
from benchmarks.differential.draft import CASES_PER_MODEL
from benchmarks.differential.experiments import reference as experiments
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.densities import BUILT_IN, CUSTOM, Density
from benchmarks.differential.experiments.formulas import column, defined, sinc
from benchmarks.differential.experiments.information import TEXTBOOK, expected_information
from benchmarks.differential.formulas import Formula, m, minimum, n, number, sin
from benchmarks.differential.numbering import TOTAL, draw
from benchmarks.differential.reference import reference
from crlbkit.families.registry import FAMILIES

a, b, q, r = map(Formula, "abqr")
t, ONE = column("t"), number(1)

KNOWN = {
    "the first rows, repeats and a total": (  # Σt²/D and N/D, with D = 2·(N·Σt² - (Σt)²)
        Experiment(
            ["a", "b"],
            {"N": 3, "a": 1, "b": 2},
            [a + defined("rise", b * t)],
            [ONE],
            data={"t": [0, 1, 5, 99]},
            repeats=number(2),
            totals={"both": ["a", "b"]},
        ),
        {"a": 26 / 84, "b": 3 / 84, "both": 29 / 84},
    ),
    "a 0/0 in the data": (  # 1/(1 + sin(2)²/4)
        Experiment(
            ["a"], {"N": 2, "a": 1}, [a * sin(t) / t], [ONE], data={"t": [0, 2]}, limit_in="t"
        ),
        {"a": 1 / (1 + math.sin(2) ** 2 / 4)},
    ),
    "Brownian motion at given times": (  # the drift has the variance 1/(the last time)
        Experiment(
            ["a"],
            {"N": 3, "a": 1},
            [a * t],
            covariance=minimum(t, column("t", m)),
            data={"t": [0.5, 8, 3]},
        ),
        {"a": 1 / 8},
    ),
    "the normalised sinc": (  # its slope at 1 is -1
        Experiment(["a"], {"N": 1, "a": 1}, [sinc(a)], [ONE]),
        {"a": 1},
    ),
    "one bit at its threshold": (  # π·σ²/(2·N)
        Experiment(
            ["a"],
            {"N": 4, "a": 0},
            [],
            family="quantised",
            parameters={"mean": a, "std": number(3)},
            thresholds=[number(0)],
        ),
        {"a": 9 * math.pi / 8},
    ),
    "a logistic density": (  # 3·s²/N and 9·s²/((π² + 3)·N)
        Experiment(
            ["a", "b"],
            {"N": 5, "a": 1e6, "b": 2},
            [],
            family="logistic",
            parameters={"location": a, "scale": b},
        ),
        {"a": 12 / 5, "b": 36 / (math.pi**2 + 3) / 5},
    ),
    "a strong Rician signal": (  # Gaussian: σ² and σ²/2
        Experiment(
            ["a", "b"],
            {"N": 1, "a": 1e7, "b": 2},
            [],
            family="rician",
            parameters={"amplitude": a, "sigma": b},
        ),
        {"a": 4, "b": 2},
    ),
    "a long random walk": (  # the first sample is the mean and one step, and the rest are steps
        Experiment(["a", "b"], {"N": 501, "a": 0, "b": 0}, [a + b * n], noise={"random_walk": ONE}),
        {"a": 1, "b": 1 / 500},
    ),
    "long AR(1) noise": (  # q/((1 - r²) + (N - 1)·(1 - r)²), with q the variance of a step
        Experiment(
            ["a"], {"N": 401, "a": 0, "q": 2, "r": -0.5}, [a], noise={"ar1": q}, ar1_coefficient=r
        ),
        {"a": 2 / (0.75 + 400 * 2.25)},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_gives_known_values(name):
    case, expected = KNOWN[name]
    assert experiments.reference(case) == pytest.approx(expected, rel=1e-10, abs=0)


AT = {
    "laplace": {"location": 3, "scale": 0.7},
    "student-t": {"location": 3, "scale": 0.7, "dof": 2.5},
    "von-mises": {"location": 3, "concentration": 1.7},
    "gamma": {"shape": 0.6, "rate": 2.3},
    "binomial": {"trials": 7, "probability": 0.3},
}


@pytest.mark.parametrize("family", TEXTBOOK)
def test_a_textbook_matrix_is_the_expected_square_of_the_score(family):
    expected = expected_information(BUILT_IN[family], AT[family])
    found = TEXTBOOK[family](**{key: mp.mpf(value) for key, value in AT[family].items()})
    may_be_unknown = [i for i, key in enumerate(AT[family]) if key != "trials"]
    for i in may_be_unknown:
        for k in may_be_unknown:
            assert float(found[i][k]) == pytest.approx(float(expected[i, k]), abs=1e-13)


def test_a_density_whose_mass_is_not_1_gives_no_reference():
    logistic = CUSTOM["logistic"]
    heavy = Density(lambda **given: logistic.log_density(**given) + 1e-9, logistic.region)
    with pytest.raises(ArithmeticError, match="mass"):
        expected_information(heavy, {"location": 0, "scale": 1})


def test_the_recursion_agrees_with_the_whole_covariance(monkeypatch):
    cases = [case for case in map(draw, range(kinds.TOTAL, TOTAL)) if case.kind == "known noise"]
    for case in cases[::3]:
        monkeypatch.setattr(experiments, "LONGEST_DENSE", math.inf)
        dense = experiments.reference(case)
        monkeypatch.setattr(experiments, "LONGEST_DENSE", 0)
        assert experiments.reference(case) == pytest.approx(dense, rel=1e-11, abs=0)


@pytest.mark.parametrize("case_number", [0, 6, 12, 24, 36, 48])
def test_both_references_agree_on_a_plain_case(case_number):
    case = draw(case_number)
    fields = {field.name: getattr(case, field.name) for field in dataclasses.fields(case)}
    found = experiments.reference(Experiment(**fields))
    assert found == pytest.approx(reference(case), rel=1e-11, abs=0)


def test_the_experiments_cover_what_is_promised():
    cases = [draw(k) for k in range(kinds.TOTAL, TOTAL)]
    assert len({str(case) for case in cases}) >= 500
    assert {case.family for case in cases} == {*FAMILIES, *CUSTOM} - {"custom"}
    keys = {key for case in cases for key in case.arguments}
    assert keys >= {"data", "define", "repeats", "totals", "noise", "covariance", "prior_std"}
    assert {"N" in case.given for case in cases if case.data} == {True, False}
    assert max(case.values["N"] for case in cases if case.noise) > 20_000
    for place, case in enumerate(cases):
        assert case.model == cases[place - place % CASES_PER_MODEL].model
