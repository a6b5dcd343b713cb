"""Where blocks of trials run: in this process, in local ones, or on a Dask cluster."""

import logging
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
from crlbkit.study.trials import Outcome, TrialRunner, run_block

Block = tuple[int, range]
Run = Callable[[Iterable[Block]], Iterator[Outcome]]
"""Runs blocks, and yields their outcomes in the same order."""

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30
_AHEAD = 8  # blocks in flight for each worker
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
def workers(runner: TrialRunner, jobs: int, scheduler: str | None) -> Iterator[Run]:
    """Set up the workers, and take them down again however the run ends."""
    if scheduler is None and jobs > 1 and multiprocessing.current_process().daemon:
        _LOG.warning("Running one job: a daemonic process, as in a Pool, cannot start workers.")
        jobs = 1
    if scheduler is None and jobs == 1:
        yield lambda blocks: (runner.run(*block) for block in blocks)
        return
    for entrant in runner.job.entrants:
        if entrant.plugin and not (entrant.plugin.module or entrant.plugin.pickled):
            raise InputError(f"{entrant.label} cannot be pickled for a worker. Run with jobs=1.")
    packed = cloudpickle.dumps(runner.job)
    with _local(packed, jobs) if scheduler is None else _cluster(packed, scheduler) as run:
        yield run


def _in_order(
    submit: Callable[[Block], Any],
    blocks: Iterable[Block],
    room: Callable[[], int],
    result: Callable[[Any], Outcome] = lambda future: future.result(),
) -> Iterator[Outcome]:
    """Keep a bounded number of blocks in flight, so that memory does not grow with the study."""
    waiting: deque[Any] = deque()
    for block in blocks:
        waiting.append(submit(block))
        while len(waiting) > _AHEAD * room():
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
def _local(packed: bytes, jobs: int) -> Iterator[Run]:
    from joblib.externals import loky

    single = dict.fromkeys(_THREAD_LIMITS, "1")
    pool = loky.ProcessPoolExecutor(jobs, initializer=_follow, initargs=(os.getpid(),), env=single)
    try:
        # One trial, for nothing but to start up and compile while the parent verifies.
        pool.submit(run_block, packed, 0, range(1))
        yield lambda blocks: _in_order(
            lambda b: pool.submit(run_block, packed, *b), blocks, lambda: jobs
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
def _cluster(packed: bytes, address: str) -> Iterator[Run]:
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
    counted = [-1e9, 1.0]

    def threads() -> int:
        if time.monotonic() > counted[0] + 2:  # workers come and go
            counted[:] = time.monotonic(), max(1, sum(client.nthreads().values()))
        return int(counted[1])

    def submit(block: Block) -> Any:
        return client.submit(run_block, packed, *block, pure=False)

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
            yield lambda blocks: _in_order(submit, blocks, threads, result)
        except distributed.KilledWorker:
            raise InputError(_CRASH) from None
        except (distributed.CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"The cluster at {address} failed: {error!r:.200}. Finished work is stored. "
                "Check that it runs and that its workers have crlbkit, and run this again."
            ) from None
