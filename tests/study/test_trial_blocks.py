"""`ml` over a block of trials finds each trial's own maximum, whatever else is in the block.

Expected values are closed forms, SciPy's least squares, and mpmath.
"""

import functools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from crlbkit import Model
from crlbkit.jobs.prepare_study import prepare
from crlbkit.study.maximum_likelihood import Estimate
from crlbkit.study.trial_block import TrialValues
from crlbkit.study.trial_formulas import TrialFormulas, without_observations
from crlbkit.study.trial_sums import add_sums

TRIALS, STEPS = 12, np.arange(20.0)
LINE = np.vander(STEPS, 2, increasing=True)
CLOSE = 1e-3  # standard deviations; a search stops at a step of 3e-4 of one
AB, DRAWN = {"a": 2, "b": 0.5}, {"uniform": [0.2, 0.7]}
STUDIES = {
    "tone": ("complex-tone", {"sigma": 1.5, "f": {"uniform": [0.1, 0.4]}}),
    "noisy decay": ("exponential-decay", {"sigma": 1}),
    "counts": (Model(unknown=["a"], family="poisson", mean="a*t", data={"t": STEPS % 3}), {"a": 1}),
    "repeats": (Model(unknown=["a", "b"], mean="a", variance="b", repeats=3), AB),
    "laplace": (
        Model(unknown=["a"], family={"name": "laplace", "location": "a", "scale": "b"}),
        AB,
    ),
    "covariance": (
        Model(unknown=["a", "b"], mean="a + b*n", covariance="r^abs(n - m)"),
        {**AB, "r": DRAWN},
    ),
    "tone in processes": (
        Model(
            unknown=["a", "b"],
            family="complex-gaussian",
            mean="a*exp(1j*b*n)",
            noise={"white": 0.3, "random_walk": 0.01},
        ),
        AB,
    ),
    "processes": (
        Model(unknown=["a", "b"], mean="a + b*n", noise={"white": 1, "random_walk": 0.3}),
        {"a": 2, "b": DRAWN},
    ),
}


@functools.cache
def trials_of(name):
    """Return a study's scenario, and the values and the record of each trial."""
    model, values = STUDIES[name]
    runner = prepare({"model": model, "values": {"N": len(STEPS), **values}}).runner
    design = runner.setup.design
    truths, rngs = zip(*(design.trial(design.points[0], k) for k in range(TRIALS)), strict=True)
    cases = runner.scenario.cases(truths)
    return runner.scenario, truths, [case.draw(rng) for case, rng in zip(cases, rngs, strict=True)]


def maximise(name, chosen=range(TRIALS), records=None, **start):
    scenario, truths, drawn = trials_of(name)
    scoring, records = scenario.case(truths[0]).maximum_likelihood.scoring, records or drawn
    return scoring.maximise([truths[k] for k in chosen], [records[k] for k in chosen], start=start)


def bits(fit):
    return (fit.values, fit.covariance.tobytes()) if isinstance(fit, Estimate) else repr(fit)


def generalised_least_squares(y, covariance):
    weighted = np.linalg.solve(covariance, LINE).T
    return np.linalg.solve(weighted @ LINE, weighted @ y)


def tone_in_processes_by_scipy(y, _):
    factor = np.linalg.cholesky(0.3 * np.eye(len(y)) + 0.01 * (np.minimum.outer(STEPS, STEPS) + 1))

    def residuals(x):
        return np.linalg.solve(factor, y - x[0] * np.exp(1j * x[1] * STEPS)).view(float)

    return optimize.least_squares(residuals, [2, 0.5], ftol=1e-14, xtol=1e-14).x


def tone_by_scipy(y, truth):
    def residuals(x):
        return (y - x[0] * np.exp(1j * (2 * np.pi * x[1] * STEPS + x[2]))).view(float)

    start = [truth["A"], truth["f"], truth["phi"]]
    return optimize.least_squares(residuals, start, x_scale="jac", ftol=1e-14, xtol=1e-14).x


