"""Names, findings, folders and counts. Expected values follow from the inputs by inspection."""

import csv
import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError, Model, replay, report, simulate
from crlbkit.cli import main
from crlbkit.core.counts import whole_number
from crlbkit.core.tables import distinct
from crlbkit.reporting.sections import ExtraSections
from crlbkit.reporting.study_document import StudyReport

pytestmark = pytest.mark.usefixtures("no_figures")

LEVEL = {"model": "level", "trials": 2, "values": {"N": 3}}


@pytest.mark.parametrize(
    ("swept", "in_results"),
    [
        (["bias", "swept_bias"], ["swept_swept_bias", "swept_bias"]),
        (["estimator", "seconds"], ["swept_estimator", "seconds"]),
        (["against", "coverage"], ["against", "coverage"]),
    ],
)
def test_every_column_has_a_name_of_its_own(tmp_path, swept, in_results):
    model = Model(unknown=[swept[0]], mean=" + ".join(swept), variance=1)
    study = LEVEL | {"model": model, "sweep": {swept[0]: [5, 6], swept[1]: [7, 8]}}
    results = report(study, estimators={swept[1]: "ml", "other": "ml"}, out=tmp_path, jobs=1)
    files = {p.name: list(csv.reader(p.read_text().splitlines())) for p in tmp_path.glob("*.csv")}
    assert [row[:2] for row in files["results.csv"][:2]] == [in_results, ["5.0", "7.0"]]
    assert files["results.csv"][0][8] == "bias"
    tables = StudyReport(results._statistics, ExtraSections()).attachments.tables.values()
    for header in [rows[0] for rows in files.values()] + [table.header for table in tables]:
        assert len(set(header)) == len(header), header


NAMES = st.lists(st.text("ab", min_size=1, max_size=3), unique=True)


@given(NAMES, NAMES)
def test_only_names_that_clash_are_changed(names, taken):
    found = distinct(names, taken, "a")
    assert len({*found, *taken}) == len(names) + len(taken)
    assert [new == old for new, old in zip(found, names, strict=True)] == [
        name not in taken for name in names
    ]


def test_failures_are_named_as_why_an_estimator_is_not_near_the_bound(tmp_path):
    def picky(y, known):  # a difference is independent of the mean, so the rest stay efficient
        return y.mean() if y[0] - y[1] < 1.3 else np.nan

    study = LEVEL | {"trials": 200}
    failed = sum(np.isnan(picky(replay(study, trial=k).y, None)) for k in range(200))
    results = report(study, estimators=[picky], out=tmp_path, jobs=1)
    assert (
        "Failures are why picky does not count as within 1 dB of the bound at N = 3: "
        f"{failed} of 200 trials failed there."
    ) in results.findings[1]
    assert "nowhere" not in (tmp_path / "report.md").read_text()
    assert results.passed


def test_litter_does_not_make_a_folder_foreign(tmp_path):
    litter = [".DS_Store", "Thumbs.db", "desktop.ini", "Desktop.ini", "._notes"]
    for name in [*litter, ".notes"]:
        (tmp_path / name).write_text("kept")
    with pytest.raises(InputError, match="not ours"):
        report(LEVEL, out=tmp_path, jobs=1)
    (tmp_path / ".notes").unlink()
    assert report(LEVEL, out=tmp_path, jobs=1).passed
    assert {(tmp_path / name).read_text() for name in litter} == {"kept"}


@pytest.mark.parametrize(
    "command",
    [
        "simulate --seed",
        "simulate N=500 --study default --trial",
        "report --seed",
        "report --trials",
        "report --jobs",
        "fit record.csv --window",
    ],
)
def test_an_option_that_is_not_whole_is_refused(cli, command):
    outcome = cli(*command.split(), "100.5")
    assert outcome.code == 2
    assert "whole number" in outcome.err
    assert command.split()[-1] in outcome.err


@pytest.mark.parametrize("seed", [1.5, np.float32(1.5), "1.5", True, np.nan, "1.00000000000000001"])
def test_a_seed_that_is_not_whole_is_refused(tmp_path, seed):
    for call in (
        lambda: simulate(10, rng=seed),
        lambda: replay(LEVEL, trial=0, seed=seed),
        lambda: report(LEVEL | {"seed": seed}, out=tmp_path),
    ):
        with pytest.raises(InputError, match="whole number"):
            call()


@given(st.integers(0, 2**64 - 1))
def test_a_large_seed_keeps_every_digit(seed):
    for given_as in (seed, np.uint64(seed), str(seed), f"{seed}.0", f"{seed}0e-1", hex(seed)):
        assert whole_number(given_as, "seed") == seed


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_names_stay_distinct_in_a_legacy_code_page(tmp_path, monkeypatch, encoding):
    model = tmp_path / "line.toml"
    model.write_text('unknown = ["α", "β"]\nmean = "α + β*n"\nvariance = 1', encoding="utf-8")
    with io.TextIOWrapper(io.BytesIO(), encoding=encoding) as redirected:
        monkeypatch.setattr(sys, "stdout", redirected)
        assert main(["bound", str(model), "N=5,6", "--csv"]) == 0
        print("漢 字", flush=True)
        text = redirected.buffer.getvalue().decode(encoding)
    assert all(name in text for name in (r"\alpha_variance", r"\beta_variance", r"\u6f22 \u5b57"))
