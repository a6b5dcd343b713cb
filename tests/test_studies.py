import csv
import json
import math

import numpy as np
import pytest

import crlbkit
from crlbkit import InputError, Model, load_results, replay, report
from crlbkit.jobs.prepare_study import open_study, prepare
from crlbkit.study.spec import bundled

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
            "bound bound_unwrapped efficiency"
        ).split()
    )
    assert [float(row[5]) for row in rows] == level.mse.ravel().tolist()
    assert rows[0][:5] + rows[0][9:11] == ["4", "spoiler", "A", "400", "0", "1.0", ""]
    assert np.array_equal(load_results(level.folder).mse, level.mse)


@pytest.mark.parametrize(
    ("wanted", "code"),
    [
        ('estimator = "ml"\nmin_efficiency = 1.05', 0),  # missed, but within Monte Carlo error
        ('estimator = "ml"\nmin_efficiency = 2', 1),
        ('estimator = "ml"\nquantity = "A"\nmax_rmse = 0.3\nwhere = { N = { min = 10 } }', 0),
        ('estimator = "ml"\nquantity = "A"\nmax_rmse = 0.3', 1),
        ('estimator = "wild"\nmin_efficiency = 0.8', 1),  # right but for a gross error or two
        ('estimator = "picky"\nmin_efficiency = 0.1', 1),
        ('estimator = "picky"\nmax_failure_rate = 0.2', 0),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_requirements_set_the_exit_code(tmp_path, cli, wanted, code):
    (tmp_path / "picky.py").write_text(
        "def f(y, known):\n    assert y[0] < 2.5\n    return y.mean()\n"
        "def wild(y, known):\n    return y.mean() + 30*(y[0] > 3.6)\n"
    )
    (tmp_path / "s.toml").write_text(
        'model = "level"\nestimators = ["ml", '
        f'{{ use = "picky.py:f", label = "picky" }}, '
        f'{{ use = "picky.py:wild", label = "wild" }}]\n[sweep]\nN = [4, '
        f"16]\n[[require]]\n{wanted}\n"
    )
    outcome = cli("report", tmp_path / "s.toml", "--out", tmp_path / "out", "--jobs", 1, "--json")
    assert (outcome.code, json.loads(outcome.out)["passed"]) == (code, not code)
    assert ("Missed requirement" in outcome.out) == bool(code)


MOVING = Model(unknown=["A", "s"], mean="A*n", variance="s^2*(1 + n/50)", values={"A": 1, "s": 2})
PROCESS = Model(unknown=["A", "r"], mean="A", covariance="r^abs(n - m)", values={"A": 1, "r": 0.4})


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("real-tone", {"sigma": 0.3, "phi": {"uniform": [-3.2, 3.2]}}),
        ("chirp", {"sigma": 0.3}),
        ("exponential-decay", {"sigma": 0.02}),
        ("poisson-decay", {}),
        ("two-way-exchange", {}),
        ("drifting-clock", {}),
        ("unwrapped", {}),
        (MOVING, {}),
        (PROCESS, {}),
    ],
    ids=lambda value: str(value)[:18],
)
def test_maximum_likelihood_reaches_the_bound_of_any_model(model, values):
    runner = prepare({"model": model, "values": {"N": 80, **values}}).runner
    outcome = runner.run(0, range(500))
    assert not outcome.failures
    sums = outcome.tally
    assert sums["squares"][0, 0] / sums["bound"] == pytest.approx(
        1, abs=0.25
    )  # four standard errors
    assert sums["covered"][0] / 500 == pytest.approx(0.95, abs=0.04)


@pytest.mark.usefixtures("no_figures")
def test_a_random_truth_averages_the_bound_over_the_same_draws(tmp_path):
    study = {
        "model": "level",
        "trials": 30,
        "values": {"N": 5, "sigma": {"log_uniform": [1, 9], "random_sign": True}},
    }
    sigmas = np.array([replay(study, trial=trial).values["sigma"] for trial in range(30)])
    assert 1 <= abs(sigmas).min() < abs(sigmas).max() <= 9
    assert sigmas.min() < 0 < sigmas.max()
    assert report(study, out=tmp_path, jobs=1).bound.item() == pytest.approx(np.mean(sigmas**2) / 5)


def test_a_sawtooth_estimator_may_return_a_triple_and_phase_error_wraps():
    truth = crlbkit.Link(phase=0.01).sawtooth()
    study = {
        "values": {"N": 50, "phase": 0.01},
        "estimators": [lambda y, amplitude: (truth.offset, truth.frequency, truth.phase - 0.02)],
    }
    errors = prepare(study).runner.run(0, range(1)).tally["errors"][0]
    assert errors == pytest.approx([0, 0, -0.04 * np.pi], abs=1e-9)


