"""NumPy and MATLAB files. Nothing is unpickled."""

import io
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import partial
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
        variables = {
            name: (math.prod(shape), file)
            for file in _named_variables(data)
            for name, shape, kind in scipy_io.whosmat(file)
            if kind.startswith(_NUMERIC)
        }
        too_large = sum(size for size, _ in variables.values()) > _MAX_NUMBERS
        loaded = {
            name: scipy_io.loadmat(file, variable_names=[name])[name]
            for name, (size, file) in variables.items()
            if size > 1 and not too_large
        }
    except Exception:  # version 7.3, or damaged in any of many ways
        raise InputError(
            f"Cannot read {source}: it is damaged, or of version 7.3. Save it with -v7."
        ) from None
    if too_large:
        raise InputError(f"{source} holds over {_MAX_NUMBERS:,} numbers. Save only the record.")
    return array_sheet(loaded, source)


def _named_variables(data: bytes) -> list[io.BytesIO]:
    """Return MAT-files that hold the variables, less those that SciPy finds no name for.

    These are objects, such as a string or a datetime, which SciPy cannot list, and the bytes that
    MATLAB stores for objects and function handles, which it lists as a numeric vector.
    """
    from scipy.io import matlab

    if matlab.matfile_version(io.BytesIO(data))[0] != 1:  # only versions 5 to 7 have either
        return [io.BytesIO(data)]
    variables = matlab.varmats_from_mat(io.BytesIO(data))
    return [file for name, file in variables if name not in ("", "None")]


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
    by_length: dict[int, list[Column]] = {}
    for name, column in columns.values():
        found = Column(name, "numbers", _reader(column), partial(_exact, column))
        by_length.setdefault(len(column), []).append(found)
    if max(by_length) > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} samples. Use a part of it.")
    longest, *others = (
        Sheet(source, by_length[length], np.zeros(length, dtype=np.int64))
        for length in sorted(by_length, reverse=True)
    )
    return replace(longest, others=others)


def _exact(column: Any, stretch: slice) -> list[Decimal]:
    """Be the `Column.exact` of a vector."""
    if column.dtype.kind == "f" and column.dtype.itemsize != 8:  # as many digits as its type holds
        return [Decimal(str(value)) for value in column[stretch]]
    return [Decimal(value) for value in column[stretch].tolist()]


def _reader(column: Any) -> Callable[[slice], FloatArray]:
    """Return the `Column.read` of a vector."""
    if column.dtype.kind in "iu" and len(column) and abs(float(column[0])) > _EXACT_IN_FLOAT:
        column = column - column.min()  # time stamps in nanoseconds, too fine for a float

    def read(stretch: slice) -> FloatArray:
        values = column[stretch]
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)

    return read
