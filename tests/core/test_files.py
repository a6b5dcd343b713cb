"""Decoding text, and writing files safely.

The expected text is what the test itself encoded or wrote.
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError
from crlbkit.core import files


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
