"""Reading measured records from files of many layouts.

The expected samples are `NS`, from which every file here is written.
"""

import io
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from crlbkit import InputError
from crlbkit.recording.opening import open_sheet
from crlbkit.recording.reading import read_recording

NS = [5023.25, 5021.5, 5019.125, 5017.0, 5024.75, 5022.5, 5020.25, 5018.5]

SECONDS = np.array(NS) * 1e-9

OPTIONS = dict.fromkeys(["column", "index", "rows", "unit", "blank_lines"])


def table(header, row, skip=()):
    rows = (
        row.format(n=n, t=n * 1e-4, ns=ns, s=ns * 1e-9, us=ns / 1e3)
        for n, ns in enumerate(NS)
        if n not in skip
    )
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "record"

    def run(content, decimal=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(open_sheet(path, decimal), **OPTIONS | options)

    return run


def saved(save, value):
    buffer = io.BytesIO()
    save(buffer, value)
    return buffer.getvalue()


CLEAN = table("n,RTT [ns]", "{n},{ns}")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        table("", "{s}"),
        table("", "{s:+.9E}").replace("E-0", "E-00"),
        table("", "{s:.9e}").replace(".", ","),
        table("rtt_us", "{us}"),
        table("RTT_NS", "{ns}").replace(".", ","),
        table("rtt in nanoseconds", "{ns}"),
        table("# rtt (ns)", "{ns}"),
        table("# time rtt_ns", "  {t:.4f}   {ns}"),
        table("time (s)   RTT (ns)", "{t:.4f}   {ns}"),
        table("n\tdelay (µs)", "{n}\t{us}"),
        table("n\tdelay (µs)", "{n}\t{us}").encode("cp1252"),
        table("Nr;Laufzeit [ns]", "{n};{ns}").replace(".", ","),
        table("sep=;\nn;rtt_ns", "{n};{ns:,}").translate(str.maketrans(",.", ".,")),
        table('"n","rtt_ns"', '"{n}","{ns:,}"'),
        table("n,rtt_ns", '{n},"{ns}"').replace(".", ","),
        table("n,rtt_ns\n-,-", "{n},{ns}"),
        table("rate,10000\nn,rtt_ns", "{n},{ns}"),
        table("Counter 53230A, firmware 1.2\nrtt_ns", "{ns}"),
        CLEAN.replace("5023", "５０２３"),
        table("time,rtt\ns,ns", "{t},{ns}"),
        table("n,rtt_ns,status,channel,", "{n},{ns},ok,3,"),
        table("rtt_ns,n", "{ns},{n}"),
        table("", "{n}, {s}"),
        "Counter log, run 5\n\n# by the runner\n"
        + CLEAN.replace("\n3,", "\n\n,\n# warm now\n3,")
        + "\n\n",
        table("rtt_ns", "{ns}").replace("\n", "\n\n"),
        table("rtt_ns", "{ns}  # fine"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        saved(np.save, SECONDS),
        saved(np.save, np.array([np.arange(8), SECONDS])),
        saved(np.save, np.array(list(enumerate(NS)), dtype=[("n", "i4"), ("rtt_ns", "f4")])),
        saved(savemat, {"t": np.arange(8) / 1e4, "rtt_ns": NS, "rate": 1e4, "note": "text"}),
    ],
    ids=lambda content: repr(content)[:30],
)
def test_a_file_reads_as_the_clean_one_does(read, content):
    recording = read(content)
    assert recording.y == pytest.approx(SECONDS, rel=1e-9, abs=0)
    assert recording.steps.tolist() == list(range(8))
    assert recording.steps_with_blanks is None


def stamped(form):
    start = datetime(2026, 3, 1, 23, 59, 57)
    return "\n".join(
        [
            "when,rtt_ns",
            *(
                f"{start + timedelta(seconds=n):{form}},{ns}"
                for n, ns in enumerate(NS)
                if n not in (2, 3)
            ),
        ]
    )


