"""Compiling kernels with numba."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from crlbkit.core.numba_cache import enable_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


class KernelCompiler:
    """Makes decorators for kernels that call each other across the files in ``sources``.

    An edit to any of those files makes every cached kernel stale.
    """

    def __init__(self, sources: Iterable[Path]) -> None:
        content = b"".join(path.read_bytes() for path in (Path(__file__), *sorted(sources)))
        self._version = hashlib.sha256(content).hexdigest()[:12]

    def __call__(
        self, *, exact: bool = False, inline: bool = False
    ) -> Callable[[_Function], _Function]:
        """Return a decorator that compiles a function on first use.

        An ``exact`` kernel rounds each operation as NumPy does; in the others the compiler may
        reorder and fuse arithmetic. An ``inline`` kernel is compiled into its callers, and cached
        with them.
        """

        def decorate(function: _Function) -> _Function:
            compiled = numba.njit(
                nogil=True,
                error_model="numpy",
                fastmath=False if exact else {"arcp", "contract", "nsz", "reassoc"},
                forceinline=inline,
            )(function)
            if not inline:
                enable_cache(compiled, self._version)
            return cast(_Function, compiled)

        return decorate
