"""From a path, standard input or an array to a sheet of columns."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.core.files import decode, read_bytes
from crlbkit.core.names import resolve
from crlbkit.recording import binary
from crlbkit.recording.sheet import MAX_BYTES, Sheet
from crlbkit.recording.text import read_text_sheet

_DECIMAL_MARKS = {"point": ".", "comma": ","}
_NPY_SIGNATURE = b"\x93NUMPY"
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip or xlsx, xls, gzip


def open_sheet(source: Any, decimal: str | None) -> Sheet:
    """Open a path, ``"-"`` for standard input, or an array. The content decides the format."""
    if not isinstance(source, str | Path):
        return _from_array(source)
    if source == "-":
        name, data = "standard input", sys.stdin.buffer.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"Standard input is over the limit of {MAX_BYTES:,} bytes. Send less.")
    else:
        name, data = str(source), read_bytes(Path(source), MAX_BYTES)
    if data.startswith(_NPY_SIGNATURE):
        return binary.read_npy(data, name)
    if _is_matlab(data, name):
        return binary.read_mat(data, name)
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(
            f"{name} is a workbook or an archive. Save the record as CSV, .npy or .mat."
        )
    mark = None
    if decimal is not None:
        mark = _DECIMAL_MARKS[resolve(decimal, _DECIMAL_MARKS, "--decimal cannot be")]
    return read_text_sheet(decode(data, name), name, mark)


def _from_array(array: Any) -> Sheet:
    try:
        floats = np.ma.asarray(array) * 1.0
        return binary.array_sheet({"": np.ma.filled(floats, np.nan)}, "the array")
    except (TypeError, ValueError):
        raise InputError(
            "A record is a path, or an array of real numbers with NaN for a gap."
        ) from None


def _is_matlab(data: bytes, name: str) -> bool:
    """Recognise a MAT-file. A zero byte tells it from text with a like start or name."""
    from_version_5 = data.startswith(b"MATLAB ") and b"\0" in data[:512]
    version_4 = name.lower().endswith(".mat") and b"\0" in data[:20]  # it has no signature
    return from_version_5 or version_4
