"""Compiling kernels with numba."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from crlbkit.core.numba_cache import enable_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of a function that runs only as part of its callers.

    numba optimises each function and makes machine code of it, and does both again in every
    caller, at every level. Here the callers get a copy of the code as it stands. The original is
    marked as one to drop if unused, which leaves nothing to optimise.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
        self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, "link-only")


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
                options |= {"forceinline": inline, "pipeline_class": _LinkOnlyCompiler}
                return cast(_Function, register_jitable(**options)(function))
            compiled = numba.njit(nogil=True, **options)(function)
            enable_cache(compiled, self._version)
            return cast(_Function, compiled)

        return decorate
