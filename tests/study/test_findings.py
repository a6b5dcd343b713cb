"""The findings give the true reasons why a point is not judged.

Expected sentences follow from the faults that each study is built to have.
"""

import numpy as np
import pytest

from crlbkit import Model, replay, report
from tests.helpers import SHORT_STUDY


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
    assert "ml (started at the truth) is within 1 dB of the bound in s at N = 9" in text
    assert "cannot be told from it" in text
    assert "cannot fix a and b" in text
    assert "100.0%" not in text


@pytest.mark.usefixtures("no_figures")
def test_failures_are_named_as_why_an_estimator_is_not_near_the_bound(tmp_path):
    def picky(y, known):  # a difference is independent of the mean, so the rest stay efficient
        return y.mean() if y[0] - y[1] < 1.3 else np.nan

    study = SHORT_STUDY | {"trials": 200}
    failed = sum(np.isnan(picky(replay(study, trial=k).y, None)) for k in range(200))
    results = report(study, estimators=[picky], out=tmp_path, jobs=1)
    assert (
        "Failures are why picky does not count as within 1 dB of the bound at N = 3: "
        f"{failed} of 200 trials failed there."
    ) in results.findings[1]
    assert "nowhere" not in (tmp_path / "report.md").read_text()
    assert results.passed


@pytest.mark.usefixtures("no_figures")
def test_findings_say_when_they_leave_quantities_out(tmp_path):
    multiples = {f"times_{k}": f"{k}*a" for k in range(2, 9)}
    model = Model(unknown=["a"], mean="a", variance=1, quantities=multiples, values={"a": 1})
    study = {"model": model, "values": {"N": 9}, "trials": 20}
    findings = report(study, out=tmp_path, jobs=1).findings
    assert sum("RMS error in" in sentence for sentence in findings) == 6
    assert "rank the first 6 of 8 quantities" in " ".join(findings)
