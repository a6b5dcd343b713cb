"""Logs as instruments write them: units, gzip, headers, footers, fields and MATLAB files."""

import gzip
import io
import struct
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import crlbkit
from crlbkit import InputError
from tests.recording.logs import COUNT, NS, PS, assert_is_the_sawtooth, file_warnings, read, written

ROWS = [f"{n},{ns}" for n, ns in enumerate(NS)]
CSV = "\n".join(["n,rtt_ns", *ROWS]).encode()
RULE = "=" * 30


def paged(header, rows, length=32):
    return [line for k in range(0, len(rows), length) for line in (*header, *rows[k : k + length])]


LAYOUTS = {
    "a unit above another comment": ["# phase in ns", "# Ann, May", *NS],
    "a unit in prose": ["# The phase in ns, from the new counter", "# gate 100 ms", *NS],
    "a unit above an index": ["# phase in ns", "# Ann, May", *ROWS],
    "a unit above the header": ["# time in ms", "# phase in ns", "time,phase", *ROWS],
    "a header above a comment": ["# n,phase_ns", "# Ann, May", *ROWS],
    "a setting's unit": ["# offset in ns: 12", "# gate 100 ms", *(ps * 1e-12 for ps in PS)],
    "another quantity's unit": ["# antenna delay in ns", "rtt", *(ps * 1e-12 for ps in PS)],
    "a last row with a note": [
        "rtt_ns,note",
        *(f"{ns},ok" for ns in NS[:-1]),
        f"{NS[-1]},max gain",
    ],
    "a line break in the header": ['n,"RTT', '[ns]"', *ROWS],
    "a line break in a note": ["rtt_ns,note", *(f'{ns},"a\n\nb"' for ns in NS)],
    "gzip": gzip.compress(CSV),
    "gzip in two members": gzip.compress(CSV[:999]) + gzip.compress(CSV[999:]),
    "pages between rules": paged([RULE, "rtt_ns", RULE], NS),
    "pages": paged(["rtt_ns"], NS),
    "pages with units": paged(["n,rtt", "-,ns", "---,---"], ROWS),
    "names of two words": paged(
        [RULE, "  Date (UTC) Time    Refid  Raw offset", RULE],
        [
            f"2026-03-01 12:{n // 60:02}:{n % 60:02} PPS0 {ps * 1e-12:11.4e}"
            for n, ps in enumerate(PS)
        ],
    ),
    "summary rows": ["n,rtt_ns", *ROWS, "", "Mean,4.0", "Std dev,2.3", "Count,600"],
    "a summary in words": ["rtt_ns", *NS, RULE, "600 samples taken", "min/max = 0.0/8.1 ns"],
    "a summary table": ["n,rtt_ns", *ROWS, "min,max", "0.0,8.1"],
    "a summary among labels": ["ch,rtt_ns", *(f"A,{ns}" for ns in NS), "mean,4.0", "max,8.1"],
    "fields": [f"rx ok, seq={n}, range={ns}ns, mode=fast" for n, ns in enumerate(NS)],
    "fields in two units": [f"t={ps} ps" if ps < 999 else f"t={ps / 1e3} ns" for ps in PS],
    "fields as notes": ["rtt_ns note", *(f"{ns} try={n % 3}" for n, ns in enumerate(NS))],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_log_is_fitted_without_a_warning(tmp_path, layout):
    result = crlbkit.fit(written(tmp_path, LAYOUTS[layout]))
    assert_is_the_sawtooth(result)
    assert (result.samples, file_warnings(result)) == (COUNT, ())


@settings(max_examples=60)
@given(
    delimiter=st.sampled_from([",", ";", "\t", "  ", " | "]),
    rule=st.sampled_from([[], [RULE], ["----+----"]]),
    page=st.integers(5, 70),
    skipped=st.integers(0, 3),
    footer=st.lists(st.sampled_from(["", RULE, "Mean: 4.0", "max,8", "End of log"]), max_size=4),
    lost=st.sets(st.integers(4, 58), max_size=9),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_any_layout_keeps_each_sample_in_its_place(
    tmp_path_factory, delimiter, rule, page, skipped, footer, lost, pack
):
    kept = [n for n in range(60) if n not in lost]
    header = [*rule, f"n{delimiter}rtt_ns", *rule]
    lines = paged(header, [f"{n}{delimiter}{NS[n]}" for n in kept], page)
    if rule and skipped:  # the log starts part of the way down a page
        lines, kept = lines[len(header) + skipped :], kept[skipped:]
    path = written(tmp_path_factory.getbasetemp(), pack("\n".join(lines + footer).encode()))
    recording = read(path, unit="ns")
    assert (recording.steps + kept[0]).tolist() == kept
    assert recording.y == pytest.approx([PS[n] * 1e-12 for n in kept], rel=1e-12, abs=0)


def test_the_layout_is_not_judged_by_the_page_headers_alone(tmp_path):
    lines = paged([RULE, "rtt_ns", RULE], NS * 21)
    assert len(lines) // 400 + 1 == 32 + 3
    assert read(written(tmp_path, lines)).span == 21 * COUNT


@pytest.mark.parametrize(
    "time", ["Mar  1 12:{:02}:{:02}", "2026-03-01 12:{:02}:{:02}.5", "[{2}.5]"]
)
def test_a_time_before_the_fields_shows_the_gaps(tmp_path, time):
    lines = [f"{time.format(*divmod(n, 60), n)} host: offset={ns} ns" for n, ns in enumerate(NS)]
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, lines[:70] + lines[72:])), missing=2)


