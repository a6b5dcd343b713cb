"""What the benchmarks share. Each compares things measured within one run."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence

import psutil

from crlbkit.core.tables import Table


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(*arguments: object) -> tuple[float, float]:
    """Run Python. Return the seconds it took, and the peak MB of it and its children together."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{arguments} exited with {process.returncode}")
    return time.perf_counter() - start, peak / 1e6


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table."""
    print(f"\n{title}\n\n{Table(header, list(rows)).markdown()}", flush=True)
