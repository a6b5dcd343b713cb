"""The look of every figure."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from crlbkit.core.arrays import FloatArray

COLUMN = (3.4, 2.8)
"""A figure's size in inches: one column of a two-column journal page."""
TWO_COLUMNS = (7.1, 2.6)

LOG_AXIS_RATIO = 8
"""Values that span less than this factor, about a decade, gain nothing from a log axis."""
# The median of evenly spaced values is over half the largest. Well under that, they crowd the left.
_CROWDED_MEDIAN = 0.35
_DECADES_ONLY_RATIO = 150  # over a wider span, ticks at 2 and 5 would run into each other
_TICKS_AT_3_RATIO = 25  # and so would long numbers over this span, in a panel of three
_LEGEND_HANDLE_WIDTH = 6  # a legend's sample line and its spacing, in characters

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do so in grey.
_COLOURS = ("#E69F00", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
_MARKERS = "^sDovPX<>*hp"
_DASHES = ("-", "-", "-", "-", "--", ":")
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # or each drawing would measure the ticks again to place the title
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 1.8,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "text.parse_math": False,  # a label with $ in it is text
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "crlbkit",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this, which leaves the user's own settings as they were."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_axes(size: tuple[float, float] = COLUMN) -> Axes:
    """Return the axes of a new figure."""
    return Figure(size, layout="constrained").add_subplot()


def figure_of(ax: Axes) -> Figure:
    """Return the figure that `new_axes` made."""
    assert isinstance(ax.figure, Figure)
    return ax.figure


def look(index: int, points: int) -> dict[str, Any]:
    """Return the line style with this index, with about eight markers a line."""
    stride = max(1, points // 8)
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        # Staggered, so that curves which coincide do not hide each other's markers.
        "markevery": (index * stride // 4 % stride, stride),
        "markeredgecolor": "white",
        "markeredgewidth": 0.3,
        "markersize": 4.2,
    }


def sign_marker(sign: str) -> Path:
    """Return a character as a marker."""
    outline = TextPath((0, 0), sign)
    centre = outline.get_extents().get_points().mean(axis=0)
    return outline.transformed(Affine2D().translate(*-centre))


def around(x: float) -> tuple[float, float]:
    """Return the ends of an axis that has one value only."""
    half_width = (abs(x) or 1) / 2
    return x - half_width, x + half_width


def labelled(name: str, unit: str) -> str:
    """Return an axis label."""
    return f"{name} ({unit})" if unit else name


def wants_log(x: FloatArray) -> bool:
    """Tell whether values lie more evenly on a log axis than on a linear one."""
    if not x.max() > LOG_AXIS_RATIO * x.min() > 0:
        return False
    return bool(len(x) < 3 or np.median(x) < _CROWDED_MEDIAN * x.max())


def use_log(ax: Axes, which: str = "x") -> None:
    """Make an axis logarithmic, with plain numbers on it."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_data_interval()
    ticks: tuple[int, ...] = (1, 2, 5)
    if high > _DECADES_ONLY_RATIO * low:
        ticks = (1,)
    elif high > _TICKS_AT_3_RATIO * low:
        ticks = (1, 3)
    axis.set_major_locator(ticker.LogLocator(subs=ticks))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())  # they would take a quarter of a figure's time


def legend_above(ax: Axes, width: int = 60) -> None:
    """Put the legend of all a figure's panels over it. ``width`` is in characters."""
    if handles := legend_handles(figure_of(ax).axes):
        columns = _legend_columns([str(handle.get_label()) for handle in handles], width)
        add_legend(figure_of(ax), handles, loc="outside upper center", ncols=columns)


def legend_handles(panels: Sequence[Axes]) -> list[Artist]:
    """Return what has a label in these panels, each once."""
    lines = [line for panel in panels for line in panel.lines]
    # Curves go before the marks that have no line.
    lines.sort(key=lambda line: line.get_linestyle() == "None")
    entries = {(line.get_label(), str(line.get_color())): line for line in lines} | {
        (patch.get_label(), ""): patch for panel in panels for patch in panel.patches
    }
    return [
        artist
        for (label, _), artist in entries.items()
        if label and not str(label).startswith(("_child", "_nolegend"))
    ]


def add_legend(owner: Axes | Figure, handles: Sequence[Artist], **options: Any) -> None:
    """Add a legend whose labels are shown as they were written."""
    legend = owner.legend(handles, ["-"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        # Afterwards, since a label that starts with _ would be left out.
        text.set(text=handle.get_label(), parse_math=False)


def _legend_columns(labels: list[str], width: int) -> int:
    """Return the number of columns that fits ``width`` characters in the fewest rows."""
    for rows in range(1, len(labels)):
        columns = [labels[first : first + rows] for first in range(0, len(labels), rows)]
        evenly_filled = math.ceil(len(labels) / len(columns)) == rows  # as Matplotlib fills them
        needed = sum(max(map(len, column)) + _LEGEND_HANDLE_WIDTH for column in columns)
        if evenly_filled and needed <= width:
            return len(columns)
    return 1
