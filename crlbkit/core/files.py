"""Reading text as people save it, and writing without losing anything."""

import codecs
import hashlib
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from crlbkit.core.errors import InputError

MARK = "Written by crlbkit"
"""Words near the start of a file that allow a later run to replace it."""

_SYSTEM_FILES = (
    ".ds_store",
    ".localized",
    "icon\r",
    "thumbs.db",
    "ehthumbs.db",
    "desktop.ini",
    ".directory",
)
_HEAD_BYTES, _PDF_TAIL_BYTES = 1024, 65536  # how much of a file is searched for `MARK`
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each code page: what to call it, and the ranges of the two-byte codes in everyday use.
_CJK_CODE_PAGES = {
    "cp932": ("Shift JIS (cp932)", [(0x8140, 0x9872)]),
    "cp949": ("Korean (cp949)", [(0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)]),
    "gb18030": ("GBK (cp936)", [(0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)]),
    "cp950": ("Big5 (cp950)", [(0xA140, 0xC67E)]),
    "euc_jp": ("EUC-JP", [(0xA1A1, 0xA6D8), (0xB0A1, 0xCFD3)]),
}


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most ``limit`` bytes."""
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe reports no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is over the limit of {limit:,} bytes. Use a smaller file.")


def decode(data: bytes, origin: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252 text, with any kind of line end."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    # UTF-16 without a mark shows by its zero bytes: Latin text has one in every character.
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{origin} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def cjk_readings(data: bytes) -> dict[str, str]:
    """Return the text in each Chinese, Japanese or Korean code page that fits, likeliest first.

    There is none for UTF-8, UTF-16 or UTF-32.
    """
    if b"\0" in data or data.decode(errors="ignore").encode() == data:
        return {}
    readings, everyday_share = {}, {}
    for codec, (name, ranges) in _CJK_CODE_PAGES.items():
        try:
            text = data.decode(codec)
            codes = [int.from_bytes(c.encode(codec), "big") for c in text if not c.isascii()]
        except UnicodeError:
            continue
        readings[name] = text
        everyday = sum(low <= code <= high for code in codes for low, high in ranges)
        everyday_share[name] = everyday / max(len(codes), 1)
    return {name: readings[name] for name in sorted(readings, key=lambda n: -everyday_share[n])}


def write_atomic(path: Path, content: str | bytes, *, synced: bool = True) -> None:
    """Write a file so that it holds either all of ``content`` or what it held before.

    Unless it is ``synced`` to the disk, that does not hold after a loss of power.
    """
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                if synced:
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Make room there or choose another place."
        ) from None


def digest(parts: Iterable[bytes]) -> str:
    """Return a short hash of several byte strings."""
    hashes = b"".join(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(hashes).hexdigest()[:20]


def is_system_file(name: str) -> bool:
    """Tell whether a file is one that macOS, Windows or KDE puts into folders unasked."""
    return name.lower() in _SYSTEM_FILES or name.startswith("._")


def is_ours(path: Path) -> bool:
    """Tell whether a path is a file that carries our `MARK`."""
    try:
        with path.open("rb") as file:
            part = file.read(_HEAD_BYTES)
            if part.startswith(b"%PDF"):  # which keeps its metadata near the end
                file.seek(max(0, path.stat().st_size - _PDF_TAIL_BYTES))
                part = file.read(_PDF_TAIL_BYTES)
            return MARK.encode() in part
    except OSError:
        return False


def require_ours(path: Path) -> None:
    """Refuse a path that holds anything but a file with our `MARK`."""
    if os.path.lexists(path) and not (path.is_file() and is_ours(path)):
        raise InputError(f"{path} exists and is not ours to replace. Move it, or choose another.")


def write_output(path: Path, content: str | bytes) -> None:
    """Write atomically, replacing only a file that carries our `MARK`."""
    require_ours(path)
    write_atomic(path, content)
