"""`crlbkit derive`, its `--check`, and the files that it may replace.

The expected text is that of the committed files.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from crlbkit import InputError, derive


def test_the_committed_files_are_up_to_date(root):
    """In a process of its own, with another hash seed, to show that the output is deterministic."""
    command = [sys.executable, "-m", "crlbkit", "derive", "--check"]
    done = subprocess.run(
        command,
        cwd=root / "docs",
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "All 12 files are up to date.\n")


def test_check_compares_the_checkout_it_is_run_in(root, tmp_path, monkeypatch, cli):
    for part in ("crlbkit/generated", "derivations"):
        shutil.copytree(root / part, tmp_path / part)
    (tmp_path / "crlbkit/derivation").mkdir()
    (tmp_path / "pyproject.toml").touch()
    stale = tmp_path / "crlbkit/generated/line.py"
    edited = stale.read_text().replace("12 * v**2", "6 * v**2")
    stale.write_text(edited)
    shutil.copy(stale, tmp_path / "crlbkit/generated/left_over.py")
    monkeypatch.chdir(tmp_path)
    outcome = cli("derive", "--check")
    assert (outcome.code, stale.read_text()) == (1, edited)
    assert re.search(r"^\+.*12 \* v\*\*2", outcome.out, re.MULTILINE)
    assert "left_over.py" in outcome.out
    assert cli("derive").code == cli("derive", "--check").code == 0


def test_a_users_file_is_not_overwritten(tmp_path):
    (tmp_path / "line.md").write_text("my notes")
    with pytest.raises(InputError, match="not ours"):
        derive("line", out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["line.md"]
