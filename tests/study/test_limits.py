"""The Bayes limit, Ziv–Zakai and the searching estimators, through whole studies.

Expected values are closed forms, each stated in its test.
"""

import csv

import numpy as np
import pytest

from crlbkit import InputError, Model, report

pytestmark = pytest.mark.usefixtures("no_figures")

LINE = Model(
    unknown=["a", "b"],
    mean="a + b*n",
    variance=1,
    quantities={"end": "a + b*N", "square": "a^2"},
    totals={"both": ["a", "b"]},
)
TONE = {"model": "complex-tone", "known": ["A", "phi"], "trials": 40, "sweep": {"sigma": [0.5, 3]}}
DRAWN_TONE = TONE | {"values": {"N": 32, "f": {"uniform": [0, 0.5]}}}


def assert_nothing_beats_the_limit(results):
    assert results.passed
    assert not [text for text in results.findings if text.startswith("Take care")]


def test_a_linear_gaussian_model_has_its_closed_form(tmp_path):
    """The posterior's covariance is C = (XᵀX + P⁻¹)⁻¹. For a², with the posterior mean m of a, the
    variance is 4m²C + 2C², and E m² = P − C."""
    study = {
        "model": LINE,
        "trials": 200,
        "bounds": ["bayes"],
        "estimators": ["posterior-mean"],
        "values": {"N": 4, "a": {"normal": [0, 1]}, "b": {"normal": [3, 0.5]}},
    }
    results = report(study, out=tmp_path, jobs=1)
    design = np.vander(np.arange(4), 2, increasing=True)
    c = np.linalg.inv(design.T @ design + np.diag([1, 4]))
    limit = dict(zip(results.quantities, results.bound_bayes[0], strict=True))
    linear = {"a": c[0, 0], "b": c[1, 1], "end": [1, 4] @ c @ [1, 4], "both": np.trace(c)}
    assert {name: limit[name] for name in linear} == pytest.approx(linear, rel=0.01)
    square, q = 4 * (1 - c[0, 0]) * c[0, 0] + 2 * c[0, 0] ** 2, results.quantities.index("square")
    assert abs(limit["square"] - square) < 4 * results.bound_bayes_se[0, q]
    assert (abs(results.bias[0, 0, :4]) < 4 * results.bias_se[0, 0, :4]).all()
    assert_nothing_beats_the_limit(results)


def test_an_exponential_delay_has_a_limit_and_no_bound(tmp_path):
    """The least of N samples exceeds the delay by an exponential of mean 1/N and variance 1/N²."""
    family = {"name": "custom", "log_density": "delay - y", "support": ["delay", "inf"]}
    study = {
        "model": Model(unknown=["delay"], family=family),
        "trials": 100,
        "bounds": ["bayes"],
        "estimators": ["posterior-mean"],
        "values": {"N": 10, "delay": {"uniform": [0, 1000]}},
    }
    results = report(study, out=tmp_path, jobs=1)
    assert results.bound_bayes[0, 0] == pytest.approx(1 / 100, rel=0.02)
    assert np.isnan(results.bound).all()
    assert_nothing_beats_the_limit(results)


def test_the_limits_do_not_depend_on_workers_or_other_estimators(tmp_path):
    study = DRAWN_TONE | {"bounds": ["bayes", "ziv-zakai"]}
    both = report(study, estimators=["global-ml", "posterior-mean"], out=tmp_path / "a", jobs=2)
    alone = report(study, estimators=["global-ml"], out=tmp_path / "b", jobs=1)
    assert (both.bound_bayes == alone.bound_bayes).all()
    assert both.mse[:, 0] == pytest.approx(alone.mse[:, 0], rel=1e-14, abs=0)  # summed otherwise
    assert both.bound_ziv_zakai[1, 0] == pytest.approx(1.32370e-3, rel=0.005)
    assert_nothing_beats_the_limit(both)


def test_stored_work_is_reused_only_for_the_same_limits(tmp_path, monkeypatch):
    study = DRAWN_TONE | {"estimators": ["global-ml"]}
    assert np.isnan(report(study, out=tmp_path, jobs=1).bound_bayes).all()
    first = report(study | {"bounds": ["bayes"]}, out=tmp_path, jobs=1)
    monkeypatch.setattr("crlbkit.study.running_trials.TrialRunner.run", None)
    again = report(study | {"bounds": ["bayes"]}, out=tmp_path, jobs=1)
    assert (again.bound_bayes == first.bound_bayes).all()


def test_searches_do_not_see_a_fixed_truth(tmp_path):
    """In pure noise the posterior is the prior, whose mean 0.25 is 0.15 from the truth."""
    study = TONE | {"values": {"N": 32, "f": 0.1}, "sweep": {"sigma": [1e4]}}
    study |= {"ranges": {"f": [0, 0.5]}, "estimators": ["global-ml", "posterior-mean"]}
    results = report(study, out=tmp_path, jobs=1)
    assert results.bias[0, 1, 0] == pytest.approx(0.15, rel=0.01)
    assert abs(results.bias[0, 0, 0] - 0.15) < 4 * results.bias_se[0, 0, 0]


