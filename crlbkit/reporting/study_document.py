"""A study's report: its text, figures and tables, in order."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from crlbkit.core.document import (
    Block,
    Bullets,
    Details,
    Document,
    Heading,
    Paragraph,
    Picture,
    prose,
)
from crlbkit.core.names import spell
from crlbkit.core.tables import Table
from crlbkit.reporting import example_figures, study_tables, sweep_figures
from crlbkit.reporting.sections import Attachments, ExtraSections
from crlbkit.study.findings import findings
from crlbkit.study.named_bound import CRAMER_RAO
from crlbkit.study.power_laws import last_decade
from crlbkit.study.requirements import verdicts
from crlbkit.study.series import (
    Series,
    all_series,
    featured_point,
    featured_series,
    point_label,
    value_label,
)
from crlbkit.study.statistics import Statistics
from crlbkit.study.thresholds import NEAR_DB, allowance_db, limited_quantities
from crlbkit.verification import checks

# What keeps a report readable, and quick to draw. The CSV files have every number.
_MAX_DRAWN_QUANTITIES = 9
_MAX_DRAWN_SERIES = 3
_MAX_MAPPED_QUANTITIES = 3


def _file_stems(quantities: Sequence[str]) -> list[str]:
    """Return for each quantity a distinct name that is safe in a file's name."""
    stems: list[str] = []
    for name in quantities:
        stem = re.sub(r"[^a-z0-9_]+", "-", spell(name).lower()).strip("-")[:40]
        stems.append(stem if stem and stem not in stems else f"{stem}-{len(stems)}")
    return stems


