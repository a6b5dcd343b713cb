"""Units are converted, refused or warned of. Expected values follow from the units' definitions."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError, Model, bound
from crlbkit.core.units import format_value, format_with_error, full_turn, parse_value


def echo(units, **values):
    return Model(unknown=["T2"], mean="exp(-n*TE/T2)", variance=1, units=units, values=values)


@pytest.mark.parametrize(
    ("text", "stated", "number"),
    [
        ("80ms", "ms", 80),
        ("80", "ms", 80),
        ("0.08 s", "ms", 80),
        ("3us", "µs", 3),
        ("1500m", "km", 1.5),
        ("2MHz", "kHz", 2000),
        ("90min", "h", 1.5),
        ("90deg", "cycles", 0.25),
        ("0.5cycles", "deg", 180),
        ("0.5 cycles", "rad", math.pi),
        ("5mV", "V", 0.005),
        ("-3dBm", "dBm", -3),
        ("9.8 m/s^2", "m/s^2", 9.8),
        ("21/s", "1/s", 21),
        ("2 1/s", "1/s", 2),
        ("21", "1", 21),
    ],
)
def test_a_value_is_converted_to_the_stated_unit(text, stated, number):
    assert parse_value(text, "x", stated) == number


@pytest.mark.parametrize(
    ("text", "stated", "message"),
    [
        ("80Hz", "ms", "x is in ms, but '80Hz' is in Hz"),
        ("20dB", "dBm", "x is in dBm, to which '20dB' cannot be converted"),
        ("5ms", "", "x has no unit"),
        ("0.1cycles", None, r"state any unit under \[units\]"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(text, stated, message):
    with pytest.raises(InputError, match=message):
        parse_value(text, "x", stated)


@given(st.floats(1e-20, 1e15), st.sampled_from(["ms", "km", "kHz", "deg", "cycles", "1/s", "ft"]))
def test_a_value_is_printed_in_its_stated_unit_and_reads_back(value, unit):
    text = format_value(value, unit)
    assert text.split()[1] == format_with_error(value, value / 50, unit).split()[-1] == unit
    assert parse_value(text, "x", unit) == pytest.approx(value, rel=6e-4, abs=0)


def test_a_full_turn():
    turns = [full_turn(unit) for unit in ("rad", "deg", "°", "cycles", "ms", "")]
    assert turns == [math.tau, 360, 360, 1, None, None]


def test_defaults_lists_and_ranges_are_converted():
    model = echo({"T2": "ms", "TE": "ms"}, T2="0.08s")
    result = bound(model, N=2, TE="10ms..0.02s:2")
    echo_time = np.array([10, 20])
    slope = echo_time / 80**2 * np.exp(-echo_time / 80)
    assert result.variance["T2"] == pytest.approx(slope**-2)
    assert bound(model, N=2, TE="10,20ms,0.03s").values["TE"].tolist() == [10, 20, 30]
    assert not result.warnings


def test_decibels_for_a_name_without_a_unit(cli, tmp_path):
    path = tmp_path / "snr.toml"
    path.write_text('unknown = ["A"]\nmean = "A"\nvariance = "1/snr"\n[values]\nsnr = "30dB"')
    document = json.loads(cli("bound", path, "N=1", "snr=20dB", "--json").out)
    assert document["variance"] == {"A": pytest.approx(1 / 20)}
    (warning,) = document["warnings"]
    assert "20dB was read as the number 20" in warning
    assert "30dB was read as the number 30" in cli("bound", path, "N=1").err
    assert len(bound(path, N=1, snr="10dB..30dB:3").warnings) == 1
    assert not bound(path, N=1, snr=100).warnings


@pytest.mark.parametrize("stated", ["ms", "kHz", "1/ms", "km/h", "min", "fortnights"])
@pytest.mark.parametrize("text", ["10ms", "0.01s"])
def test_an_si_time_beside_another_unit_of_time(stated, text):
    result = bound(echo({"T2": stated}), N=5, TE=text, T2=f"80{stated}".replace("01/", "0/"))
    assert (result.values["TE"], result.values["T2"]) == (0.01, 80)
    (warning,) = result.warnings
    assert f"{text} was read as 0.01, in s, while T2 is in {stated}." in warning


@pytest.mark.parametrize("stated", [None, "s", "1/s", "m/s²", "km", "mV", "deg", "dB", "samples"])
def test_an_si_time_beside_anything_else_draws_no_warning(stated):
    assert not bound(echo({"T2": stated} if stated else {}), N=5, TE="10ms", T2=0.08).warnings


@pytest.mark.parametrize(
    ("value", "warning"),
    [
        ("1..10ms:3", "1 has no unit and was read as it stands, while 10ms was read as 0.01"),
        ("1,2,5ms", "1 has no unit"),
        ("1ms,2Hz", "different kinds, Hz and s"),
        (np.timedelta64(10, "ms"), "the unit ms, of which only the number"),
        (type("Quantity", (float,), {"unit": "ms"})(10), "the unit ms, of which only the number"),
    ],
)
def test_a_unit_that_is_left_out_or_dropped(value, warning):
    (found,) = bound(echo({}), N=5, TE=value, T2=8).warnings
    assert warning in found


def test_zero_needs_no_unit():
    assert not bound("drifting-clock", N=5, walk="0..2ns:3").warnings
