"""The last section of a report: how the study was made, with the detail folded."""

from collections.abc import Iterator
from functools import partial

from crlbkit.core.document import Block, Bullets, Details, Heading, Paragraph, Picture, prose
from crlbkit.reporting import example_figures, study_tables
from crlbkit.reporting.sections import Attachments, ExtraSections
from crlbkit.study.series import point_label, value_label
from crlbkit.study.statistics import Statistics
from crlbkit.study.words import Words
from crlbkit.verification import checks


def method_section(
    results: Statistics, extra: ExtraSections, attachments: Attachments
) -> Iterator[Block]:
    """Yield the section, and add its figures and tables to ``attachments``."""
    stored, study, words = results.stored, results.stored.study, Words(results)
    yield Heading("The study")
    yield Paragraph(
        f"Model {study['model']}, {study['trials']:,} trials at each point, seed {study['seed']}. "
        "All estimators saw the same records. Errors in angles are wrapped to half a turn."
    )
    outcomes = checks.count_outcomes(stored.checks)
    if stored.checks_reused:
        yield Paragraph(
            "The checks of the formulas passed earlier for this very code, and were not run "
            "again; ",
            *prose("`crlbkit verify` always runs them."),
            f" {outcomes}",
        )
    else:
        yield Paragraph(f"The formulas were checked before the study ran. {outcomes}")
    if stored.first_warnings:
        yield Bullets([words.sentence(text) for text in _warnings(results)])

    text = "What was fixed, drawn and swept."
    yield Details("Settings", [*attachments.table("study", text, study_tables.settings(results))])
    text = "The mean time of one estimate, on one core of a busy machine."
    times = words.table(study_tables.times(results))
    yield Details("Time", [*attachments.table("times", text, times)])
    record = _record(results, extra, attachments, words)
    yield Details("A closer look", [record, *extra.examples(results, attachments)])
    yield Details("The formulas", stored.formulas)
    attachments.tables["verification"] = checks.table(stored.checks)
    yield Details("Every check", [attachments.tables["verification"]])
    yield prose(
        """`figures/` has each figure as PDF, SVG and PNG, and `tables/` each table as LaTeX.
        The CSV files have every number."""
    )
    versions = ", ".join(f"{name} {number}" for name, number in stored.versions.items())
    yield Paragraph(f"Made with {versions}.")


def _warnings(results: Statistics) -> Iterator[str]:
    for e, (point, _, text) in sorted(results.stored.first_warnings.items()):
        share = results.stored.sums.warned[:, e].sum() / results.total_trials
        yield (
            f"{results.names[e]} gave a warning in {share:.1%} of trials. The first, at "
            f"{point_label(results, point)}: {text}"
        )


def _record(
    results: Statistics, extra: ExtraSections, attachments: Attachments, words: Words
) -> Picture:
    record = results.stored.record
    at = ", ".join(
        f"{name} = {value_label(results, name, value)}" for name, value in record["point"].items()
    )
    drawing = partial(example_figures.record_figure, results, *extra.record_axis(results))
    caption = f"The first {len(record['samples'])} steps of trial 0 at {at}, with each fit."
    return Picture([attachments.figure("record", drawing)], words.sentence(caption))
