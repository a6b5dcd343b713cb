"""A hash of an estimator as it is in memory: its code, and every value that the code can reach.

A pickle will not do. It names an installed function without its code, and its bytes differ from
one process to the next for the same classes, sets and jitted functions.
"""

import copyreg
import ctypes
import dis
import functools
import importlib
import importlib.util
import inspect
import io
import sys
import threading
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from crlbkit.core.files import digest
from crlbkit.core.user_modules import OUR_PACKAGES, Importer
from crlbkit.study.code_files import CodeFiles, Package

_SCALARS = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_PLAIN_DATA = (*_SCALARS, tuple, list, dict, set, frozenset, np.ndarray, np.generic)
# These cannot be pickled, but hold nothing that an estimate could depend on.
_STATELESS = (
    type(threading.Lock()),
    type(threading.RLock()),
    io.TextIOBase,
    types.GetSetDescriptorType,
    types.MemberDescriptorType,
)
_NUMPY_RANDOM_STATE = np.random.mtrand._rand  # every distribution in scipy.stats refers to it
_CLASS_BOOKKEEPING = ("_abc_impl", "__slotnames__", "__firstlineno__", "__doc__")
# With these, a function runs code that its text does not name.
_RUNNING_BUILTINS = {"eval", "exec", "__import__", "globals"}
_RUNNING_NAMES = {
    *("import_module", "exec_module", "load_module", "run_path", "run_module", "entry_points"),
    *("CDLL", "cdll", "windll", "WinDLL", "load_library", "dlopen"),
    *("subprocess", "Popen", "popen", "check_output", "check_call"),
}
_RUNNING_PAIRS = (("os", "system"), ("sys", "path"), ("sys", "modules"))


