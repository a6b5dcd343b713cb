"""A document as one HTML file that needs no network."""

import base64
from collections.abc import Iterable, Mapping
from functools import lru_cache

import jinja2
from markupsafe import Markup

from crlbkit.core.document import Block, Document, Equation
from crlbkit.core.files import MARK
from crlbkit.reporting.typesetting import typeset


@lru_cache(maxsize=256)  # the formulas of many pages
def _typeset(latex: str, *, inline: bool = False) -> Markup:
    """Return a formula as SVG paths, which look the same in every browser."""
    svg, offset = typeset(latex, inline)
    opening = Markup('<svg role="img" aria-label="{}" style="vertical-align:{:.1f}px"')
    return opening.format(latex, offset) + Markup(svg.removeprefix("<svg"))


def typeset_ahead(blocks: Iterable[Block]) -> None:
    """Typeset the equations among some blocks now, so that `html_page` finds them done."""
    for block in blocks:
        if isinstance(block, Equation):
            for line in block.lines:
                _typeset(line)


def html_page(document: Document, figures: Mapping[str, bytes]) -> str:
    """Return the page. ``figures`` holds SVG by name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("crlbkit.reporting"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("page.html.jinja").render(
        mark=MARK,
        document=document,
        kind=lambda item: type(item).__name__,
        typeset=_typeset,
        image=lambda name: base64.b64encode(figures[name]).decode(),
    )
