"""A document as one HTML file that needs no network."""

import base64
import re
import warnings
from collections.abc import Mapping

import jinja2
from markupsafe import Markup

from crlbkit.core.document import Document
from crlbkit.core.files import MARK

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # of how it loads its font
    import ziamath

_FONT_SIZE = 17


def _typeset(latex: str, *, inline: bool = False) -> Markup:
    """Return a formula as SVG paths, which look the same in every browser."""
    shared_glyphs = ziamath.config.svg2
    ziamath.config.svg2 = False  # their ids would clash from one formula to the next
    try:
        formula = ziamath.Latex(latex, size=_FONT_SIZE, inline=inline)
        svg = formula.svg()
    finally:
        ziamath.config.svg2 = shared_glyphs
    svg = re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", svg)
    opening = Markup('<svg role="img" aria-label="{}" style="vertical-align:{:.1f}px"')
    return opening.format(latex, formula.getyofst()) + Markup(svg.removeprefix("<svg"))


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
