"""LaTeX as SVG. A long formula takes a tenth of a second, so each is kept in the user's cache."""

import re
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path

from crlbkit.core import user_cache
from crlbkit.core.files import digest

_FONT_SIZE = 17
_LIBRARIES = ("ziamath", "ziafont", "latex2mathml")
_THIS_FILE = digest([Path(__file__).read_bytes()])


def typeset(latex: str, inline: bool) -> tuple[str, float]:
    """Return a formula as SVG, and the height of its lower edge over the baseline, in pixels."""
    key = repr(("formula", _THIS_FILE, _versions(), latex, inline))
    if (kept := user_cache.recall(key)) is None:
        kept = _with_ziamath(latex, inline)
        user_cache.keep(key, kept)
    svg, offset = kept
    return svg, offset


@cache
def _versions() -> list[str]:
    return [version(name) for name in _LIBRARIES]


def _with_ziamath(latex: str, inline: bool) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of how it loads its font
        import ziamath

    shared_glyphs = ziamath.config.svg2
    ziamath.config.svg2 = False  # their ids would clash from one formula to the next
    try:
        formula = ziamath.Latex(latex, size=_FONT_SIZE, inline=inline)
        svg = formula.svg()
    finally:
        ziamath.config.svg2 = shared_glyphs
    svg = re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", svg)
    return svg, formula.getyofst()
