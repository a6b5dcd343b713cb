"""Each column of a table has a name of its own.

Expected names follow from the inputs by inspection.
"""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import Model, report
from crlbkit.core.tables import distinct
from crlbkit.reporting.sections import ExtraSections
from crlbkit.reporting.study_document import StudyReport
from tests.helpers import SHORT_STUDY


@pytest.mark.parametrize(
    ("swept", "in_results"),
    [
        (["bias", "swept_bias"], ["swept_swept_bias", "swept_bias"]),
        (["estimator", "seconds"], ["swept_estimator", "seconds"]),
        (["against", "coverage"], ["against", "coverage"]),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_every_column_has_a_name_of_its_own(tmp_path, swept, in_results):
    model = Model(unknown=[swept[0]], mean=" + ".join(swept), variance=1)
    study = SHORT_STUDY | {"model": model, "sweep": {swept[0]: [5, 6], swept[1]: [7, 8]}}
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
