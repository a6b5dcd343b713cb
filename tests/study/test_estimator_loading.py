"""Users' estimators load as under a plain import. Expected values are the constants they return."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from crlbkit import report
from crlbkit.core import plugins
from crlbkit.core.numba_cache import enable_cache

STUDY = {"model": "level", "trials": 2, "values": {"N": 3}}
CACHED = """
import numba
from helper import K

@numba.njit(cache=True)
def kernel(y):
    return y.copy() * 0 + 1 + K

def estimate(y, known):
    return kernel(y)[0]
"""
LAZY = "def estimate(y, known):\n    import helper\n    return 1 + helper.K"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())


@pytest.mark.usefixtures("no_figures")
def test_a_cached_function_before_and_after_a_plain_import(tmp_path):
    def plain_import():
        code = "import mine, numpy; print(mine.estimate(numpy.ones(3), {}))"
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))

    def bias():
        estimators = {"it": f"{tmp_path}/mine.py:estimate"}
        return report(STUDY, estimators=estimators, out=tmp_path / "out", jobs=1).bias.item()

    write(tmp_path, {"mine.py": CACHED, "helper.py": "K = 2"})
    assert (plain_import(), bias(), plain_import()) == (3, 2, 3)
    write(tmp_path, {"helper.py": "K = 50"})  # which numba's own cache does not notice
    assert bias() == 50


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("mine.py", {"mine.py": "def f(): return 7 if __name__ == 'mine' else 0"}),
        (
            "pkg/mine.py",
            {"pkg/__init__.py": "K = 7", "pkg/mine.py": "from . import K\nf = lambda: K"},
        ),
        ("mine.py", {"mine.py": "from space.k import K\nf = lambda: K", "space/k.py": "K = 7"}),
        ("mine.py", {"mine.py": "f = lambda: __import__('dyn').K", "dyn.py": "K = 7"}),
        ("mine.py", {"mine.py": "# coding: cp1251\nf = lambda: ord('з') - 1072".encode("cp1251")}),
        ("signal.py", {"signal.py": "import signal\nf = lambda: signal.SIGINT + 5"}),
        ("my est.v2.py", {"my est.v2.py": "f = lambda: 7"}),
        (
            "mine.py",
            {
                "mine.py": "import pkg, importlib.resources as r\n"
                "f = lambda: int((r.files(pkg) / 'k.txt').read_text())",
                "pkg/__init__.py": "",
                "pkg/k.txt": "7",
                "pkg/._litter.py": b"\0\5\26\7" + bytes(range(256)),
            },
        ),
    ],
    ids="name relative namespace dynamic coding stdlib-name odd-name resources".split(),
)
def test_what_a_plain_import_allows(tmp_path, name, files):
    write(tmp_path, files)
    try:
        assert plugins.find(f"{name}:f", tmp_path).load()() == 7
    finally:
        for module in ("space", "space.k", "dyn"):
            sys.modules.pop(module, None)


def test_folders_with_the_same_module_names_stay_apart(tmp_path, monkeypatch):
    for k in (1, 2):
        write(tmp_path / str(k), {"mine.py": LAZY, "helper.py": f"K = {k}"})
    monkeypatch.setitem(sys.modules, "helper", pytest)  # the program's own
    before = list(sys.path), list(sys.meta_path)
    both = [plugins.find(f"{k}/mine.py:estimate", tmp_path).load() for k in (1, 2)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda f: f(None, None), both * 200)) == [2, 3] * 200
    assert (sys.modules["helper"], "mine" in sys.modules) == (pytest, False)
    assert (sys.path, sys.meta_path) == before


def triple(x):
    return 3 * x


def cached_triple():
    """Return the result and the number of cache hits, as a new process would find them."""
    compiled = numba.njit(triple)
    enable_cache(compiled, "version")
    return compiled(2), sum(compiled.stats.cache_hits.values())


def flip_a_bit(data):
    return data[:1000] + bytes([data[1000] ^ 1]) + data[1001:]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:40]),
        ("*.nbc", lambda data: b""),
        ("*.nbc", flip_a_bit),
    ],
)
def test_a_damaged_cache_costs_one_compilation(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [cached_triple(), cached_triple()] == [(6, 0), (6, 1)]
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [cached_triple(), cached_triple()] == [(6, 0), (6, 1)]


@pytest.mark.parametrize(
    "step", ["os.replace", "tempfile.TemporaryFile"], ids=["full", "read-only"]
)
def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch, step):
    def refuse(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(step, refuse)
    assert [cached_triple(), cached_triple()] == [(6, 0), (6, 0)]


def test_our_own_kernels_have_that_cache(tmp_path, monkeypatch):
    from crlbkit_estimators._compile import kernel

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel()(triple)(2) == 6
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert kernel()(triple)(2) == 6
