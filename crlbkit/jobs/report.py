"""`report`: verify, simulate, estimate, compare, and write it all down."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crlbkit.core.errors import InputError
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.tasks import Pool, collector_paused
from crlbkit.core.units import parse_count
from crlbkit.study import result_folder
from crlbkit.study.bundled import bundled
from crlbkit.study.processes import local_pool

if TYPE_CHECKING:  # what is slow to import waits until the workers have been started
    from crlbkit.jobs.prepare_study import StudyLike
    from crlbkit.jobs.results import Results

_MAX_JOBS = 1024  # more local processes than this must be a slip
_MAX_DRAWING_JOBS = 16  # about as many as a report has figures
_TRIAL_MODULES = ("crlbkit.study.example_record",)
_DRAWING_MODULES = ("crlbkit.reporting.study_document", "matplotlib.backends.backend_pdf")

_Progress = Callable[[str, float], None]


@sympy_defaults()
def report(
    study: "StudyLike" = "default",
    *,
    out: str | Path | None = None,
    estimators: Sequence[Any] | Mapping[str, Any] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> "Results":
    """Run a study and write its report. Run again, it goes on from the work that is stored.

    Parameters
    ----------
    study
        A bundled name, the path of a study file, or a dict with the same keys. The path of a
        result folder draws its report again, without simulating.
    out
        The result folder; by default ``NAME-report``.
    estimators, trials, seed
        These replace the study's own. An estimator may be any callable, and a dict labels them.
    jobs
        The number of worker processes, which run trials and draw; by default one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then run the trials.
    progress
        Is called with the name of the current stage and the share of it that is done.
    """
    show_progress = progress or (lambda stage, share: None)
    if isinstance(study, str | Path) and _is_result_folder(study):
        if any(option is not None for option in (estimators, trials, seed, scheduler)):
            raise InputError(
                "A result folder is only drawn again. To change the study, name its file."
            )
        with local_pool(min(_job_count(jobs), _MAX_DRAWING_JOBS), _DRAWING_MODULES) as pool:
            return _draw_again(Path(study), Path(out or study), pool, show_progress)

    if scheduler is not None and jobs is not None:
        raise InputError("With a scheduler, the cluster decides the number of workers. Drop jobs.")
    processes = _job_count(jobs) if scheduler is None else 1
    overrides = {"estimators": estimators, "trials": trials, "seed": seed}
    with local_pool(processes, _TRIAL_MODULES + _DRAWING_MODULES) as pool:
        return _run_study(study, overrides, out, pool, scheduler, show_progress)


def _job_count(jobs: int | None) -> int:
    from loky import cpu_count

    return int(cpu_count()) if jobs is None else parse_count(jobs, "jobs", most=_MAX_JOBS)


def _is_result_folder(study: str | Path) -> bool:
    """Tell whether a study is a result folder. A bundled study goes before a folder of its name."""
    is_bundled = isinstance(study, str) and study in bundled()
    return not is_bundled and (Path(study) / result_folder.MANIFEST).is_file()


def _draw_again(source: Path, folder: Path, pool: Pool, show_progress: _Progress) -> "Results":
    with collector_paused():
        from crlbkit.jobs.write_report import write_report
        from crlbkit.study.loading_results import load_statistics

    statistics = load_statistics(source)
    with result_folder.locked(folder):
        show_progress("drawing the report", 0)
        return write_report(statistics, folder, pool)


def _run_study(
    study: "StudyLike",
    overrides: Mapping[str, Any],
    out: str | Path | None,
    pool: Pool,
    scheduler: str | None,
    show_progress: _Progress,
) -> "Results":
    with collector_paused():
        from crlbkit.jobs.prepare_study import prepare
        from crlbkit.providers.verified_model import verified_model
        from crlbkit.study.collecting import collect
        from crlbkit.study.example_record import start_example
        from crlbkit.study.resuming import run_remaining_trials
        from crlbkit.study.statistics import Statistics
        from crlbkit.study.workers import study_workers

    prepared = prepare(study, **overrides)
    folder = Path(out or f"{'crlbkit' if study == 'default' else prepared.name}-report")
    result_folder.check_folder(folder)
    if notice := prepared.provenance.notice:
        logging.getLogger("crlbkit").warning(notice)
    with study_workers(prepared.runner, pool, scheduler) as workers, result_folder.locked(folder):
        example = start_example(prepared.runner, workers)
        extras = pool.start(
            partial(prepared.provider.stored_extras, prepared.document, prepared.bundled_as)
        )
        # While the workers derive the model and compile, this process verifies and typesets.
        show_progress("deriving and verifying", 0)
        model = verified_model(prepared.provider, prepared)
        with collector_paused():
            from crlbkit.jobs.write_report import write_report
            from crlbkit.reporting.page import typeset_ahead

        typeset_ahead(model.formulas)
        totals = run_remaining_trials(
            prepared,
            workers.run,
            folder,
            lambda done, whole: show_progress("running trials", done / whole),
        )
        stored = collect(
            prepared, totals, example(), model.checks, model.reused, model.formulas, extras()
        )
        show_progress("drawing the report", 0)
        return write_report(Statistics(stored), folder, pool)
