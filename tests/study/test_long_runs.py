"""The same study, however it is run or interrupted, gives the same results.csv.

The expected file is that of an undisturbed run with one job.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from crlbkit import InputError, report
from crlbkit.study import result_folder

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = """
model = "real-tone"
trials = 150
estimators = ["ml", "mine.py:estimate"]

[values]
phi = { uniform = [-3, 3] }

[sweep]
N = [64, 256]
"""
# It notes each call, and while the file `gate` exists it stalls from the 120th on. A worker first
# ends a block of its own: if a slow one held back the first block, nothing would be stored.
MINE = """
import os, time
from pathlib import Path
import numpy as np
from helper import PADDING

def estimate(y, known):
    log = Path(LOG)
    with log.open("a") as file:
        file.write(f"{os.getpid():9}\\n")
    callers = log.read_text().split()
    is_late = len(callers) >= 120 and callers.count(str(os.getpid())) > 30
    while is_late and log.with_name("gate").exists():
        time.sleep(0.02)
    spectrum = np.fft.rfft(y, PADDING * len(y))
    peak = abs(spectrum).argmax()
    return 2 * abs(spectrum[peak]) / len(y), peak / (PADDING * len(y)), np.angle(spectrum[peak])
"""


class Project:
    def __init__(self, folder):
        self.folder, self.out, self.study = folder, folder / "out", folder / "study.toml"
        self.log, self.gate = folder / "log", folder / "gate"
        self.study.write_text(STUDY)
        (folder / "mine.py").write_text(f"LOG = {str(self.log)!r}\n{MINE}")
        (folder / "helper.py").write_text("PADDING = 8\n")

    def run(self, **options):
        self.log.write_text("")
        report(self.study, out=self.out, **options)
        return (self.out / "results.csv").read_bytes()

    @property
    def callers(self):
        return list(map(int, self.log.read_text().split())) if self.log.exists() else []

    def wait_at_gate(self):
        wait_for(lambda: len(self.callers) >= 120)


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never came to that")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("serial")).run(jobs=1)


def test_two_workers(project, expected):
    """A worker stalls at the gate until a second one has been seen, so one alone cannot finish."""

    def workers():
        return set(project.callers) - {os.getpid()}

    project.gate.touch()
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(project.run, jobs=2)
        try:
            wait_for(lambda: len(workers()) > 1 or run.done())
        finally:
            project.gate.unlink()
    assert run.result() == expected
    assert len(workers()) == 2


def test_a_sawtooth_study_with_a_lambda_on_one_worker_and_two(tmp_path):
    from crlbkit_estimators import lgs

    phases = 7
    study = {"trials": 30, "values": {"distance": {"uniform": [1, 3]}}, "sweep": {"N": [300, 700]}}
    estimators = {"mine": lambda y, amplitude: lgs(y, amplitude, phases=phases), "ml": "ml"}
    one, two = (
        report(study, estimators=estimators, jobs=jobs, out=tmp_path / str(jobs)) for jobs in (1, 2)
    )
    assert not one.failures.any()
    assert (one.folder / "results.csv").read_bytes() == (two.folder / "results.csv").read_bytes()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_run_goes_on_after_it_is_stopped(project, expected, how):
    project.gate.touch()
    command = [
        sys.executable,
        "-m",
        "crlbkit",
        "report",
        project.study,
        "--out",
        project.out,
        "--jobs",
        "2",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            project.wait_at_gate()
            wait_for(lambda: list((project.out / result_folder.WORK).glob("*.json")))
            with pytest.raises(InputError, match="Another run"):
                report(project.study, out=project.out, jobs=1)
            workers = [psutil.Process(pid) for pid in set(project.callers)]
            run.send_signal(how)
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    wait_for(
        lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    )
    if how == signal.SIGINT:
        assert (run.returncode, "Traceback" in errors, "goes on" in errors) == (130, False, True), (
            errors
        )
    project.gate.unlink()
    assert project.run(jobs=1) == expected
    # Of 300 trials, at least one block of 25 was stored. One more call fits the sample record.
    assert len(project.callers) <= 300 - 25 + 1


def test_a_run_goes_on_after_a_full_disk(project, expected, monkeypatch):
    room = iter([True, True])

    def fsync(_):
        if not next(room, False):
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fsync)
        with pytest.raises(InputError, match="No space left"):
            project.run(jobs=1)
    assert project.run(jobs=1) == expected
    # Of 300 trials, one block of 25 was stored. One more call fits the sample record.
    assert len(project.callers) == 300 - 25 + 1


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker(project, expected):
    from distributed import LocalCluster

    def kill_one():
        project.wait_at_gate()
        killed.append(project.callers[-1])
        os.kill(killed[0], signal.SIGKILL)
        project.gate.unlink()

    def hide_files(stage, share):
        if stage == "running trials" and not project.gate.exists() and not killed:
            for name in ("mine.py", "helper.py"):  # so the workers can only have been sent them
                (project.folder / name).unlink()
            project.gate.touch()
            threading.Thread(target=kill_one, daemon=True).start()

    killed = []
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        assert project.run(scheduler=cluster.scheduler_address, progress=hide_files) == expected
    assert killed[0] != os.getpid()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_an_unreachable_scheduler(project, monkeypatch):
    monkeypatch.setattr("crlbkit.study.workers._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:  # bound, so that it is no one else's, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            project.run(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not project.out.exists()


def test_stored_work_is_reused_only_for_the_same_study(project, expected):
    assert project.run(jobs=1) == expected
    project.study.write_text(f'title = "Renamed"\n{STUDY}')
    assert (project.run(jobs=1), len(project.callers)) == (
        expected,
        1,
    )  # the one is the sample record

    model = project.folder / "tone.toml"
    model.write_text(
        'unknown = ["A", "f", "phi"]\nmean = "A*cos(2*pi*f*n + phi)"\nvariance = '
        "1\n[values]\nA = 1\nf = 0.1"
    )
    project.study.write_text(STUDY.replace("real-tone", "tone.toml").replace("150", "10"))
    seen = {project.run(jobs=1)}
    for name, old, new in (
        ("helper.py", "8", "9"),
        ("mine.py", "2 * abs", "3 * abs"),
        ("tone.toml", "variance = 1", "variance = 2"),
        ("study.toml", "-3", "-2"),
    ):
        path = project.folder / name
        path.write_text(path.read_text().replace(old, new))
        seen.add(project.run(jobs=1))
        # All 2 × 10 trials again, and the sample record.
        assert len(project.callers) == 21
    assert len(seen) == 5


def test_a_changed_closure_is_another_estimator(tmp_path):
    def shifted(by):
        return lambda y, known: y.mean() * 0 + 1 + by

    study = {"model": "level", "trials": 2, "values": {"N": 3}}
    assert [
        report(study, estimators=[shifted(by)], out=tmp_path, jobs=1).bias.item() for by in (1, 2)
    ] == [1, 2]


def test_a_crashing_estimator_gets_a_message(project):
    (project.folder / "mine.py").write_text("import os\ndef estimate(y, known):\n    os._exit(1)\n")
    with pytest.raises(InputError, match="A worker died"):
        project.run(jobs=2)


def test_what_is_not_ours_is_left_alone(project):
    project.study.write_text(STUDY.replace("150", "2"))
    with pytest.raises(InputError, match="not ours"):
        report(project.study, out=project.folder)
    project.run(jobs=1)
    (project.out / "tables/requirements.tex").write_text("mine")
    project.run(jobs=1, seed=2)
    project.study.write_text(STUDY.replace("150", "2") + '[[require]]\nestimator = "ml"')
    with pytest.raises(InputError, match="not ours"):
        project.run(jobs=1)
    assert (project.out / "tables/requirements.tex").read_text() == "mine"
