"""Time stamps as the data. They are written from whole picoseconds, by integer arithmetic."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crlbkit
from crlbkit import InputError
from tests.recording.logs import COUNT, PS, assert_is_the_sawtooth, file_warnings, read, written

SECOND = 10**12


def stamp(ps):
    return f"{ps // SECOND}.{ps % SECOND:012}"


def stamps(start=100):
    return [stamp((start + n) * SECOND + SECOND // 4 + ps) for n, ps in enumerate(PS)]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("line", "column"),
    [
        ("{t}", 0),
        ("{t} chA", 0),
        ("2026-03-01T12:{minute:02}:{second:02},{t}", 1),
        ("2026-03-01 12:{minute:02}:{second:02} {t}", 2),
        ("{n},{t}", 1),
        ("seq={n} stamp={t} s", "stamp"),
    ],
)
def test_the_period_is_taken_off_and_missing_pulses_are_gaps(tmp_path, line, column, named):
    lines = [
        line.format(n=n, t=t, minute=n // 60, second=n % 60)
        for n, t in enumerate(stamps(1_700_000_000))
        if n not in (7, 50, 51)
    ]
    result = crlbkit.fit(written(tmp_path, lines), column=column if named else None)
    assert_is_the_sawtooth(result, missing=3)
    (remark,) = file_warnings(result)
    assert f"period of 1 s, {stamps(1_700_000_000)[0]} + 1 × step was taken off" in remark


@settings(max_examples=60)
@given(
    start=st.integers(10**4, 9 * 10**21),
    period=st.sampled_from([SECOND, SECOND // 10, SECOND // 8, 2 * SECOND, 10**8, SECOND // 1024]),
    errors=st.lists(st.integers(-9000, 9000), min_size=30, max_size=30, unique=True),
    lost=st.sets(st.integers(1, 28), max_size=8),
    line=st.sampled_from(["{}", " {} chA", '"{}"', "A;{}"]),
)
def test_no_digit_is_lost(tmp_path_factory, start, period, errors, lost, line):
    errors[1:3] = 9001, -9001  # which no steady period explains
    kept = [n for n in range(30) if n not in lost - {1, 2}]
    text = "\n".join(line.format(stamp(start + n * period + errors[n])) for n in kept)
    recording = read(
        written(tmp_path_factory.getbasetemp(), text.replace(".", ",") if ";" in line else text)
    )
    assert recording.steps.tolist() == kept
    assert recording.y.tolist() == [(errors[n] - errors[0]) / SECOND for n in kept]


def test_stamps_in_other_forms(tmp_path):
    expected = pytest.approx((np.array(PS) - PS[0]) * 1e-12, abs=1e-20)
    whole = [9 * 10**18 + n * SECOND + ps for n, ps in enumerate(PS)]
    assert read(np.array(whole), unit="ps").y == expected
    assert read(written(tmp_path, ["t [ps]", *whole])).y == expected
    assert "seconds were assumed" in read(written(tmp_path, whole)).remarks[0]
    dated = [
        f"{n},2026-03-01T12:{n // 60:02}:{n % 60:02}.25{ps + 2000:010}Z" for n, ps in enumerate(PS)
    ]
    assert read(written(tmp_path, dated), column=1).y == expected
    holes = ["NaN", *stamps()[1:9], "NaN", *stamps()[10:]]
    assert read(written(tmp_path, holes)).steps[:10].tolist() == [*range(1, 9), 10, 11]


@pytest.mark.parametrize(
    ("period", "said"),
    [(SECOND + 20 * 10**6, "nominal period of 1 s"), (1_234_567_800_000, "their mean step")],
)
def test_the_period_is_round_only_if_it_plainly_is(tmp_path, period, said):
    lines = [stamp(SECOND + n * period + ps) for n, ps in enumerate(PS)]
    assert said in read(written(tmp_path, lines)).remarks[0]


@pytest.mark.parametrize(
    "lines",
    [
        ["n", *range(COUNT)],
        [*range(COUNT, 0, -1)],
        [*range(0, 9000, 10)],
        [f"{100.25 + n:.12f}" for n in range(COUNT)],
        [f"{n / 3:.4f}" for n in range(COUNT)],
        [f"{n / 7:g}" for n in range(1, COUNT)],
        [f"{60000 + n / 86400:.8f}" for n in range(COUNT)],
        [f"{n * 0.1:.18e}" for n in range(COUNT)],
        np.cumsum(np.full(COUNT, 0.1)).tolist(),
        [f"{n},{n * 1e-4},5" for n in range(COUNT)],
    ],
    ids=lambda lines: str(lines[2]),
)
def test_an_index_is_no_data(tmp_path, lines):
    with pytest.raises(InputError, match="has no data"):
        crlbkit.fit(written(tmp_path, lines))
    with pytest.raises(InputError, match=r"has no data|only counts up"):
        crlbkit.fit(written(tmp_path, lines), column=0)


def test_a_slow_sawtooth_is_not_taken_for_stamps():
    y = 5e-6 + 1e-8 * (0.001 * np.arange(1100) % 1)
    assert read(y).y.tolist() == y.tolist()
    assert read(y[:900]).y.tolist() == y[:900].tolist()


@pytest.mark.parametrize("slope", [1e-9, 1e-8, 5e-8, 9e-8])
def test_a_sawtooth_on_a_steep_baseline_is_read_as_it_is(slope):
    y = np.array(PS) * 1e-12 + slope * np.arange(COUNT)
    assert read(y).y.tolist() == y.tolist()


def test_the_advice_on_a_stray_stamp_works(tmp_path):
    lines = stamps()
    lines.insert(301, "400.750000000000")
    with pytest.raises(InputError, match=r"rows 300 and 301 are 0\.5 periods apart"):
        crlbkit.fit(written(tmp_path, lines))
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, lines), rows=":301"))
    lines[301] = "#" + lines[301]
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, lines)))


@pytest.mark.parametrize("lag", [20_000, SECOND // 10, 3 * SECOND // 7])
def test_two_channels_in_turn_are_refused(tmp_path, lag):
    lines = []
    for n, ps in enumerate(PS):
        lines += [f"{stamp(n * SECOND + 2000 + ps)} chA", f"{stamp(n * SECOND + lag)} chB"]
    with pytest.raises(InputError, match="Keep only the lines of one channel"):
        crlbkit.fit(written(tmp_path, lines))
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, lines[::2])))


def test_each_column_of_stamps_that_is_offered_can_be_named(tmp_path):
    path = written(tmp_path, [f"{n},{t},{t}" for n, t in enumerate(stamps())])
    with pytest.raises(InputError, match="--column: 1 and 2") as refusal:
        crlbkit.fit(path)
    for column in re.findall(r"\d", str(refusal.value).partition("--column")[2]):
        assert_is_the_sawtooth(crlbkit.fit(path, column=column))


def test_stamps_that_float64_rounds_to_an_index_are_data(tmp_path):
    lines = [stamp((1_700_000_000 + n) * SECOND + ps) for n, ps in enumerate(PS)]
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, lines)))
