"""Drawing a finished study's report, and writing all files of its result folder."""

from pathlib import Path

from crlbkit.core import document
from crlbkit.core.files import MARK
from crlbkit.core.tasks import Pool
from crlbkit.jobs.results import Results
from crlbkit.providers.lookup import built_in_provider
from crlbkit.reporting import figure_files
from crlbkit.reporting.page import html_page
from crlbkit.reporting.sections import ExtraSections
from crlbkit.reporting.study_document import StudyReport
from crlbkit.study import result_folder
from crlbkit.study.csv_tables import csv_files
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import RESULTS

_RUN_KEYS = ("format", "study", "seed", "versions")


def write_report(statistics: Statistics, folder: Path, pool: Pool) -> Results:
    """Write the report into a folder that is locked. ``pool`` draws the figures."""
    # Only a built-in model has sections of its own. A model file need not exist any longer.
    provider = built_in_provider(statistics.stored.study["model"])
    drawn = StudyReport(statistics, provider.report_sections() if provider else ExtraSections())
    figures = figure_files.figure_files(drawn.attachments.figures, pool)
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
