"""Worker processes on this machine, which run a study's trials and then draw its figures.

This module imports little, so that the workers can start before a study has been read.
"""

import gc
import importlib
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil

from crlbkit.core.errors import InputError
from crlbkit.core.tasks import THIS_PROCESS, Pool, collector_paused

CRASH = (
    "A worker died, as when an estimator crashes Python or memory runs out. Finished work is "
    "stored. Run with --jobs 1 to see the crash."
)

_POLL_SECONDS = 0.5  # between two looks at whether the parent is there
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # for Apple's Accelerate, which threadpoolctl cannot limit
)


@contextmanager
def local_pool(jobs: int, modules: Sequence[str] = ()) -> Iterator[Pool]:
    """Start workers, and end them however the run ends. One job is run by this process.

    Each worker imports ``modules`` at once, while this process prepares its tasks.
    """
    if jobs > 1 and multiprocessing.current_process().daemon:
        logging.getLogger("crlbkit").warning(
            "Running one job: a daemonic process, as in a Pool, cannot start workers."
        )
        jobs = 1
    if jobs == 1:
        yield THIS_PROCESS
        return
    import loky

    executor = loky.ProcessPoolExecutor(
        jobs,
        initializer=_set_up_worker,
        initargs=(os.getpid(), modules),
        env=dict.fromkeys(_THREAD_LIMITS, "1"),
    )
    try:
        executor.submit(os.getpid)  # any task, since loky starts its processes at the first
        yield Pool(lambda task: executor.submit(task).result, lambda: jobs)
    except loky.BrokenProcessPool:
        raise InputError(CRASH) from None
    finally:
        # Not by loky's own kill_workers, which races with its queue and prints a traceback.
        for process in list(executor._processes.values()):
            process.terminate()
        executor.shutdown()


def _set_up_worker(parent: int, modules: Sequence[str]) -> None:
    _follow(parent)
    with collector_paused():
        for module in modules:
            with suppress(Exception):  # the task that needs the module reports the fault
                importlib.import_module(module)
        gc.freeze()  # modules are never garbage, so later collections need not go through them


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not by os.getppid(), which on Windows keeps its value after the parent has gone.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