def test_a_trial_replays_from_the_command_line(cli, tmp_path):
    assert (
        cli(
            "simulate", "N=500", "--study", "default", "--trial", 17, "--out", tmp_path / "t.npy"
        ).code
        == 0
    )
    assert np.array_equal(np.load(tmp_path / "t.npy"), replay("default", N=500, trial=17).y)
    assert "nearest is 500" in cli("simulate", "N=501", "--study", "default", "--trial", 1).err


def test_the_bundled_studies():
    designs = {name: prepare(name).runner.job.design for name in bundled()}
    assert designs["paper"].sweep["N"] == tuple(np.linspace(5, 5000, 200).astype(int))
    assert designs["paper"].trials == 300
    assert len(designs) == 7


def test_pcp_and_lgs_against_the_published_curves(shared):
    table = np.genfromtxt(shared / "published/sample-size.csv", delimiter=",", skip_header=1)
    runner = prepare("paper", estimators=["pcp", "lgs"]).runner
    places = range(20, 200, 12)
    ours = [
        np.einsum("eeq->eq", runner.run(place, range(300)).tally["squares"]).ravel() / 300
        for place in places
    ]
    assert np.median(abs(10 * np.log10(ours) - table[places, 1:]), axis=0).max() < 0.6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 5}, "unknown key 'trails'. Did you mean 'trials'"),
        ({"trials": 0}, "trials: it must be a whole number from 2"),
        ({"trials": 10**9}, r"would take roughly [\d,]+ core-hours"),
        ({"sweep": {"N": [10**9]}}, "N must be from 1 to"),
        ({"sweep": {"N": [10.5]}}, "whole number"),
        ({"sweep": {"N": {"linear": [1, 1e6], "points": 10**6}}}, "at most 2,500 points"),
        ({"sweep": {"N": [5, 5]}}, "each once"),
        ({"sweep": {"N": 5}}, "must be a list"),
        ({"sweep": {}}, "no value for N"),
        ({"sweep": {"N": [5], "phase": [1], "distance": [1]}}, "one or two values"),
        ({"values": {"N": 5}}, "given twice"),
        ({"values": {"distanse": 5}}, "Did you mean 'distance'"),
        ({"values": {"distance": "5ns"}}, "is in m"),
        ({"values": {"distance": [1, 2]}}, r"move it under \[sweep\]"),
        ({"values": {"distance": {"uniform": [3, 1]}}}, "lower and then a higher"),
        ({"values": {"clock_period": {"uniform": [-1, 1]}}}, "must be positive"),
        ({"estimators": ["lsg"]}, "Did you mean 'lgs'"),
        ({"estimators": ["ml", "ml"]}, "Give each a label"),
        ({"estimators": ["missing.py:f"]}, "Cannot read"),
        ({"estimators": ["missing_module:f"]}, "No module named"),
        ({"estimators": ["math:sqrtt"]}, "Did you mean 'sqrt'"),
        ({"estimators": [{"use": "lgs", "settings": {"phase": 3}}]}, "Did you mean 'phases'"),
        ({"estimators": [lambda y: 0]}, "cannot be called"),
        ({"model": "line", "estimators": ["pcp"]}, "estimates a sawtooth"),
        ({"require": [{"estimator": "pcp"}]}, "no estimator 'pcp'"),
        (
            {"require": [{"estimator": "ml", "where": {"N": {"min": 1e4}}}]},
            "nothing would be checked",
        ),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        report({"sweep": {"N": [50]}} | changes, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_figures")
def test_findings_name_the_real_reasons_and_every_good_point(tmp_path):
    study = {"trials": 20, "values": {"N": 1000}, "sweep": {"frequency_offset": [-73, 0, 73, 6073]}}
    text = " ".join(report(study, out=tmp_path, jobs=1).findings)
    assert "at frequency_offset = 73 Hz and at 1 other point" in text
    assert "the sawtooth is aliased; too few wraps" in text


@pytest.mark.usefixtures("no_figures")
def test_an_unbounded_quantity_leaves_the_findings_on_the_others(tmp_path):
    model = Model(
        unknown=["a", "b"],
        mean="a + b",
        variance=1,
        quantities={"s": "a + b"},
        values={"a": 1, "b": 2},
    )
    estimators = {"ml": "ml", "split": lambda y, known: [y.mean() / 2] * 2}
    text = " ".join(
        report(
            {"model": model, "values": {"N": 9}}, estimators=estimators, out=tmp_path, jobs=1
        ).findings
    )
    assert "ml is within 1 dB of the bound in s at N = 9" in text
    assert "cannot be told from it" in text
    assert "cannot fix a and b" in text
    assert "100.0%" not in text


def test_the_model_that_is_verified_is_the_one_beside_the_study(tmp_path):
    (tmp_path / "mine").write_text('unknown = ["A"]\nmean = "A"\nvariance = 1\n[values]\nA = 1')
    (tmp_path / "s.toml").write_text('model = "mine"\n[values]\nN = 5')
    assert [c.status for c in open_study(tmp_path / "s.toml").provider.study_checks()] == ["agrees"]
