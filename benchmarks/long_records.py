"""The bound, simulation and `ml` of a three-noise clock, as the record grows. It takes a minute."""

import itertools
import time
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np
from measuring import show
from threadpoolctl import threadpool_limits

import crlbkit
from crlbkit.models.files import load
from crlbkit.study.model_scenario import ModelScenario

MODEL, DAY = "three-noise-clock", 86_400
SIZES = (DAY, 3 * DAY, 10 * DAY, 10**7)

# The filter's progress is kept for the last levels, so each call gets levels of its own.
_SIGMAS = (1e-10 * (1 + k / 1000) for k in itertools.count(1))


def settled_bound(size: int) -> None:
    """Evaluate the bound from the first step, and require that it has no warning."""
    result = crlbkit.bound(MODEL, N=size, sigma=next(_SIGMAS))
    if result.warnings:
        raise RuntimeError(result.warnings)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the least processor time of several calls."""
    return min(timeit.repeat(work, timer=time.process_time, repeat=repeats, number=1))


def measured(work: Callable[[], object], size: int) -> str:
    """Return the least time, and the peak of the memory that the work itself allocates."""
    least = seconds(work, repeats=3 if size < SIZES[-1] else 1)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{least:.2g} s, {peak / 1e6:.1f} MB"


def row(scenario: ModelScenario, size: int) -> list[str]:
    """Measure each job at one N."""
    case, rng = scenario.case({**scenario.model.values, "N": size}), np.random.default_rng(0)
    record = case.draw(rng)
    jobs = (
        lambda: settled_bound(size),
        lambda: case.draw(rng),
        lambda: case.maximum_likelihood(record, None),
    )
    return [f"{size:,}", *(measured(job, size) for job in jobs)]


def main() -> None:
    """Print the tables."""
    settled_bound(10)  # derives the model and loads the compiled filter
    scenario = ModelScenario(load(MODEL).model, [])
    header = ["N", "bound", "one record", "`ml`"]
    show("Once derived", header, [row(scenario, size) for size in SIZES])

    target = {"drift": 5e-17}
    planning = seconds(lambda: crlbkit.plan(MODEL, target=target, sigma=next(_SIGMAS)), repeats=1)
    noise = scenario.evaluator.noise
    in_balls = seconds(lambda: noise.in_balls({**scenario.model.values, "N": DAY}, 128), repeats=1)
    rows = [
        ["a plan whose answer is N = 4e6", f"{planning:.2g} s"],
        [f"the filter in ball arithmetic at N = {DAY:,}", f"{in_balls:.2g} s"],
    ]
    show("Other jobs", ["what", "measured"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
