"""Compiling kernels with numba, around the gaps in its cache."""

import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from crlbkit.generated import density_scalar

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba notices an edit only in the file of the function it was asked for, not in a callee's.
# So each kernel is cached under a name that changes with every file that holds one.
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(density_scalar.__file__))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def kernel(*, exact: bool = False, inline: bool = False) -> Callable[[_Function], _Function]:
    """Compile on first use. Only an ``exact`` kernel rounds each operation as NumPy does."""

    def decorate(function: _Function) -> _Function:
        copy = types.FunctionType(function.__code__, function.__globals__, function.__name__)
        copy.__qualname__ = f"{function.__qualname__}_{_DIGEST}"
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": False if exact else {"arcp", "contract", "nsz", "reassoc"},
            "forceinline": inline,
        }
        try:
            return cast(_Function, numba.njit(cache=not inline, **options)(copy))
        except RuntimeError:  # no folder for the cache can be written
            return cast(_Function, numba.njit(**options)(copy))

    return decorate
