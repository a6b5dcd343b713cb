"""Where batches of trials run: in this process, in local ones, or on a Dask cluster."""

import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import psutil

from crlbkit.core.errors import InputError
from crlbkit.study.running_trials import BatchResult, TrialRunner, run_batch

Batch = tuple[int, range]
"""The index of a point, and the numbers of some of its trials."""
RunBatches = Callable[[Iterable[Batch]], Iterator[BatchResult]]
"""Runs batches, and yields their results in the same order."""

_CONNECT_SECONDS = 5  # to reach a scheduler; a wrong address should fail soon
_WORKER_SECONDS = 30  # to wait for a cluster's first worker, which may be starting up
_RECOUNT_SECONDS = 2  # between two counts of a cluster's threads, since workers come and go
_BATCHES_IN_FLIGHT = 8  # for each worker, so that none idles while an earlier batch is awaited
_POLL_SECONDS = 0.5  # between two looks at whether the parent, or a cluster's workers, are there
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # for Apple's Accelerate, which threadpoolctl cannot limit
)
_LOG = logging.getLogger("crlbkit")
_CRASH = (
    "A worker died, as when an estimator crashes Python or memory runs out. Finished work is "
    "stored. Run with --jobs 1 to see the crash."
)


@contextmanager
def workers(runner: TrialRunner, jobs: int, scheduler: str | None) -> Iterator[RunBatches]:
    """Set up the workers, and take them down again however the run ends."""
    if scheduler is None and jobs > 1 and multiprocessing.current_process().daemon:
        _LOG.warning("Running one job: a daemonic process, as in a Pool, cannot start workers.")
        jobs = 1
    if scheduler is None and jobs == 1:
        yield lambda batches: (runner.run(*batch) for batch in batches)
        return
    for entry in runner.setup.estimators:
        if entry.plugin and not (entry.plugin.module or entry.plugin.pickled):
            raise InputError(f"{entry.label} cannot be pickled for a worker. Run with jobs=1.")
    pickled_setup = cloudpickle.dumps(runner.setup)
    pool = _local(pickled_setup, jobs) if scheduler is None else _cluster(pickled_setup, scheduler)
    with pool as run:
        yield run


def _in_order(
    submit: Callable[[Batch], Any],
    batches: Iterable[Batch],
    worker_count: Callable[[], int],
    result: Callable[[Any], BatchResult] = lambda future: future.result(),
) -> Iterator[BatchResult]:
    """Keep a bounded number of batches in flight, so that memory does not grow with the study."""
    waiting: deque[Any] = deque()
    for batch in batches:
        waiting.append(submit(batch))
        while len(waiting) > _BATCHES_IN_FLIGHT * worker_count():
            yield result(waiting.popleft())
    while waiting:
        yield result(waiting.popleft())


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


@contextmanager
def _local(pickled_setup: bytes, jobs: int) -> Iterator[RunBatches]:
    from joblib.externals import loky

    single = dict.fromkeys(_THREAD_LIMITS, "1")
    pool = loky.ProcessPoolExecutor(jobs, initializer=_follow, initargs=(os.getpid(),), env=single)
    try:
        # One trial, for nothing but to start up and compile while the parent verifies.
        pool.submit(run_batch, pickled_setup, 0, range(1))
        yield lambda batches: _in_order(
            lambda b: pool.submit(run_batch, pickled_setup, *b), batches, lambda: jobs
        )
    except loky.BrokenProcessPool:
        raise InputError(_CRASH) from None
    finally:
        # Not by loky's own kill_workers, which races with its queue and prints a traceback.
        for process in list(pool._processes.values()):
            process.terminate()
        pool.shutdown()


def _await_new_worker(client: Any, address: str) -> None:
    lost = f"The cluster at {address} has lost its last worker, and has no workers now."
    _LOG.warning("%s Waiting %g s for one.", lost, _WORKER_SECONDS)
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"{lost} Finished work is stored. Start `dask worker`, and run this again."
        ) from None


@contextmanager
def _cluster(pickled_setup: bytes, address: str) -> Iterator[RunBatches]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install crlbkit with its extra [cluster]."
        ) from None
    mend = "Start `dask scheduler` and `dask worker`, and check the address."
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}. {mend}") from None
    thread_count, next_count = 1, -math.inf

    def threads() -> int:
        nonlocal thread_count, next_count
        if time.monotonic() > next_count:
            next_count = time.monotonic() + _RECOUNT_SECONDS
            thread_count = max(1, sum(client.nthreads().values()))
        return thread_count

    def submit(batch: Batch) -> Any:
        return client.submit(run_batch, pickled_setup, *batch, pure=False)

    def result(future: Any) -> Any:
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
            if future.done():  # just now, or with a TimeoutError of its own
                return future.result()
            if not client.nthreads():
                _await_new_worker(client, address)

    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. {mend}") from None
        try:
            yield lambda batches: _in_order(submit, batches, threads, result)
        except distributed.KilledWorker:
            raise InputError(_CRASH) from None
        except (distributed.CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"The cluster at {address} failed: {error!r:.200}. Finished work is stored. "
                "Check that it runs and that its workers have crlbkit, and run this again."
            ) from None
