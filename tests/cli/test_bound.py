"""The output of `crlbkit bound` and `crlbkit models`.

Expected values are σ²/N for a level, or are worked out in the comments.
"""

import csv
import io
import json

import numpy as np
import pytest

from crlbkit.models.index import catalogue


def test_the_command_line(cli, tmp_path):
    # The frequency's variance is about 12·(10⁻⁴ + 10⁻²)/((100 µs)²·(N³ - N)), at 40 and 20 dB.
    assert "110.1 mHz" in cli("bound", "unwrapped", "N=1000").out
    document = json.loads(cli("bound", "real-tone", "N=10", "A=0", "--json").out)
    # Over a whole period the sum of cos² is N/2, so A has the bound 2/N.
    assert document["variance"] == {"A": pytest.approx(0.2), "f": None, "phi": None}
    assert "no information on f and phi" in document["warnings"][0]
    rows = list(
        csv.reader(io.StringIO(cli("bound", "level", "N=1,4", "sigma=1..2:2", "--csv").out))
    )
    assert rows[0] == ["N", "sigma", "A_variance"]
    assert np.array(rows[1:], dtype=float).tolist() == [
        [1, 1, 1],
        [1, 2, 4],
        [4, 1, 0.25],
        [4, 2, 1],
    ]
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        for _ in range(2):  # the second run replaces the first's file
            assert (
                cli(
                    "bound", "line", "N=2..1e3:9:log", "sigma=1,2", "--plot", tmp_path / f"p.{kind}"
                ).code
                == 0
            )
        assert (tmp_path / f"p.{kind}").read_bytes().startswith(start)
    assert cli("models", "line").out == catalogue()["line"].read_text()
    assert set(catalogue()) < set(json.loads(cli("models", "--json").out)["models"])
