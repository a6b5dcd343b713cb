"""Compiling kernels with numba."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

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
        self, *, exact: bool = False, inline: bool = False, internal: bool = False
    ) -> Callable[[_Function], _Function]:
        """Return a decorator that compiles a function on first use.

        An ``exact`` kernel rounds each operation as NumPy does; in the others the compiler may
        reorder and fuse arithmetic. An ``internal`` kernel is compiled and cached only as part of
        the kernels that call it, which is quicker; called from Python, it runs as plain Python. An
        ``inline`` kernel is an internal one whose code replaces each call.
        """

        def decorate(function: _Function) -> _Function:
            options: dict[str, Any] = {
                "error_model": "numpy",
                "fastmath": False if exact else {"arcp", "contract", "nsz", "reassoc"},
                "no_cfunc_wrapper": True,  # an entry point for C, which would go unused
            }
            if inline or internal:
                return cast(_Function, register_jitable(forceinline=inline, **options)(function))
            compiled = numba.njit(nogil=True, **options)(function)
            enable_cache(compiled, self._version)
            return cast(_Function, compiled)

        return decorate
