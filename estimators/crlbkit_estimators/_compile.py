"""Compiling kernels with numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from crlbkit.core.numba_cache import enable_cache
from crlbkit.generated import density_scalar

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels call each other across files, so an edit to any of these makes every cached one stale.
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(density_scalar.__file__))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def kernel(*, exact: bool = False, inline: bool = False) -> Callable[[_Function], _Function]:
    """Return a decorator that compiles a function on first use.

    An ``exact`` kernel rounds each operation as NumPy does; in the others the compiler may reorder
    and fuse arithmetic. An ``inline`` kernel is compiled into its callers, and cached with them.
    """

    def decorate(function: _Function) -> _Function:
        compiled = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath=False if exact else {"arcp", "contract", "nsz", "reassoc"},
            forceinline=inline,
        )(function)
        if not inline:
            enable_cache(compiled, _DIGEST)
        return cast(_Function, compiled)

    return decorate
