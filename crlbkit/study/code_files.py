"""The files of code that a study runs: what they hold, and whether that is what is loaded.

Python does not import a module twice, so after an edit a process goes on running code that the
disk no longer has. Work done then must not be stored as that of the code on disk.
"""

import importlib.machinery
import importlib.metadata
import importlib.util
import os
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from crlbkit.core.files import digest, is_system_file
from crlbkit.core.user_modules import OUR_PACKAGES, Importer, imported_names

NUMERIC_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "sympy", "mpmath", "flint")

# Reading and parsing a file takes milliseconds. So an installed package of more files than this
# is a library: it is known by its files' sizes and dates, and its declared requirements.
_MAX_READ_FILES = 50
_CODE_FILE = re.compile(r".*\.(py|pyc|pyd|dll|dylib|so(\.\d+)*)")
_START_SECONDS = 0.03  # the system gives a process's start to 0.01 s; no import is as early as this


class _Stamp(NamedTuple):
    """A file's size and times, in nanoseconds: enough to notice an edit without reading it."""

    size: int
    modified: int
    changed: int  # unlike ``modified``, a copy or an archive cannot set it back


def _stamp(path: str) -> _Stamp | None:
    try:
        status = os.stat(path)  # noqa: PTH116, since a Path for each file takes thrice as long
    except OSError:
        return None
    changed = status.st_ctime_ns
    if os.name == "nt":  # where ctime is the time of creation
        changed = max(changed, status.st_mtime_ns)
    return _Stamp(status.st_size, status.st_mtime_ns, changed)


@dataclass(frozen=True)
class Package:
    """A top-level package or module. ``locations`` are its folders, or its one file."""

    name: str
    locations: tuple[str, ...]

    @property
    def is_installed(self) -> bool:
        """Whether it lies among the installed packages, and not in a user's folder."""
        return not {"site-packages", "dist-packages"}.isdisjoint(Path(self.locations[0]).parts)

    @property
    def modified(self) -> float:
        """When a file of its code was last written, in seconds."""
        stamps = filter(None, map(_stamp, self.files.values()))
        return max((stamp.modified / 1e9 for stamp in stamps), default=0.0)

    @cached_property
    def is_library(self) -> bool:
        """Whether it is too large to be read."""
        if self.name in (*NUMERIC_LIBRARIES, *OUR_PACKAGES):
            return self.name in NUMERIC_LIBRARIES
        top = self.name.split(".")[0]
        return self.is_installed and len(self.files) > _MAX_READ_FILES and top in _distributions()

    @cached_property
    def files(self) -> dict[str, str]:
        """The paths of its files of code, by their paths within it."""
        found = {}
        for location in self.locations:
            if Path(location).is_file():
                found[Path(location).name] = location
            for folder, inner, names in os.walk(location, followlinks=True):
                inner[:] = [name for name in inner if name.isidentifier() and name != "__pycache__"]
                for name in names:
                    if _CODE_FILE.fullmatch(name) and not is_system_file(name):
                        path = f"{folder}{os.sep}{name}"
                        found[path[len(location) :].replace(os.sep, "/")] = path
        return dict(sorted(found.items()))


class CodeFiles:
    """Collects packages with all that they import.

    Attributes
    ----------
    reuse_obstacles
        The reasons why the `digest` may not be that of the code that runs.
    sharing_obstacles
        The reasons why no other process will come to the same `digest`.
    """

    def __init__(self) -> None:
        self.reuse_obstacles: list[str] = []
        self.sharing_obstacles: list[str] = []
        self._packages: dict[Package, Package] = {}
        self._digests: dict[Package, str] = {}
        self._read: dict[str, _Stamp | None] = {}
        self._loaded: dict[str, Any] = {}
        self._imported_from_memory: set[str] = set()

    @property
    def digest(self) -> str:
        """A hash of every package that was added."""
        return digest(sorted(f"{p.name} {found}".encode() for p, found in self._digests.items()))

    def unchanged(self) -> bool:
        """Tell whether the files that were read are still as they were then."""
        return all(_stamp(path) == stamp for path, stamp in self._read.items())

    def leave_out(self, paths: Iterable[str]) -> None:
        """Pass over files whose text is imported from memory."""
        self._imported_from_memory.update(paths)

    def package(self, module: str) -> Package | None:
        """Return the package that holds a module; None for Python's own, and for one not found."""
        found = _locate(module)
        return found and self._packages.setdefault(found, found)  # whose files are listed once

    def add(self, modules: Iterable[str]) -> None:
        """Add the packages that hold these modules, and those that they import in turn."""
        waiting, seen = set(modules), set()
        while waiting:
            seen.add(module := waiting.pop())
            package = self.package(module)
            if package is not None and package not in self._digests:
                waiting |= self._add_package(package) - seen

    def source_digest(self, package: Package) -> str:
        """Hash a package's Python files, which are the same on every kind of machine."""
        return digest(
            f"{name} {_read(path, _stamp(path))[0]}".encode()
            for name, path in package.files.items()
            if name.endswith(".py") and path not in self._imported_from_memory
        )

    def _add_package(self, package: Package) -> set[str]:
        """Hash a package, and return the modules that it needs."""
        self._loaded = {
            vars(module)["__file__"]: vars(module).get("__spec__")
            for name, module in list(sys.modules.items())
            if name.startswith(package.name) and "__file__" in getattr(module, "__dict__", ())
        }
        if not package.files:  # as in a zip file
            self.reuse_obstacles.append(f"the files of {package.name} cannot be read")
        parts, needed = [], set[str]()
        for name, path in package.files.items():
            if path in self._imported_from_memory or (stamp := _stamp(path)) is None:
                continue
            parts.append(f"{name} {self._check_loaded(package, path, stamp)}")
            if package.is_library:
                parts.append(f"{stamp.size} {stamp.modified}")
                continue
            self._read[path] = stamp
            content, is_stale = _read(path, stamp)
            parts.append(content)
            if is_stale:
                self.reuse_obstacles.append(
                    f"Python runs an older {Path(path).name} from its __pycache__ (delete that)"
                )
            if path.endswith(".py") and package.name not in OUR_PACKAGES:
                needed |= _imports(path, stamp)
        self._digests[package] = digest(part.encode(errors="replace") for part in parts)
        if package.is_library and package.name not in NUMERIC_LIBRARIES:
            return _required_modules(package.name.split(".")[0])
        return needed

    def _check_loaded(self, package: Package, path: str, stamp: _Stamp) -> str:
        """Note whether a file is newer than its module. Return a token if that cannot be told."""
        is_older_than_process = stamp.changed < _process_start() * 1e9
        if is_older_than_process and package.is_library:
            return ""
        spec, before = self._loaded.get(path), _OBSERVATIONS.get(path)
        content = _read(path, stamp)[0]
        if spec is None or isinstance(spec.loader, Importer):
            if before is None or before.spec is None:
                _OBSERVATIONS[path] = _Observation(None, stamp, content, "")
            return ""
        if before is not None and before.spec is spec:
            now = before
        elif is_older_than_process or (before is not None and before.stamp == stamp):
            now = _Observation(spec, stamp, content, "")  # it was imported as it is now
        else:
            now = _Observation(spec, stamp, content, secrets.token_hex())
        _OBSERVATIONS[path] = now
        name = Path(path).name
        if now.content != content:
            self.reuse_obstacles.append(f"{name} was edited after it was imported (restart Python)")
        elif now.token:
            self.sharing_obstacles.append(f"{name} may have been edited after it was imported")
        return now.token


