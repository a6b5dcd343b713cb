"""Whole commands on models with data: NIST's regressions, and a file of a million rows.

Give the path of NIST's problems as JSON: for each its mean, values, sigma, data and std.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import in_new_process, show
from regressions import write_problem

ROWS = 1_000_000


def standard_deviations(path: Path) -> dict[str, float]:
    """Return what the command prints."""
    printed = subprocess.check_output([sys.executable, "-m", "crlbkit", "bound", path, "--json"])
    return json.loads(printed)["std"]


def measure(problems: dict, folder: Path) -> Iterator[list[str]]:
    """Yield the largest relative error of a standard deviation, the time and the memory."""
    found = []
    for problem in problems.values():
        path = write_problem(problem, folder)
        std = standard_deviations(path)
        error = max(abs(std[name] / certified - 1) for name, certified in problem["std"].items())
        found.append((error, *in_new_process("-m", "crlbkit", "bound", path)))
    yield [f"the worst of NIST's {len(found)} problems", *cells(*np.max(found, axis=0))]

    times = np.random.default_rng(0).uniform(0, 5, ROWS).round(6)
    decay = {"mean": "A*exp(-k*t)", "values": {"A": 1, "k": 1}, "sigma": 1}
    path = write_problem(decay | {"data": {"t": times.tolist()}}, folder)
    slopes = np.array([np.exp(-times), -times * np.exp(-times)])
    plain = np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal())
    error = abs(np.array(list(standard_deviations(path).values())) / plain - 1).max()
    yield [
        f"a decay at {ROWS:,} times",
        *cells(error, *in_new_process("-m", "crlbkit", "bound", path)),
    ]


def cells(error: float, seconds: float, megabytes: float) -> list[str]:
    """Return one row's figures as text."""
    return [f"{error:.0e}", f"{seconds:.1f} s", f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = measure(json.loads(Path(sys.argv[1]).read_text()), Path(scratch))
        show("crlbkit bound, with data", ["model", "error", "time", "peak memory"], rows)
