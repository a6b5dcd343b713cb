"""Output in an encoding that lacks a name's letters.

The expected spellings are the letters' LaTeX names or Unicode code points.
"""

import io
import sys

import pytest

from crlbkit.cli import main


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_names_stay_distinct_in_a_legacy_code_page(tmp_path, monkeypatch, encoding):
    model = tmp_path / "line.toml"
    model.write_text('unknown = ["α", "β"]\nmean = "α + β*n"\nvariance = 1', encoding="utf-8")
    with io.TextIOWrapper(io.BytesIO(), encoding=encoding) as redirected:
        monkeypatch.setattr(sys, "stdout", redirected)
        assert main(["bound", str(model), "N=5,6", "--csv"]) == 0
        print("漢 字", flush=True)
        text = redirected.buffer.getvalue().decode(encoding)
    assert all(name in text for name in (r"\alpha_variance", r"\beta_variance", r"\u6f22 \u5b57"))
