"""Stored work is reused when its code is known to be unchanged, and only then.

Each estimator returns the true level, 1, plus a constant of its own, which is therefore its bias.
"""

import importlib
import json
import os
import py_compile
import shutil
import subprocess
import sys

import pytest

from crlbkit import report
from crlbkit.jobs.prepare_study import prepare

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = {"model": "level", "trials": 60, "values": {"N": 3}}
SHIFTED = "def estimate(y, known):\n    return 1 + {}\n"


def run(estimator, out, jobs=1):
    """Return the results, and the share of the trials that were found stored."""
    shares = []
    results = report(
        STUDY,
        estimators={"it": estimator},
        out=out / "out",
        jobs=jobs,
        progress=lambda stage, share: stage == "running trials" and shares.append(share),
    )
    return results, shares[0]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages."""
    folder = tmp_path / "site-packages"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    yield folder
    for name in [name for name in sys.modules if name.split(".")[0] == "theirs"]:
        del sys.modules[name]


# Each kind of estimator has a constant of its own, marked 100, that only it depends on.
FILES = {
    "site-packages/direct/__init__.py": SHIFTED.format(100),
    "site-packages/named.py": "from needed import K\n" + SHIFTED.format("K"),
    "site-packages/needed.py": "K = 100",
    "site-packages/late.py": "def estimate(y, known):\n    import later\n    return later.K",
    "site-packages/later.py": "K = 100",
    "site-packages/wrapper/__init__.py": SHIFTED.format(0),
    "site-packages/wrapper/_native.so": "100",
    "site-packages/large/__init__.py": SHIFTED.format(0),
    **{f"site-packages/large/part{k}.py": "" for k in range(60)},
    "site-packages/large-1.dist-info/METADATA": "Name: large\nVersion: 1\nRequires-Dist: Base>=1",
    "site-packages/large-1.dist-info/top_level.txt": "large",
    "site-packages/base-1.dist-info/METADATA": "Name: base\nVersion: 1",
    "site-packages/base-1.dist-info/top_level.txt": "base",
    "site-packages/base.py": "K = 100",
    "src/editable/__init__.py": "def estimate(y, known):\n    from .core import K\n    return K",
    "src/editable/core.py": "K = 100",
    "src/space/inner.py": "K = 100",
    "src/elsewhere.py": "K = 100",
    "src/config.py": "K = 0",
    "mine.py": "def estimate(y, known):\n    import elsewhere\n    return elsewhere.K",
    "reads.py": "K = int(open('k.txt').read())\n" + SHIFTED.format("K"),
    "k.txt": "100",
    "lazy.py": "K = 100",
    "program.py": """
import dataclasses, enum, functools, json, logging, threading
import numba, numpy as np
from scipy.stats import norm
import config, direct, editable, late
from crlbkit.jobs.prepare_study import prepare

GLOBAL, JITTED, TABLE, config.K = 100, 100, np.r_[np.zeros(5000), 100, np.zeros(5000)], 100
WORDS, LOG, LOCK = {"a", "b", "c", "d"}, logging.getLogger("mine"), threading.Lock()

def closure(k):
    return lambda y, known: k

def plain(y, known, k=0):
    return k

def lazy(y, known):
    import lazy
    return lazy.K

def namespace(y, known):
    from space import inner
    return inner.K

@dataclasses.dataclass
class Configured:
    k: int
    def __call__(self, y, known):
        return self.k

class Choice(enum.Enum):
    ONE = 100

class Method:
    @property
    def k(self):
        return 100
    def estimate(self, y, known):
        return self.k

@numba.njit(fastmath={"nsz", "arcp", "contract"})
def kernel(y):
    return JITTED

@numba.vectorize
def each(x):
    return x + 100

@functools.lru_cache
def remembered():
    return 100

