"""`fit`: read a recording, fit it, judge the fit, and perhaps write a page."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from crlbkit.clocksync.fitting.fitter import Fitter
from crlbkit.clocksync.fitting.known_values import KnownValues
from crlbkit.clocksync.fitting.record_fit import RecordFit
from crlbkit.clocksync.fitting.track import steady_track
from crlbkit.clocksync.fitting.track_file import check_track_path, write_track
from crlbkit.core.files import require_ours, write_output
from crlbkit.recording.opening import open_sheet
from crlbkit.recording.reading import read_recording


def fit(
    record: str | Path | ArrayLike,
    values: Mapping[str, float | str] | None = None,
    /,
    *,
    amplitude: float | str | None = None,
    estimator: str | Callable[..., Any] = "ml",
    column: str | int | None = None,
    index: str | int | None = None,
    rows: str | slice | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    blank_lines: str | None = None,
    window: int | None = None,
    out: str | Path | None = None,
    track: str | Path | None = None,
    **more_values: float | str,
) -> RecordFit:
    """Say whether a recording holds a sawtooth, and fit a steady one or track a drifting one.

    Parameters
    ----------
    record
        A text, .npy or .mat file, perhaps gzipped, ``"-"`` for standard input, or an array with
        NaN for a gap.
    values, **more_values
        For a link: ``clock_period``, ``sample_period``, ``reply_delay``, and ``wave_speed`` if it
        is not that of light.
    amplitude
        In place of a link, the sawtooth's height. With neither, it is estimated too.
    estimator
        A name, ``file.py:function`` or a callable.
    column, index
        The data's column and that of the index or time, by name or by number from 0. They are
        found unaided where that is clear; ``index="none"`` takes the rows as evenly spaced.
    rows
        A stretch of data rows, as in ``"25:56"``.
    unit
        The data's unit of time, or a tick such as ``"15.65ps"``. By default that of the header, or
        else seconds.
    decimal
        ``"point"`` or ``"comma"``, where the file leaves it open.
    blank_lines
        ``"skip"`` or ``"missing"``, for a file without an index.
    window
        Also fit successive stretches of this many steps.
    out
        An .html file for a page on the fit, or a folder for its ``index.html``.
    track
        A .csv file for the baseline, the sawtooth and the frequency at each sample.
    """
    page = None if out is None else Path(out)
    if page is not None:
        page = page if page.suffix.lower() in (".html", ".htm") else page / "index.html"
        require_ours(page)
    if track is not None:
        check_track_path(Path(track), record)
    known = KnownValues.of({**(values or {}), **more_values}, amplitude)
    recording = read_recording(
        open_sheet(record, decimal),
        column=column,
        index=index,
        rows=rows,
        unit=unit,
        blank_lines=blank_lines,
    )
    result = Fitter(known, estimator).fit(recording, window)
    if track is not None and result.verdict == "none":
        unwritten = f"{track} was not written, since there is no sawtooth to track."
        result = replace(result, warnings=(*result.warnings, unwritten))
    elif track is not None:
        y, steps = result._recording.y, result._recording.steps
        write_track(Path(track), result.track or steady_track(y, steps, result._fit, known))
    if page is not None:
        from crlbkit.clocksync.fitting.page import fit_page

        write_output(page, fit_page(result))
    return result
