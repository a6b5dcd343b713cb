"""Where batches of trials run: in this process, in local ones, or on a Dask cluster."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import cloudpickle

from crlbkit.core.errors import InputError
from crlbkit.core.tasks import THIS_PROCESS, Pool
from crlbkit.study.processes import CRASH
from crlbkit.study.running_trials import BatchResult, TrialRunner, with_runner

Batch = tuple[int, range]
"""The index of a point, and the numbers of some of its trials."""
RunBatches = Callable[[Iterable[Batch]], Iterator[BatchResult]]
"""Runs batches, and yields their results in the same order."""
Work = Callable[[TrialRunner], Any]
"""What a worker is to do with its own runner of the study."""

_CONNECT_SECONDS = 5  # to reach a scheduler; a wrong address should fail soon
_WORKER_SECONDS = 30  # to wait for a cluster's first worker, which may be starting up
_RECOUNT_SECONDS = 2  # between two counts of a cluster's threads, since workers come and go
_POLL_SECONDS = 0.5  # between two looks at whether a cluster's workers are there
_LOG = logging.getLogger("crlbkit")


@dataclass(frozen=True)
class Workers:
    """A pool whose workers each have a `TrialRunner`. ``do`` calls some `Work` with it."""

    pool: Pool
    do: Callable[[Work], Any]

    def start(self, work: Work) -> Callable[[], Any]:
        """Start some work, and return a function that waits for its result."""
        return self.pool.start(partial(self.do, work))

    def run(self, batches: Iterable[Batch]) -> Iterator[BatchResult]:
        """Run batches, and yield their results in the same order."""
        return self.pool.in_order(partial(self.do, methodcaller("run", *b)) for b in batches)


@contextmanager
def study_workers(runner: TrialRunner, local: Pool, scheduler: str | None) -> Iterator[Workers]:
    """Give a study to the cluster of a scheduler, or without one to the local pool."""
    if scheduler is None and local is THIS_PROCESS:
        yield Workers(local, lambda work: work(runner))
        return
    for entry in runner.setup.estimators:
        if entry.plugin and not (entry.plugin.module or entry.plugin.pickled):
            raise InputError(f"{entry.label} cannot be pickled for a worker. Run with jobs=1.")
    do = partial(with_runner, cloudpickle.dumps(runner.setup))
    if scheduler is None:
        yield Workers(local, do)
    else:
        with _cluster(scheduler) as cluster:
            yield Workers(cluster, do)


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
def _cluster(address: str) -> Iterator[Pool]:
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

    def start(task: Callable[[], Any]) -> Callable[[], Any]:
        return partial(result, client.submit(task, pure=False))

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
            yield Pool(start, threads)
        except distributed.KilledWorker:
            raise InputError(CRASH) from None
        except (distributed.CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"The cluster at {address} failed: {error!r:.200}. Finished work is stored. "
                "Check that it runs and that its workers have crlbkit, and run this again."
            ) from None
