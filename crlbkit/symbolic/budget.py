"""A budget for algebra, counted in operations on terms, so that no result depends on a clock.

Each costly step calls `spend` before it starts, with a cost worked out from the sizes of its
operands. The cost is thus the same on any machine and whatever SymPy has in its cache.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from crlbkit.core.errors import InputError
from crlbkit.core.sympy_settings import sympy_defaults

OPERATIONS = 100_000_000
"""The budget of one stage of a derivation: a few seconds. The unit is one product of two terms
of polynomials in FLINT."""

SYMPY_NODE = 1000
"""What it costs SymPy to build one node of an expression, in the same unit."""

GUARD_SECONDS = 60.0
"""The processor time after which a stage counts as hung. It is some ten times what the whole
budget takes, so that a slow machine does not reach it."""

_POLL_SECONDS = 0.25

_T = TypeVar("_T")
_left: ContextVar[int | None] = ContextVar("operations left", default=None)


class NoClosedFormError(Exception):
    """The algebra gives up: the formula is too large, or not of a kind that it handles."""


class _Hung(BaseException):
    """Not an Exception, which SymPy would catch and carry on."""


def spend(operations: int) -> None:
    """Charge the innermost `attempt` for the next step. Outside any, there is no limit."""
    left = _left.get()
    if left is None:
        return
    if operations > left:
        raise NoClosedFormError
    _left.set(left - operations)


def attempt(work: Callable[[], _T], operations: int = OPERATIONS) -> _T | None:
    """Return ``work()``, or None if it has no closed form within a budget of its own.

    It runs with SymPy's default settings. Running out of time or of stack depends on more than
    the formulas, so that raises `InputError` and is never taken for "no closed form".
    """
    outer = _left.set(operations)
    try:
        with sympy_defaults(), _guard_against_a_hang():
            return work()
    except NoClosedFormError:
        return None
    except _Hung:
        raise InputError(
            f"The algebra was stopped after {GUARD_SECONDS:g} seconds of processor time, by the "
            "guard against a hang. Simplify the formulas, or give a part a name and a value."
        ) from None
    except RecursionError:
        raise InputError(
            "The formulas are nested too deeply for Python's recursion limit. Flatten them."
        ) from None
    finally:
        _left.reset(outer)


@contextmanager
def _guard_against_a_hang() -> Iterator[None]:
    """Raise `_Hung` in this thread once it has computed for `GUARD_SECONDS`."""
    thread = ctypes.c_ulong(threading.get_ident())
    clock = _processor_clock()
    deadline = clock() + GUARD_SECONDS
    finished = threading.Event()
    deciding = threading.Lock()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):  # and again, if a bare ``except`` swallowed it
            with deciding:
                if not finished.is_set() and clock() > deadline:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Hung))

    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    finally:
        with deciding:
            finished.set()


def _processor_clock() -> Callable[[], float]:
    """Return a clock of this thread's processor time, which another thread can read.

    It stands still while the process is paused or waits for a core. Windows and macOS give
    Python no such clock, so there it is that of the whole process.
    """
    if sys.platform == "linux":
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.process_time
