"""Estimators named by a user: finding them, loading them, and sending them to a worker.

Naming an estimator runs its code.
"""

import functools
import importlib
import pickle
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import digest
from crlbkit.core.user_modules import (
    OUR_PACKAGES,
    Importer,
    Sources,
    local_files,
    may_be_local,
    read_sources,
)

GROUP = "crlbkit.estimators"

Estimator = Callable[..., Any]

_IMPORTERS: dict[tuple[str, tuple[str, ...]], Importer] = {}
_PICKLING = threading.Lock()  # cloudpickle has one list of the modules to pack by value


@dataclass(frozen=True)
class Plugin:
    """An estimator in a form that can be pickled: a module's attribute, or a pickled callable.

    ``sources`` holds the texts of a module that is one of the user's own files.
    """

    reference: str
    module: str = ""
    attribute: str = ""
    sources: Sources | None = None
    pickled: bytes = b""

    def importing(self) -> AbstractContextManager[None]:
        """Return a context in which ``import`` finds the estimator's own files."""
        return self._importer(self.sources).in_use() if self.sources else nullcontext()

    @staticmethod
    def _importer(sources: Sources) -> Importer:
        return _IMPORTERS.setdefault((sources.digest, sources.folders), Importer(sources))

    def load(self) -> Estimator:
        """Import the estimator, or say why that failed."""
        if self.sources is None:
            return self.resolve()
        importer = self._importer(self.sources)
        with importer.in_use():
            function = self.resolve()

        @functools.wraps(function, updated=())
        def with_its_imports(*arguments: Any, **settings: Any) -> Any:
            with importer.in_use():
                return function(*arguments, **settings)

        return with_its_imports

    def resolve(self) -> Estimator:
        """Return the estimator itself. Call this, and the estimator, while `importing`."""
        try:
            if self.pickled:
                found = pickle.loads(self.pickled)  # made by `pack`, never read from a file
            else:
                found = importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(f"Cannot load {self.reference}: {describe_error(error)}") from None
        for name in filter(None, self.attribute.split(".")):
            if not hasattr(found, name):
                others = [k for k, v in vars(found).items() if callable(v) and k[0] != "_"]
                raise InputError(f"{self.reference}: there is no '{name}'. {suggest(name, others)}")
            found = getattr(found, name)
        if not callable(found):
            raise InputError(f"{self.reference} is not a function. Name one.")
        function: Estimator = found
        return function


def forget_imports() -> None:
    """Have users' own files imported anew, so that no study sees what another left in them."""
    _IMPORTERS.clear()


def find(reference: str, folder: Path = Path(), other_names: Iterable[str] = ()) -> Plugin:
    """Find an entry point's name, ``file.py:function`` or ``module:function``. Nothing is run.

    ``other_names`` are suggested too, for a name that is no entry point's.
    """
    location, colon, attribute = reference.strip().rpartition(":")
    if not colon:
        named = _entry_points()
        if attribute not in named:
            raise InputError(
                f"There is no estimator '{reference}'. "
                f"{suggest(attribute, [*named, *other_names])} "
                "For your own, write file.py:function."
            )
        return Plugin(reference, named[attribute].module, named[attribute].attr)
    if location.endswith(".py"):
        module, sources = _read_file((folder / location).absolute())
        return Plugin(reference, module, attribute, sources)
    top = location.split(".")[0]
    for root in (folder.absolute(), Path.cwd()):
        if files := local_files(top, root):
            return Plugin(reference, location, attribute, read_sources(files, [root]))
    return Plugin(reference, location, attribute)


def _read_file(path: Path) -> tuple[str, Sources]:
    """Return the name under which Python would import a file, and the texts that it needs."""
    root = path.parent
    parts = [] if path.stem == "__init__" else [path.stem]
    while (root / "__init__.py").is_file() and may_be_local(root.name):
        root, parts = root.parent, [root.name, *parts]
    name = ".".join(parts)
    if not parts or not may_be_local(parts[0]) or "." in path.stem:  # no import could name it
        name = f"crlbkit_user_{digest([path.name.encode()])}"
        return name, read_sources({name: path}, [path.parent])
    package = local_files(parts[0], root) if root != path.parent else {}
    return name, read_sources(package | {name: path}, list(dict.fromkeys([path.parent, root])))


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}


def pack(function: Estimator, label: str) -> Plugin:
    """Pack a Python callable. What it uses of the user's own modules is packed by value."""
    import cloudpickle

    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if isinstance(path := getattr(module, "__dict__", {}).get("__file__"), str)
            and path.endswith(".py")
            and not (path.startswith(installed) or "site-packages" in path or name in registered)
            and name.split(".")[0] not in OUR_PACKAGES
            and module.__name__ == name
            and not isinstance(getattr(module, "__loader__", None), Importer)
        ]
        for by_value in (own, []):
            try:
                for module in by_value:
                    cloudpickle.register_pickle_by_value(module)
                return Plugin(label, pickled=cloudpickle.dumps(function))
            except Exception:  # whatever the user's objects raise; the next way may do
                continue
            finally:
                for module in by_value:
                    cloudpickle.unregister_pickle_by_value(module)
    return Plugin(label)


def describe_error(error: BaseException) -> str:
    """Return an exception's kind and message, and the last line it passed outside of libraries."""
    ours = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<frozen", sysconfig.get_path("stdlib")))
        and "site-packages" not in frame.filename
    ]
    location = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error!s:.400}{location}"
