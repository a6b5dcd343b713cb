"""A report reuses checks only if they passed, for the same code and the same model."""

import json

import pytest

from crlbkit import Model, report, verify
from crlbkit.jobs.prepare_study import prepare
from crlbkit.providers.lookup import find_provider
from crlbkit.providers.verified_model import verified_model
from crlbkit.study import code_files
from crlbkit.study.provenance import Provenance
from crlbkit.verification import model_checks

pytestmark = pytest.mark.usefixtures("cache_folder")

MODEL = """
unknown = ["a", "b"]
mean = "a + b*t"
variance = "2"
data = "times.csv"
values = { a = 1, b = 2 }

[[claims]]
fisher = ["a", "a"]
equals = "N/2"
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "line.toml").write_text(MODEL)
    (tmp_path / "times.csv").write_text("t\n0\n1\n3\n")
    return {"model": str(tmp_path / "line.toml"), "trials": 2}


def verified(study):
    prepared = prepare(study)
    return verified_model(prepared.provider, prepared)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.usefixtures("no_figures")
def test_a_second_report_stores_the_same_checks_without_running_them(study, tmp_path, monkeypatch):
    def stored(name):
        folder = report(study, out=tmp_path / name, jobs=1).folder
        document = json.loads((folder / "results.json").read_text())
        return document["checks_reused"], document["checks"], document["formulas"]

    first = stored("first")
    monkeypatch.setattr(model_checks, "fisher_check", None)
    assert (first[0], len(first[1])) == (False, 2)
    assert stored("second") == (True, *first[1:])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("line.toml", "b*t", "b*t^2"),
        ("line.toml", "b = 2", "b = 2.0000001"),
        ("line.toml", "N/2", "N/3"),
        ("times.csv", "3", "3.0000001"),
    ],
)
def test_a_changed_model_is_checked_again(study, tmp_path, name, old, new):
    assert [verified(study).reused for _ in range(2)] == [False, True]
    edit(tmp_path / name, old, new)
    assert not verified(study).reused


def test_what_is_known_counts_and_the_trials_and_estimators_do_not(study):
    verified(study)
    assert verified(study | {"trials": 3, "estimators": [lambda y, known: y[:2]]}).reused
    assert not verified(study | {"known": ["b"]}).reused


def test_one_covariance_in_two_forms_is_two_models():
    """They are computed by different routes."""
    keys = {"unknown": ["a"], "mean": "a"}
    as_process = Model(**keys, noise={"random_walk": "1"})
    as_formula = Model(**keys, covariance=as_process.covariance)
    assert find_provider(as_process).definition() != find_provider(as_formula).definition()


@pytest.mark.parametrize("changed", ["generated/line.py", "sympy/__init__.py"])
def test_other_code_is_checked_again(study, monkeypatch, changed):
    def read(path, stamp):
        return ("edited", False) if path.endswith(changed) else real_read(path, stamp)

    def stamp(path):
        found = real_stamp(path)
        return found._replace(size=0) if path.endswith(changed) else found

    real_read, real_stamp = code_files._read, code_files._stamp
    verified(study)
    monkeypatch.setattr(code_files, "_OBSERVATIONS", {})  # as in a new process
    monkeypatch.setattr(code_files, "_read", read)
    monkeypatch.setattr(code_files, "_stamp", stamp)
    assert [verified(study).reused for _ in range(2)] == [False, True]


@pytest.mark.parametrize(("name", "value"), [("digest", None), ("unchanged", lambda _: False)])
def test_nothing_is_kept_for_code_in_doubt(study, monkeypatch, name, value):
    monkeypatch.setattr(Provenance, name, value)
    assert [verified(study).reused for _ in range(2)] == [False, False]


def test_a_failed_check_is_never_reused(study, tmp_path):
    edit(tmp_path / "line.toml", "N/2", "N/3")
    for model in (verified(study), verified(study)):
        assert (model.reused, model.checks[1].status) == (False, "false")


def test_verify_always_runs_the_checks(study, monkeypatch):
    verified(study)
    monkeypatch.setattr(model_checks, "_TOLERANCE", -1)
    assert not verify(study["model"]).passed
