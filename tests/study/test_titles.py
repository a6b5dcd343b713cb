"""Names become titles. Expected titles are what a paper would print."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit.study.titles import titles, wordings


@pytest.mark.parametrize(
    ("name", "unit", "title"),
    [
        ("frequency_offset", "Hz", "Frequency offset"),
        ("x_offset", "", "x offset"),
        ("gain_A", "", "Gain A"),
        ("f", "", "f"),
        ("f_d", "", "f_d"),
        ("T2", "s", "T2"),
        ("sigma", "", "σ"),
        ("Omega_0", "", "Ω_0"),
        ("phase", "rad", "Phase"),
        ("snr_db", "", "SNR dB"),
        ("snr_in_db", "dB", "SNR"),
    ],
)
def test_a_name_becomes_a_title(name, unit, title):
    assert titles([name], {name: unit}) == {name: title}


def test_the_link_has_an_inner_and_an_outer_snr():
    units = {"snr_in_db": "dB", "snr_out_db": "dB"}
    assert list(titles(units, units).values()) == ["Inner SNR", "Outer SNR"]


PARTS = st.sampled_from(["gain", "Gain", "snr", "SNR", "db", "dB", "in", "tau", "τ", "f", "F"])


@given(st.sets(st.lists(PARTS, min_size=1, max_size=3).map("_".join), max_size=12))
def test_two_names_never_read_alike(names):
    found = wordings(names, dict.fromkeys(names, "dB")).values()
    assert len({w.title for w in found}) == len({w.phrase for w in found}) == len(names)
