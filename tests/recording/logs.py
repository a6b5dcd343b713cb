"""Records that the tests of logs write, and what a fit of them must give."""

from decimal import Decimal

import numpy as np
import pytest

from crlbkit.recording.opening import open_sheet
from crlbkit.recording.reading import read_recording

COUNT = 600
_STEPS = np.arange(COUNT)
_NOISE = 250 * np.random.default_rng(0).standard_normal(COUNT)
PS = np.rint(8000 * ((0.137 * _STEPS + 0.3) % 1) + _NOISE).astype(int).tolist()
"""A sawtooth 8 ns high, at 0.137 cycles a sample, in whole picoseconds."""
NS = [Decimal(ps).scaleb(-3) for ps in PS]


def written(folder, content, name="record"):
    path = folder / name
    if isinstance(content, list):
        content = "".join(f"{line}\n" for line in content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **options):
    unset = dict.fromkeys(["column", "index", "rows", "unit", "blank_lines"])
    return read_recording(open_sheet(path, None), **unset | options)


def assert_is_the_sawtooth(result, missing=0, height=8e-9):
    assert result.estimates["amplitude"].value == pytest.approx(height, rel=0.02, abs=0)
    assert result.estimates["frequency"].value == pytest.approx(0.137, abs=1e-4)
    assert result.missing == missing


def file_warnings(result):
    """Return a fit's warnings, less those on the bound, which so short a record earns."""
    return tuple(text for text in result.warnings if not text.startswith("Too few"))
