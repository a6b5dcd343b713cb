"""The sawtooth's efficient error, against differences of a density that is integrated directly."""

import numpy as np
import pytest

import crlbkit
from crlbkit.clocksync.sawtooth_scenario import SawtoothScenario
from crlbkit.clocksync.unwrapped_scenario import UnwrappedScenario

QUANTITIES = ("distance", "frequency_offset", "phase")


def log_likelihood(record, sawtooth, noise):
    """Integrate over the wrapped phase u: p(y) = ∫ N(y; α + ψ·u, σ_w) · Σ_k N(u; m + k, σ_v) du."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    u, m = (nodes + 1) / 2, (sawtooth.frequency * np.arange(len(record)) + sawtooth.phase) % 1
    phase = sum(np.exp(-(((u - m[:, None] - k) / sawtooth.jitter) ** 2) / 2) for k in range(-2, 3))
    residual = (record[:, None] - sawtooth.offset - sawtooth.amplitude * u) / noise
    return np.log((phase * np.exp(-(residual**2) / 2)) @ weights).sum()


@pytest.mark.parametrize(
    "values",
    [
        {"N": 500, "snr_in_db": 34},
        {"N": 500, "snr_in_db": 20, "snr_out_db": 30},
        {"N": 2500, "snr_in_db": 13, "snr_out_db": 26},
        {"N": 500, "snr_in_db": 34, "clock_period": 1e-5, "frequency_offset": 2300},
    ],
    ids=["light jitter", "little noise", "heavy jitter", "an amplitude that follows the frequency"],
)
def test_it_is_the_covariance_times_the_score(values):
    scenario = SawtoothScenario([])
    case = scenario.case({**scenario.defaults, **values})
    record = case.draw(np.random.default_rng(0))
    link = {name: value for name, value in case.values.items() if name != "N"}
    noise, score = crlbkit.Link(**link).sawtooth().noise, []
    for name, step in zip(QUANTITIES, 1e-3 * np.sqrt(case.bound), strict=True):
        above, below = (
            log_likelihood(record, crlbkit.Link(**link | {name: at}).sawtooth(), noise)
            for at in (link[name] + step, link[name] - step)
        )
        score.append((above - below) / (2 * step))
    expected = crlbkit.bound("sawtooth", values).covariance @ score
    assert (abs(case.efficient_error(record) - expected) < 1e-4 * np.sqrt(case.bound)).all()


def test_on_the_unwrapped_line_it_is_nearly_the_error_of_ml():
    scenario = UnwrappedScenario([])
    case = scenario.case({**scenario.defaults, "N": 500})
    record = case.draw(np.random.default_rng(0))
    fitted = scenario.parameters(case.maximum_likelihood(record, case.told))
    errors = case.convert(np.array([fitted]))[0][0] - case.truth
    assert (abs(case.efficient_error(record) - errors) < 1e-3 * np.sqrt(case.bound)).all()


@pytest.mark.usefixtures("no_figures")
def test_300_trials_place_ml_to_a_tenth_of_a_decibel(tmp_path):
    study = {"estimators": ["ml"], "trials": 300, "sweep": {"N": [100, 2000]}}
    results = crlbkit.report(study, out=tmp_path, jobs=1)
    assert np.isnan(results.mse_cv[0]).all()  # where the bound is not trusted
    error_db = 10 / np.log(10) * results.mse_cv_se[1, 0] / results.mse_cv[1, 0]
    assert (error_db < 0.1).all()
    assert (abs(10 * np.log10(results.mse_cv[1, 0] / results.bound[1])) < 0.3).all()