EXPECTED = {
    "tone": tone_by_scipy,
    "tone in processes": tone_in_processes_by_scipy,
    "counts": lambda y, _: [y.sum() / (STEPS % 3).sum()],
    "repeats": lambda y, _: [y.mean(), y.var()],
    "covariance": lambda y, at: generalised_least_squares(
        y, at["r"] ** abs(STEPS[:, None] - STEPS)
    ),
    "processes": lambda y, _: generalised_least_squares(
        y, np.eye(len(y)) + 0.3 * (np.minimum.outer(STEPS, STEPS) + 1)
    ),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_trial_of_a_block_gets_its_own_maximum(name):
    _, truths, records = trials_of(name)
    for fit, truth, y in zip(maximise(name), truths, records, strict=True):
        off = np.array(list(fit.values.values())) - EXPECTED[name](y, truth)
        assert (abs(off) < CLOSE * np.sqrt(fit.covariance.diagonal())).all()


def test_in_laplace_noise_each_trial_gets_a_median_from_a_far_start():
    for fit, y in zip(maximise("laplace", a=9), trials_of("laplace")[2], strict=True):
        least = abs(y - np.median(y)).sum()
        assert abs(y - fit.values["a"]).sum() == pytest.approx(least, abs=1e-4)


@functools.cache
def whole_block(name):
    return [bits(fit) for fit in maximise(name)]


@pytest.mark.parametrize("name", STUDIES)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(chosen=st.lists(st.integers(0, TRIALS - 1), min_size=1, max_size=5))
def test_a_trials_bits_do_not_depend_on_the_others_in_its_block(name, chosen):
    assert [bits(fit) for fit in maximise(name, chosen)] == [whole_block(name)[k] for k in chosen]


def test_a_trial_that_does_not_converge_fails_alone():
    records = list(trials_of("tone")[2])
    records[3] = records[3] * np.nan
    found = [bits(fit) for fit in maximise("tone", records=records)]
    assert "did not converge" in found.pop(3)
    assert found == whole_block("tone")[:3] + whole_block("tone")[4:]


def test_a_trial_that_raises_fails_alone():
    scenario, truths, records = trials_of("covariance")
    scoring = scenario.case(truths[0]).maximum_likelihood.scoring
    *good, bad = scoring.maximise([*truths[:2], {**truths[2], "r": 2.0}], records[:3])
    assert isinstance(bad, np.linalg.LinAlgError)
    assert [bits(fit) for fit in good] == whole_block("covariance")[:2]


@pytest.mark.parametrize(
    ("mean", "exact", "hard"),
    [
        ("(1 - exp(-a*n))/a", lambda a, n: -mpmath.expm1(-a * n) / a if a else n, [0, 1e-14]),
        ("sqrt(a^2 + n) - a", lambda a, n: n / (mpmath.sqrt(a**2 + n) + a), [1e9]),
        ("exp(a*n)/cosh(a*n)", lambda a, n: 1 + mpmath.tanh(a * n), [400]),
        ("n*exp(-a)*exp(a*n/3)", lambda a, n: n * mpmath.exp(a * n / 3 - a), [700]),
    ],
    ids=["0/0", "offset", "overflow", "vast range"],
)
def test_only_the_trials_that_float64_cannot_do_take_the_careful_route(mean, exact, hard):
    model, each = Model(unknown=["a"], mean=mean, variance=1), [0.5, *hard, 2.0]
    formulas = TrialFormulas(model, model.mean)
    values = TrialValues.of([{"a": a, "N": 4} for a in each])
    expected = [[float(exact(mpmath.mpf(a), n)) for n in range(4)] for a in each]
    assert formulas.by_step(values)[:, 0] == pytest.approx(np.array(expected), rel=1e-7, abs=1e-100)
    _, doubtful = formulas.in_float64(values, without_observations(values, values.steps), 1e-7)
    assert not doubtful[[0, -1]].any()


def test_cases_made_together_have_their_own_bounds_and_efficient_errors():
    scenario, truths, records = trials_of("covariance")
    cases = scenario.cases(truths)
    functions = [case.efficient_error for case in cases]
    errors = functions[0].of_block(functions, records)
    for case, error, y in zip(cases, errors, records, strict=True):
        covariance = case.values["r"] ** abs(STEPS[:, None] - STEPS)
        fisher = LINE.T @ np.linalg.solve(covariance, LINE)
        assert case.bound == pytest.approx(np.linalg.inv(fisher).diagonal(), rel=1e-9)
        # In a linear model, least squares is efficient.
        assert error == pytest.approx(generalised_least_squares(y, covariance) - [2, 0.5], abs=1e-9)


def test_a_doubt_of_one_case_is_not_given_to_the_others():
    model = Model(unknown=["p"], family="poisson", mean="p^2", values={"p": 1})
    scenario = prepare({"model": model, "values": {"N": 4}}).runner.scenario
    cases = scenario.cases([{"p": p, "N": 4.0} for p in (1.0, 0.0, 2.0)])
    assert [bool(case.doubts) for case in cases] == [False, True, False]


def test_the_sums_of_ml_have_the_same_bits_in_large_batches_as_beside_another_estimator():
    study = {"model": "complex-tone", "values": {"N": 16}, "trials": 60}
    totals, counts = [], []
    for estimators in (["ml"], ["ml", lambda y, known: (1, 0.1, 0)]):
        runner = prepare(study, estimators=estimators).runner
        results = [runner.run(*batch) for batch in runner.setup.design.batches()]
        totals.append(add_sums(None, *(part for result in results for part in result.parts)))
        counts.append(len(results))
    assert counts == [1, 3]
    for name in ("errors", "cv_powers", "covered"):
        assert np.array_equal(totals[0][name][0], totals[1][name][0])
