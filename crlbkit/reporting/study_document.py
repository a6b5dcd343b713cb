"""A study's report: its text, figures and tables, in order."""

import re
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from crlbkit.core.document import (
    Block,
    Bullets,
    Details,
    Document,
    Equation,
    Heading,
    Math,
    Paragraph,
    Picture,
    prose,
)
from crlbkit.core.names import spell
from crlbkit.core.tables import Table
from crlbkit.reporting import example_figures, study_tables, style, sweep_figures
from crlbkit.reporting.paper_claims import claims_table
from crlbkit.study import judging
from crlbkit.study.findings import featured_point
from crlbkit.study.results import Results
from crlbkit.verification import checks

_MAX_DRAWN_QUANTITIES = 9


class StudyReport:
    """Builds the document, and collects its figures' files and its tables by name."""

    def __init__(self, results: Results) -> None:
        self.results, self.stored = results, results._stored
        self.figures: dict[str, dict[str, bytes]] = {}
        self.tables: dict[str, Table] = {}
        self.point, self.lines = featured_point(results), judging.series(results)
        self.line = next(line for line in self.lines if self.point in line.places)
        self.stems: list[str] = []
        for name in results.quantities[:_MAX_DRAWN_QUANTITIES]:
            stem = re.sub(r"[^a-z0-9_]+", "-", spell(name).lower()).strip("-")[:40]
            self.stems.append(
                stem if stem and stem not in self.stems else f"{stem}-{len(self.stems)}"
            )
        sections = (
            self._findings,
            self._errors,
            self._efficiency,
            self._details,
            self._examples,
            self._formulas,
            self._method,
        )
        with style.house_style():
            blocks = [block for section in sections for block in section()]
        self.document = Document(self.stored["study"]["title"], blocks)

    def _keep(self, name: str, figure: Figure) -> str:
        self.figures[name] = {kind: style.encode(figure, kind) for kind in style.FORMATS}
        return name

    def _row(
        self,
        name: str,
        panel: sweep_figures.Panel,
        caption: str,
        lines: list[judging.Series] | None = None,
    ) -> Picture:
        names = [
            self._keep(
                f"{name}-{stem}" + f"-{k}" * (k > 1),
                sweep_figures.one_column(panel, self.results, line, q),
            )
            for k, line in enumerate(lines or [self.line], start=1)
            for q, stem in enumerate(self.stems)
        ]
        return Picture(names, caption)

    def _table(self, name: str, introduction: str, table: Table) -> Iterator[Block]:
        self.tables[name] = table
        yield Paragraph(introduction)
        yield table

    def _findings(self) -> Iterator[Block]:
        yield Heading("Findings")
        yield Bullets(self.results.findings)
        if rows := [
            [s, "met" if met else "MISSED", e] for s, met, e in judging.requirements(self.results)
        ]:
            yield Heading("Requirements")
            text = "A requirement is missed only by more than Monte Carlo error explains."
            yield from self._table(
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
            caption += " In the shaded region the bound is not to be trusted."
        if any(isinstance(value, dict) for value in self.stored["study"]["values"].values()):
            caption += " The bound is the mean over the same random values."
        yield self._row("mse", sweep_figures.mse_panel, caption, study_tables.some(self.lines, 3))
        self._keep("overview", sweep_figures.overview(results, self.line))
        if self.stored["paper"]:
            yield Heading("The paper's claims")
            text = (
                "Each statement of the paper's results section, tested on this run. Its average "
                "error is read as RMS error."
            )
            yield from self._table("claims", text, claims_table(results))

    def _efficiency(self) -> Iterator[Block]:
        results = self.results
        if not np.isfinite(results.bound).any():
            return
        yield Heading("Efficiency")
        yield self._row(
            "efficiency", sweep_figures.gap_panel, "An efficient estimator lies at 0 dB."
        )
        if len(self.lines) > 1:
            names = [
                self._keep(f"map-{stem}-{e + 1}", sweep_figures.gap_map(results, e, q))
                for e in range(len(results.estimators))
                for q, stem in enumerate(self.stems[:3])
            ]
            yield Picture(
                names,
                "The same over both swept values. A cross marks a bound that is not to be trusted.",
            )
        text = (
            "Efficiency is the bound over the MSE, with its standard error. results.csv "
            "has every point."
        )
        yield from self._table("efficiency", text, study_tables.efficiency(results))
        text = (
            f"Where each estimator stays within {judging.NEAR_DB:g} dB of the bound, allowing "
            f"{judging.allowance_db(results):.1f} dB for Monte Carlo error:"
        )
        yield from self._table("thresholds", text, study_tables.thresholds(results))
        if self.line.name == "N" and len(places := judging.fitted_places(results, self.line)) > 1:
            low, high = results.points["N"][places[[0, -1]]]
            text = (
                f"How fast the MSE falls, fitted for N from {low:.0f} to {high:.0f}"
                + f" at {self.line.setting}" * bool(self.line.setting)
            )
            yield from self._table("rates", f"{text}:", study_tables.rates(results, self.line))

    def _details(self) -> Iterator[Block]:
        results, at = self.results, judging.where(self.results, self.point)
        gross = (
            f"A gross error is one of over {self.stored['study']['gross_error']:g} times the "
            "bound's standard deviation."
        )
        yield Heading("Bias and gross errors")
        yield from self._table(
            "errors", f"At {at}. {gross}", study_tables.errors(results, self.point)
        )
        if len(self.line.x) > 1:
            yield self._row("bias", sweep_figures.bias_panel, "At ±1 the error is all bias.")
            if (results.gross_rate > 0).any():
                yield self._row("gross", sweep_figures.gross_panel, gross)
        if len(results.estimators) > 1:
            yield Heading("Paired comparisons")
            text = (
                "By how much the first estimator's MSE exceeds the second's on the "
                f"same records, at {at}:"
            )
            yield from self._table(
                "comparisons", text, study_tables.comparisons(results, self.point)
            )
        if np.isfinite(results.coverage).any():
            yield Heading("Error bars")
            caption = (
                "How often the estimate lies within 1.96 of its own standard errors of the truth."
            )
            yield self._row("coverage", sweep_figures.coverage_panel, caption)
        yield Heading("Time")
        yield from self._table(
            "times",
            "The mean time of one estimate, on one core of a busy machine:",
            study_tables.times(results),
        )

    def _examples(self) -> Iterator[Block]:
        results, record = self.results, self.stored["record"]
        yield Heading("A closer look")
        at = ", ".join(
            f"{name} = {judging.show(results, name, value)}"
            for name, value in record["point"].items()
        )
        name = self._keep("record", example_figures.record_figure(results))
        yield Picture(
            [name], f"The first {len(record['samples'])} steps of trial 0 at {at}, with each fit."
        )
        if self.stored["surface"]:
            figures = example_figures.surface_figures(self.stored["surface"])
            yield Picture(
                [self._keep(*item) for item in figures.items()],
                "What GGS minimises, for the example of the paper's first figure (N = "
                "500, phase π). "
                "The cost has many local minima, which is why it is searched on a grid.",
            )
        total = results.trials * len(results.trusted)
        if warned := self.stored["first_warnings"]:
            yield Bullets(
                [
                    f"{results.estimators[int(e)]} gave a warning in "
                    f"{results._sums['warned'][:, int(e)].sum() / total:.1%} "
                    f"of trials. The first, at {judging.where(results, place)}: {text}"
                    for e, (place, _, text) in sorted(warned.items(), key=lambda item: int(item[0]))
                ]
            )

    def _formulas(self) -> Iterator[Block]:
        yield Heading("The formulas")
        for block in self.stored["formulas"]:
            if "lines" in block:
                yield Equation(block["lines"])
            else:
                yield Paragraph(
                    *(Math(text) if kind == "math" else text for kind, text in block["pieces"])
                )
        found = judging.checks(self.results)
        self.tables["verification"] = checks.table(found)
        yield Paragraph(f"They were verified before the study ran. {checks.tally(found)}")
        yield Details("Every check", [self.tables["verification"]])

    def _method(self) -> Iterator[Block]:
        study, versions = self.stored["study"], self.stored["versions"]
        yield Heading("The study")
        text = (
            f"Model {study['model']}, {study['trials']:,} trials at each point, seed "
            f"{study['seed']}. "
            "All estimators saw the same records. Errors in angles are wrapped to half a turn."
        )
        yield from self._table("study", text, study_tables.settings(self.results))
        yield prose(
            """`figures/` has each figure as PDF, SVG and PNG, and `tables/` each table as LaTeX.
            The CSV files have every number."""
        )
        yield Paragraph(
            f"Made with {', '.join(f'{name} {number}' for name, number in versions.items())}."
        )
