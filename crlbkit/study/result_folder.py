"""A result folder: who may write to it, and how its files are kept whole."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from crlbkit.core.errors import InputError
from crlbkit.core.files import MARK, decode, is_ours, is_system_file, read_bytes, write_atomic
from crlbkit.core.plain import plain

FORMAT = 1
WORK = ".work"
MANIFEST = "run.json"

_MAX_BYTES = 10**9


def to_json(document: Any, indent: int | None = None) -> str:
    """Return strict JSON. Infinities and NaN become text, which `float` reads back."""

    return json.dumps(plain(document, lambda value: repr(value)[:200]), indent=indent) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our JSON files."""
    try:
        document = json.loads(decode(read_bytes(path, _MAX_BYTES), str(path)))
        if not isinstance(document["format"], int):
            raise TypeError
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} is damaged, or not a result of crlbkit. Run the study again."
        ) from None
    if document["format"] > FORMAT:
        raise InputError(f"{path} has format {document['format']}, from a later crlbkit. Upgrade.")
    found: dict[str, Any] = document
    return found


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds anything but our results."""
    if not folder.exists() or is_ours(folder / MANIFEST) or is_ours(folder / WORK / "README"):
        return
    if not folder.is_dir() or any(
        path.name != WORK and not is_system_file(path.name) for path in folder.iterdir()
    ):
        raise InputError(
            f"{folder} holds files that are not ours. Choose a new or empty folder with --out."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder, so that no other run writes to it. A killed run's lock ends with it."""
    check_folder(folder)
    if not (folder / WORK / "README").exists():
        write_atomic(
            folder / WORK / "README", f"{MARK}: finished work, from which a run goes on.\n"
        )
    lock = filelock.FileLock(folder / WORK / "lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


def publish(folder: Path, files: Mapping[str, str | bytes], run: Mapping[str, Any]) -> None:
    """Write a report's files, and remove the last report's others.

    The manifest lists a file before it is written, so that a run cut short leaves none that
    could be taken for the user's.
    """
    manifest = folder / MANIFEST
    before = set(read_json(manifest).get("files", ())) if manifest.exists() else set()
    for name in files:
        if name not in before and (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not ours to replace. Move it, and run this again."
            )

    def list_files(names: set[str]) -> None:
        write_atomic(manifest, to_json({"note": MARK, **run, "files": sorted(names)}, indent=1))

    list_files({*before, *files})
    for name, content in files.items():
        write_atomic(folder / name, content)
    for name in before - {*files}:
        if folder.resolve() in (folder / name).resolve().parents and (folder / name).is_file():
            (folder / name).unlink()
    list_files({*files})
