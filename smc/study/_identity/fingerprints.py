"""Fingerprints of values and functions: the same in every process, and different if they differ.

A function is its code and all that it refers to. An object is its class and its state, less
what it has cached. smc's own functions count by their names, and its objects by their arguments,
so that a new release does not change a study.
"""

import inspect
import random
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from smc.chains._base import Chain
from smc.study._identity.bytecode import Name, Writes, global_names
from smc.study._identity.sources import (
    code_hashes,
    code_text,
    defining_file,
    digest,
    is_installed,
    is_smcs_own,
    nested_code,
)

# These change as they are used, and state no parameter. They count by their class alone.
_WORKING_STATE = (deque, Iterator, random.Random, np.random.Generator, np.random.RandomState)
_MACHINERY = {
    "_io", "_thread", "concurrent", "h5py", "IPython", "logging", "matplotlib", "mpi4py",
    "multiprocessing", "os", "queue", "socket", "subprocess", "tempfile", "threading", "tqdm",
    "unittest", "weakref",
}  # fmt: skip
_DEEPEST = 100
_DIGITS = 32


def fingerprint(value: Any, *, with_files: bool = False) -> str:
    """A short text for `value`. Numbers that are equal share one, as do lists and tuples.

    `with_files`, a function also counts by the whole text of the file that defines it.
    """
    return number_key(value) if type(value) is float else _Walk(with_files).of(value)


def number_key(number: Any) -> str:
    """The fingerprint of an int or a float."""
    if isinstance(number, int | np.integer) or float(number).is_integer():
        return str(int(number))
    return repr(float(number))


class _Walk:
    """Visits each object once, however often it is referred to."""

    def __init__(self, with_files: bool) -> None:
        self._with_files = with_files
        self._seen: dict[int, tuple[Any, str]] = {}  # Holding the object keeps its id unique.
        self._files: dict[Path, list[str]] = {}
        self._depth = 0

    def of(self, value: Any) -> str:
        if value is None or isinstance(value, bool | np.bool_):
            return str(value)
        if isinstance(value, int | float | np.integer | np.floating):
            return number_key(value)
        if isinstance(value, str):
            return ascii(str(value))
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "cycle"
            self._depth += 1
            parts = self._parts(value) if self._depth < _DEEPEST else []
            self._depth -= 1
            self._seen[id(value)] = value, f"#{digest(','.join(parts))[:_DIGITS]}"
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[str]:
        if isinstance(value, list | tuple):
            return ["list", *map(self.of, value)]
        if isinstance(value, Mapping) and type(value).__module__ in ("builtins", "collections"):
            return ["table", *map(self.of, value.items())]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(map(self.of, value))]
        if isinstance(value, bytes | bytearray):
            return ["bytes", digest(bytes(value))]
        if type(value) in (np.ndarray, np.matrix, np.memmap):
            content = self.of(value.tolist()) if value.dtype.hasobject else digest(value.tobytes())
            return ["array", str(value.dtype), str(value.shape), content]
        if isinstance(value, partial):
            return ["partial", *map(self.of, (value.func, value.args, value.keywords))]
        if isinstance(value, MethodType):
            return self._method(value.__func__, value.__self__)
        if isinstance(value, FunctionType | type | ModuleType):
            return self._code(value)
        if inspect.isfunction(wrapped := getattr(value, "__dict__", {}).get("__wrapped__")):
            return ["decorated", self.of(wrapped)]  # As by functools.cache.
        if inspect.isfunction(call := inspect.getattr_static(type(value), "__call__", None)):
            return self._method(call, value)
        return self._object(value)

    def _code(self, value: Any) -> list[str]:
        """A function, a class or a module."""
        name = getattr(value, "__qualname__", value.__name__)
        if is_smcs_own(value) and "<locals>" not in name:
            return ["smc", name]
        home = name if isinstance(value, ModuleType) else str(value.__module__)
        file = None if isinstance(value, type) and home == "__main__" else defining_file(value)
        if _is_from_library(value, home, file):
            # A library's decorator holds the user's function in its closure.
            held = _closure(value).values() if isinstance(value, FunctionType) else ()
            own = [each for each in held if isinstance(each, FunctionType)]
            return [home.partition(".")[0], name, *map(self.of, own)]
        parts = self._hashes_of(value, file) if file and self._with_files else []
        if isinstance(value, FunctionType):
            return [*parts, *self._function(value)]
        if isinstance(value, type):
            members = [_defined(member) for member in vars(value).items()]
            return [*parts, name, self.of(value.__bases__), self.of([*filter(None, members)])]
        return [*parts, name]

    def _hashes_of(self, value: Any, file: Path) -> list[str]:
        if file not in self._files:
            self._files[file] = code_hashes(value, file)
        return self._files[file]

    def _function(self, function: FunctionType) -> list[str]:
        code, writes = function.__code__, Writes(function.__code__)
        names = [name for each in nested_code(code) for name in each.co_names]
        known = function.__globals__
        outside = {name: known[name] for name in global_names(code) if name in known}
        optional = code.co_varnames[: code.co_argcount][::-1]
        outside |= dict(zip(optional, (function.__defaults__ or ())[::-1], strict=False))
        outside |= (function.__kwdefaults__ or {}) | _closure(function)
        parts = [code_text(code)]
        for name, value in outside.items():
            parts.append(self._unless_written(value, (name,), writes))
            if isinstance(value, ModuleType) and _is_users_module(value):  # config.RATE
                parts += [self.of(vars(value)[key]) for key in names if key in vars(value)]
        return parts

    def _method(self, function: Any, owner: Any) -> list[str]:
        code = getattr(function, "__code__", None)
        if code is None or not code.co_argcount or isinstance(owner, type) or is_smcs_own(function):
            state = [self.of(owner)] if isinstance(owner, type) else self._object(owner)
            return [self.of(function), *state]
        return [self.of(function), *self._object(owner, code.co_varnames[:1], Writes(code))]

    def _unless_written(self, value: Any, name: Name, writes: Writes) -> str:
        if name in writes.assigned:
            return "written"
        if name in writes.grown and isinstance(value, list | dict | set):
            return "written"
        if name in writes.indexed and isinstance(value, dict) and not _holds_settings(value):
            return "written"
        if writes.reach_into(name) and not isinstance(value, type | ModuleType | FunctionType):
            return digest(",".join(self._object(value, name, writes)))
        return self.of(value)

    def _object(self, value: Any, name: Name = (), writes: Writes | None = None) -> list[str]:
        cls = type(value)
        if isinstance(value, _WORKING_STATE) or cls.__module__.partition(".")[0] in _MACHINERY:
            return [cls.__name__]
        if (stated := _as_stated(value)) is not None:
            return [self.of(cls), self.of(stated)]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # Each library refuses to be pickled in its own way.
            return [self.of(cls)]
        if isinstance(recipe, str):
            return [self.of(cls), recipe]
        _, arguments, state, items, entries = (*recipe, None, None, None)[:5]
        if isinstance(state, dict):
            state = {key: each for key, each in state.items() if not _is_cached(cls, key)}
            if writes:
                state = {
                    key: self._unless_written(each, (*name, key), writes)
                    for key, each in state.items()
                    if (*name, key) not in writes.assigned
                }
        contents = [arguments, state, list(items or ()), list(entries or ())]
        return [self.of(cls), self.of(contents)]


