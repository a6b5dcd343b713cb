"""The sections and labels of a report on the link."""

from collections.abc import Iterator

from crlbkit.clocksync.reporting.cost_surface import surface_figures
from crlbkit.clocksync.reporting.paper_claims import claims_table
from crlbkit.clocksync.reporting.stored_extras import is_papers_link
from crlbkit.core.document import Block, Details, Heading, Picture
from crlbkit.reporting.sections import Attachments, ExtraSections
from crlbkit.study.statistics import Statistics
from crlbkit.study.words import Words


class LinkSections(ExtraSections):
    """Shows round-trip times in nanoseconds."""

    def record_axis(self, results: Statistics) -> tuple[float, str]:
        if "clock_period" not in results.stored.units:  # a user's model with a built-in one's name
            return super().record_axis(results)
        return 1e9, "round-trip time (ns)"


class SawtoothSections(LinkSections):
    """Adds the paper's claims and the cost surface of its first figure, where they were stored."""

    def bound_label(self, results: Statistics) -> str | None:
        return "exact bound" if results.stored.extras.get("exact_sawtooth") else None

    def after_errors(self, results: Statistics, attachments: Attachments) -> Iterator[Block]:
        if results.stored.extras.get("paper"):
            yield Heading("The paper's claims")
            text = (
                "Each statement of the paper's results section, tested on this run. Its average "
                "error is read as RMS error."
            )
            if results.sharpened.any():
                text += " The MSE is that with a control variate, where there is one."
            table = Words(results).table(claims_table(results))
            yield Details("Each claim", list(attachments.table("claims", text, table)))

    def examples(self, results: Statistics, attachments: Attachments) -> Iterator[Block]:
        surface = results.stored.extras.get("surface")
        if surface and is_papers_link(results.stored.study):  # older folders have one for any link
            figures = surface_figures(surface, with_cuts=bool(results.stored.extras.get("paper")))
            yield Picture(
                [attachments.figure(*item) for item in figures.items()],
                "What GGS minimises, for the example of the paper's first figure (N = 500, "
                "phase π). The cost has many local minima, which is why it is searched on a grid.",
            )
