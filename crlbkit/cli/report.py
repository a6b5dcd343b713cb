"""``crlbkit report``."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from crlbkit.cli.common import Flag, Repeated, Whole, print_json
from crlbkit.study.bundled import bundled

_STUDY_HELP = (
    f"A study file, or one of: {', '.join(bundled())}. "
    "A result folder is drawn again without simulating."
)
_LOG_SECONDS = 15  # between two lines of progress, where standard error is no terminal


def report(
    study: Annotated[str, Parameter(help=_STUDY_HELP)] = "default",
    /,
    *,
    out: Path | None = None,
    estimator: Repeated = (),
    trials: Whole = None,
    seed: Whole = None,
    jobs: Whole = None,
    scheduler: str | None = None,
    json: Flag = False,
) -> int:
    """Race estimators against the bound, and write the report.

    Finished work is stored, so the same command goes on after an interruption. It exits 1 if a
    formula is false, a requirement of the study is missed or an estimator fails in every trial.

    Parameters
    ----------
    out
        The result folder. By default NAME-report.
    estimator
        Replaces the study's estimators; repeat it for several. Each is a name or
        file.py:function, whose code is then run.
    trials
        The number of trials at each point.
    seed
        The seed of all random numbers.
    jobs
        The number of worker processes, which run trials and draw. By default one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then run the trials.
    json
        Print one JSON object.
    """
    import crlbkit
    from crlbkit.study.loading_estimators import MAX_LABEL_LENGTH

    # A path given here starts at the current folder, and one in a study file at that file's.
    named = [
        {
            "use": str(Path.cwd() / name) if ".py:" in name else name,
            "label": name[-MAX_LABEL_LENGTH:],
        }
        for name in estimator
    ]
    display = _progress_bar() if sys.stderr.isatty() else _progress_log()
    try:
        with display as progress:
            results = crlbkit.report(
                study,
                out=out,
                estimators=named or None,
                trials=trials,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from the stored work.", file=sys.stderr)
        return 130
    if json:
        print_json(
            {"folder": str(results.folder), "passed": results.passed, "findings": results.findings}
        )
    else:
        print(results)
    return 0 if results.passed else 1


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    from rich import console, progress

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        tasks: dict[str, progress.TaskID] = {}

        def show(stage: str, share: float) -> None:
            if stage not in tasks:
                for task in tasks.values():
                    bar.update(task, visible=False)
                tasks[stage] = bar.add_task(stage, total=None)
            if share:
                bar.update(tasks[stage], total=1, completed=share)

        yield show


@contextmanager
def _progress_log() -> Iterator[Callable[[str, float], None]]:
    """Print a line now and then, for a log file."""
    began: dict[str, tuple[float, float]] = {}
    due = 0.0

    def show(stage: str, share: float) -> None:
        nonlocal due
        now = time.monotonic()
        if stage not in began:
            began[stage], due = (now, share), now + _LOG_SECONDS
            print(f"{stage}, {share:.0%} of them stored" if share > 0 else stage, file=sys.stderr)
            return
        start_time, start_share = began[stage]
        if now >= due and share > start_share:
            left = (1 - share) * (now - start_time) / (share - start_share)
            print(f"{stage}: {share:.0%}, {left:.0f} s left", file=sys.stderr)
            due = now + _LOG_SECONDS

    yield show
