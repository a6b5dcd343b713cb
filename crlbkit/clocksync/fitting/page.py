"""The page on a recording's fit."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from crlbkit.clocksync.fitting.record_fit import RecordFit, holds, summary, window_blocks
from crlbkit.clocksync.fitting.recording_figures import RecordingFigures
from crlbkit.clocksync.fitting.steady_figures import SteadyFigures
from crlbkit.clocksync.fitting.track_figures import TrackFigures
from crlbkit.core.document import Block, Bullets, Document, Heading, Paragraph, Picture
from crlbkit.core.tables import Table
from crlbkit.reporting import style
from crlbkit.reporting.figure_files import encode
from crlbkit.reporting.page import html_page

_Panels = dict[str, Callable[[Axes], None]]

_CAPTIONS = {
    "steady": (
        "In a good fit the folded data form one ramp, and the residuals show no pattern. The fit "
        "drawn is that of ml, and outliers are left out."
    ),
    "drifting": (
        "The data should fill a strip of one height around the baseline. Taking the sawtooth out "
        "lowers the time deviation at short averaging lengths. Outliers are left out."
    ),
    "none": "A sawtooth would show as ramps that end in jumps, and as a peak with its harmonics.",
}


def fit_page(result: RecordFit) -> str:
    """Return the page's HTML."""
    drawn = {}
    with style.house_style():
        for name, draw in _panels(result).items():
            ax = style.new_axes()
            draw(ax)
            style.legend_above(ax)
            drawn[name] = encode(style.figure_of(ax), "svg")
    verdict, *details = _laid_out(summary(result))
    doubts: Block = Paragraph("No check found a reason to doubt this fit.")
    if result.warnings:
        doubts = Bullets(result.warnings)
    blocks = [
        Heading("The record" if result.verdict == "none" else "Estimates"),
        *details,
        Picture(list(drawn), _CAPTIONS[result.verdict]),
        Heading("Can it be trusted?"),
        doubts,
    ]
    if windows := window_blocks(result):
        blocks += [Heading("Windows"), *_laid_out(windows)]
    return html_page(Document(f"Fit of {result._recording.name}", blocks, [verdict]), drawn)


def _laid_out(parts: list[str | Table]) -> list[Block]:
    return [part if isinstance(part, Table) else Paragraph(part) for part in parts]


def _panels(result: RecordFit) -> _Panels:
    """Return what draws each figure that the verdict calls for."""
    if result.verdict == "none":
        plain = RecordingFigures(result._recording, np.zeros(result.samples, dtype=bool))
        return {"data": plain.all_data, "periodogram": plain.periodogram}
    steady, panels = SteadyFigures(result), _Panels()
    if result.track is None:
        panels["data"], panels["folded"] = steady.data, steady.folded
        panels["residuals"], panels["periodogram"] = steady.residuals, steady.periodogram
    else:
        drifting = TrackFigures(result._recording, result.track)
        if result.track.distance is not None:
            panels["distance"] = drifting.distance
        panels["baseline"], panels["close-up"] = drifting.baseline, drifting.close_up
        panels["frequency"], panels["time-deviation"] = drifting.frequency, drifting.time_deviation
    if any(map(holds, result.windows)):
        panels["windows"] = steady.windows
    return panels
