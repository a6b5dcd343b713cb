"""A user's own Python files, read once and then imported from memory.

The texts that were read are what runs, here and on every worker, even if the files change
meanwhile. Each module has the name that a plain ``import`` would give it, but only while its
estimator runs. So two folders may each have a ``helper.py``, and the modules that the user's
program has imported stay as they are.
"""

import ast
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from crlbkit.core.errors import InputError
from crlbkit.core.files import decode, digest, is_system_file, read_bytes

OUR_PACKAGES = ("crlbkit", "crlbkit_estimators")

_MAX_FILES = 2000  # all are sent to every worker
_MAX_BYTES = 100_000_000


@dataclass(frozen=True)
class Sources:
    """The path and text of each module by name, and the folders that others are sought in."""

    files: Mapping[str, tuple[str, str]]
    folders: tuple[str, ...]

    @property
    def digest(self) -> str:
        """A hash of the texts."""
        return digest(f"{name}\0{self.files[name][1]}".encode() for name in sorted(self.files))


def imported_names(text: str | bytes) -> set[str]:
    """Return all that a module's absolute imports name, those inside functions included."""
    names: set[str] = set()
    with suppress(SyntaxError, ValueError, RecursionError):  # such a module cannot run either
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return names


def may_be_local(name: str) -> bool:
    """Tell whether a user's file may take this top-level name."""
    return name.isidentifier() and name not in (*sys.stdlib_module_names, *OUR_PACKAGES, "__main__")


def local_files(name: str, folder: Path) -> dict[str, Path]:
    """Return the modules of a top-level name that lies in ``folder``."""
    if not may_be_local(name):
        return {}
    if not (folder / name / "__init__.py").is_file():
        return {name: folder / f"{name}.py"} if (folder / f"{name}.py").is_file() else {}
    return {
        ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted((folder / name).rglob("*.py"))
        if not is_system_file(path.name)
    }


def read_sources(paths: Mapping[str, Path], folders: Sequence[Path]) -> Sources:
    """Read modules, and those in ``folders`` that they import."""
    found, files = dict(paths), dict[str, tuple[str, str]]()
    while waiting := [name for name in found if name not in files]:
        if len(found) > _MAX_FILES:
            raise InputError(
                f"{found[waiting[0]]} draws in over {_MAX_FILES} files. Install it as a package."
            )
        for name in waiting:
            text = _read_source(found[name])
            files[name] = (str(found[name]), text)
            for top in sorted({other.split(".")[0] for other in imported_names(text)}):
                for folder in folders:
                    if top not in found:
                        found = local_files(top, folder) | found
    return Sources(files, tuple(map(str, folders)))


def _read_source(path: Path) -> str:
    data = read_bytes(path, _MAX_BYTES)
    if b"\0" not in data:
        with suppress(SyntaxError, UnicodeDecodeError):
            return importlib.util.decode_source(data)  # which heeds a "coding" line
    return decode(data, str(path))


_IN_USE_CHANGED = threading.Condition()
_IN_USE: list[tuple["Importer", int]] = []  # each with the thread that uses it


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules of one `Sources`, each once."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._set_aside: dict[str, ModuleType] = {}  # ours when not in use, else the program's

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Let ``import`` find these modules, in place of any others of the same names."""
        use = (self, threading.get_ident())
        with _IN_USE_CHANGED:
            _IN_USE_CHANGED.wait_for(self._names_are_free)
            if not self._is_in_use():
                self._swap_modules()
                sys.meta_path.insert(0, self)
                sys.path.extend(self._sources.folders)  # for what is no text, such as extensions
            _IN_USE.append(use)
        try:
            yield
        finally:
            with _IN_USE_CHANGED:
                _IN_USE.remove(use)
                if not self._is_in_use():
                    self._swap_modules()
                    sys.meta_path.remove(self)
                    for folder in self._sources.folders:
                        if folder in sys.path:
                            del sys.path[-1 - sys.path[::-1].index(folder)]
                _IN_USE_CHANGED.notify_all()

    def _is_in_use(self) -> bool:
        return any(importer is self for importer, _ in _IN_USE)

    def _names_are_free(self) -> bool:
        return all(
            importer is self
            or thread == threading.get_ident()
            or importer._sources.files.keys().isdisjoint(self._sources.files)
            for importer, thread in _IN_USE
        )

    def _swap_modules(self) -> None:
        taken = {name: sys.modules.pop(name) for name in self._sources.files if name in sys.modules}
        sys.modules.update(self._set_aside)
        self._set_aside = taken

    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        """Return how to import a module, if it is one of ours."""
        if name not in self._sources.files:
            return None
        path = Path(self._sources.files[name][0])
        spec = importlib.machinery.ModuleSpec(name, self, origin=str(path))
        spec.has_location = True
        if path.name == "__init__.py":
            spec.submodule_search_locations = [str(path.parent)]
        return spec

    def get_data(self, path: str) -> bytes:
        """Read a package's data file, for `pkgutil.get_data`."""
        return Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> object:
        """Give `importlib.resources` a package's data files."""
        loader = importlib.machinery.SourceFileLoader(name, self._sources.files[name][0])
        return loader.get_resource_reader(name)

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's text."""
        for name, other in list(sys.modules.items()):
            package, _, last = name.rpartition(".")
            if package == module.__name__:  # an extension, which Python imports only once
                setattr(module, last, other)
        path, text = self._sources.files[module.__name__]
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
        if "numba" in sys.modules:
            from crlbkit.core.numba_cache import enable_cache, has_cache

            # numba alone would go on running the old code after an edit to a helper's file.
            for value in list(vars(module).values()):
                if has_cache(value) and value.__module__ == module.__name__:
                    enable_cache(value, self._sources.digest)
