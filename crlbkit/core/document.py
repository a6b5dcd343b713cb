"""A document as a list of blocks, and its Markdown and LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from crlbkit.core import escapes
from crlbkit.core.files import MARK
from crlbkit.core.tables import Table


class Math(str):
    """LaTeX to be set as a formula within a line."""


class Code(str):
    """Text to be set in a typewriter face."""


@dataclass(frozen=True)
class Heading:
    """A section's title."""

    text: str


class Paragraph(tuple[str, ...]):
    """Pieces of running text: plain, `Math` or `Code`."""

    def __new__(cls, *pieces: str) -> "Paragraph":
        return super().__new__(cls, pieces)


@dataclass(frozen=True)
class Bullets:
    """A list of plain sentences, of which the first ``warnings`` stand out."""

    items: Sequence[str]
    warnings: int = 0


@dataclass(frozen=True)
class Equation:
    """A displayed formula. Lines after the first continue it."""

    lines: Sequence[str]

    @property
    def latex(self) -> str:
        """The whole formula."""
        if len(self.lines) == 1:
            return self.lines[0]
        return "\\begin{aligned}\n& " + " \\\\\n& \\quad ".join(self.lines) + "\n\\end{aligned}"


@dataclass(frozen=True)
class Picture:
    """Figures side by side, each by the stem of its files under ``figures/``.

    ``whole`` is one wide figure of the same panels, which takes their place where it fits.
    """

    names: Sequence[str]
    caption: str
    whole: str | None = None


@dataclass(frozen=True)
class Details:
    """Blocks that stay folded until the reader opens them."""

    summary: str
    blocks: Sequence["Block"]


Block: TypeAlias = Heading | Paragraph | Bullets | Equation | Table | Picture | Details


@dataclass(frozen=True)
class Document:
    """A title and what follows it. A page puts the ``opening`` before its list of sections."""

    title: str
    blocks: Sequence[Block]
    opening: Sequence[Block] = ()


def prose(text: str) -> Paragraph:
    """Make a paragraph of our own words, with ``$math$`` and backticks. Not for users' text."""
    pieces = re.split(r"(\$[^$]+\$|`[^`]+`)", " ".join(text.split()))
    kinds = {"$": Math, "`": Code}
    return Paragraph(*(kinds[p[0]](p[1:-1]) if p[0] in kinds else p for p in pieces if p))


def markdown(document: Document, command: str) -> str:
    """Render as GitHub reads it. ``command`` is what writes the file again."""
    title = [f"<!-- {MARK} {command}. Do not edit. -->", f"# {escapes.markdown(document.title)}"]
    return "\n\n".join([*title, *map(_markdown, (*document.opening, *document.blocks))]) + "\n"


def _markdown(block: Block) -> str:
    match block:
        case Heading(text):
            return f"## {escapes.markdown(text)}"
        case Paragraph():
            return "".join(map(_markdown_piece, block))
        case Bullets(items):
            return "\n".join(f"- {escapes.markdown(item)}" for item in items)
        case Equation():
            return f"```math\n{block.latex}\n```"
        case Table():
            return block.markdown()
        case Picture(_, caption, str(whole)):
            return f"![{whole}](figures/{whole}.png)\n\n{escapes.markdown(caption)}"
        case Picture(names, caption):
            images = (f'<img src="figures/{name}.png" alt="{name}" width="270">' for name in names)
            return f"<p>{' '.join(images)}</p>\n\n{escapes.markdown(caption)}"
        case Details(summary, blocks):
            inside = "\n\n".join(map(_markdown, blocks))
            return f"<details><summary>{summary}</summary>\n\n{inside}\n\n</details>"


def _markdown_piece(piece: str) -> str:
    if isinstance(piece, Math):
        return f"$`{piece}`$"
    if isinstance(piece, Code):
        return f"`{piece}`"
    return escapes.markdown(piece)


_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=25mm]{geometry}
\usepackage{amsmath,amssymb,booktabs,graphicx,parskip}
% A formula wider than the page is scaled to fit.
\newsavebox{\formulabox}
\newcommand{\formula}[1]{\sbox{\formulabox}{$\displaystyle #1$}%
  \[\ifdim\wd\formulabox>\linewidth\resizebox{\linewidth}{!}{\usebox{\formulabox}}%
    \else\usebox{\formulabox}\fi\]}"""


def latex(document: Document, command: str) -> str:
    """Render text, formulas and tables as a file for pdfLaTeX."""
    title = escapes.latex(document.title)
    return "\n\n".join(
        [
            f"% {MARK} {command}. Do not edit.\n{_PREAMBLE}",
            f"\\title{{{title}}}\n\\author{{}}\n\\date{{}}\n\\begin{{document}}\n\\maketitle",
            *map(_latex, (*document.opening, *document.blocks)),
            "\\end{document}\n",
        ]
    )


def _latex(block: Block) -> str:
    match block:
        case Heading(text):
            return f"\\section{{{escapes.latex(text)}}}"
        case Paragraph():
            return "".join(map(_latex_piece, block))
        case Equation():
            return f"\\formula{{{block.latex}}}"
        case Table():
            return f"\\begin{{center}}\n{block.latex()}\n\\end{{center}}"
    raise TypeError(f"{type(block).__name__} has no LaTeX form")


def _latex_piece(piece: str) -> str:
    if isinstance(piece, Math):
        return f"${piece}$"
    if isinstance(piece, Code):
        return f"\\texttt{{{escapes.latex(piece)}}}"
    return escapes.latex(piece)