@pytest.mark.parametrize(
    "content",
    [
        table("n,rtt_ns", "{n},{ns}", skip=(2, 3)),
        table("t,rtt_ns", "{t},{ns}", skip=(2, 3)),
        table("", "{t} {s}", skip=(2, 3)),
        CLEAN.replace("5019.125", "").replace("5017.0", "NaN"),
        table("rtt_ns", "{ns}").replace("5019.125", '""').replace("5017.0", "#DIV/0!"),
        table("rtt_ns", "{ns}").replace("5019.125", "timeout").replace("5017.0", "#N/A"),
        "row,t,rtt_ns\n"
        + "\n".join(
            f"{row},{n * 0.1 + 0.004 * (-1) ** n},{NS[n]}"
            for row, n in enumerate([0, 1, 4, 5, 6, 7])
        ),
        stamped("%Y-%m-%dT%H:%M:%SZ"),
        stamped("%d/%m/%Y %I:%M:%S %p"),
        saved(np.save, np.where(np.isin(range(8), (2, 3)), np.nan, SECONDS)),
    ],
    ids=lambda content: repr(content)[:30],
)
def test_a_missing_sample_keeps_its_place(read, content):
    recording = read(content)
    assert recording.steps.tolist() == [0, 1, 4, 5, 6, 7]
    assert recording.y == pytest.approx(SECONDS[recording.steps], rel=1e-9, abs=0)


def test_options(read):
    two = table("n,a [ns],b [us]", "{n},{ns},{ns}")
    assert read(two, column="b").y == pytest.approx(1e3 * SECONDS)
    assert read(two, column="2", unit="ns", rows="2:7").y == pytest.approx(SECONDS[2:7], abs=0)
    assert read(table("n,x", "{n},{s}", skip=[1]), index="none").steps.tolist() == list(range(7))
    gap = table("", "{s}").replace("\n", "\n\n", 1)
    assert (
        read(gap, blank_lines="missing").steps.tolist()
        == read(gap).steps_with_blanks.tolist()
        == [0, *range(2, 9)]
    )
    assert read("5,25\n4,5\n3,75\n5,5\n", decimal="comma").y.tolist() == [5.25, 4.5, 3.75, 5.5]
    assert read(CLEAN + "end,of log", rows=":8").span == 8


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "holds no numbers"),
        (
            table("n,a,b", "{n},{ns},{s}"),
            {},
            r"several columns.*--column: 0 \(n\), 1 \(a\) and 2 \(b\)",
        ),
        ("5,25\n4,5\n3,75\n5,5\n", {}, "--decimal"),
        (
            "n\tx\n" + "".join(f"{n}\t5,0{9 - n % 3}1\n" for n in range(8)),
            {},
            "thousands.*--decimal",
        ),
        (CLEAN.replace("5017.0", "ERR"), {}, "line 5: 'ERR' is not a number"),
        (CLEAN.replace("5023.25", "ca. 5023.25"), {}, "line 2: 'ca. 5023.25' is not a number"),
        (table("rtt_ns", "{ns}").replace("5023.25", "ERR"), {}, "line 2: 'ERR' is not a number"),
        (table("rtt_ns", "{ns:.3f}").replace("5023.250", "5023.250?"), {}, "line 2"),
        (CLEAN.replace("5017.0", "5017,0"), {}, "line 5: there are 3 cells"),
        (CLEAN.replace("\n4,", "\n3,"), {}, "repeats or goes back at data row 4.*--index none"),
        (CLEAN.replace("\n7,", "\n7.5,"), {}, "no multiple of its step"),
        (CLEAN.replace("[ns]", "[mV]"), {}, "no time. Give --unit"),
        (CLEAN, {"column": "rtx"}, "no column 'rtx'"),
        (CLEAN, {"column": "0"}, "numbered from 0"),
        (CLEAN, {"rows": "5:99"}, "has 8 data rows"),
        (CLEAN, {"rows": "5-9"}, "FIRST:END"),
        (CLEAN, {"unit": "Hz"}, "unit of time"),
        (saved(np.save, np.array([1, "a", None], dtype=object)), {}, "never unpickled"),
        (saved(np.save, SECONDS)[:-9], {}, "damaged"),
        (pickle.dumps(NS), {}, "not a text file"),
        (saved(savemat, {"s": {"x": NS}}), {}, "outside any struct"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), {}, "-v7"),
        (b"PK\x03\x04" + bytes(99), {}, "workbook"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_what_is_wrong_or_ambiguous_gets_a_message(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "vast.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="over the limit of 100,000,000 bytes"):
        open_sheet(tmp_path / "vast.csv", None)


@given(
    st.lists(
        st.sampled_from([*"0123456789", *',;.\t" #-e\n\n\n', "nan", "12:00:01", "x"]), max_size=80
    ).map("".join)
    | st.binary(max_size=60)
)
def test_any_content_reads_or_gets_a_message(read, content):
    try:
        recording = read(content)
    except InputError as error:
        assert str(error).endswith((".", "?"))  # noqa: PT017
    else:
        assert np.isfinite(recording.y).all()
        assert (np.diff(recording.steps) > 0).all()
