"""What a model's provider may add to a report, and the files that a report's sections make."""

from collections.abc import Iterable, Iterator

from crlbkit.core.document import Block, Paragraph
from crlbkit.core.tables import Table
from crlbkit.reporting.figure_files import Drawing
from crlbkit.study.statistics import Statistics


class Attachments:
    """What draws each of a report's figures, and its tables, by the names of their files."""

    def __init__(self) -> None:
        self.figures: dict[str, Drawing] = {}
        self.tables: dict[str, Table] = {}

    def figure(self, name: str, drawing: Drawing) -> str:
        """Keep what draws a figure, and return its name for a `Picture`."""
        self.figures[name] = drawing
        return name

    def table(self, name: str, introduction: str, table: Table) -> Iterator[Block]:
        """Keep a table, and yield it after its introduction."""
        self.tables[name] = table
        yield Paragraph(introduction)
        yield table


class ExtraSections:
    """Adds nothing to a report. A provider overrides what it needs."""

    def bound_label(self, results: Statistics) -> str | None:
        """Return another name for the Cramér–Rao bound in the legends."""
        return None

    def record_axis(self, results: Statistics) -> tuple[float, str]:
        """Return what to multiply the example record by, and the label of its axis."""
        return 1.0, results.stored.record["part"]

    def after_errors(self, results: Statistics, attachments: Attachments) -> Iterable[Block]:
        """Return sections that follow the figures of the MSE."""
        return ()

    def examples(self, results: Statistics, attachments: Attachments) -> Iterable[Block]:
        """Return pictures that follow the example record."""
        return ()
