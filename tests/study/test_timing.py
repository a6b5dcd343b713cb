"""The mean time of an estimator leaves out first calls and compilations. The clock is simulated."""

import sys
import types

import numba
import pytest

from crlbkit.jobs.prepare_study import prepare
from crlbkit.study.trial_sums import add_sums


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr("crlbkit.study.timing.time", clock)
    return clock


def runner_of(estimator):
    return prepare({"model": "level", "sweep": {"N": [4, 8]}}, estimators=[estimator]).runner


def mean_time(runner, point, batches):
    sums = add_sums(None, *(runner.run(point, trials).sums for trials in batches))
    return (sums["seconds"] / sums["timed"]).item()


@pytest.mark.parametrize("batches", [[range(3)], [range(1), range(1, 2), range(2, 3)]])
def test_the_first_call_at_each_point_is_left_out_with_no_further_calls(clock, batches):
    sizes = []

    def estimator(y, known):
        clock.now += 1 if len(y) in sizes else 1000
        sizes.append(len(y))
        return y.mean()

    runner = runner_of(estimator)
    assert [mean_time(runner, point, batches) for point in (0, 1)] == pytest.approx([1, 1])
    assert sizes == [4, 4, 4, 8, 8, 8]


def test_a_later_call_that_compiles_or_imports_is_left_out(clock, monkeypatch):
    calls, double = [], numba.njit(lambda x: 2 * x)

    def estimator(y, known):
        calls.append(y)
        clock.now += 1000 if len(calls) in (3, 4) else 1
        if len(calls) >= 3:
            double(1.0)
        if len(calls) == 4:
            monkeypatch.setitem(sys.modules, "imported_late", types.ModuleType("imported_late"))
        return y.mean()

    numba.njit(lambda x: x)(1.0)  # so that compiling has nothing left to import
    assert mean_time(runner_of(estimator), 0, [range(6)]) == pytest.approx(1)


def test_a_point_that_has_only_first_calls_still_has_a_time(clock):
    def estimator(y, known):
        clock.now += 7
        return y.mean()

    assert mean_time(runner_of(estimator), 0, [range(1)]) == pytest.approx(7)


def test_ml_is_given_the_blocks_time_over_its_trials(clock):
    ticks = iter(range(0, 1000, 30))
    clock.perf_counter = lambda: next(ticks)
    sums = runner_of("ml").run(0, range(10)).sums
    assert (sums["seconds"] / sums["timed"]).item() == pytest.approx(3)
    assert sums["timed"].item() == 10
