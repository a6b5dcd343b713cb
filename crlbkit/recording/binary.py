"""NumPy and MATLAB files. Nothing is unpickled."""

import io
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.recording.sheet import MAX_COLUMNS, MAX_ROWS, Column, Sheet

_NUMERIC = ("double", "single", "int", "uint")
_MAX_NUMBERS = 4 * MAX_ROWS  # in all variables; compressed, a small file can hold far more
_EXACT_IN_FLOAT = 2**53  # float64 holds every whole number up to this


def read_npy(data: bytes, source: str) -> Sheet:
    """Read a vector, a matrix or a table with named fields."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        reason = (
            "it holds Python objects, which are never unpickled"
            if "pickle" in str(error)
            else "it is damaged"
        )
        raise InputError(
            f"Cannot read {source}: {reason}. Save a plain array of numbers."
        ) from None
    fields = array.dtype.names
    return array_sheet({name: array[name] for name in fields} if fields else {"": array}, source)


def read_mat(data: bytes, source: str) -> Sheet:
    """Read the numeric variables of a MATLAB file, each as a column or several."""
    from scipy import io as scipy_io

    try:
        listed = scipy_io.whosmat(io.BytesIO(data))
        sizes = {
            name: math.prod(shape) for name, shape, kind in listed if kind.startswith(_NUMERIC)
        }
        too_large = sum(sizes.values()) > _MAX_NUMBERS
        loaded = {}
        if sizes and not too_large:
            loaded = scipy_io.loadmat(io.BytesIO(data), variable_names=list(sizes))
    except Exception:  # version 7.3, or damaged in any of many ways
        raise InputError(
            f"Cannot read {source}: it is damaged, or of version 7.3. Save it with -v7."
        ) from None
    if too_large:
        raise InputError(f"{source} holds over {_MAX_NUMBERS:,} numbers. Save only the record.")
    return array_sheet({name: loaded[name] for name, size in sizes.items() if size > 1}, source)


def array_sheet(arrays: Mapping[str, Any], source: str) -> Sheet:
    """Make columns of arrays. The long side of a matrix runs along time."""
    columns = {}
    for name, given in arrays.items():
        array = np.squeeze(given)
        if (
            array.dtype.kind not in "iuf"
            or array.ndim not in (1, 2)
            or (min(array.shape) > MAX_COLUMNS and array.ndim == 2)
        ):
            continue
        if array.ndim == 1:
            columns[name, 0] = (name, array)
        else:
            for place, column in enumerate(array.T if array.shape[0] >= array.shape[1] else array):
                columns[name, place] = (f"{name}_{place}" if name else "", column)
    if not columns:
        raise InputError(
            f"{source} holds no vector of real numbers. Save one, outside any struct or cell."
        )
    length = max(len(column) for _, column in columns.values())
    if length > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} samples. Use a part of it.")
    found = [
        Column(name, "numbers", _reader(column))
        for name, column in columns.values()
        if len(column) == length
    ]
    return Sheet(source, found, np.zeros(length, dtype=np.int64))


def _reader(column: Any) -> Callable[[slice], FloatArray]:
    """Return the `Column.read` of a vector."""
    if column.dtype.kind in "iu" and len(column) and abs(float(column[0])) > _EXACT_IN_FLOAT:
        column = column - column.min()  # time stamps in nanoseconds, too fine for a float

    def read(stretch: slice) -> FloatArray:
        values = column[stretch]
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)

    return read
