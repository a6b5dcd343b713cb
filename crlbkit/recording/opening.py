"""From a path, standard input or an array to a sheet of columns."""

import gzip
import io
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.core.files import decode, read_bytes
from crlbkit.core.names import resolve
from crlbkit.recording import binary
from crlbkit.recording.sheet import ARRAY, MAX_BYTES, Sheet
from crlbkit.recording.text import read_text_sheet

_DECIMAL_MARKS = {"point": ".", "comma": ","}
_NPY_SIGNATURE = b"\x93NUMPY"
_GZIP_SIGNATURE = b"\x1f\x8b"
# zip or xlsx, xls, xz, Zstandard, and gzip within gzip
_ARCHIVE_SIGNATURES = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\xfd7zXZ",
    b"(\xb5/\xfd",
    _GZIP_SIGNATURE,
)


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
    if data.startswith(_GZIP_SIGNATURE):
        data = _unpacked(data, name)
    if data.startswith(_NPY_SIGNATURE):
        return binary.read_npy(data, name)
    if _is_matlab(data, name):
        return binary.read_mat(data, name)
    if _is_archive(data):
        raise InputError(
            f"{name} is a workbook or an archive. Save the record as CSV, .npy or .mat."
        )
    mark = None
    if decimal is not None:
        mark = _DECIMAL_MARKS[resolve(decimal, _DECIMAL_MARKS, "--decimal cannot be")]
    return read_text_sheet(decode(data, name), name, mark)


def _unpacked(data: bytes, name: str) -> bytes:
    """Unpack gzip, but no further than the limit: a small file can hold gigabytes."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            unpacked = file.read(MAX_BYTES + 1)
    except EOFError:
        raise InputError(
            f"{name} is a gzip file that is cut off. Copy it again, or unpack what there is with "
            "zcat and remove the last line."
        ) from None
    except (OSError, zlib.error):
        raise InputError(f"{name} is a damaged gzip file. Copy or pack it again.") from None
    if len(unpacked) > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES:,} bytes once unpacked. Use a part of it."
        )
    return unpacked


def _is_archive(data: bytes) -> bool:
    is_tar = data[257:262] == b"ustar" and b"\0" in data[:257]
    is_bzip2 = data.startswith(b"BZh") and data[4:10] == b"1AY&SY"
    return data.startswith(_ARCHIVE_SIGNATURES) or is_tar or is_bzip2


def _from_array(array: Any) -> Sheet:
    try:
        if not np.ma.is_masked(array) and np.asarray(array).dtype.kind in "iu":
            return binary.array_sheet({"": np.asarray(array)}, ARRAY)  # a float would lose digits
        floats = np.ma.asarray(array) * 1.0
        return binary.array_sheet({"": np.ma.filled(floats, np.nan)}, ARRAY)
    except (TypeError, ValueError):
        raise InputError(
            "A record is a path, or an array of real numbers with NaN for a gap."
        ) from None


def _is_matlab(data: bytes, name: str) -> bool:
    """Recognise a MAT-file. A zero byte tells it from text with a like start or name."""
    from_version_5 = data.startswith(b"MATLAB ") and b"\0" in data[:512]
    version_4 = (
        name.lower().endswith((".mat", ".mat.gz")) and b"\0" in data[:20]
    )  # it has no signature
    return from_version_5 or version_4
