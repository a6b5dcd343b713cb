"""A further named bound needs only to be registered, and offered by a scenario.

The bound added here is half of the Cramér–Rao bound of a level, and so σ²/(2N).
"""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

HALF_BOUND = """
from crlbkit.study.named_bound import NamedBound

HALF = NamedBound("bound_half", "half of the bound", lambda case: case.bound / 2, dashes=(1, 1))
"""

# The columns are fixed when the study package is imported, so this needs a process of its own.
# It prints the label and heights of each line that is plotted.
RUN_STUDY = """
import json
from unittest import mock
from matplotlib.axes import Axes
from crlbkit import applications

applications.NAMED_BOUNDS["bound_half"] = "half_bound:HALF"

from crlbkit import report
from crlbkit.providers.lookup import find_provider
from half_bound import HALF

scenario = type(find_provider("level").scenario(()))
scenario.bounds = (*scenario.bounds, HALF)
study = {"model": "level", "trials": 10, "values": {"sigma": 2}, "sweep": {"N": [4, 16]}}
with mock.patch.object(Axes, "plot", autospec=True, side_effect=Axes.plot) as plot:
    report(study, out="results", jobs=1)
lines = [line for call in plot.call_args_list for line in call.args[0].lines]
print(json.dumps([[line.get_label(), list(map(float, line.get_ydata()))] for line in lines]))
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The result folder, and the lines that were plotted."""
    folder = tmp_path_factory.mktemp("half")
    (folder / "half_bound.py").write_text(HALF_BOUND)
    (folder / "run_study.py").write_text(RUN_STUDY)
    printed = subprocess.check_output([sys.executable, "run_study.py"], cwd=folder, text=True)
    return folder / "results", json.loads(printed)


def test_its_column_comes_after_the_existing_ones(study, root):
    folder, _ = study
    with (root / "tests/stored/format-1/results.csv").open() as file:
        existing = next(csv.reader(file))
    with (folder / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == [
        *existing,
        "bound_bayes",
        "bound_bayes_se",
        "bound_ziv_zakai",
        "mse_cv",
        "mse_cv_se",
        "bound_half",
    ]
    assert [float(row["bound_half"]) for row in rows] == pytest.approx([1 / 2, 1 / 8])
    assert [float(row["bound"]) for row in rows] == pytest.approx([1, 1 / 4])


def test_it_is_drawn(study):
    folder, lines = study
    curves = [heights for label, heights in lines if label == "half of the bound"]
    assert curves
    for decibels in curves:
        assert decibels == pytest.approx(10 * np.log10([1 / 2, 1 / 8]))
    assert "half of the bound" in (folder / "figures/mse-a.svg").read_text(encoding="utf-8")
