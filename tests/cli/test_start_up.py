"""A command imports only the heavy packages that it needs.

The expected lists follow the rule in docs/development.md.
"""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], ["numpy", "sympy", "numba", "matplotlib", "pydantic"]),
        (["bound", "unwrapped", "N=1000"], ["sympy", "numba", "scipy"]),
        (["bound", "sawtooth", "N=1000"], ["sympy", "numba"]),
    ],
)
def test_heavy_imports_wait(arguments, absent):
    script = (
        f"import sys, crlbkit.cli as c; assert not c.main({arguments}); print([m for m in {absent} "
        "if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")
