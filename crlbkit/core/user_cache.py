"""Small results that are kept from run to run in the user's cache folder.

An entry that is missing, damaged or another's is taken as absent, and one that cannot be written
is not kept. So a fault of the cache costs time and nothing else.
"""

import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from crlbkit.core.errors import InputError
from crlbkit.core.files import MARK, digest, read_bytes, write_atomic

FOLDER_VARIABLE = "CRLBKIT_CACHE"
"""The environment variable that names another folder, or is ``off``."""

_ENTRY_NAME = re.compile(r"crlbkit-[0-9a-f]{20}\.json")
_MAX_ENTRIES = 1000  # a report adds up to 20, of 1 to 100 kB each
_MAX_BYTES = 10**7


def cache_folder() -> Path | None:
    """Return the folder by the system's convention, or None if there is to be no cache."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return None if chosen == "off" else Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base) / "crlbkit"
    try:
        return (
            Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "crlbkit"
        )
    except RuntimeError:  # a user without a home folder
        return None


def recall(key: str) -> Any:
    """Return what was kept under a key, or None."""
    if (path := _path(key)) is not None:
        with suppress(InputError, ValueError, KeyError, TypeError, RecursionError):
            entry = json.loads(read_bytes(path, _MAX_BYTES))
            if entry["checksum"] == _checksum(key, entry["value"]):
                return entry["value"]
    return None


def keep(key: str, value: Any) -> None:
    """Keep a value that JSON can hold. The key must name all that the value depends on."""
    if (path := _path(key)) is not None:
        entry = {"note": MARK, "checksum": _checksum(key, value), "value": value}
        with suppress(InputError, OSError):
            write_atomic(path, json.dumps(entry), synced=False)  # the checksum shows a lost write
            _remove_oldest(path.parent)


def _path(key: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / f"crlbkit-{digest([json.dumps(key).encode()])}.json"


def _checksum(key: str, value: Any) -> str:
    """Hash the key too, so that an entry which is copied to another's name does not count."""
    return digest([json.dumps([key, value]).encode()])


def _remove_oldest(folder: Path) -> None:
    entries = [path for path in folder.iterdir() if _ENTRY_NAME.fullmatch(path.name)]
    if len(entries) > _MAX_ENTRIES:
        for path in sorted(entries, key=lambda path: path.stat().st_mtime_ns)[:-_MAX_ENTRIES]:
            path.unlink()