def test_a_line_that_may_hide_samples_is_not_dropped_silently(tmp_path):
    restarted = written(tmp_path, ["rtt_ns", *NS[:300], "rtt_ns", *NS[333:]])
    assert "one side of data row 300" in " ".join(file_warnings(crlbkit.fit(restarted)))
    assert crlbkit.fit(restarted, rows=":300").samples == 300
    assert read(restarted, rows=":300").remarks == ()

    dashes = crlbkit.fit(written(tmp_path, ["rtt_ns", *NS[:99], "-----", *NS[100:]]))
    assert_is_the_sawtooth(dashes, missing=1)
    assert file_warnings(dashes)

    fields = [f"rtt={ns} ns" if n != 99 else "CRC error" for n, ns in enumerate(NS)]
    assert "from line 100 on" in " ".join(file_warnings(crlbkit.fit(written(tmp_path, fields))))
    assert_is_the_sawtooth(crlbkit.fit(written(tmp_path, fields), blank_lines="missing"), 1)

    ended = crlbkit.fit(written(tmp_path, ["rtt_ns", *NS, "Stopped by user"]))
    assert "From line 602 on" in " ".join(file_warnings(ended))


@pytest.mark.parametrize(
    ("reply", "loss"),
    [
        ("64 bytes from 192.0.2.1: icmp_seq={seq} ttl=64 time={ms} ms", None),
        ("[{now:.6f}] 64 bytes from a (192.0.2.1): seq={seq} ttl=64 time={ms} ms", None),
        ("64 bytes from ::1: seq={seq} ttl=64 time={ms} ms", "From a seq={seq} Host Unreachable"),
        ("Reply from 192.0.2.1: bytes=32 time={ms}ms TTL=64", "Request timed out."),
    ],
)
def test_lost_packets_of_ping_are_gaps(tmp_path, reply, loss):
    lines = ["PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data."]
    for n, ns in enumerate(NS):
        line = loss if n in (5, 90, 91) else reply
        if line:
            lines.append(
                line.format(seq=(65500 + n) % 65536, ms=20 + ns, now=1.7e9 + n + PS[n] / 1e4)
            )
        if n == 200:
            lines.append(f"{lines[-1]} (DUP!)")
    lines += ["", "--- ping statistics ---", "600 packets transmitted, 597 received, time 599ms"]
    lines += ["rtt min/avg/max/mdev = 20.0/24.0/28.1/2.3 ms"]
    for options in ({}, {"column": "time"}):
        result = crlbkit.fit(written(tmp_path, lines), **options)
        assert_is_the_sawtooth(result, missing=3, height=8e-3)
        assert file_warnings(result) == ()


def test_seconds_that_make_no_sense_are_doubted_until_the_unit_is_given(tmp_path):
    path = written(tmp_path, ["qErr", *PS])
    (warning,) = file_warnings(crlbkit.fit(path))
    assert "seconds were assumed" in warning
    assert "--unit" in warning
    for unit, height in (("ps", 8e-9), ("15.65ps", 8000 * 15.65e-12), ("s", 8000)):
        result = crlbkit.fit(path, unit=unit)
        assert_is_the_sawtooth(result, height=height)
        assert file_warnings(result) == ()
    assert "spread over" in " ".join(file_warnings(crlbkit.fit(written(tmp_path, NS))))
    assert file_warnings(crlbkit.fit(written(tmp_path, [37 + ps * 1e-12 for ps in PS]))) == ()
    for unit in ("0ps", "-1ns", "15.65", "1e999s", "3Hz"):
        with pytest.raises(InputError, match=r"a tick such as 15\.65ps"):
            crlbkit.fit(path, unit=unit)


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(gzip.compress(CSV))))
    assert_is_the_sawtooth(crlbkit.fit("-"))


