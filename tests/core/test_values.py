"""Reading and printing values and ranges.

Expected values follow from the SI prefixes and from the inputs by inspection.
"""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError
from crlbkit.core.ranges import parse_range
from crlbkit.core.units import format_value, format_with_error, parse_value


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10ns", "s", 1e-8),
        ("100 us", "s", 1e-4),
        ("5µs", "s", 5e-6),
        ("5μs", "s", 5e-6),
        ("5\u202fms", "s", 5e-3),
        ("−73Hz", "Hz", -73),
        ("1.5kHz", "Hz", 1500),
        ("135deg", "rad", 0.75 * math.pi),
        ("2m", "m", 2),
        ("2mm", "m", 0.002),
        ("3e8m/s", "m/s", 3e8),
        ("+2.7684E-007", "s", 2.7684e-7),
        ("inf", "dB", math.inf),
    ],
)
def test_a_value_may_carry_its_unit(text, unit, value):
    assert parse_value(text, "x", unit) == value


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("10Hz", "is in s, but '10Hz' is in Hz"),
        ("10 parsec", "is no unit"),
        ("ten", "cannot read"),
        ("1,5", "cannot read"),
        ("inf", "finite"),
        ("1e999", "finite"),
        (True, "must be a number"),
        (10**400, "too large"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_value_is_named(value, message):
    with pytest.raises(InputError, match=message):
        parse_value(value, "clock_period", "s")


@given(st.text(max_size=20))
def test_any_text_gives_a_number_or_a_message(text):
    try:
        assert np.isfinite(parse_range(text, "x", None)).all()
    except InputError as error:
        assert "x" in str(error) or "points" in str(error)  # noqa: PT017


@given(st.floats(1e-20, 1e15), st.sampled_from(["s", "Hz", "m", "rad"]))
def test_a_printed_value_reads_back(value, unit):
    assert parse_value(format_value(value, unit), "x", unit) == pytest.approx(
        value, rel=6e-4, abs=0
    )


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((2.00131, 0.00424, "m"), "2.0013 ± 0.0042 m"),
        ((-1.56e-4, 8.62e-4, "Hz"), "-156 ± 862 µHz"),
        ((5.023283e-6, 4.9e-11, "s"), "5.023283 ± 0.000049 µs"),
        ((3.2e-9, 4e-10, ""), "3.20e-09 ± 4.0e-10"),
    ],
)
def test_an_error_sets_the_digits(arguments, text):
    assert format_with_error(*arguments) == text


def test_ranges():
    assert parse_range("10..1e4:4:log", "N", "").tolist() == [10, 100, 1000, 10000]
    assert parse_range("1..3:9", "N", "").tolist() == [1, 2, 3]
    assert parse_range("1ns,2ns", "T", "s").tolist() == [1e-9, 2e-9]
    with pytest.raises(InputError, match="separate values"):
        parse_range("1,000", "N", "")
