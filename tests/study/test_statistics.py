"""A study's statistics, findings and results.csv, for a level in white noise.

Expected values are computed here in NumPy from the replayed records. The bound is σ²/N.
"""

import csv
import math

import numpy as np
import pytest

from crlbkit import load_results, replay, report

LEVEL = {"model": "level", "trials": 400, "values": {"sigma": 2}, "sweep": {"N": [4, 16]}}


def mean(y, known):
    return y.mean()


def first(y, known):
    return {"A": y[0]}


def shrunk(y, known):
    return [1 + (y.mean() - 1) / 3]


def flaky(y, known):
    if y[0] > 3:
        raise RuntimeError("too large")
    return math.nan if y[0] < -1 else y.mean()


def spoiler(y, known):
    estimate = y.mean()
    y[:], known["sigma"] = 0, None
    return estimate


@pytest.fixture(scope="module")
def level(tmp_path_factory):
    estimators = [spoiler, mean, first, shrunk, flaky, "ml"]
    return report(LEVEL, estimators=estimators, jobs=1, out=tmp_path_factory.mktemp("level"))


@pytest.fixture(scope="module")
def records():
    return np.array([replay(LEVEL, N=16, trial=trial).y for trial in range(400)])


def test_statistics_against_the_replayed_records(level, records):
    errors = records.mean(axis=1) - 1
    at = (1, level.estimators.index("mean"), 0)
    assert level.mse[at] == pytest.approx(np.mean(errors**2))
    assert level.mse_se[at] == pytest.approx(np.std(errors**2, ddof=1) / 20)
    assert level.bias[at] == pytest.approx(errors.mean())
    assert level.bias_se[at] == pytest.approx(errors.std(ddof=1) / 20)
    assert level.bound[:, 0] == pytest.approx([1, 0.25])
    assert level.efficiency[at] == pytest.approx(0.25 / np.mean(errors**2))
    assert level.gross_rate[1, level.estimators.index("first"), 0] == np.mean(
        abs(records[:, 0] - 1) > 5
    )
    # 1.959964 is the normal distribution's 97.5% point, and 0.5 is σ/√N.
    assert level.coverage[1, -1, 0] == np.mean(abs(errors) < 1.959964 * 0.5)
    assert level.mse[:, -1] == pytest.approx(level.mse[:, 1], rel=1e-5)


def test_a_paired_comparison_against_the_bootstrap(level, records):
    squares = np.array([records[:, 0] - 1, records.mean(axis=1) - 1]) ** 2
    resampled = squares[:, np.random.default_rng(0).integers(400, size=(4000, 400))].mean(axis=2)
    difference, error = level.compare("first", "mean")
    assert difference[1, 0] == pytest.approx(10 * np.log10(squares[0].mean() / squares[1].mean()))
    assert error[1, 0] == pytest.approx(np.std(10 * np.log10(resampled[0] / resampled[1])), rel=0.1)
    assert level.compare("spoiler", "mean")[0].tolist() == [[0], [0]]


def test_a_failure_costs_one_trial_and_is_shown(level, records):
    good = abs(records[:, 0] - 1) <= 2
    at = (1, level.estimators.index("flaky"), 0)
    assert level.failures[at] == (~good).sum() > 0
    assert level.mse[at] == pytest.approx(np.mean((records[good].mean(axis=1) - 1) ** 2))
    trial = next(t for t in range(400) if abs(replay(LEVEL, N=4, trial=t).y[0] - 1) > 2)
    assert level.findings[0].startswith(
        f"flaky failed in {level.failures[:, at[1]].sum()} of 800 trials"
    )
    assert f"trial {trial} at N = 4" in level.findings[0]


def test_findings(level):
    text = "\n".join(level.findings)
    assert "mean is within 1 dB of the bound from N = 4 on" in text
    assert "shrunk lies significantly below a valid bound at 2 of 2 points" in text
    assert text.count("significantly below") == 1
    assert "ml is maximum likelihood started at the true values" in text


def test_the_csv_has_the_documented_columns(level):
    with (level.folder / "results.csv").open() as file:
        header, *rows = csv.reader(file)
    assert (
        header
        == (
            "N estimator quantity trials failures mse mse_se bias bias_se "
            "bound bound_unwrapped efficiency bound_bayes bound_bayes_se bound_ziv_zakai "
            "mse_cv mse_cv_se"
        ).split()
    )
    assert [float(row[5]) for row in rows] == level.mse.ravel().tolist()
    assert rows[0][:5] + rows[0][9:11] == ["4", "spoiler", "A", "400", "0", "1.0", ""]
    assert np.array_equal(load_results(level.folder).mse, level.mse)
