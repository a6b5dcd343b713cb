"""A study's report: its text, figures and tables, in order."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from crlbkit.core.arrays import BoolArray
from crlbkit.core.document import (
    Block,
    Bullets,
    Details,
    Document,
    Heading,
    Picture,
    prose,
)
from crlbkit.core.names import spell
from crlbkit.core.tables import Table
from crlbkit.reporting import first_screen, study_tables, sweep_figures
from crlbkit.reporting.diagnoses import diagnose
from crlbkit.reporting.method_section import method_section
from crlbkit.reporting.sections import Attachments, ExtraSections
from crlbkit.study.findings import findings
from crlbkit.study.named_bound import BAYES, CRAMER_RAO
from crlbkit.study.power_laws import last_decade
from crlbkit.study.requirements import verdicts
from crlbkit.study.series import (
    Series,
    all_series,
    featured_point,
    featured_series,
    point_label,
)
from crlbkit.study.statistics import Statistics
from crlbkit.study.thresholds import NEAR_DB
from crlbkit.study.words import Words

# What keeps a report readable, and quick to draw. The CSV files have every number.
_MAX_MSE_FIGURES = 9
_MAX_PANELS = 3  # of every other kind: one row of the page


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
        self.attachments = Attachments()
        self.point, self.all_series = featured_point(results), all_series(results)
        self.series = featured_series(results)
        self.bound, self.words = results.called(CRAMER_RAO), Words(results)
        self.stems = _file_stems(results.quantities)
        self.mse_panel = partial(sweep_figures.mse_panel, bound_label=extra.bound_label(results))
        found = findings(results)
        opening: list[Block] = [
            Heading("Findings"),
            first_screen.main_findings(found, self.words),
            self._main_figure(),
        ]
        blocks = [
            *first_screen.other_findings(found, self.words),
            *self._more_errors(),
            *self._requirements(),
            *extra.after_errors(results, self.attachments),
            *self._bayes_limit(),
            *self._efficiency(),
            *self._diagnostics(),
            *method_section(results, extra, self.attachments),
        ]
        self.document = Document(self.stored.study["title"], blocks, opening)

    def _figure(
        self, name: str, panel: sweep_figures.Panel, series: Series, q: int, suffix: str = ""
    ) -> str:
        drawing = partial(sweep_figures.one_column, panel, self.results, series, q)
        return self.attachments.figure(f"{name}-{self.stems[q]}{suffix}", drawing)

    def _panels(
        self, name: str, panel: sweep_figures.Panel, caption: str, shown: BoolArray
    ) -> Iterator[Block]:
        """Draw the quantities that have something to show in the featured series.

        ``shown`` is shaped (point, estimator, quantity). A single point is left to the tables.
        """
        quantities = np.flatnonzero(shown[self.series.indices].any(axis=(0, 1))).tolist()
        if len(quantities) > _MAX_PANELS:
            caption += f" The first {_MAX_PANELS} of {len(quantities)} such quantities are drawn."
        if quantities and len(self.series.x) > 1:
            names = [self._figure(name, panel, self.series, q) for q in quantities[:_MAX_PANELS]]
            yield Picture(names, caption)

    def _table(self, name: str, introduction: str, table: Table) -> list[Block]:
        if any(cell.endswith(study_tables.SHARPENED) for row in table.rows for cell in row):
            introduction += f" A {study_tables.SHARPENED} marks the use of a control variate."
        text, table = self.words.sentence(introduction), self.words.table(table)
        return list(self.attachments.table(name, text, table))

    def _main_figure(self) -> Picture:
        """Return the MSE of the first quantities. A lone one has its efficiency beside it."""
        results, series = self.results, self.series
        quantities = range(min(len(self.stems), _MAX_PANELS))
        panels: list[tuple[sweep_figures.Panel, int]] = [(self.mse_panel, q) for q in quantities]
        if len(panels) == 1 and np.isfinite(results.excess_db()[series.indices]).any():
            panels.append((sweep_figures.excess_panel, 0))
        whole = self.attachments.figure(
            "overview", partial(sweep_figures.overview, panels, results, series)
        )
        names = [self._figure("mse", self.mse_panel, series, q) for q in quantities]
        return Picture(names, first_screen.main_caption(results, series, len(names)), whole)

    def _more_errors(self) -> Iterator[Block]:
        """Draw the MSE of further quantities, and at each end of a second swept value."""
        quantities = range(min(len(self.stems), _MAX_MSE_FIGURES))
        names = [
            self._figure("mse", self.mse_panel, self.series, q) for q in quantities[_MAX_PANELS:]
        ]
        ends = study_tables.thinned(self.all_series, 2)
        others = [series for series in ends if series.setting != self.series.setting]
        for number, series in enumerate(others, start=2):
            names += [
                self._figure("mse", self.mse_panel, series, q, f"-{number}")
                for q in quantities[:_MAX_PANELS]
            ]
        if names:
            caption = "As in the main figure. results.csv has every quantity at every point."
            yield Details("More figures of the MSE", [Picture(names, caption)])

    def _requirements(self) -> Iterator[Block]:
        rows = [
            [verdict.statement, "met" if verdict.met else "MISSED", verdict.evidence]
            for verdict in verdicts(self.results)
        ]
        if rows:
            yield Heading("Requirements")
            text = "A requirement is missed only by more than Monte Carlo error explains."
            yield from self._table(
                "requirements", text, Table(["requirement", "verdict", "evidence"], rows)
            )

    def _bayes_limit(self) -> Iterator[Block]:
        if self.results.bayes is None:
            return
        yield Heading("Against the Bayes limit")
        yield prose(
            """The Bayes limit is the mean posterior variance over the study's own records. No
            estimator, biased or not, has a lower MSE, and the posterior mean attains it. It is
            given only where the posterior mean's measured MSE agrees with it."""
        )
        caption = "The best possible estimator lies at 0 dB."
        shown = np.isfinite(self.results.excess_db(BAYES))
        yield from self._panels("bayes", sweep_figures.bayes_panel, caption, shown)
        text = f"The limit, and how far each MSE lies above it{self.series.qualifier(', at ')}."
        table = study_tables.against_bayes_limit(self.results, self.series)
        yield Details("The limit in numbers", self._table("bayes", text, table))

    def _efficiency(self) -> Iterator[Block]:
        results = self.results
        if not np.isfinite(results.bound).any():
            return
        yield Heading("Efficiency")
        shown = np.isfinite(results.excess_db())
        caption = "An efficient estimator lies at 0 dB."
        yield from self._panels("efficiency", sweep_figures.excess_panel, caption, shown)
        text = (
            f"Efficiency is the {self.bound} over the MSE, with its standard error. results.csv "
            "has every point."
        )
        table = self._table("efficiency", text, study_tables.efficiency(results))
        yield from [Details("Efficiency in numbers", table)] if len(results.bound) > 1 else table
        if len(self.all_series) > 1:
            yield from self._maps(shown)
        text = (
            f"Where each estimator stays within {NEAR_DB:g} dB of the {self.bound}. Each MSE is "
            "allowed two of its own standard errors, up to those of an efficient estimator's "
            "plain mean."
        )
        yield Details(
            "Thresholds", self._table("thresholds", text, study_tables.thresholds(results))
        )
        fitted = last_decade(results, self.series)
        if self.series.name == "N" and len(fitted) > 1:
            low, high = results.points["N"][fitted[[0, -1]]]
            text = f"Fitted for N from {low:.0f} to {high:.0f}{self.series.qualifier(' at ')}."
            if results.sharpened[fitted].any():
                text += " The MSE is that with a control variate, where there is one."
            table = self._table("rates", text, study_tables.rates(results, self.series))
            yield Details("How fast the MSE falls", table)

    def _maps(self, shown: BoolArray) -> Iterator[Block]:
        names = [
            self.attachments.figure(
                f"map-{self.stems[q]}-{e + 1}",
                partial(sweep_figures.excess_map, self.results, e, q),
            )
            for e, q in np.argwhere(shown[..., :_MAX_PANELS].any(axis=0))
        ]
        caption = "A cross marks a bound that is not to be trusted, and a blank cell has no value."
        if self.results.sharpened.any():
            caption += " The MSE is that with a control variate, where there is one."
        if names:
            yield Details("Over both swept values", [Picture(names, caption)])

    def _diagnostics(self) -> Iterator[Block]:
        """Draw what is amiss, and say in a sentence what is not."""
        results, at = self.results, point_label(self.results, self.point)
        yield Heading("Bias, gross errors and error bars")
        gross = (
            f"A gross error is one of over {self.stored.study['gross_error']:g} times the "
            "bound's standard deviation."
        )
        diagnoses = list(diagnose(results, self.series, gross))
        if sentences := [d.sentence for d in diagnoses if d.sentence]:
            yield Bullets([self.words.sentence(sentence) for sentence in sentences])
        if (faults := [d for d in diagnoses if d.shown.any()]) and len(self.series.x) > 1:
            names = [
                self._figure(d.name, d.panel, self.series, int(d.shown.sum(axis=(0, 1)).argmax()))
                for d in faults
            ]
            caption = "Each fault in the quantity that shows it most often; the CSV files have all."
            yield Picture(names, " ".join([caption, *(d.caption for d in faults)]))
        table = self._table("errors", f"At {at}. {gross}", study_tables.errors(results, self.point))
        yield Details("Errors in numbers", table)
        if len(results.estimators) > 1:
            text = (
                "By how much the first estimator's MSE exceeds the second's on the "
                f"same records, at {at}."
            )
            table = self._table("comparisons", text, study_tables.comparisons(results, self.point))
            yield Details("Paired comparisons", table)
