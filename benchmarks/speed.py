"""Speed and memory on one core. It takes about two minutes."""

import math
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import in_new_process, seconds, show
from threadpoolctl import threadpool_limits

import crlbkit
from crlbkit.clocksync.bounds.sample_information import information_table
from crlbkit.models.index import catalogue
from crlbkit_estimators import ggs, lgs, ml, pcp
from crlbkit_estimators._grid_costs import direct_costs

AMPLITUDE = crlbkit.Link().amplitude
RECORDS = 50


def against_direct() -> Iterator[list[str]]:
    """Time each whole estimator, as a mean over records, against NumPy on the grid alone."""
    for estimator, grid, size in ((lgs, lgs, 5000), (ggs, ggs, 500), (ml, lgs, 2000)):
        records = [crlbkit.simulate(size, rng=seed) for seed in range(RECORDS)]
        fit = grid(records[0], AMPLITUDE)
        frequencies, phases, _ = fit.surface()
        start = time.perf_counter()
        costs = direct_costs(
            records[0] - records[0].mean(), frequencies, AMPLITUDE(frequencies), phases
        )
        direct = time.perf_counter() - start
        if not math.isclose(costs.min(), fit.cost, rel_tol=1e-9):
            raise RuntimeError("the kernel and the direct search disagree")
        fast = (
            seconds(lambda f=estimator, all_=records: [f(y, AMPLITUDE) for y in all_], 15) / RECORDS
        )
        yield [
            estimator.__name__,
            str(size),
            f"{fast * 1e3:.2f} ms",
            f"{direct:.1f} s",
            f"{direct / fast:,.0f}",
        ]


def growth() -> Iterator[list[str]]:
    """Time and memory a sample. N log N would rise by half from N = 1e4 to 1e6."""

    def scaled_lgs(y: np.ndarray, amplitude: object) -> object:
        return lgs(y, amplitude, frequency_half_width=2.5 / len(y))

    rows = {
        "pcp": pcp,
        "lgs, its range shrinking as 1/N": scaled_lgs,
        "lgs, its range fixed": lgs,
        "ggs": ggs,
        "ml": ml,
    }
    for name, estimator in rows.items():
        cells = []
        for size in (10**4, 10**5, 10**6):
            work = partial(estimator, crlbkit.simulate(size, rng=0), AMPLITUDE)
            taken = seconds(work, 2 if estimator is ggs else 5)
            tracemalloc.start()
            work()
            cells.append(
                f"{taken / size * 1e9:.0f} ns, {tracemalloc.get_traced_memory()[1] / size:.0f} B"
            )
            tracemalloc.stop()
        yield [name, *cells]


def many_points() -> Iterator[list[str]]:
    """A million points of a closed form, through `bound` and as plain NumPy."""
    rng = np.random.default_rng(0)
    N, sigma, A, r = rng.integers(50, 5000, 10**6) * 1.0, *rng.uniform(0.5, 0.9, (3, 10**6))

    def line() -> list[np.ndarray]:
        return [2 * sigma**2 * (2 * N - 1) / (N * (N + 1)), 12 * sigma**2 / (N * (N**2 - 1))]

    def tone() -> list[np.ndarray]:
        return [
            sigma**2 / (2 * N),
            6 * sigma**2 / ((2 * np.pi * A) ** 2 * N * (N**2 - 1)),
            sigma**2 * (2 * N - 1) / (A**2 * N * (N + 1)),
        ]

    def decay() -> list[np.ndarray]:
        q, last = r**2, r ** (2 * N)
        scale = sigma**2 * (1 - q) / (q * (1 - last) ** 2 - N**2 * last * (1 - q) ** 2)
        of_r = scale * q * (1 - q) ** 2 * (1 - last) / A**2
        of_a = scale * (q * (1 + q) * (1 - last) - N * last * (1 - q) * (N * (1 - q) + 2 * q))
        return [of_a, of_r, of_r * (np.log(2) / (r * np.log(r) ** 2)) ** 2]

    for model, plain, values in (
        ("line", line, {}),
        ("complex-tone", tone, {"A": A}),
        ("exponential-decay", decay, {"A": A, "r": r}),
    ):
        work = partial(crlbkit.bound, model, values, N=N, sigma=sigma)
        np.testing.assert_allclose(list(work().variance.values()), plain(), rtol=1e-9)
        ours, theirs = seconds(work, 9), seconds(plain, 9)
        yield [model, f"{ours * 1e3:.1f} ms", f"{theirs * 1e3:.1f} ms", f"{ours / theirs:.2f}"]


def stiff_covariance() -> Iterator[list[str]]:
    """An integrated random walk of unknown size, which only ball arithmetic settles."""
    earlier, later = "min(n + 1, m + 1)", "max(n + 1, m + 1)"
    model = crlbkit.Model(
        unknown=["f", "q"], mean="f*n", covariance=f"q*{earlier}^2*(3*{later} - {earlier})/6"
    )
    crlbkit.bound(model, N=100, q=1)  # the derivation
    for size in (100, 300, 1000, 2000):
        started = time.perf_counter()
        crlbkit.bound(model, N=size, q=1)
        yield [str(size), f"{time.perf_counter() - started:.2f} s"]


def commands(folder: Path) -> Iterator[list[str]]:
    """Whole commands, start-up included."""

    def exact() -> None:
        information_table.cache_clear()
        crlbkit.bound("sawtooth", N="5..5000:200")

    def command(*arguments: object) -> tuple[float, float]:
        return in_new_process("-m", "crlbkit", *arguments)

    yield ["exact bound at the paper's 200 sizes, in Python", f"{seconds(exact):.2f} s", ""]
    command("simulate", "N=1e6", "--seed", 0, "--out", folder / "long.csv")
    link = ("clock_period=10ns", "sample_period=100us", "reply_delay=5us")
    measured = {
        "crlbkit --help": min(command("--help") for _ in range(5)),
        "crlbkit bound unwrapped N=1000": min(
            command("bound", "unwrapped", "N=1000") for _ in range(5)
        ),
        "crlbkit derive, slowest of the catalogue": max(
            command("derive", name, "--out", folder / name) for name in catalogue()
        ),
        "crlbkit fit, a CSV of a million samples": command("fit", folder / "long.csv", *link),
    }
    for name, (taken, megabytes) in measured.items():
        yield [name, f"{taken:.2f} s", f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        show(
            "Against direct evaluation",
            ["estimator", "N", "time", "direct grid", "ratio"],
            against_direct(),
        )
        show("Time and memory a sample", ["estimator", "N = 1e4", "N = 1e5", "N = 1e6"], growth())
        show("A million points", ["model", "crlbkit.bound", "plain NumPy", "ratio"], many_points())
        show("A stiff covariance", ["N", "time"], stiff_covariance())
        show("Commands", ["what", "time", "peak memory"], commands(Path(scratch)))
