"""The user's cache gives back what was kept under the same key, or else nothing."""

import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from crlbkit.core import user_cache

VALUE = {"checks": ["agrees", 1.5, "σ"]}
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def test_the_tests_have_no_cache_unless_they_ask_for_one():
    user_cache.keep("key", VALUE)
    assert (user_cache.cache_folder(), user_cache.recall("key")) == (None, None)


def test_the_folder_follows_the_systems_convention(monkeypatch, tmp_path):
    monkeypatch.delenv("CRLBKIT_CACHE")
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    assert user_cache.cache_folder() == tmp_path / "crlbkit"


@reusing_the_folder
@given(st.integers(0, 200), st.integers(0, 200), st.binary(max_size=3))
def test_damage_never_gives_another_value(cache_folder, start, length, put):
    user_cache.keep("key", VALUE)
    assert user_cache.recall("key") == VALUE
    (path,) = cache_folder.iterdir()
    content = path.read_bytes()
    path.write_bytes(content[:start] + put + content[start + length :])
    assert user_cache.recall("key") in (None, VALUE)


def test_the_entry_of_another_key_does_not_count(cache_folder):
    user_cache.keep("one", 1)
    (one,) = cache_folder.iterdir()
    user_cache.keep("two", 2)
    (two,) = set(cache_folder.iterdir()) - {one}
    one.replace(two)
    assert user_cache.recall("two") is None


def test_a_folder_that_cannot_be_written(cache_folder):
    cache_folder.write_text("a file is in the way")
    user_cache.keep("key", VALUE)
    assert user_cache.recall("key") is None
    assert cache_folder.read_text() == "a file is in the way"


@pytest.mark.parametrize("foreign", ["notes.txt", "0123456789abcdef0123.json"])
def test_only_our_oldest_entries_are_removed(cache_folder, monkeypatch, foreign):
    monkeypatch.setattr(user_cache, "_MAX_ENTRIES", 2)
    cache_folder.mkdir()
    (cache_folder / foreign).write_text("kept")
    for number in range(4):
        for path in cache_folder.iterdir():  # a file system's clock may be too coarse
            os.utime(path, (0, path.stat().st_mtime - 10))
        user_cache.keep(str(number), number)
    assert [user_cache.recall(str(number)) for number in range(4)] == [None, None, 2, 3]
    assert (cache_folder / foreign).read_text() == "kept"
