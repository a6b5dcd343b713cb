"""A program written for release 79a1009 runs unchanged.

The program states its own expected values. That release's result folder is opened in
tests/study/test_result_folder.py.
"""

import runpy

import pytest


@pytest.mark.usefixtures("no_figures")
def test_a_program_that_uses_the_whole_released_interface(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(root / "tests/stored/released_program.py"))
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"derived", "results", "record.csv", "fit.html"}
