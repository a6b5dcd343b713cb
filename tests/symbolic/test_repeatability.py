"""What is derived depends on the model alone: not on time, load, history or SymPy's settings.

Each test compares a derivation under a disturbance with the same derivation left alone, or with
the committed files.
"""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import sympy as sp
from sympy.core.cache import clear_cache
from sympy.core.parameters import distribute, global_parameters
from sympy.printing.printer import Printer

from crlbkit import InputError, Model, bound, derive
from crlbkit.symbolic import budget
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.rational import factored

CRLBKIT = [sys.executable, "-m", "crlbkit"]


def model(unknown, mean, **more):
    return Model(unknown=unknown.split(), mean=mean, variance="sigma^2", **more)


def cost(work):
    """Return the smallest budget within which the work is done, by bisection."""
    too_little, enough = 0, budget.OPERATIONS
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        if budget.attempt(work, middle) is None:
            too_little = middle
        else:
            enough = middle
    return enough


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
@pytest.mark.parametrize("name", [None, "two-way-exchange"])
def test_a_check_passes_in_a_process_that_is_stopped_again_and_again(name, root, tmp_path):
    """The child's wall clocks also run 1000 times too fast, so that short stops count as long."""
    arguments = ["derive", "--check"]
    if name:
        derive(name, out=tmp_path)
        arguments += [name, "--out", str(tmp_path)]
    program = (
        "import sys, threading, time\n"
        "for name in ('time', 'monotonic', 'perf_counter'):\n"
        "    setattr(time, name, lambda clock=getattr(time, name): 1000*clock())\n"
        "wait = threading.Event.wait\n"
        "threading.Event.wait = lambda self, timeout=None: wait(self, timeout and timeout/1000)\n"
        "from crlbkit.cli import main\n"
        "sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, *arguments]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            child.send_signal(signal.SIGSTOP)
            time.sleep(0.01)
            child.send_signal(signal.SIGCONT)
            time.sleep(0.05)
    assert child.returncode == 0


def test_files_are_the_same_with_other_hashes_ground_types_and_cache(tmp_path):
    """SymPy orders ``s`` and ``s0`` by their hashes, and so the signs of factors with both."""
    file = tmp_path / "ties.toml"
    file.write_text(
        'unknown = ["a", "b"]\nmean = "(s - s0)*a + (x0 - x)*(t - t0)*b*r^n"\nvariance = "v"'
    )
    derive(file, out=tmp_path)
    for settings in (
        {"PYTHONHASHSEED": "1", "SYMPY_GROUND_TYPES": "python"},
        {"PYTHONHASHSEED": "2", "SYMPY_CACHE_SIZE": "10"},
    ):
        command = [*CRLBKIT, "derive", file, "--out", tmp_path, "--check"]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_a_decay_on_a_level_has_the_same_closed_form_each_time():
    clear_cache()
    first, second = (Information(model("A r c", "A*r^n + c")).inverse for _ in range(2))
    assert first is not None
    assert first == second


def test_the_cost_does_not_depend_on_sympys_cache():
    expression = model("a", "a/(p + q) + (a - p)^3/(p^2 - q^2) + sin(a)").mean[0]
    warm = cost(lambda: factored(expression))
    for operations, done in ((warm, True), (warm - 1, False)):
        clear_cache()
        assert (budget.attempt(lambda: factored(expression), operations) is not None) == done


def test_a_stage_does_not_charge_the_one_that_first_asks_for_it():
    information = Information(model("A r", "A*r^n"))
    assert budget.attempt(lambda: information.inverse, 0) is not None


def test_waiting_does_not_count_towards_the_guard(monkeypatch):
    monkeypatch.setattr(budget, "GUARD_SECONDS", 0.1)
    assert budget.attempt(lambda: time.sleep(0.6) or "done") == "done"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the clock is the whole process's")
def test_another_threads_work_does_not_count_towards_the_guard(monkeypatch):
    def compute():
        while time.thread_time() < 0.6:
            pass

    monkeypatch.setattr(budget, "GUARD_SECONDS", 0.1)
    other = threading.Thread(target=compute)
    assert budget.attempt(lambda: other.start() or other.join() or "done") == "done"


def endless(*_):
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def bottomless(*_):
    return bottomless()


@pytest.mark.parametrize(
    ("fault", "message"), [(endless, "seconds of processor time"), (bottomless, "too deeply")]
)
def test_a_hang_is_reported_writes_nothing_and_is_not_remembered(
    fault, message, monkeypatch, tmp_path
):
    values = {"A": 1, "k": 0.1, "w": 0.3, "sigma": 1}
    tone = model("A", "A*exp(-k*n)*cos(w*n)", values=values, name=fault.__name__)
    with monkeypatch.context() as patch:
        patch.setattr("crlbkit.symbolic.fisher.closed_sum", fault)
        if fault is endless:
            patch.setattr(budget, "GUARD_SECONDS", 0.2)
        with pytest.raises(InputError, match=message):
            bound(tone, N=1e8)
        with pytest.raises(InputError, match=message):
            derive(tone, out=tmp_path)
    assert not list(tmp_path.iterdir())
    information = sum(float(sp.exp(-0.1 * n) * sp.cos(0.3 * n)) ** 2 for n in range(200))
    assert bound(tone, N=1e8).variance["A"] == pytest.approx(1 / information, rel=1e-9)


PRINTER_SETTINGS = {
    "order": "rev-lex",
    "fold_short_frac": True,
    "ln_notation": True,
    "mode": "inline",
    "sympy_integers": True,
}


@pytest.mark.parametrize("name", ["exponential-decay", "two-way-exchange"])
def test_a_derivation_ignores_the_printers_settings(name, monkeypatch, tmp_path):
    derive(name, out=tmp_path, languages="c,octave")
    monkeypatch.setattr(Printer, "_global_settings", PRINTER_SETTINGS)
    assert not derive(name, out=tmp_path, languages="c,octave", check=True).stale


def test_a_models_text_ignores_the_printers_settings(monkeypatch):
    monkeypatch.setattr(Printer, "_global_settings", PRINTER_SETTINGS)
    line = model("b a", "a + b*n/2 + 1/3", quantities={"z": "a/3", "y": "b"}, values={"a": 0.1})
    assert repr(line) == (
        "Model(family=gaussian, unknown=[b, a], mean=[a + b*n/2 + 1/3], variance=[sigma**2], "
        "quantities={'z': a/3, 'y': b}, values={'a': 0.1})"
    )


@pytest.mark.parametrize(
    ("switch", "name"), [(sp.evaluate, "evaluate"), (distribute, "distribute")]
)
def test_a_derivation_ignores_sympys_switches_and_leaves_them_set(switch, name, tmp_path):
    def decay():
        return model("A r", "2*(A + A)*r^n - 3*(r - 1)", quantities={"q": "2*(A - r)"})

    derive(decay(), out=tmp_path)
    with switch(False):
        assert not derive(decay(), out=tmp_path, check=True).stale
        assert getattr(global_parameters, name) is False


def test_the_committed_files_are_up_to_date_after_init_printing(root):
    program = (
        "import sympy; sympy.init_printing(order='rev-lex')\n"
        "import crlbkit; print(crlbkit.derive(check=True))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=root, capture_output=True, text=True)
    assert done.stdout == "All 12 files are up to date.\n"


def test_every_job_runs_while_the_caller_has_evaluation_switched_off(tmp_path):
    script = """
import sympy
with sympy.evaluate(False):
    import crlbkit
    print(crlbkit.bound("exponential-decay", N=10, r=1).variance["r"])
    print(crlbkit.bound("line", N=10).rates["A"])
    print(crlbkit.plan("level", target={"A": 0.1}).solution["N"])
    print(crlbkit.verify("line").passed)
    print(crlbkit.assert_formula("level", "sigma^2/N", bound="A").status)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=tmp_path)
    variance, *others = printed.splitlines()
    # A line's slope has the bound 12/(N³ - N).
    assert float(variance) == pytest.approx(12 / (10 * 99))
    assert others == ["4/N - 6/N^2", "100", "True", "proved"]