class _Observation(NamedTuple):
    """A file as it was first seen with its module imported, or else as it was last seen."""

    spec: Any  # each import and each reload makes a new one
    stamp: _Stamp
    content: str  # a hash
    token: str  # random if the module may be of another version, so that no other process matches


_OBSERVATIONS: dict[str, _Observation] = {}  # by path


@cache
def _process_start() -> float:
    """Return a time before which this process had imported none of a study's code."""
    process = psutil.Process()
    with suppress(psutil.Error):  # a forked process has its parent's modules
        while (parent := process.parent()) and parent.cmdline() == process.cmdline():
            process = parent
    start: float = process.create_time()
    if sys.platform == "linux":  # where psutil counts from a boot time in whole seconds
        start += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time()
    return start + _START_SECONDS


def _locate(module: str) -> Package | None:
    """Find the outermost package around a module that is no mere namespace, importing nothing."""
    parts, folders = module.split("."), None
    if parts[0] in (*sys.stdlib_module_names, "__main__", "__mp_main__", ""):
        return None
    for count in range(1, len(parts) + 1):
        name = ".".join(parts[:count])
        spec = getattr(sys.modules.get(name), "__spec__", None)
        with suppress(ImportError, ValueError, KeyError):
            if spec is None and folders is None:
                spec = importlib.util.find_spec(name)
            elif spec is None:  # by its last name, since the namespace need not be imported
                spec = importlib.machinery.PathFinder.find_spec(parts[count - 1], folders)
        if spec is None:
            return None
        folders = list(spec.submodule_search_locations or ())
        if spec.has_location and spec.origin:
            return Package(name, tuple(folders) or (spec.origin,))
    return None


@lru_cache(maxsize=10_000)
def _read(path: str, stamp: _Stamp | None) -> tuple[str, bool]:
    """Return a file's hash, and whether Python would run stale bytecode in its place."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return secrets.token_hex(), False
    # Python trusts bytecode if the size and the whole seconds of the source are as they were.
    bytecode = _stamp(importlib.util.cache_from_source(path)) if path.endswith(".py") else None
    is_stale = False
    if stamp and bytecode and stamp.changed >= bytecode.changed:
        loader = importlib.machinery.SourceFileLoader("module", path)
        with suppress(Exception):  # such a file cannot be imported either
            is_stale = loader.get_code("module") != loader.source_to_code(content, path)
    return digest([content]), is_stale


@lru_cache(maxsize=10_000)
def _imports(path: str, stamp: _Stamp) -> frozenset[str]:
    with suppress(OSError):
        return frozenset(imported_names(Path(path).read_bytes()))
    return frozenset()


@cache
def _distributions() -> dict[str, list[str]]:
    """Return the installed distributions that provide each top-level module."""
    return dict(importlib.metadata.packages_distributions())


def _required_modules(top: str) -> set[str]:
    """Return the top-level modules of a library's distribution, and of those that it requires."""

    def normal(requirement: str) -> str:
        return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()

    def requirements() -> Iterator[str]:
        for distribution in _distributions()[top]:
            yield distribution
            with suppress(importlib.metadata.PackageNotFoundError):
                declared = importlib.metadata.requires(distribution) or ()
                yield from (line for line in declared if not re.search(r";.*\bextra\b", line))

    wanted = set(map(normal, requirements()))
    return {module for module, names in _distributions().items() if wanted & {*map(normal, names)}}
