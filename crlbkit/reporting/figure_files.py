"""From what draws a figure to the bytes of its files."""

import io
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from crlbkit.core.files import MARK
from crlbkit.core.tasks import THIS_PROCESS, Pool, collector_paused
from crlbkit.reporting import style

FORMATS = ("png", "svg", "pdf")

Drawing = Callable[[], Figure]
"""Makes a figure. It may run in another process, so it is a `partial` of a module's function."""

_DPI = 250
_OPTIONS: dict[str, dict[str, Any]] = {
    # Against Pillow's level of 6, the file is 2% larger and takes a fifth less time.
    "png": {"metadata": {"Software": MARK}, "pil_kwargs": {"compress_level": 4}},
    "svg": {"metadata": {"Creator": MARK, "Date": None}},
    "pdf": {"metadata": {"Creator": MARK, "CreationDate": None}},
}
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_DRAWING = threading.RLock()  # Matplotlib has one set of style settings for all threads


def encode(figure: Figure, kind: str) -> bytes:
    """Return a figure's file. The same figure always gives the same bytes."""
    _lay_out(figure)
    buffer = io.BytesIO()
    with _without_layout_tables() if kind == "pdf" else nullcontext():
        figure.savefig(buffer, format=kind, dpi=_DPI, **_OPTIONS[kind])
    return buffer.getvalue()


def figure_files(
    drawings: Mapping[str, Drawing], pool: Pool = THIS_PROCESS
) -> dict[str, dict[str, bytes]]:
    """Draw each figure, and return its file in each of the `FORMATS`."""
    files = pool.in_order(partial(_files, drawing) for drawing in drawings.values())
    return dict(zip(drawings, files, strict=True))


def _files(drawing: Drawing) -> dict[str, bytes]:
    with _DRAWING, style.house_style(), collector_paused():
        figure = drawing()
        return {kind: encode(figure, kind) for kind in FORMATS}


def _lay_out(figure: Figure) -> None:
    """Fix the layout for all formats. With a layout engine, each file would be drawn twice."""
    if (engine := figure.get_layout_engine()) is not None:
        figure.set_dpi(_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)  # "none" would leave a placeholder, which counts as one


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Leave a font's tables of kerning and ligatures out of a PDF, which places each glyph itself.

    Reading them takes half of a PDF's time. Matplotlib has no setting for this, so the function
    that it loads a font with is replaced. Should it come to use another, only time is lost.
    """
    from fontTools import subset

    def load_without_them(*arguments: Any, **options: Any) -> Any:
        font = load_font(*arguments, **options)
        for table in _LAYOUT_TABLES:
            if table in font:
                del font[table]
        return font

    with _DRAWING:
        load_font, subset.load_font = subset.load_font, load_without_them
        try:
            yield
        finally:
            subset.load_font = load_font