def test_gzip_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("crlbkit.recording.opening.MAX_BYTES", 10**6)
    path = written(tmp_path, gzip.compress(b"1\n" * 500_000) * 500)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="1,000,000 bytes once unpacked"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-99], "cut off"),
        (gzip.compress(CSV)[:-8] + bytes(8), "damaged gzip"),
        (gzip.compress(CSV)[:10] + b"\xff" * 99, "damaged gzip"),
        (gzip.compress(gzip.compress(CSV)), "an archive"),
    ],
    ids=["cut", "checksum", "stream", "twice"],
)
def test_a_faulty_gzip_file_gets_a_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        crlbkit.fit(written(tmp_path, content))


def element(kind, content):
    """Return a data element of a version 5 MAT-file."""
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(matlab_class, name, *parts):
    flags = element(6, struct.pack("<II", matlab_class, 0))
    return element(14, flags + name + b"".join(parts))


def shaped(name, length):
    return element(5, struct.pack("<ii", 1, length)) + element(1, name)


NUMBERS = matrix(13, shaped(b"", 2), element(6, bytes(8)))
OBJECT = matrix(17, element(1, b"when"), element(1, b"MCOS"), element(1, b"datetime"), NUMBERS)
HANDLE = matrix(16, shaped(b"f", 1), NUMBERS)
WORKSPACE = matrix(9, shaped(b"", 1024), element(2, bytes(range(256)) * 4))


def mat_file(**variables):
    buffer = io.BytesIO()
    savemat(buffer, {"rtt": np.array(PS) * 1e-12, **variables})
    return buffer.getvalue()


@pytest.mark.parametrize("column", [None, "rtt"])
@pytest.mark.parametrize("other", [OBJECT, HANDLE], ids=["object", "handle"])
def test_objects_in_a_mat_file_are_passed_over(tmp_path, other, column):
    result = crlbkit.fit(written(tmp_path, mat_file() + other + WORKSPACE), column=column)
    assert_is_the_sawtooth(result)
    assert file_warnings(result) == ()


def test_a_shorter_vector_of_a_mat_file_is_offered_and_can_be_named(tmp_path):
    path = written(tmp_path, mat_file(t=np.arange(COUNT), wave=np.sin(np.arange(999))))
    assert_is_the_sawtooth(crlbkit.fit(path, column="rtt", index="t"))
    assert "--column can name rtt" in read(path).remarks[0]
    with pytest.raises(InputError, match="--column: rtt"):
        crlbkit.fit(written(tmp_path, mat_file(t=np.arange(999))))
    with pytest.raises(InputError, match="damaged"):
        crlbkit.fit(written(tmp_path, mat_file()[:-99]))


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("cell", ["", "NaN", "9", "-0.5"])
def test_a_bad_index_cell_is_blamed_on_its_own_row(tmp_path, cell, row):
    lines = [f"{cell if n == row else n},{ns}" for n, ns in enumerate(NS)]
    path = written(tmp_path, ["n,rtt_ns", *lines])
    blamed = f"{row}" if row == 0 or cell != "9" else r"\d"  # a leap looks like a gap at first
    with pytest.raises(InputError, match=rf"at data row {blamed}\b"):
        crlbkit.fit(path)
    assert_is_the_sawtooth(crlbkit.fit(path, rows=f"{row + 1}:"))


MODEL = 'description = "{}"\nmean = "a"\nvariance = "1"\nunknown = ["a"]\n[values]\na = 1\nN = 4\n'


@pytest.mark.parametrize(
    ("codec", "text"), [("cp932", "測定の表"), ("cp950", "測量成功"), ("cp936", "測量錦")]
)
def test_a_toml_file_in_a_cjk_code_page_has_its_encoding_named(tmp_path, codec, text):
    model = written(tmp_path, MODEL.format(text).encode(codec), "model.toml")
    with pytest.raises(InputError, match=f"not UTF-8.*{codec}.*Save it as UTF-8"):
        crlbkit.bound(model)
    study = written(tmp_path, f'title = "{text}"\n'.encode(codec), "study.toml")
    with pytest.raises(InputError, match=f"not UTF-8.*{codec}"):
        crlbkit.report(study, out=tmp_path / "out")
    commented = f"# {text}\n{MODEL.format('')}".encode(codec)
    for content in (MODEL.format(text), commented):
        assert crlbkit.bound(written(tmp_path, content, "model.toml")).std["a"] == pytest.approx(
            0.5
        )
