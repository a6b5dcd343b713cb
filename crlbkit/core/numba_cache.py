"""A cache for numba's machine code whose every fault costs a compilation and nothing more.

numba's own cache raises if a file is damaged or cannot be written. It also notices an edit only
in the file of the function that it was asked for, and not in a callee's.
"""

import hashlib
import math
import pickle
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import filelock
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

# Several times what our slowest kernel takes to compile. A process that holds a lock for longer may
# have been suspended.
_WAIT_SECONDS = 30


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """One function's cache files. What cannot be read is taken as absent, and is written anew."""

    def _load_index(self) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        super().save(key, (key, self._source_stamp, hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        # Damaged machine code would crash Python. So would that of another key, which the index
        # can point to after two processes wrote it at once.
        *label, content = super().load(key)
        if label != [key, self._source_stamp, hashlib.sha256(content).digest()]:
            return None
        return pickle.loads(content)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any, version: str) -> None:
        super().__init__(function)
        # Under a name of our own, since a plain import of the function could not read these files.
        self._cache_file = _CheckedFiles(
            self.cache_path, f"{self._impl.filename_base}.crlbkit", version
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def enable_cache(dispatcher: Any, version: str) -> None:
    """Cache a jitted function if that can be done. ``version`` is a hash of all its source."""
    if isinstance(dispatcher, CPUDispatcher):  # which it is not under NUMBA_DISABLE_JIT
        try:
            dispatcher._cache = _Cache(dispatcher.py_func, version)
        except Exception:  # no folder for the cache can be written, or the source is no file
            dispatcher._cache = caching.NullCache()
        else:
            _compile_in_turns(dispatcher)


def _compile_in_turns(dispatcher: Any) -> None:
    """Have a process wait while another compiles the same function, and then load its work."""
    compile_or_load = partial(type(dispatcher).compile, dispatcher)
    lock = filelock.FileLock(f"{dispatcher._cache._cache_file._index_path}.lock")

    def compile_with_lock(signature: Any) -> Any:
        # numba's lock comes first, as it does when a caller's compilation asks for this one. Among
        # processes, a caller's lock comes before its callee's, so they cannot wait in a circle.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
                held.enter_context(lock.acquire(timeout=_WAIT_SECONDS))
            return compile_or_load(signature)

    dispatcher.compile = compile_with_lock


def has_cache(value: Any) -> bool:
    """Tell whether a value is a jitted function that keeps its machine code on disk."""
    return isinstance(value, CPUDispatcher) and not isinstance(value._cache, caching.NullCache)


def cached_at(dispatcher: Any) -> float:
    """Return when a function's cache was last written, in seconds; infinity if it has none."""
    with suppress(AttributeError, OSError):
        return Path(dispatcher._cache._cache_file._index_path).stat().st_mtime
    return math.inf
