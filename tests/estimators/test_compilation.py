"""The compiled kernels need no cache.

The expected frequency is the default link's: 73 Hz × 100 µs = 0.0073 cycles a sample.
"""

import os
import subprocess
import sys


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import crlbkit, crlbkit_estimators as e; print(e.pcp(crlbkit.simulate(2000, rng=1), "
        "-1e-8).frequency)"
    )
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | nowhere, text=True)
        == "0.0073\n"
    )
