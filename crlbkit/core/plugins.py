"""Estimators named by a user: finding them, noticing a change, and carrying them to a worker.

Naming an estimator runs its code.
"""

import ast
import hashlib
import importlib
import importlib.abc
import importlib.machinery
import pickle
import secrets
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.schema import read_text

GROUP = "crlbkit.estimators"
_OURS = ("crlbkit", "crlbkit_estimators")
_MAX_FILES = 2000

Estimator = Callable[..., Any]


@dataclass(frozen=True)
class Plugin:
    """An estimator in a form that can be pickled.

    Attributes
    ----------
    digest
        Changes whenever the estimator's source does.
    sources
        For a user's own files: the path and text of each module, by name. These texts are what
        runs, here and on every worker, even if the files change meanwhile.
    """

    reference: str
    digest: str
    module: str = ""
    attribute: str = ""
    sources: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    pickled: bytes = b""

    def load(self) -> Estimator:
        """Import the estimator, or say why that failed."""
        try:
            if self.pickled:
                found = pickle.loads(self.pickled)  # made by `carry`, never read from a file
            else:
                if self.sources:
                    _FINDER.serve(self.sources)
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


def find(reference: str, folder: Path = Path()) -> Plugin:
    """Find an entry point's name, ``file.py:function`` or ``module:function``."""
    place, colon, attribute = reference.strip().rpartition(":")
    if not colon:
        named = _entry_points()
        if attribute not in named:
            raise InputError(
                f"There is no estimator '{reference}'. {suggest(attribute, named)} "
                "For your own, write file.py:function."
            )
        place, attribute = named[attribute].module, named[attribute].attr
    elif place.endswith(".py"):
        path = (folder / place).absolute()
        module = f"crlbkit_user_{digest([str(path).encode()])}"
        return _from_files(reference, module, attribute, {module: path}, path.parent)
    else:
        for home in (folder.absolute(), Path.cwd()):
            if files := _local_files(place.split(".")[0], home):
                return _from_files(reference, place, attribute, files, home)
    Plugin(reference, "", place, attribute).load()
    return Plugin(reference, package_digest(place), place, attribute)


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}


def carry(function: Estimator, label: str) -> Plugin:
    """Pack a Python callable. What it uses of the user's own modules is packed by value."""
    import cloudpickle

    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(path := getattr(module, "__dict__", {}).get("__file__"), str)
        and path.endswith(".py")
        and not (path.startswith(installed) or "site-packages" in path or name in registered)
        and name.split(".")[0] not in _OURS
        and module.__name__ == name
    ]
    for by_value in (own, []):
        try:
            for module in by_value:
                cloudpickle.register_pickle_by_value(module)
            pickled = cloudpickle.dumps(function)
        except Exception:  # whatever the user's objects raise; the next way may do
            continue
        finally:
            for module in by_value:
                cloudpickle.unregister_pickle_by_value(module)
        # By reference its source is not seen, so its stored work is never reused.
        return Plugin(
            label, digest([pickled]) if by_value is own else secrets.token_hex(), pickled=pickled
        )
    return Plugin(label, secrets.token_hex())


def digest(parts: Iterable[bytes]) -> str:
    """Return a short hash of several byte strings."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[
        :20
    ]


def package_digest(module: str) -> str:
    """Hash the Python files of the installed package that holds a module."""
    top = importlib.import_module(module.split(".")[0])
    files = [
        path
        for folder in getattr(top, "__path__", ())
        for path in sorted(Path(folder).rglob("*.py"))
    ]
    files = files or [Path(getattr(top, "__file__", None) or "")]
    return digest(path.read_bytes() for path in files if path.is_file())


def describe_error(error: BaseException) -> str:
    """Return an exception's kind and message, and the last line it passed outside of libraries."""
    ours = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<frozen", sysconfig.get_path("stdlib")))
        and "site-packages" not in frame.filename
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error!s:.400}{place}"


def _local_files(name: str, home: Path) -> dict[str, Path]:
    """Return the modules of a top-level name that lies in ``home``."""
    if name in sys.stdlib_module_names or name in _OURS or not name.isidentifier():
        return {}
    if not (home / name / "__init__.py").is_file():
        return {name: home / f"{name}.py"} if (home / f"{name}.py").is_file() else {}
    return {
        ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted((home / name).rglob("*.py"))
    }


def _from_files(
    reference: str, module: str, attribute: str, files: dict[str, Path], home: Path
) -> Plugin:
    """Read the files, and those beside them that they import."""
    sources: dict[str, tuple[str, str]] = {}
    while waiting := [name for name in files if name not in sources]:
        if len(files) > _MAX_FILES:
            raise InputError(
                f"{reference} draws in over {_MAX_FILES} files. Install it as a package."
            )
        for name in waiting:
            sources[name] = (str(files[name]), text := read_text(files[name]))
            try:
                nodes = list(ast.walk(ast.parse(text, files[name].name)))
            except (SyntaxError, ValueError, RecursionError) as error:
                raise InputError(f"Cannot load {reference}: {describe_error(error)}") from None
            imported = [
                a.name for node in nodes if isinstance(node, ast.Import) for a in node.names
            ]
            imported += [
                n.module
                for n in nodes
                if isinstance(n, ast.ImportFrom) and n.module and not n.level
            ]
            for other in imported:
                files = _local_files(other.split(".")[0], home) | files
    texts = sorted(text.encode() for _, text in sources.values())
    return Plugin(reference, digest([reference.encode(), *texts]), module, attribute, sources)


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from texts held in memory."""

    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, str]] = {}

    def serve(self, sources: Mapping[str, tuple[str, str]]) -> None:
        if any(self.sources.get(name) != source for name, source in sources.items()):
            for name in sources:  # imported from another text, so import it again
                sys.modules.pop(name, None)
        self.sources.update(sources)
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:
            return None
        path = self.sources[name][0]
        spec = importlib.machinery.ModuleSpec(
            name, self, origin=path, is_package=path.endswith("__init__.py")
        )
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.sources[module.__name__]
        exec(compile(text, path, "exec"), vars(module))


_FINDER = _Finder()
