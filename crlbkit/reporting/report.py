"""`report`: verify, simulate, estimate, compare, and write it all down."""

import json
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
from crlbkit.study import store
from crlbkit.study.prepare import StudyLike, prepare
from crlbkit.study.results import RESULTS, Results, csv_files, load_results
from crlbkit.study.runner import run_trials
from crlbkit.study.workers import workers

_RUN_KEYS = ("format", "study", "seed", "versions")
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
    tell = progress or (lambda stage, share: None)
    if (
        isinstance(study, str | Path)
        and (Path(study) / store.MANIFEST).is_file()
        and not _is_bundled(study)
    ):
        if any(option is not None for option in (estimators, trials, seed, scheduler)):
            raise InputError(
                "A result folder is only drawn again. To change the study, name its file."
            )
        stored = load_results(study)._stored
        with store.claim(Path(out or study)):
            return _write(stored, Path(out or study), tell)

    from joblib import cpu_count

    if scheduler is not None and jobs is not None:
        raise InputError("With a scheduler, the cluster decides the number of workers. Drop jobs.")
    count = cpu_count() if jobs is None else parse_count(jobs, "jobs", most=1024)
    prepared = prepare(study, estimators=estimators, trials=trials, seed=seed)
    folder = Path(out or f"{'crlbkit' if study == 'default' else prepared.name}-report")
    store.check_folder(folder)
    if notice := prepared.provenance.notice:
        logging.getLogger("crlbkit").warning(notice)
    with workers(prepared.bench, count, scheduler) as run, store.claim(folder):
        tell("deriving and verifying", 0)
        from crlbkit.study.context import stored_results
        from crlbkit.verification.run import verify

        verification = verify(None if prepared.model == "sawtooth" else prepared.model)
        totals = run_trials(
            prepared, run, folder, lambda done, whole: tell("running trials", done / whole)
        )
        is_paper = study == "paper" and estimators is None
        # Through JSON, so that a first drawing and a later one start from the very same thing.
        stored = json.loads(store.to_json(stored_results(prepared, totals, verification, is_paper)))
        return _write(stored, folder, tell)


def _is_bundled(study: str | Path) -> bool:
    from crlbkit.study.spec import bundled

    return isinstance(study, str) and study in bundled()


def _write(stored: Mapping[str, Any], folder: Path, tell: Callable[[str, float], None]) -> Results:
    tell("drawing the report", 0)
    from crlbkit.reporting.page import html_page
    from crlbkit.reporting.study_document import StudyReport

    results = Results(stored, folder)
    with _DRAWING:
        built = StudyReport(results)
    files: dict[str, str | bytes] = {RESULTS: store.to_json(stored), **csv_files(results)}
    files["report.md"] = document.markdown(built.document, "report")
    files["index.html"] = html_page(built.document, {k: v["svg"] for k, v in built.figures.items()})
    for name, table in built.tables.items():
        files[f"tables/{name}.tex"] = (
            f"% {MARK} report. Needs the package booktabs.\n{table.latex()}\n"
        )
    for name, formats in built.figures.items():
        files |= {f"figures/{name}.{kind}": content for kind, content in formats.items()}
    store.publish(folder, files, {key: stored[key] for key in _RUN_KEYS})
    return results
