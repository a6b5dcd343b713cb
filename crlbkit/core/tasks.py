"""Tasks that may run in this process or in others. A task is a function without arguments."""

import gc
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_TASKS_IN_FLIGHT = 8  # for each worker, so that none idles while an earlier task is awaited


@dataclass(frozen=True)
class Pool:
    """Where tasks run.

    Attributes
    ----------
    start
        Hands a task to a worker, and returns a function that waits for its result.
    size
        Returns the number of workers.
    """

    start: Callable[[Callable[[], Any]], Callable[[], Any]]
    size: Callable[[], int]

    def in_order(self, tasks: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """Yield each task's result. Few are in flight, so memory does not grow with their count."""
        waiting: deque[Callable[[], _Result]] = deque()
        for task in tasks:
            waiting.append(self.start(task))
            while len(waiting) > _TASKS_IN_FLIGHT * self.size():
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()


THIS_PROCESS = Pool(start=lambda task: task, size=lambda: 0)
"""Has no workers: a task runs when its result is asked for, and need not be picklable."""


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's garbage collector, for short work that makes many objects and keeps them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