def _as_stated(value: Any) -> Any:
    """The arguments that made `value`, where its attributes hold more than those."""
    if isinstance(value, Chain):
        return {key: each for key, each in value.arguments().items() if each is not None}
    library = type(value).__module__
    if library.startswith("scipy.sparse") and hasattr(value, "tocoo"):
        entries = value.copy().tocoo()  # The conversion leaves marks on its matrix.
        entries.sum_duplicates()
        return [value.shape, np.array(entries.coords, np.int64), entries.data]
    is_frozen_distribution = library.startswith("scipy.stats") and hasattr(value, "kwds")
    if is_frozen_distribution and hasattr(sys.modules["scipy.stats"], str(value.dist.name)):
        return [value.dist.name, value.args, value.kwds]
    if is_smcs_own(type(value)):
        for cls in filter(is_smcs_own, type(value).__mro__):
            names = [*inspect.signature(cls).parameters]
            if names and all(isinstance(getattr(cls, each, None), property) for each in names):
                return {name: getattr(value, name) for name in names}
    return None


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return found


def _defined(member: tuple[str, Any]) -> tuple[str, Any] | None:
    """A method or constant of a class, and None for what Python adds by itself."""
    name, value = member
    for attribute in ("__func__", "fget", "func"):
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            value = getattr(value, attribute, value)
    if isinstance(value, FunctionType):
        return name, value
    return None if name.startswith(("__", "_abc")) or hasattr(value, "__get__") else member


def _is_from_library(value: Any, home: str, file: Path | None) -> bool:
    # A class has the file of its module, and a notebook's is that of the program that runs it.
    if isinstance(value, type) and home in ("__main__", "builtins"):
        return "__module__" not in vars(value)
    return is_installed(str(file)) if file else home.partition(".")[0] in sys.stdlib_module_names


def _is_users_module(module: ModuleType) -> bool:
    file = defining_file(module)
    return file is not None and not is_installed(str(file))


def _is_cached(cls: type, attribute: object) -> bool:
    return isinstance(inspect.getattr_static(cls, str(attribute), None), cached_property)


def _holds_settings(table: dict[Any, Any]) -> bool:
    """Whether a dict looks like keyword arguments. A cache starts empty, or has other keys."""
    return bool(table) and all(isinstance(key, str) and key.isidentifier() for key in table)