def test_an_unknown_that_is_not_drawn_is_told_to_the_limit_alone(tmp_path):
    """Told b, the limit of a is 1/(N + 1)."""
    study = {
        "model": LINE,
        "trials": 50,
        "bounds": ["bayes"],
        "estimators": ["posterior-mean"],
        "ranges": {"b": [-10, 10]},
        "values": {"N": 4, "a": {"normal": [0, 1]}, "b": 2},
    }
    results = report(study, out=tmp_path, jobs=1)
    assert results.bound_bayes[0, 0] == pytest.approx(1 / 5, rel=0.01)
    assert np.isnan(results.bound_bayes[0, 1])
    assert results.mse[0, 0, 1] > 0.01
    assert "does not draw b, which is taken as known in the Bayes limit" in " ".join(
        results.findings
    )


def test_ml_is_everywhere_said_to_start_at_the_truth(tmp_path):
    requirement = {"estimator": "ml", "max_rmse": 1e-9, "quantity": "f"}
    study = DRAWN_TONE | {"bounds": ["bayes"], "require": [requirement]}
    text = " ".join(report(study, out=tmp_path, jobs=1).findings)
    assert "ml (started at the truth) lies up to" in text
    assert "dB of the Cramér–Rao bound at sigma = 0.5 only" in text
    assert "add the estimator global-ml." in text
    rest = text.replace("ml (started at the truth)", "").replace("global-ml", "")
    assert rest.count("ml") == rest.count("ml is maximum likelihood started at the true") == 1


def test_global_ml_is_not_suggested_with_nowhere_to_search(tmp_path):
    study = {"model": LINE, "trials": 5, "values": {"N": 4, "a": 0, "b": 0}}
    assert "global-ml" not in " ".join(report(study, out=tmp_path, jobs=1).findings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": ["bays"]}, "Did you mean 'bayes'"),
        ({"bounds": ["bayes"]}, r"draws no unknown.*a = \{ uniform"),
        ({"estimators": ["global-ml"]}, "must know where to look for a and b"),
        ({"estimators": ["globalml"]}, "Did you mean 'global-ml'"),
        ({"estimators": [{"use": "global-ml", "settings": {"start": 1}}]}, "takes no settings"),
        ({"estimators": ["global-ml"], "ranges": {"a": [1, 2], "b": [0, 1]}}, "a = 0 lies outside"),
        ({"ranges": {"c": [1, 2]}}, "there is no unknown 'c'"),
        ({"ranges": {"a": [2, 1]}}, "a lower end, then a higher"),
        (
            {"require": [{"estimator": "ml", "min_efficiency": 1, "bound": "bayes"}]},
            r'Add bounds = \["bayes"\]',
        ),
        ({"require": [{"estimator": "ml", "bound": "cramer-rao"}]}, "min_efficiency"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        report({"model": LINE, "values": {"N": 4, "a": 0, "b": 0}} | changes, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (TONE | {"values": {"f": {"uniform": [0, 0.5]}}, "sweep": {"N": [8, 10**5]}}, "too many"),
        ({"values": {"N": 50, "frequency_offset": {"uniform": [0, 2e4]}}}, "the same sawtooth"),
    ],
)
def test_a_search_that_is_too_large_is_refused_before_any_trial(tmp_path, study, message):
    with pytest.raises(InputError, match=f"bounds: bayes: .*{message}"):
        report(study | {"bounds": ["bayes"]}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_estimator_that_another_clearly_beats_is_not_called_near_the_limit(tmp_path):
    """Global ML is 2.4 dB above the limit at sigma = 6, which 40 trials would allow for."""
    study = DRAWN_TONE | {"bounds": ["bayes"], "estimators": ["global-ml", "posterior-mean"]}
    results = report(study | {"sweep": {"sigma": [6]}}, out=tmp_path, jobs=1)
    assert "global-ml is nowhere within 1 dB of the Bayes limit" in " ".join(results.findings)


@pytest.mark.parametrize("name", ["threshold", "tone-threshold"])
def test_the_committed_reports_keep_the_order_of_the_limits(root, name):
    """Of some hundred comparisons in results.csv, none is four errors the wrong way."""
    with (root / "reports" / name / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 40
    for row in rows:
        limit, limit_se = float(row["bound_bayes"]), float(row["bound_bayes_se"])
        mse, mse_se = float(row["mse"]), float(row["mse_se"])
        assert limit - mse < 4 * np.hypot(mse_se, limit_se), row
        assert float(row["bound_ziv_zakai"] or 0) - limit < 4 * limit_se, row
    assert "Take care" not in (root / "reports" / name / "report.md").read_text(encoding="utf-8")
