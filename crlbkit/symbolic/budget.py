"""A time limit for algebra, which works in any thread and on any platform."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

SECONDS = 4.0
"""What one step of algebra may take before a numeric route takes over."""

_T = TypeVar("_T")


class _OutOfTime(BaseException):
    """Not an Exception, which SymPy would catch and carry on."""


def attempt(work: Callable[[], _T], seconds: float | None = SECONDS) -> _T | None:
    """Return ``work()``, or None if it runs out of time or of stack. None sets no limit."""
    thread = ctypes.c_ulong(threading.get_ident())
    finished = threading.Event()
    deciding = threading.Lock()

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with deciding:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))
            wait = 0.5  # again, in case a bare ``except`` swallowed it

    try:
        threading.Thread(target=watch, daemon=True).start()
        try:
            return work()
        finally:
            with deciding:
                finished.set()
    except (_OutOfTime, RecursionError):
        return None
    finally:
        finished.set()
