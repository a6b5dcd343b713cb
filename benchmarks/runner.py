"""What the study runner costs, and how it scales. It takes about ten minutes on two cores."""

import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import in_new_process, show

import crlbkit
from crlbkit.sawtooth.simulation import draw
from crlbkit.study.prepare import prepare
from crlbkit_estimators import lgs, ml, pcp


def run(folder: Path, jobs: int, trials: int | None = None) -> tuple[float, float]:
    """Return the seconds of the paper study's trials, and of the whole call."""
    marks: dict[str, float] = {}
    start = time.perf_counter()
    crlbkit.report(
        "paper",
        out=folder,
        jobs=jobs,
        trials=trials,
        progress=lambda stage, _: marks.setdefault(stage, time.perf_counter()),
    )
    return marks["drawing the report"] - marks["running trials"], time.perf_counter() - start


def bare_loop(trials: int) -> float:
    """Return the seconds of simulation and estimation alone."""
    link, rng = crlbkit.Link(), np.random.default_rng(0)
    sawtooth, sizes = link.sawtooth(), prepare("paper").bench.job.design.sweep["N"]
    start = time.perf_counter()
    for size in sizes:
        for _ in range(trials):
            record = draw(sawtooth, int(size), rng)
            for estimator in (pcp, lgs, ml):
                estimator(record, link.amplitude)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        bare_loop(1)  # compiles
        # In short turns, so that a change in the machine's speed hits both alike.
        turns = np.array([(run(folder / f"turn-{k}", 1, 25)[0], bare_loop(25)) for k in range(3)])
        one, two = run(folder / "one", 1), run(folder / "two", 2)
        peaks = [
            in_new_process(
                "-m",
                "crlbkit",
                "report",
                "default",
                "--estimator",
                "pcp",
                "--trials",
                trials,
                "--out",
                folder / str(trials),
            )[1]
            for trials in (2000, 20_000)
        ]
    show(
        "The runner, on the paper's study",
        ["what", "measured", "ratio"],
        [
            [
                "trials, one worker against two",
                f"{one[0]:.0f} s, {two[0]:.0f} s",
                f"{one[0] / two[0]:.2f}",
            ],
            [
                "the same with verifying and drawing",
                f"{one[1]:.0f} s, {two[1]:.0f} s",
                f"{one[1] / two[1]:.2f}",
            ],
            [
                "the runner against a bare loop",
                "{:.1f} s, {:.1f} s".format(*turns.sum(axis=0)),
                f"{turns[:, 0].sum() / turns[:, 1].sum():.2f}",
            ],
            [
                "peak memory, 20,000 trials against 2,000",
                f"{peaks[1]:.0f} MB, {peaks[0]:.0f} MB",
                f"{peaks[1] / peaks[0]:.2f}",
            ],
        ],
    )
