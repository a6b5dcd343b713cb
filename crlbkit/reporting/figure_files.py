"""From what draws a figure to the bytes of its files."""

import io
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from crlbkit.core.files import MARK
from crlbkit.reporting import style

FORMATS = ("png", "svg", "pdf")

Drawing = Callable[[], Figure]
"""Makes a figure. It may run in another process, so it is a `partial` of a module's function."""

_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": MARK},
    "svg": {"Creator": MARK, "Date": None},
    "pdf": {"Creator": MARK, "CreationDate": None},
}


def encode(figure: Figure, kind: str) -> bytes:
    """Return a figure's file. The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=250, metadata=_METADATA[kind])
    figure.set_layout_engine("none")  # laid out once for all formats
    return buffer.getvalue()


def figure_files(drawings: Mapping[str, Drawing]) -> dict[str, dict[str, bytes]]:
    """Draw each figure, and return its file in each of the `FORMATS`."""
    files = {}
    with style.house_style():
        for name, drawing in drawings.items():
            figure = drawing()
            files[name] = {kind: encode(figure, kind) for kind in FORMATS}
    return files