class CodeObjects:
    """Hashes values, and adds the packages that they come from to ``files``.

    Attributes
    ----------
    reuse_obstacles
        The reasons why a hash may miss a change.
    packages
        The packages that the values come from.
    """

    def __init__(self, files: CodeFiles) -> None:
        self.reuse_obstacles: list[str] = []
        self.packages: set[Package] = set()
        self._files = files
        self._packages_by_module: dict[str, Package | None] = {}
        self._hashes: dict[int, tuple[Any, str]] = {}  # with the value, to keep its id its own
        self._depth = 0
        self._modules: dict[str, types.ModuleType] = {}
        self._attribute_names: set[str] = set()  # any of which may be read as a module's attribute

    def digest(self, value: Any) -> str:
        """Hash a value, and what its code reads of the modules that it reaches."""
        attributes: dict[tuple[str, str], str] = {}
        try:
            whole = self._hash(value)
            while waiting := sorted(self._reachable_attributes() - attributes.keys()):
                for name, attribute in waiting:
                    found = self._global(name, vars(self._modules[name])[attribute])
                    attributes[name, attribute] = self._hash(found)
        except Exception as error:  # a user's object can raise anything
            self.reuse_obstacles.append(f"it cannot be inspected ({type(error).__name__})")
            return ""
        return digest([whole.encode(), repr(sorted(attributes.items())).encode()])

    def _reachable_attributes(self) -> set[tuple[str, str]]:
        """Return each (module, attribute) that the code hashed so far may read."""
        return {
            (name, attribute)
            for name, module in self._modules.items()
            for attribute in self._attribute_names & vars(module).keys()
            if not attribute.startswith("__")
        }

    def _hash(self, value: Any) -> str:
        if type(value) in _SCALARS:
            if isinstance(value, str):
                self._attribute_names.add(value)
            return hex(value) if type(value) is int else ascii(value)
        if id(value) not in self._hashes:
            self._hashes[id(value)] = value, f"the value at depth {self._depth}"  # for a cycle
            self._depth += 1
            parts = [type(value).__name__, *map(self._hash, self._parts(value))]
            self._depth -= 1
            self._hashes[id(value)] = value, digest([ascii(parts).encode()])
        return self._hashes[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        """Return the values that make up a value."""
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            return sorted(map(self._hash, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, digest([value.tobytes()])]
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, types.CodeType):
            return self._code(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value)

    def _package_of(self, module: str) -> Package | None:
        if module not in self._packages_by_module:
            self._files.add([module])
            self._packages_by_module[module] = package = self._files.package(module)
            if package is not None:
                self.packages.add(package)
        return self._packages_by_module[module]

    def _is_library(self, module: str) -> bool:
        """Tell whether a module's files say enough, so that its objects need only be named."""
        if module.split(".")[0] in (*sys.stdlib_module_names, *OUR_PACKAGES):
            return True
        package = self._package_of(module)
        return package is not None and package.is_library

    def _is_installed(self, module: str) -> bool:
        package = self._package_of(module)
        return package is not None and package.is_installed

    def _global(self, module: str, value: Any) -> Any:
        """Return what counts of a global. An installed package's objects are its own affair."""
        counts = callable(value) or isinstance(value, (*_PLAIN_DATA, types.ModuleType))
        return value if counts or not self._is_installed(module) else type(value)

    def _module(self, module: types.ModuleType) -> list[Any]:
        if not self._is_library(module.__name__):
            self._modules[module.__name__] = module
        return [module.__name__]

    def _code(self, code: types.CodeType) -> list[Any]:
        self._attribute_names.update(code.co_names)
        arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
        names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
        return [
            code.co_code,
            code.co_exceptiontable,
            code.co_consts,
            code.co_flags,
            *arguments,
            *names,
        ]

    def _function(self, function: types.FunctionType) -> list[Any]:
        module = function.__globals__.get("__name__", "")  # a decorator may change __module__
        bound = [function.__defaults__, function.__kwdefaults__, _closure(function)]
        if self._is_library(module):
            if "<" not in function.__code__.co_qualname:
                return [module, function.__qualname__]
            # It was made at run time, as by a decorator.
            if self._is_library(function.__module__ or "") and _is_named(function):
                return [function.__module__, function.__qualname__]
            return [module, function.__code__.co_qualname, function.__code__.co_firstlineno, *bound]
        self._check_for_hidden_code(function)
        for name in _imports(function):
            if not self._is_library(name) and not self._is_installed(name):
                with suppress(Exception, SystemExit):  # the trials will meet the same
                    self._module(importlib.import_module(name))
        read = {name: self._global(module, value) for name, value in _globals(function).items()}
        return [function.__code__, *bound, read, vars(function)]

    def _check_for_hidden_code(self, function: types.FunctionType) -> None:
        steps = list(_instructions(function.__code__))
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        builtins = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        found = [*(names & _RUNNING_NAMES), *(builtins & _RUNNING_BUILTINS)]
        found += [".".join(pair) for pair in _RUNNING_PAIRS if names.issuperset(pair)]
        for name, value in _globals(function).items():  # under whatever name it was imported
            if isinstance(value, types.FunctionType | types.ModuleType) and (
                value.__name__ in _RUNNING_NAMES or getattr(value, "__module__", "") == "subprocess"
            ):
                found.append(name)
        if found:
            self.reuse_obstacles.append(
                f"{function.__name__} can run any code through {min(found)}"
            )

    def _class(self, cls: type) -> list[Any]:
        name = [cls.__module__, cls.__qualname__]
        if type(cls).__name__ == "JitClassType":
            self.reuse_obstacles.append(
                f"the machine code of the jitclass {cls.__name__} cannot be read"
            )
            return name
        if self._is_library(cls.__module__) and (_is_named(cls) or not _has_methods(cls)):
            return name
        members = {k: v for k, v in vars(cls).items() if k not in _CLASS_BOOKKEEPING}
        for key in ("__dataclass_fields__", "__dataclass_params__", "__annotations__"):
            members.pop(key, None)  # the methods that were made from them are among the rest
        read = {key: self._global(cls.__module__, value) for key, value in members.items()}
        return [*name, cls.__bases__, read]

    def _instance(self, value: Any) -> Iterable[Any]:
        if isinstance(value, _STATELESS) or value is _NUMPY_RANDOM_STATE:
            return []
        if isinstance(value, ctypes.CDLL):
            self.reuse_obstacles.append("it calls a library through ctypes")
            return []
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod | functools._lru_cache_wrapper):
            return [value.__wrapped__]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if type(value).__module__.startswith("numba.") and (jitted := self._jitted(value)):
            return jitted
        try:
            reducer: Any = copyreg.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            self.reuse_obstacles.append(
                f"it uses a {type(value).__name__}, whose state cannot be read"
            )
            return []
        if isinstance(reduced, str):  # the name of a global, such as a compiled function
            module = getattr(value, "__module__", None) or type(value).__module__
            self._package_of(module)
            return [module, reduced]
        return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in reduced)]

    def _jitted(self, value: Any) -> list[Any]:
        """Return the parts of one of numba's functions; none for another of its objects."""
        dispatcher = getattr(value, "_dispatcher", value)  # as that of @vectorize has
        function = getattr(dispatcher, "py_func", None)
        if function is None:
            return []
        self._check_compiled(dispatcher, value)
        options = sorted(dispatcher.targetoptions.items())
        types_given = [] if getattr(dispatcher, "_can_compile", True) else dispatcher.signatures
        fixed = getattr(value, "types", None) if getattr(value, "_frozen", False) else None
        return [function, options, str(dispatcher.locals), str(types_given), fixed]

    def _check_compiled(self, dispatcher: Any, jitted: Any) -> None:
        """Note machine code made earlier, which holds the globals as they were at that time."""
        from crlbkit.core.numba_cache import cached_at, has_cache

        function = dispatcher.py_func
        module = function.__module__ or ""
        if self._is_library(module) or isinstance(function.__globals__.get("__loader__"), Importer):
            return  # an Importer compiles anew for each version of the files
        package = self._package_of(module)
        if package is not None and package.is_installed:
            may_be_old, mend = cached_at(dispatcher) < package.modified, "delete its __pycache__"
        else:
            may_be_old = bool(dispatcher.overloads) or has_cache(dispatcher)
            mend = "name the estimator as file.py:function"
        for name, read in _globals(function).items():
            module_name = (
                read.__name__ if inspect.ismodule(read) else getattr(read, "__module__", "")
            )
            if may_be_old and read is not jitted and not self._is_library(module_name or ""):
                self.reuse_obstacles.append(
                    f"numba may have compiled {function.__name__} with an earlier {name} ({mend})"
                )


def _is_named(value: Any) -> bool:
    """Tell whether a function or class is the one that its module has under its name."""
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _has_methods(cls: type) -> bool:
    return any(isinstance(member, types.FunctionType) for member in vars(cls).values())


def _closure(function: types.FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            contents.append(cell.cell_contents)
    return contents


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield a function's instructions, and those of the functions that it defines."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _globals(function: types.FunctionType) -> dict[str, Any]:
    """Return the global variables that a function reads."""
    return {
        step.argval: function.__globals__[step.argval]
        for step in _instructions(function.__code__)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
    }


def _imports(function: types.FunctionType) -> Iterator[str]:
    """Yield the modules that a function imports when it runs, and what it takes from them."""
    steps = list(_instructions(function.__code__))
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, taken = steps[index - 2].argval, steps[index - 1].argval
            with suppress(ImportError):  # a relative import outside of a package
                package = function.__globals__.get("__package__")
                module = importlib.util.resolve_name("." * level + step.argval, package)
                yield module
                yield from (f"{module}.{name}" for name in taken or ())
