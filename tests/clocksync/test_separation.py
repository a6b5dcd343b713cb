"""The toolkit works without the clock application, and hardly names it.

Expected values are those of a straight line in white noise of variance 1, whose slope B has the
bound 12/(N³ - N).
"""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from crlbkit import load_results

APPLICATION = ("clocksync", "generated")

# Runs each command that it is given, and prints what came of them and where its code was from.
RUN_COMMANDS = """
import contextlib, importlib.util, io, json, sys
from crlbkit.cli import main

outputs = {}
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        code = main(command.split())
    assert code == 0, (command, code, printed.getvalue())
    outputs[command.split()[0]] = printed.getvalue()

modules = [module for name, module in sys.modules.items() if name.split(".")[0] == "crlbkit"]
importable = [p for p in ("clocksync", "generated") if importlib.util.find_spec(f"crlbkit.{p}")]
print(json.dumps([outputs, [module.__file__ for module in modules], importable]))
"""


def test_every_job_runs_in_a_copy_without_the_application(root, tmp_path):
    copy = shutil.copytree(root / "crlbkit", tmp_path / "copy/crlbkit")
    for package in APPLICATION:
        shutil.rmtree(copy / package)
    (tmp_path / "study.toml").write_text('model = "line"\ntrials = 20\n[sweep]\nN = [10, 20]')
    commands = [
        "bound line N=10 --json",
        "plan line --target B=0.1 --json",
        "verify line --json",
        "derive line --out derived",
        "report study.toml --out results --jobs 1",
    ]
    done = subprocess.run(
        [sys.executable, "-c", RUN_COMMANDS, *commands],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(copy.parent)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    outputs, module_files, importable = json.loads(done.stdout)

    assert module_files
    assert all(Path(file).is_relative_to(copy) for file in module_files)
    assert importable == []

    bound, plan, verification = (json.loads(outputs[name]) for name in ("bound", "plan", "verify"))
    assert bound["variance"]["B"] == pytest.approx(12 / 990)
    assert plan["solution"] == {"N": 11}  # 12/990 > 0.1² > 12/1320
    assert {check["status"] for check in verification["checks"]} == {"agrees", "proved"}
    derived = runpy.run_path(str(tmp_path / "derived/line_bounds.py"))
    assert derived["bounds"](N=10, sigma=1)["B"] == pytest.approx(12 / 990)
    results = load_results(tmp_path / "results")
    assert results.bound[:, 1] == pytest.approx([12 / 990, 12 / 7980])
    assert not results.failures.any()
    assert (results.folder / "figures/mse-b.png").is_file()


def test_at_most_three_files_of_the_toolkit_name_the_application(root):
    package = root / "crlbkit"
    mentions = {}
    for path in package.rglob("*"):
        name = path.relative_to(package)
        if path.is_dir() or name.parts[0] in (*APPLICATION, "cli") or "__pycache__" in name.parts:
            continue
        text = path.read_text(encoding="utf-8", errors="replace")
        lines = re.findall(r"^.*(?:sawtooth|unwrapped|clocksync).*", text, re.I | re.MULTILINE)
        if lines:
            mentions[name.as_posix()] = lines
    assert "applications.py" in mentions
    assert len(mentions) <= 3, json.dumps(mentions, indent=2)
