"""`report`: verify, simulate, estimate, compare, and write it all down."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from crlbkit.core import document
from crlbkit.core.errors import InputError
from crlbkit.core.files import MARK
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.units import parse_count
from crlbkit.jobs.prepare_study import StudyLike, prepare
from crlbkit.providers.lookup import built_in_provider
from crlbkit.study import result_folder
from crlbkit.study.bundled import bundled
from crlbkit.study.collecting import collect
from crlbkit.study.csv_tables import csv_files
from crlbkit.study.results import Results, load_statistics
from crlbkit.study.resuming import run_remaining_trials
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import RESULTS
from crlbkit.study.workers import workers

_RUN_KEYS = ("format", "study", "seed", "versions")
_MAX_JOBS = 1024  # more local processes than this must be a slip
_DRAWING = threading.Lock()  # Matplotlib has one set of style settings for all threads


@sympy_defaults()
def report(
    study: StudyLike = "default",
    *,
    out: str | Path | None = None,
    estimators: Sequence[Any] | Mapping[str, Any] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Results:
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
        The number of worker processes; by default one for each core.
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
        statistics = load_statistics(study)
        with result_folder.locked(Path(out or study)):
            return _write(statistics, Path(out or study), show_progress)

    from joblib import cpu_count

    if scheduler is not None and jobs is not None:
        raise InputError("With a scheduler, the cluster decides the number of workers. Drop jobs.")
    processes = cpu_count() if jobs is None else parse_count(jobs, "jobs", most=_MAX_JOBS)
    prepared = prepare(study, estimators=estimators, trials=trials, seed=seed)
    provider = prepared.provider
    folder = Path(out or f"{'crlbkit' if study == 'default' else prepared.name}-report")
    result_folder.check_folder(folder)
    if notice := prepared.provenance.notice:
        logging.getLogger("crlbkit").warning(notice)
    with workers(prepared.runner, processes, scheduler) as run, result_folder.locked(folder):
        show_progress("deriving and verifying", 0)
        checks = tuple(provider.study_checks(tuple(prepared.document["known"])))
        totals = run_remaining_trials(
            prepared, run, folder, lambda done, whole: show_progress("running trials", done / whole)
        )
        formulas = provider.formulas(prepared.runner.scenario)
        extras = provider.stored_extras(prepared)
        return _write(
            Statistics(collect(prepared, totals, checks, formulas, extras)), folder, show_progress
        )


def _is_result_folder(study: str | Path) -> bool:
    """Tell whether a study is a result folder. A bundled study goes before a folder of its name."""
    is_bundled = isinstance(study, str) and study in bundled()
    return not is_bundled and (Path(study) / result_folder.MANIFEST).is_file()


def _write(
    statistics: Statistics, folder: Path, show_progress: Callable[[str, float], None]
) -> Results:
    """Draw the report, and write all files of the result folder."""
    show_progress("drawing the report", 0)
    from crlbkit.reporting.figure_files import figure_files
    from crlbkit.reporting.page import html_page
    from crlbkit.reporting.sections import ExtraSections
    from crlbkit.reporting.study_document import StudyReport

    # Only a built-in model has sections of its own. A model file need not exist any longer.
    provider = built_in_provider(statistics.stored.study["model"])
    drawn = StudyReport(statistics, provider.report_sections() if provider else ExtraSections())
    with _DRAWING:
        figures = figure_files(drawn.attachments.figures)
    stored = statistics.stored.to_json()
    files: dict[str, str | bytes] = {
        RESULTS: result_folder.to_json(stored),
        **csv_files(statistics),
    }
    files["report.md"] = document.markdown(drawn.document, "report")
    files["index.html"] = html_page(drawn.document, {k: v["svg"] for k, v in figures.items()})
    for name, table in drawn.attachments.tables.items():
        files[f"tables/{name}.tex"] = (
            f"% {MARK} report. Needs the package booktabs.\n{table.latex()}\n"
        )
    for name, formats in figures.items():
        files |= {f"figures/{name}.{kind}": content for kind, content in formats.items()}
    result_folder.publish(folder, files, {key: stored[key] for key in _RUN_KEYS})
    return Results(statistics, folder)
