"""``crlbkit fit``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from crlbkit.cli.common import Flag, Whole, assignments, print_json, print_warnings
from crlbkit.core.tables import plain_text


def fit(
    file: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *values: str,
    amplitude: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    estimator: str = "ml",
    column: str | None = None,
    index: str | None = None,
    rows: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    blank_lines: str | None = None,
    window: Whole = None,
    out: Path | None = None,
    track: Path | None = None,
    json: Flag = False,
) -> None:
    """Say whether a recording holds a sawtooth, and fit a steady one or track a drifting one.

    Parameters
    ----------
    file
        Text, CSV, TSV, .npy or .mat, perhaps gzipped; or - for standard input.
    values
        The link's known values: clock_period=10ns sample_period=100us reply_delay=5us, and
        wave_speed if it is not that of light.
    amplitude
        In place of a link, the sawtooth's height, negative if it falls. With neither, it is
        estimated too.
    estimator
        A name, or file.py:function, whose code is then run.
    column
        The data's column, by name or by number from 0.
    index
        The index or time column, or none to take the rows as evenly spaced.
    rows
        A stretch of data rows, from 0 with the end left out, as in 25:56.
    unit
        The data's unit, or a tick such as 15.65ps. By default that of the header, or else s.
    decimal
        point or comma, where the file leaves it open.
    blank_lines
        skip or missing, for a file without an index.
    window
        Also fit successive stretches of this many samples.
    out
        Write a page with figures to this .html file.
    track
        Write the baseline, the sawtooth and the frequency at each sample to this .csv file.
    json
        Print one JSON object.
    """
    import crlbkit
    from crlbkit.clocksync.fitting import record_fit
    from crlbkit.clocksync.fitting.track import without_series

    result = crlbkit.fit(
        file,
        assignments(values),
        amplitude=amplitude,
        estimator=estimator,
        column=column,
        index=index,
        rows=rows,
        unit=unit,
        decimal=decimal,
        blank_lines=blank_lines,
        window=window,
        out=out,
        track=track,
    )
    if json:
        public = {name: value for name, value in vars(result).items() if not name.startswith("_")}
        print_json(public | {"track": result.track and without_series(result.track)})
    else:
        print(plain_text([*record_fit.summary(result), *record_fit.window_blocks(result)]))
    print_warnings(result.warnings)
