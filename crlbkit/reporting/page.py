"""A document as one HTML file that needs no network."""

import base64
from collections.abc import Mapping

import jinja2
from markupsafe import Markup

from crlbkit.core.document import Document
from crlbkit.core.files import MARK
from crlbkit.reporting.typesetting import typeset


def _typeset(latex: str, *, inline: bool = False) -> Markup:
    """Return a formula as SVG paths, which look the same in every browser."""
    svg, offset = typeset(latex, inline)
    opening = Markup('<svg role="img" aria-label="{}" style="vertical-align:{:.1f}px"')
    return opening.format(latex, offset) + Markup(svg.removeprefix("<svg"))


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
