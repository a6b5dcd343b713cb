"""The time of whole `crlbkit report` commands, beside that of an earlier commit.

Both versions run from fresh copies, in turns, with the same trials and into new folders. The copy
of today's version is made from the working tree. Run this on idle cores; `paper` takes longest.

    python benchmarks/reports.py [--cases first-use compiled ...] [--turns 3]
"""

import argparse
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from measuring import show

ROOT = Path(__file__).parents[1]
EARLIER = "79a1009"
SOURCES = ("crlbkit", "estimators")
TONE_STUDY = """
model = "complex-tone"
values = { N = 64 }
sweep = { sigma = { log = [0.1, 10], points = 10 } }
"""


@dataclass(frozen=True)
class Case:
    """A command to time. ``target`` is how many times faster it should have become."""

    title: str
    study: str
    trials: int
    target: float | None


CASES = {
    "first-use": Case("the default report, on first use", "default", 200, 1.5),
    "compiled": Case("the default report, once compiled", "default", 200, 2.5),
    "paper": Case("`report paper`", "paper", 300, 2),
    "tone": Case("`complex-tone`, ten sigmas at N = 64", "tone.toml", 1000, 4),
    "new-tone": Case("the same, with its checks still to run", "tone.toml", 1000, None),
    "redraw": Case("redrawing the default report", "default", 200, None),
}


class Version:
    """A copy of crlbkit, with caches of its own for numba, checks and bytecode."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._default_report: Path | None = None
        (folder / "tone.toml").write_text(TONE_STUDY)

    def measure(self, name: str, trials: int) -> tuple[float, Path]:
        """Return the seconds that a case takes, and its result folder."""
        if name == "first-use":
            for cache in [*self._folder.rglob("__pycache__"), self._folder / "cache"]:
                shutil.rmtree(cache, ignore_errors=True)
            seconds, self._default_report = self._report("default", "--trials", trials)
            return seconds, self._default_report
        if CASES[name].study == "tone.toml":
            self._report("tone.toml", "--trials", 2)  # for its bytecode and its checks
            cache = "cache" if name == "tone" else tempfile.mkdtemp(dir=self._folder)
            return self._report("tone.toml", "--trials", trials, cache=cache)
        if self._default_report is None:
            self._default_report = self._report("default", "--trials", trials)[1]
        if name == "redraw":
            return self._report(self._default_report)
        return self._report(CASES[name].study, "--trials", trials)

    def _report(self, *arguments: object, cache: str = "cache") -> tuple[float, Path]:
        out = Path(tempfile.mkdtemp(dir=self._folder))
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, (self._folder, self._folder / "estimators"))),
            "CRLBKIT_CACHE": cache,
        }
        # Without these, bytecode and machine code are kept in the copy's own __pycache__ folders.
        for name in ("NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX", "PYTHONDONTWRITEBYTECODE"):
            environment.pop(name, None)
        command = [sys.executable, "-m", "crlbkit", "report", *map(str, arguments), "--out", out]
        start = time.perf_counter()
        run = subprocess.run(command, cwd=self._folder, env=environment, capture_output=True)
        seconds = time.perf_counter() - start
        if run.returncode:
            raise SystemExit(f"{command} failed:\n{(run.stdout + run.stderr).decode()}")
        return seconds, out


def earlier_version(folder: Path) -> Version:
    """Check the earlier commit out into a folder."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", EARLIER, *SOURCES])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Version(folder)


def current_version(folder: Path) -> Version:
    """Copy the working tree's source into a folder."""
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    return Version(folder)


def work_done(folder: Path) -> list[object]:
    """Return what decides the amount of work in a result folder's study."""
    study = json.loads((folder / "results.json").read_text(encoding="utf-8"))["study"]
    return [study[key] for key in ("trials", "sweep", "estimators")]


def compare(name: str, versions: list[Version], trials: int, turns: int) -> list[str]:
    """Time a case in turns, so that a change in the machine's speed hits both versions."""
    earlier, current = [], []
    for _ in range(turns):
        (before, one), (now, other) = (version.measure(name, trials) for version in versions)
        if work_done(one) != work_done(other):
            raise SystemExit(f"The two versions ran different studies for {name}.")
        print(f"{name}: {before:.1f} s, {now:.1f} s", file=sys.stderr)
        earlier.append(before)
        current.append(now)
    ratios = [before / now for before, now in zip(earlier, current, strict=True)]
    case = CASES[name]
    return [
        case.title,
        str(trials),
        f"{statistics.mean(earlier):.1f} s",
        f"{statistics.mean(current):.1f} s",
        f"{sum(earlier) / sum(current):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        f"{case.target:g}" if case.target else "",
    ]


def main() -> None:
    """Time the cases that the command line names, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--turns", type=int, default=2, help="runs of each version in each case")
    parser.add_argument("--trials", type=int, help="replaces each case's own, for a quick look")
    options = parser.parse_args()
    if options.turns < 1:
        parser.error("--turns must be at least 1")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        versions = [earlier_version(folder / "earlier"), current_version(folder / "current")]
        rows = [
            compare(name, versions, options.trials or CASES[name].trials, options.turns)
            for name in options.cases
        ]
    show("Whole reports", ["command", "trials", EARLIER, "now", "times faster", "target"], rows)


if __name__ == "__main__":
    main()
