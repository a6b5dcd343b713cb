"""Opening a stored result folder.

Expected values are those in tests/stored, written by an earlier release.
"""

import shutil

import numpy as np
import pytest

from crlbkit import InputError, load_results, report
from tests.helpers import SHORT_STUDY


def test_a_stored_folder_is_drawn_again_without_simulating(root, tmp_path, monkeypatch, cli):
    """The folder was written in format 1, which every later release must open."""
    folder = shutil.copytree(root / "tests/stored/format-1", tmp_path / "old")
    monkeypatch.setattr("numpy.random.default_rng", None)
    before = (folder / "results.csv").read_bytes()
    assert cli("report", folder).code == 0
    assert (folder / "results.csv").read_bytes() == before
    assert (folder / "figures/mse-phase.png").is_file()
    assert load_results(folder).points["N"].tolist() == [100, 600]


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ('{"format": 1}', "damaged"), ('{"format": 99}', "later crlbkit")],
)
def test_a_folder_that_cannot_be_read(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_results(tmp_path)


@pytest.mark.usefixtures("no_figures")
def test_litter_does_not_make_a_folder_foreign(tmp_path):
    litter = [".DS_Store", "Thumbs.db", "desktop.ini", "Desktop.ini", "._notes"]
    for name in [*litter, ".notes"]:
        (tmp_path / name).write_text("kept")
    with pytest.raises(InputError, match="not ours"):
        report(SHORT_STUDY, out=tmp_path, jobs=1)
    (tmp_path / ".notes").unlink()
    assert report(SHORT_STUDY, out=tmp_path, jobs=1).passed
    assert {(tmp_path / name).read_text() for name in litter} == {"kept"}


def test_a_stored_folder_gives_the_numbers_in_its_csv(root):
    folder = root / "tests/stored/format-1"
    results = load_results(folder)
    table = np.genfromtxt(folder / "results.csv", delimiter=",", names=True)
    for name in ("failures", "mse", "mse_se", "bias", "bias_se", "efficiency"):
        np.testing.assert_array_equal(getattr(results, name).ravel(), table[name], name)
    for name in ("bound", "bound_unwrapped"):
        found = getattr(results, name)
        expected = table[name].reshape(results.mse.shape)[:, 0]
        # The file leaves an infinite bound empty.
        np.testing.assert_array_equal(np.where(np.isinf(found), np.nan, found), expected, name)