class StudyReport:
    """Builds the document, and collects its figures and tables as `attachments`."""

    def __init__(self, results: Statistics, extra: ExtraSections) -> None:
        self.results, self.stored = results, results.stored
        self.extra, self.attachments = extra, Attachments()
        self.point, self.all_series = featured_point(results), all_series(results)
        self.series = featured_series(results)
        self.bound = results.called(CRAMER_RAO)
        self.stems = _file_stems(results.quantities[:_MAX_DRAWN_QUANTITIES])
        sections = (
            self._findings,
            self._errors,
            self._bayes_limit,
            self._efficiency,
            self._details,
            self._examples,
            self._formulas,
            self._method,
        )
        blocks = [block for section in sections for block in section()]
        self.document = Document(self.stored.study["title"], blocks)

    def _panels(
        self,
        name: str,
        panel: sweep_figures.Panel,
        caption: str,
        drawn_series: list[Series] | None = None,
    ) -> Picture:
        """Draw a panel for each quantity, in each given series or else in the featured one."""
        names = []
        for number, series in enumerate(drawn_series or [self.series], start=1):
            suffix = f"-{number}" if number > 1 else ""
            for q, stem in enumerate(self.stems):
                figure = partial(sweep_figures.one_column, panel, self.results, series, q)
                names.append(self.attachments.figure(f"{name}-{stem}{suffix}", figure))
        if len(self.stems) < len(self.results.quantities):
            caption += (
                f" The first {len(self.stems)} of {len(self.results.quantities)} quantities are "
                "drawn; results.csv has them all."
            )
        return Picture(names, caption)

    def _findings(self) -> Iterator[Block]:
        yield Heading("Findings")
        yield Bullets(tuple(findings(self.results)))
        rows = [
            [verdict.statement, "met" if verdict.met else "MISSED", verdict.evidence]
            for verdict in verdicts(self.results)
        ]
        if rows:
            yield Heading("Requirements")
            text = "A requirement is missed only by more than Monte Carlo error explains."
            yield from self.attachments.table(
                "requirements", text, Table(["requirement", "verdict", "evidence"], rows)
            )

    def _errors(self) -> Iterator[Block]:
        results = self.results
        yield Heading("Error against the bound")
        caption = (
            f"Mean squared error over {results.trials:,} trials. Bands are two Monte Carlo "
            "standard errors."
        )
        if not results.trusted.all():
            caption += f" In the shaded region the {self.bound} is not to be trusted."
        drawn = any(isinstance(value, dict) for value in self.stored.study["values"].values())
        if drawn and not self.stored.why_no_bound:
            caption += f" The {self.bound} is the mean over the same random values."
        panel = partial(sweep_figures.mse_panel, bound_label=self.extra.bound_label(results))
        yield self._panels(
            "mse", panel, caption, study_tables.thinned(self.all_series, _MAX_DRAWN_SERIES)
        )
        self.attachments.figure(
            "overview", partial(sweep_figures.overview, panel, results, self.series)
        )
        yield from self.extra.after_errors(results, self.attachments)

    def _bayes_limit(self) -> Iterator[Block]:
        if self.results.bayes is None:
            return
        yield Heading("Against the Bayes limit")
        yield prose(
            """The Bayes limit is the mean posterior variance over the study's own records. No
            estimator, biased or not, has a lower MSE, and the posterior mean attains it. It is
            given only where the posterior mean's measured MSE agrees with it."""
        )
        if limited_quantities(self.results):
            yield self._panels(
                "bayes", sweep_figures.bayes_panel, "The best possible estimator lies at 0 dB."
            )
        text = f"The limit, and how far each MSE lies above it{self.series.qualifier(', at ')}:"
        yield from self.attachments.table(
            "bayes", text, study_tables.against_bayes_limit(self.results, self.series)
        )

    def _efficiency(self) -> Iterator[Block]:
        results = self.results
        if not np.isfinite(results.bound).any():
            return
        yield Heading("Efficiency")
        yield self._panels(
            "efficiency", sweep_figures.excess_panel, "An efficient estimator lies at 0 dB."
        )
        if len(self.all_series) > 1:
            names = [
                self.attachments.figure(
                    f"map-{stem}-{e + 1}", partial(sweep_figures.excess_map, results, e, q)
                )
                for e in range(len(results.estimators))
                for q, stem in enumerate(self.stems[:_MAX_MAPPED_QUANTITIES])
            ]
            yield Picture(
                names,
                "The same over both swept values. A cross marks a bound that is not to be trusted.",
            )
        text = (
            f"Efficiency is the {self.bound} over the MSE, with its standard error. results.csv "
            "has every point."
        )
        yield from self.attachments.table("efficiency", text, study_tables.efficiency(results))
        text = (
            f"Where each estimator stays within {NEAR_DB:g} dB of the {self.bound}, allowing "
            f"{allowance_db(results):.1f} dB for Monte Carlo error:"
        )
        yield from self.attachments.table("thresholds", text, study_tables.thresholds(results))
        fitted = last_decade(results, self.series)
        if self.series.name == "N" and len(fitted) > 1:
            low, high = results.points["N"][fitted[[0, -1]]]
            setting = self.series.qualifier(" at ")
            text = f"How fast the MSE falls, fitted for N from {low:.0f} to {high:.0f}{setting}:"
            yield from self.attachments.table(
                "rates", text, study_tables.rates(results, self.series)
            )

    def _details(self) -> Iterator[Block]:
        results, at = self.results, point_label(self.results, self.point)
        gross = (
            f"A gross error is one of over {self.stored.study['gross_error']:g} times the "
            "bound's standard deviation."
        )
        if self.stored.why_no_bound:
            gross = "With no Cramér–Rao bound to measure them by, gross errors are not counted."
        yield Heading("Bias and gross errors")
        yield from self.attachments.table(
            "errors", f"At {at}. {gross}", study_tables.errors(results, self.point)
        )
        if len(self.series.x) > 1:
            yield self._panels("bias", sweep_figures.bias_panel, "At ±1 the error is all bias.")
            if (results.gross_rate > 0).any():
                yield self._panels("gross", sweep_figures.gross_panel, gross)
        if len(results.estimators) > 1:
            yield Heading("Paired comparisons")
            text = (
                "By how much the first estimator's MSE exceeds the second's on the "
                f"same records, at {at}:"
            )
            yield from self.attachments.table(
                "comparisons", text, study_tables.comparisons(results, self.point)
            )
        if np.isfinite(results.coverage).any():
            yield Heading("Error bars")
            caption = (
                "How often the estimate lies within 1.96 of its own standard errors of the truth."
            )
            yield self._panels("coverage", sweep_figures.coverage_panel, caption)
        yield Heading("Time")
        yield from self.attachments.table(
            "times",
            "The mean time of one estimate, on one core of a busy machine:",
            study_tables.times(results),
        )

    def _examples(self) -> Iterator[Block]:
        results, record = self.results, self.stored.record
        yield Heading("A closer look")
        at = ", ".join(
            f"{name} = {value_label(results, name, value)}"
            for name, value in record["point"].items()
        )
        name = self.attachments.figure(
            "record",
            partial(example_figures.record_figure, results, *self.extra.record_axis(results)),
        )
        yield Picture(
            [name], f"The first {len(record['samples'])} steps of trial 0 at {at}, with each fit."
        )
        yield from self.extra.examples(results, self.attachments)
        if warned := self.stored.first_warnings:
            yield Bullets(
                [
                    f"{results.names[e]} gave a warning in "
                    f"{self.stored.sums.warned[:, e].sum() / results.total_trials:.1%} "
                    f"of trials. The first, at {point_label(results, point)}: {text}"
                    for e, (point, _, text) in sorted(warned.items())
                ]
            )

    def _formulas(self) -> Iterator[Block]:
        yield Heading("The formulas")
        yield from self.stored.formulas
        found = self.results.stored.checks
        self.attachments.tables["verification"] = checks.table(found)
        yield Paragraph(f"They were verified before the study ran. {checks.count_outcomes(found)}")
        yield Details("Every check", [self.attachments.tables["verification"]])

    def _method(self) -> Iterator[Block]:
        study, versions = self.stored.study, self.stored.versions
        yield Heading("The study")
        text = (
            f"Model {study['model']}, {study['trials']:,} trials at each point, seed "
            f"{study['seed']}. "
            "All estimators saw the same records. Errors in angles are wrapped to half a turn."
        )
        yield from self.attachments.table("study", text, study_tables.settings(self.results))
        yield prose(
            """`figures/` has each figure as PDF, SVG and PNG, and `tables/` each table as LaTeX.
            The CSV files have every number."""
        )
        yield Paragraph(
            f"Made with {', '.join(f'{name} {number}' for name, number in versions.items())}."
        )
