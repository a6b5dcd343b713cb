"""The generated density of a sawtooth's sample.

Expected values come from its array form, which takes erfc from SciPy and which `verify` checks.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit.clocksync.derivation.generated_code import density_module
from crlbkit.derivation.export import without_scipy
from crlbkit.generated import density, density_scalar


def test_the_stand_alone_density_needs_no_scipy():
    """Against the package's own copy, which takes erfc from SciPy."""
    text, names = without_scipy(density_module()), {}
    assert "scipy" not in text
    exec(text, names)
    point = (np.array([0.02, 0.5]), 0.03, 0.01, 0.02)
    for name, value in density.branch(*point).items():
        assert names["branch"](*point)[name] == pytest.approx(value, rel=1e-9, abs=0)


@given(st.floats(-1, 2), st.floats(-1, 2), st.floats(0.01, 1), st.floats(0.01, 1))
def test_the_scalar_density_is_the_array_one(x, centre, jitter, noise):
    expected = [float(part) for part in density.branch(x, centre, jitter, noise).values()]
    assert density_scalar.branch(x, centre, jitter, noise) == pytest.approx(
        expected, rel=1e-9, abs=1e-12
    )
