"""Workers among a program's other processes. Expected results are those of a run with one job."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from crlbkit import InputError, report
from crlbkit.jobs.prepare_study import prepare
from crlbkit.study.processes import local_pool
from crlbkit.study.workers import study_workers

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = {"model": "level", "trials": 60, "values": {"N": 3}}


@pytest.fixture(scope="module")
def expected():
    return prepare(STUDY).runner.run(0, range(60)).sums["squares"].item() / 60


def test_a_report_ends_its_own_workers_only(tmp_path, expected):
    first_is_running, second_is_running, first_is_done = (threading.Event() for _ in range(3))
    child = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(600,))

    def first(stage, share):
        if not first_is_running.is_set():
            child.start()
            first_is_running.set()
            assert second_is_running.wait(120)

    def second(stage, share):
        second_is_running.set()
        assert first_is_done.wait(120)

    before = set(multiprocessing.active_children())
    with ThreadPoolExecutor(2) as threads:
        try:
            one = threads.submit(report, STUDY, out=tmp_path / "1", jobs=2, progress=first)
            assert first_is_running.wait(120)
            two = threads.submit(report, STUDY, out=tmp_path / "2", jobs=2, progress=second)
            one.add_done_callback(lambda _: first_is_done.set())
            assert [run.result().mse.item() for run in (one, two)] == pytest.approx([expected] * 2)
            assert set(multiprocessing.active_children()) - before == {child}
        finally:
            child.kill()
            child.join()


def test_a_process_that_may_have_no_children_runs_one_job(tmp_path, monkeypatch, caplog, expected):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as in a Pool
    assert report(STUDY, out=tmp_path, jobs=2).mse.item() == pytest.approx(expected)
    assert "Running one job" in caplog.text


def test_a_worker_limits_accelerate_to_one_thread():
    def threads(y, known):
        return 1 + float(os.environ["VECLIB_MAXIMUM_THREADS"])

    runner = prepare(STUDY, estimators=[threads]).runner
    with local_pool(2) as pool, study_workers(runner, pool, None) as workers:
        assert next(workers.run([(0, range(1))])).sums["errors"].item() == 1


def test_a_worker_ends_with_its_parent_where_getppid_never_changes():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        code = (
            f"import os, time; os.getppid = lambda: {parent.pid}\n"
            "from crlbkit.study.processes import _follow\n"
            f"_follow({parent.pid}); time.sleep(0.2); print('up', flush=True); time.sleep(600)"
        )
        with psutil.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as worker:
            try:
                assert worker.stdout.readline().strip() == b"up"
                parent.kill()
                assert worker.wait(60) == 1
            finally:
                if worker.is_running():
                    worker.kill()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_its_last_worker(tmp_path, monkeypatch, caplog):
    from distributed import LocalCluster

    def lose_it(stage, share):
        if share and cluster.workers:
            cluster.scale(0)
            cluster.sync(cluster._correct_state)

    monkeypatch.setattr("crlbkit.study.workers._WORKER_SECONDS", 2)
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=50,
        ) as cluster,
        pytest.raises(InputError, match=r"lost its last worker.*Finished work is stored"),
    ):
        report(
            STUDY, trials=2000, out=tmp_path, scheduler=cluster.scheduler_address, progress=lose_it
        )
    assert "Waiting 2 s for one" in caplog.text
    assert list((tmp_path / ".work").glob("*.json"))
