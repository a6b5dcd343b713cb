"""The paper's bound for the unwrapped line.

Expected values come from the published curves, and from the general toolkit given the same line as
a formula.
"""

import numpy as np
import pytest

from crlbkit import Model, bound


def test_the_published_unwrapped_bounds(shared):
    table = np.genfromtxt(shared / "published/unwrapped-bound.csv", delimiter=",", names=True)
    found = bound("unwrapped", N=table["N"], wave_speed=3e8).variance
    for name in table.dtype.names[1:]:
        assert found[name] == pytest.approx(table[name], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "known", [["phase"], ["distance"], ["distance", "phase"], ["phase", "frequency_offset"]]
)
def test_unwrapped_with_known_quantities_against_the_engine(known):
    period = "1/(frequency_offset + 1/T)"
    link = Model(
        unknown=["distance", "frequency_offset", "phase"],
        mean=f"distance/c + {period}*(1 - phase/(2*pi) - 3*T*frequency_offset*n)",
        variance=f"w^2 + ({period})^2*10",
        values={"T": 1, "c": 5, "w": 0.1 / 1.1, "frequency_offset": 0.1, "phase": 2},
    )
    values = {
        "clock_period": 1,
        "sample_period": 3,
        "wave_speed": 5,
        "frequency_offset": 0.1,
        "phase": 2,
    }
    found = bound("unwrapped", values, N=7, snr_in_db=-10, known=known).variance
    expected = bound(link, N=7, known=known).variance
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)
