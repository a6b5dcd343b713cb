"""Timing estimators, so that compilation and other work of a first call do not count."""

import sys
import time
from collections.abc import Callable, Hashable
from functools import cache
from typing import NamedTuple, TypeVar

_Result = TypeVar("_Result")

# The weight of a call that did such work. It moves no mean that has another call in it, and still
# gives a time to a point that has none.
_COLD_WEIGHT = 1e-12


class Timing(NamedTuple):
    """The seconds that a call took, and its weight in the mean time."""

    seconds: float
    weight: float


class Stopwatch:
    """Times calls. It makes none of its own, since an estimator may be slow or count its calls."""

    def __init__(self) -> None:
        self._seen: set[Hashable] = set()

    def time(self, call: Callable[[], _Result], kind: Hashable) -> tuple[_Result, Timing]:
        """Return a call's result and its timing.

        The first call of a ``kind``, such as an estimator at a point, may plan an FFT or fill a
        cache, and so hardly counts. One that imports or compiles counts less still.
        """
        loads = _loads()
        started = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - started
        weight = 1.0 if kind in self._seen else _COLD_WEIGHT
        self._seen.add(kind)
        return result, Timing(seconds, weight if _loads() == loads else weight * _COLD_WEIGHT**2)


def _loads() -> tuple[int, int]:
    """Return what changes when Python imports a module, or numba compiles or loads a function."""
    compilations = len(_numba_compilations()) if "numba" in sys.modules else 0
    return len(sys.modules), compilations


@cache
def _numba_compilations() -> list[None]:
    """Return a list that from now on grows each time that numba takes its compiler's lock."""
    from numba.core import event

    events: list[None] = []

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            events.append(None)

        def on_end(self, _: object) -> None:
            """Count nothing more."""

    event.register("numba:compiler_lock", Listener())
    return events
