"""The CSV file of ``fit --track``.

It has no comment with our mark, since few readers of CSV would skip one. Its header marks it.
"""

from contextlib import suppress
from pathlib import Path

from crlbkit.clocksync.fitting.track import SERIES, Track, series_of
from crlbkit.core.errors import InputError
from crlbkit.core.files import require_ours, write_atomic

_HEADER = ",".join(SERIES).encode()
_ROWS_AT_ONCE = 2**16  # as Python floats, which take four times the memory of an array


def check_track_path(path: Path, record: object) -> None:
    """Refuse a path that is no .csv file, is the record itself, or holds someone else's file."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"--track writes a .csv file, not {path.name}. Rename it.")
    with suppress(OSError):
        if isinstance(record, str | Path) and path.samefile(record):
            raise InputError(f"{path} is the record itself. Give --track another name.")
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(_HEADER)) == _HEADER:
            return
    require_ours(path)


def write_track(path: Path, track: Track) -> None:
    """Write a row for each sample, with every digit."""
    series = series_of(track)
    parts = [",".join(series).encode()]
    for first in range(0, len(track.index), _ROWS_AT_ONCE):
        cells = (map(repr, one[first : first + _ROWS_AT_ONCE].tolist()) for one in series.values())
        parts.append("\n".join(map(",".join, zip(*cells, strict=True))).encode())
    write_atomic(path, b"\n".join([*parts, b""]))
