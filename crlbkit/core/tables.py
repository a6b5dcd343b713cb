"""One table of plain text cells, for the terminal, HTML, Markdown and LaTeX."""

import html
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from crlbkit.core import escapes

_LONG_CELL = 24  # characters; a browser would squeeze a longer cell to a word a line
_ASSIGNMENT = re.compile(r" = [^, ]+( [^, ]+(?=,|$))?")  # a value stays with its name and unit


@dataclass(frozen=True)
class Table:
    """Cells are plain text, and each format escapes them.

    ``align`` has an ``l`` or ``r`` for each column; columns past its end are ``l``.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str = ""

    @property
    def _sides(self) -> str:
        return self.align.ljust(len(self.header), "l")

    def text(self) -> str:
        """Return aligned columns for a terminal."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        return "\n".join(
            "  ".join(
                cell.rjust(width) if side == "r" else cell.ljust(width)
                for cell, width, side in zip(row, widths, self._sides, strict=True)
            ).rstrip()
            for row in (self.header, ["-" * width for width in widths], *self.rows)
        )

    def html(self) -> str:
        """Return a ``<table>`` element."""

        def line(row: Sequence[str], tag: str) -> str:
            cells = ""
            for cell, side in zip(row, self._sides, strict=True):
                css = "text-align:right" if side == "r" else "text-align:left"
                if len(cell) > _LONG_CELL:
                    css += ";min-width:12em"
                cells += f'<{tag} style="{css}">{html.escape(cell)}</{tag}>'
            return f"<tr>{cells}</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.header, 'th')}</thead>\n<tbody>{body}</tbody></table>"

    def markdown(self) -> str:
        """Return a table as GitHub renders it."""
        header, *rows = ([escapes.markdown(c) for c in row] for row in (self.header, *self.rows))
        rule = ["--:" if side == "r" else "---" for side in self._sides]
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))

    def latex(self) -> str:
        """Return a ``tabular`` that needs the booktabs package."""
        header, *rows = (
            " & ".join(map(escapes.latex, row)) + r" \\" for row in (self.header, *self.rows)
        )
        opening = rf"\begin{{tabular}}{{{self._sides}}}"
        return "\n".join(
            (opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}")
        )


def distinct(names: Iterable[str], taken: Iterable[str], prefix: str) -> list[str]:
    """Return column names, with ``prefix`` before each that another column has ``taken``."""
    result, others = list(names), set(taken)
    for index, name in enumerate(result):
        if name in others:
            while name in others or name in result:
                name = prefix + name
            result[index] = name
    return result


def plain_text(blocks: Sequence[str | Table]) -> str:
    """Return paragraphs and tables for a terminal. A paragraph of one line is wrapped."""
    return "\n\n".join(
        block.text() if isinstance(block, Table) else _wrapped(block) for block in blocks
    )


def _wrapped(paragraph: str) -> str:
    if "\n" in paragraph:
        return paragraph
    unbroken = _ASSIGNMENT.sub(lambda found: found[0].replace(" ", "\0"), paragraph)
    lines = textwrap.wrap(unbroken, 100, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


class Printable(ABC):
    """A result that shows itself in a terminal and a notebook as paragraphs and tables.

    A dataclass that derives from it passes ``repr=False``.
    """

    @abstractmethod
    def _blocks(self) -> Sequence[str | Table]: ...

    def __repr__(self) -> str:
        return plain_text(self._blocks())

    def _repr_html_(self) -> str:
        return "\n".join(
            block.html()
            if isinstance(block, Table)
            else f'<p style="white-space:pre-wrap">{html.escape(block)}</p>'
            for block in self._blocks()
        )
