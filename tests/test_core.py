import csv
import io
import math
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError
from crlbkit.core import escapes, files
from crlbkit.core.ranges import parse_range
from crlbkit.core.tables import Table
from crlbkit.core.units import format_value, format_with_error, parse_value

AWKWARD = ["<b>", "50%_x", "=A1", "a&b #1 {x} $y$ ~ ^ \\", "[1]*", "σ² − é", "漢", "a--b", "a|b"]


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


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), max_size=30),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_text_reads_the_same_however_it_was_saved(text, encoding, line_end):
    saved = f"a = 1\n{text}".replace("\n", line_end).encode(encoding)
    assert files.decode(saved, "file") == f"a = 1\n{text}"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp1252"])
def test_text_without_a_byte_order_mark(encoding):
    assert files.decode("rtt (µs)\n1".encode(encoding), "file") == "rtt (µs)\n1"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "kept"
    path.write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        files.write_atomic(path, "new")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("kept", "old")]


def test_only_our_own_file_is_replaced(tmp_path):
    path = tmp_path / "file"
    files.write_output(path, f"# {files.MARK}\n1")
    files.write_output(path, "theirs")
    with pytest.raises(InputError, match="not ours"):
        files.write_output(path, "again")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize("label", ["=A1", "+1", "-x", "@sum", " =1", "'=A1"])
def test_a_label_is_inert_in_a_spreadsheet(label):
    assert next(csv.reader(io.StringIO(escapes.csv_text([[label, -1.5]])))) == [f"'{label}", "-1.5"]


def test_markdown_shows_text_as_typed():
    from markdown_it import MarkdownIt

    for text in [*AWKWARD, "_a_ *b* `c` ![d](e) snake_case"]:
        (line,) = MarkdownIt().parseInline(escapes.markdown(text))
        assert [(token.type, token.content) for token in line.children] == [("text", text)]


def test_a_latex_table_compiles_and_shows_text_as_typed(tmp_path, program):
    table = Table(["label"], [[text] for text in AWKWARD]).latex()
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}{table}\\end{{document}}"
    )
    subprocess.run(
        [program("pdflatex"), "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    shown = subprocess.check_output([program("pdftotext"), "t.pdf", "-"], cwd=tmp_path, text=True)
    for part in ("<b>", "50%", "=A1", "a&b #1 {x} $y$", "[1]*", "U+6F22", "a--b", "a|b"):
        assert part in shown
