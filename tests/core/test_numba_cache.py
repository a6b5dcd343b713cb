"""Processes that need the same kernel at the same moment compile it once between them."""

import subprocess
import sys

PROGRAM = """
import numba
from crlbkit.core.numba_cache import enable_cache

@numba.njit
def inner(x):
    return 2 * x

@numba.njit
def outer(x):
    return inner(x) + 1

for kernel in (inner, outer):
    enable_cache(kernel, "version")
print("ready", flush=True)
input()
assert outer(3) == 7
print(sum(kernel.stats.cache_misses.total() for kernel in (inner, outer)))
"""


def test_a_kernel_is_compiled_in_one_process_only(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as two:
        assert [run.stdout.readline() for run in (one, two)] == ["ready\n"] * 2
        for run in (one, two):
            run.stdin.write("go\n")
        assert sorted(int(run.stdout.read()) for run in (one, two)) == [0, 2]
