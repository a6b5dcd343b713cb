"""Which code makes a study's numbers. Stored work is reused only if it is known to be the same."""

import sys
from collections.abc import Mapping
from typing import Any

from crlbkit.core.errors import InputError
from crlbkit.core.files import digest
from crlbkit.core.plugins import Estimator, Plugin
from crlbkit.core.user_modules import OUR_PACKAGES, imported_names
from crlbkit.study.code_files import NUMERIC_LIBRARIES, CodeFiles
from crlbkit.study.code_objects import CodeObjects


class Provenance:
    """Python, crlbkit, the numeric libraries and each estimator that is added.

    Attributes
    ----------
    shared
        A hash of each package that a worker imports for itself, and so must have the same of.
    toolkit_digest
        The `digest` without any estimator: that of the code which derives and checks a model.
    """

    def __init__(self) -> None:
        self._files = CodeFiles()
        self._files.add([*OUR_PACKAGES, *NUMERIC_LIBRARIES])
        self._parts = [sys.version]
        self._reuse_obstacles: list[str] = []
        self.shared = {
            name: self._files.source_digest(package)
            for name in OUR_PACKAGES
            if (package := self._files.package(name))
        }
        self.toolkit_digest = self.digest

    def add(
        self, label: str, plugin: Plugin, function: Estimator | None, settings: Mapping[str, Any]
    ) -> None:
        """Add an estimator. Without a ``function``, the plugin is imported here."""
        needed = {plugin.module}
        if plugin.sources:
            self._parts.append(plugin.sources.digest)
            self._files.leave_out(path for path, _ in plugin.sources.files.values())
            needed.update(*(imported_names(text) for _, text in plugin.sources.files.values()))
        objects = CodeObjects(self._files)
        with plugin.importing():
            self._files.add(needed)  # before the import, which shows that it gets these very files
            function = plugin.resolve() if function is None else function
            self._files.add(needed)  # and after it, since it may have added to sys.path
            self._parts.append(objects.digest([function, sorted(settings.items())]))
            if package := self._files.package(plugin.module):
                objects.packages.add(package)
        self._reuse_obstacles += [f"{label}: {obstacle}" for obstacle in objects.reuse_obstacles]
        for package in objects.packages:
            is_sent = package.name in plugin.sources.files if plugin.sources else False
            is_sent |= not plugin.module and not package.is_installed  # pickled by value
            if not is_sent and not package.is_library:
                self.shared[package.name] = self._files.source_digest(package)

    @property
    def digest(self) -> str | None:
        """A hash of all the code, or None if it cannot be known."""
        if self._files.reuse_obstacles or self._reuse_obstacles:
            return None
        return digest(part.encode() for part in (*self._parts, self._files.digest))

    @property
    def notice(self) -> str | None:
        """What keeps a later run from going on from this one's work, if anything does."""
        if obstacles := self._files.reuse_obstacles + self._reuse_obstacles:
            return (
                "Every trial is run anew and none is stored, since the code cannot be known to be "
                f"unchanged: {obstacles[0]}."
            )
        if self._files.sharing_obstacles:
            return (
                "Stored work is not shared with other Python processes, since "
                f"{self._files.sharing_obstacles[0]}. Restart Python before a long study."
            )
        return None

    def unchanged(self) -> bool:
        """Tell whether a module that is imported only now would be the one that was hashed."""
        return self._files.unchanged()


def require_same(shared: Mapping[str, str]) -> None:
    """Refuse, in a worker, packages that are not those of the process that runs the study."""
    files = CodeFiles()
    for name, wanted in shared.items():
        package = files.package(name)
        if package is not None and files.source_digest(package) != wanted:
            raise InputError(f"A worker has another version of {name}. Install the same on all.")
    files.add(shared)
    if reasons := files.reuse_obstacles + files.sharing_obstacles:
        raise InputError(f"A worker may run older code: {reasons[0]}. Restart the workers.")
