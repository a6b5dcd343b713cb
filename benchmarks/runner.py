"""What the study runner costs, and how it scales. It takes about ten minutes on two cores."""

import tempfile
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from measuring import in_new_process, show

import crlbkit
from crlbkit.clocksync.simulation import draw
from crlbkit.jobs.prepare_study import prepare
from crlbkit_estimators import lgs, ml, pcp


def run(jobs: int, trials: int) -> float:
    """Return the seconds that the paper study's trials take, without verifying and drawing."""
    marks: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        crlbkit.report(
            "paper",
            out=folder,
            jobs=jobs,
            trials=trials,
            progress=lambda stage, _: marks.setdefault(stage, time.perf_counter()),
        )
    return marks["drawing the report"] - marks["running trials"]


def bare_loop(trials: int) -> float:
    """Return the seconds of simulation and estimation alone."""
    link, rng = crlbkit.Link(), np.random.default_rng(0)
    sawtooth, sizes = link.sawtooth(), prepare("paper").runner.setup.design.sweep["N"]
    start = time.perf_counter()
    for size in sizes:
        for _ in range(trials):
            record = draw(sawtooth, int(size), rng)
            for estimator in (pcp, lgs, ml):
                estimator(record, link.amplitude)
    return time.perf_counter() - start


def in_turns(
    name: str, first: Callable[[], float], second: Callable[[], float], turns: int
) -> list[str]:
    """Compare two times in short turns, so that a change in the machine's speed hits both."""
    times = np.array([(first(), second()) for _ in range(turns)])
    (top, bottom), each = times.sum(axis=0), times[:, 0] / times[:, 1]
    return [
        name,
        f"{top:.0f} s, {bottom:.0f} s",
        f"{top / bottom:.2f} ({each.min():.2f} to {each.max():.2f})",
    ]


def scaling() -> list[str]:
    """Run the study's 300 trials as four turns of 75."""
    return in_turns("one worker against two", lambda: run(1, 75), lambda: run(2, 75), 4)


def overhead() -> list[str]:
    """Compare the runner with simulation and estimation alone."""
    return in_turns("the runner against a bare loop", lambda: run(1, 25), lambda: bare_loop(25), 3)


def blocks() -> list[str]:
    """Compare the general `ml` on one record at a time with the runner's blocks of 500.

    The runner's time also holds drawing, the control variate and the sums.
    """
    sweep = {"sigma": {"log": [0.1, 10], "points": 10}}
    study = {"model": "complex-tone", "values": {"N": 64}, "sweep": sweep, "trials": 500}
    runner = prepare(study).runner
    design = runner.setup.design

    def one_at_a_time() -> float:
        start = time.process_time()
        for point in design.points:
            case = runner.scenario.case(design.trial(point, 0)[0])
            for trial in range(design.trials):
                with suppress(ArithmeticError):
                    case.maximum_likelihood(case.draw(design.trial(point, trial)[1]), None)
        return time.process_time() - start

    def in_blocks() -> float:
        start = time.process_time()
        for batch in design.batches():
            runner.run(*batch)
        return time.process_time() - start

    return in_turns(
        "`ml` on a tone, one record at a time against blocks", one_at_a_time, in_blocks, 2
    )


def memory() -> list[str]:
    """Compare the peak of all processes at ten times the trials."""
    with tempfile.TemporaryDirectory() as folder:
        command = ("-m", "crlbkit", "report", "--estimator", "pcp", "--out", folder, "--trials")
        many, few = (in_new_process(*command, trials)[1] for trials in (20_000, 2000))
    return [
        "peak memory, 20,000 trials against 2,000",
        f"{many:.0f} MB, {few:.0f} MB",
        f"{many / few:.2f}",
    ]


if __name__ == "__main__":
    bare_loop(1)  # compiles
    show("The runner", ["what", "measured", "ratio"], [scaling(), overhead(), blocks(), memory()])