kinds = {
    "installed callable": direct.estimate,
    "installed, by name, with a dependency": "named:estimate",
    "installed, with a late import": late.estimate,
    "extension": "wrapper:estimate",
    "a library's requirement": "large:estimate",
    "editable": editable.estimate,
    "a file with a helper elsewhere": "mine.py:estimate",
    "a file that reads data": "reads.py:estimate",
    "late import": lazy,
    "namespace package": namespace,
    "closure": closure(100),
    "partial": functools.partial(plain, k=100),
    "settings": {"use": plain, "settings": {"k": TABLE}},
    "object": Configured(100),
    "method": Method().estimate,
    "enum": lambda y, known: Choice.ONE.value,
    "global": lambda y, known: GLOBAL,
    "array": lambda y, known: TABLE.sum(),
    "a module's attribute": lambda y, known: config.K,
    "njit": lambda y, known: kernel(y),
    "vectorize": lambda y, known: each(y).mean(),
    "lru_cache": lambda y, known: remembered(),
    "untouched": lambda y, known: (WORDS, LOG, LOCK, norm, np.median(y))[-1],
    "untouched baseline": "ml",
}
study = {"model": "level", "values": {"N": 3}}
print(json.dumps({k: prepare(study, estimators={"it": v}).fingerprint for k, v in kinds.items()}))
""",
}


def test_every_kind_of_estimator_in_new_processes(tmp_path):
    def fingerprints(hash_seed):
        path = [str(tmp_path / "site-packages"), str(tmp_path / "src"), *sys.path]
        env = {"PYTHONPATH": os.pathsep.join(path), "PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "program.py"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=os.environ | env))

    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    first = fingerprints("1")
    assert None not in first.values()
    assert fingerprints("2") == first
    for name, text in FILES.items():
        if "100" in text:
            (tmp_path / name).write_text(text.replace("100", "2000"))
    edited = fingerprints("1")
    assert None not in edited.values()
    assert [k for k in first if edited[k] == first[k]] == ["untouched", "untouched baseline"]


def test_an_installed_estimator_that_is_edited_after_its_import(site, tmp_path, caplog):
    (site / "theirs.py").write_text(SHIFTED.format(1))
    assert [run("theirs:estimate", tmp_path)[1] for _ in range(2)] == [0, 1]
    assert not caplog.text

    (site / "theirs.py").write_text(SHIFTED.format(20))
    for _ in range(2):
        results, stored = run("theirs:estimate", tmp_path)
        assert stored == 0
    assert "theirs.py was edited after it was imported" in results.findings[-1]
    assert results.findings[-1] in caplog.text

    estimate = importlib.reload(sys.modules["theirs"]).estimate
    runs = [run(estimate, tmp_path) for _ in range(2)]
    assert [(results.bias.item(), stored) for results, stored in runs] == [(20, 0), (20, 1)]


def test_an_edit_before_the_first_study_is_not_taken_for_the_loaded_code(site):
    (site / "theirs.py").write_text(SHIFTED.format(1))
    importlib.import_module("theirs")
    (site / "theirs.py").write_text(SHIFTED.format(20))
    notice = prepare(STUDY, estimators=["theirs:estimate"]).provenance.notice
    assert "not shared with other Python processes, since theirs.py may have been" in notice


def test_bytecode_that_python_takes_for_that_of_an_edited_file(site):
    path = site / "theirs.py"
    path.write_text(SHIFTED.format(1))
    py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = path.stat()
    path.write_text(SHIFTED.format(2))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    prepared = prepare(STUDY, estimators=["theirs:estimate"])
    assert sys.modules["theirs"].estimate(None, None) == 1 + 1
    assert prepared.fingerprint is None
    assert "older theirs.py" in prepared.provenance.notice


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "import importlib\n" + SHIFTED.format("importlib.import_module('math').e"),
            "import_module",
        ),
        ("from subprocess import run as go\n" + SHIFTED.format("(0 if known else go)"), "go"),
        (SHIFTED.format("eval('2')"), "through eval"),
        ("K = (k for k in [1])\n" + SHIFTED.format("bool(K)"), "uses a generator"),
        ("from ctypes import pythonapi as K\n" + SHIFTED.format("bool(K)"), "through ctypes"),
    ],
    ids=["import_module", "subprocess", "eval", "generator", "ctypes"],
)
def test_code_that_cannot_be_known_is_run_again(tmp_path, text, cause):
    (tmp_path / "mine.py").write_text(text)
    runs = [run(f"{tmp_path}/mine.py:estimate", tmp_path) for _ in range(2)]
    assert [stored for _, stored in runs] == [0, 0]
    assert "cannot be known to be unchanged: it: " in runs[1][0].findings[-1]
    assert cause in runs[1][0].findings[-1]


def test_machine_code_made_with_an_earlier_global_is_not_stored():
    notebook = {"__name__": "__main__"}
    exec("import numba\nK = 1\nkernel = numba.njit(lambda: K)\nkernel()\nK = 2", notebook)
    estimate = eval("lambda y, known: kernel()", notebook)
    assert estimate(None, None) == 1
    assert prepare(STUDY, estimators=[estimate]).fingerprint is None


def test_an_installed_package_with_a_cache_older_than_its_code(site):
    (site / "theirs").mkdir()
    (site / "theirs/__init__.py").write_text(
        "import numba\nfrom .constants import K\n"
        "@numba.njit(cache=True)\ndef kernel():\n    return K\n" + SHIFTED.format("kernel()")
    )
    constants = site / "theirs/constants.py"
    constants.write_text("K = 1")
    assert prepare(STUDY, estimators=["theirs:estimate"]).fingerprint
    assert sys.modules["theirs"].kernel() == 1
    assert prepare(STUDY, estimators=["theirs:estimate"]).fingerprint
    constants.write_text("K = 20")
    del sys.modules["theirs"], sys.modules["theirs.constants"]
    notice = prepare(STUDY, estimators=["theirs:estimate"]).provenance.notice
    assert "numba may have compiled kernel with an earlier K" in notice


def test_an_estimator_that_always_fails_is_tried_again(tmp_path, cli):
    (tmp_path / "mine.py").write_text(
        "import os\ndef estimate(y, known):\n"
        f"    assert os.path.exists({str(tmp_path / 'licence')!r}), 'no licence'\n    return 3"
    )
    (tmp_path / "s.toml").write_text(
        'model = "level"\ntrials = 4\nestimators = ["ml", "mine.py:estimate"]\n'
        'values = { N = 3 }\n[[require]]\nestimator = "ml"\nmin_efficiency = 1e6'
    )
    command = ("report", tmp_path / "s.toml", "--out", tmp_path / "out", "--jobs", 1)
    assert cli(*command).out.startswith(
        "mine.py:estimate failed in every trial: AssertionError: no licence (mine.py, line 3)."
    )
    text = (tmp_path / "s.toml").read_text()
    (tmp_path / "s.toml").write_text(text.partition("[[require]]")[0])
    assert cli(*command).code == 1
    (tmp_path / "licence").touch()
    outcome = cli(*command)
    assert (outcome.code, "failed" in outcome.out) == (0, False)


def test_work_is_not_stored_from_a_failure_of_the_machine_on(tmp_path):
    (tmp_path / "mine.py").write_text(
        "calls = []\ndef estimate(y, known):\n    calls.append(1)\n    if len(calls) > 30:\n"
        f"        open({str(tmp_path / 'disk')!r}).close()\n    return 3"
    )
    assert run(f"{tmp_path}/mine.py:estimate", tmp_path)[0].failures.item() == 30
    (tmp_path / "disk").touch()
    results, stored = run(f"{tmp_path}/mine.py:estimate", tmp_path)
    assert (results.failures.item(), stored) == (0, 25 / 60)  # the first block of 25 trials


def test_an_edit_to_crlbkit_itself(tmp_path, root):
    shutil.copytree(root / "crlbkit", tmp_path / "crlbkit")
    code = (
        "from crlbkit.study.provenance import Provenance\nprint(Provenance().digest)\n"
        "with open('crlbkit/core/errors.py', 'a') as file: file.write('# edited')\n"
        "print(Provenance().digest)"
    )
    command = [sys.executable, "-c", code]
    first, second = (
        subprocess.check_output(command, cwd=tmp_path, text=True).split() for _ in range(2)
    )
    assert first[1] == second[1] == "None"
    assert len({first[0], second[0], "None"}) == 3
