"""Simulation and `ml` in a sum of noise processes.

Expected values are the processes' covariances as formulas, the dense likelihood of the same
covariance, and asymptotic theory: an efficiency of 1 and a coverage of 95%.
"""

import numpy as np
import pytest

from crlbkit import Model
from crlbkit.jobs.prepare_study import prepare
from crlbkit.models.files import load
from crlbkit.study.model_scenario import ModelScenario

n = np.arange(6)
EARLY, LATE = np.minimum.outer(n, n) + 1, np.maximum.outer(n, n) + 1
PROCESSES = {
    "white": (2, 2.0 * (EARLY == LATE)),
    "random_walk": (0.5, 0.5 * EARLY),
    "integrated_random_walk": (0.1, 0.1 * EARLY**2 * (3 * LATE - EARLY) / 6),
    "ar1": ({"variance": 3, "coefficient": -0.8}, 3 * (-0.8) ** (LATE - EARLY) / 0.36),
}
ALL = {key: level for key, (level, _) in PROCESSES.items()}


@pytest.mark.parametrize("family", ["gaussian", "complex-gaussian"])
@pytest.mark.parametrize("keys", [*([key] for key in ALL), list(ALL)], ids="+".join)
def test_records_have_the_covariance_of_the_formula(keys, family):
    repeats, noise = 100_000, {key: ALL[key] for key in keys}
    model = Model(unknown=["A"], mean="A*n", noise=noise, family=family, repeats=repeats)
    record = ModelScenario(model, []).case({"A": 3.0, "N": 6.0}).draw(np.random.default_rng(0))
    # Whitened, so that the smallest direction of the covariance counts as much as the largest.
    factor = np.linalg.cholesky(sum(PROCESSES[key][1] for key in keys))
    white = np.linalg.solve(factor, record - 3 * n[:, None])
    tolerance = 5 * (2 / repeats) ** 0.5  # five standard errors
    assert white @ white.conj().T / repeats == pytest.approx(np.eye(6), abs=tolerance)
    if family == "complex-gaussian":
        assert white @ white.T / repeats == pytest.approx(np.zeros((6, 6)), abs=tolerance)


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": "a*n + 50*sin(b*n)"},
        {"mean": "a*n + 50*exp(1j*b*n)", "family": "complex-gaussian", "repeats": 3},
    ],
    ids=["real", "complex"],
)
def test_ml_finds_the_maximum_of_the_dense_likelihood(keys, monkeypatch):
    monkeypatch.setattr("crlbkit.study.long_records.BLOCK", 16)
    model = Model(unknown=["a", "b"], noise=ALL, **keys)
    dense = Model(unknown=["a", "b"], covariance=model.covariance, **keys)
    cases = [ModelScenario(m, []).case({"a": 1.0, "b": 0.4, "N": 50.0}) for m in (model, dense)]
    record = cases[0].draw(np.random.default_rng(0))
    found, expected = (case.maximum_likelihood(record, None) for case in cases)
    assert found.values == pytest.approx(expected.values, rel=1e-8)
    assert found.covariance == pytest.approx(expected.covariance, rel=1e-7)


def test_ml_on_a_day_of_readings():
    scenario = ModelScenario(load("three-noise-clock").model, [])
    case = scenario.case({**scenario.model.values, "N": 86400.0})
    found = case.maximum_likelihood(case.draw(np.random.default_rng(0)), None)
    assert found.covariance.diagonal() == pytest.approx(case.bound, rel=1e-7, abs=0)
    errors = (np.array(list(found.values.values())) - case.truth) / case.bound**0.5
    assert 0.1 < np.linalg.norm(errors) < 5


def test_ml_reaches_the_bound_of_the_three_noise_clock():
    study, trials = {"model": "three-noise-clock", "values": {"N": 300}}, 500
    outcome = prepare(study).runner.run(0, range(trials))
    assert not outcome.failures
    sums, errors = outcome.sums, 4 / trials**0.5  # four standard errors
    assert sums["squares"][0, 0] / sums["bound"] == pytest.approx(1, abs=errors * 2**0.5)
    assert sums["covered"][0] / trials == pytest.approx(0.95, abs=errors * 0.22)
