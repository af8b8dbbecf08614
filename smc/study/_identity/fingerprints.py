"""Fingerprints of values and functions: the same in every process, and different if they differ.

A function counts by its code and by the values that it refers to. An object counts by its class
and its state. smc's own functions count by their names, and its models by their arguments.

The random numbers of a point are seeded from the fingerprints of its parameters. So the
fingerprint of a value must stay the same from one release to the next.
"""

import inspect
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from smc._core.arrays import is_sparse
from smc._core.model import Model
from smc.study._identity.sources import (
    code_text,
    defining_file,
    digest,
    is_installed,
    is_smcs_own,
    is_users_module,
    nested_code,
)

# The state of these differs from one process to the next, so they count by their class alone.
_STREAMS = (Iterator, random.Random, np.random.Generator, np.random.RandomState)
_MACHINERY = {
    "_io", "_thread", "concurrent", "h5py", "IPython", "logging", "matplotlib", "mpi4py",
    "multiprocessing", "os", "queue", "socket", "subprocess", "tempfile", "threading", "tqdm",
    "unittest", "weakref",
}  # fmt: skip
# These classes count by the attributes that they had when seeds were first taken from them,
# so that a seed keeps its numbers. Arguments that came later count only where they are given.
_BY_PROPERTIES = {"MAP": ("blocks",), "Queue": ("arrivals", "service", "servers", "capacity")}
_BY_STATE = {
    "Deterministic": ("_time",),
    "Station": (
        "service", "servers", "capacity", "discipline", "speed", "visit", "switchover", "when_full",
    ),
}  # fmt: skip
_DEEPEST = 100
_DIGITS = 32


def fingerprint(value: Any) -> str:
    """A short text for `value`. Numbers that are equal share one, as do lists and tuples."""
    return number_key(value) if type(value) is float else _Walk(follows_functions=True).of(value)


def shallow_fingerprint(value: Any) -> str:
    """The same without the values that functions refer to, which may be caches or counters."""
    return _Walk(follows_functions=False).of(value)


def number_key(number: Any) -> str:
    """The fingerprint of an int or a float."""
    if isinstance(number, int | np.integer) or float(number).is_integer():
        return str(int(number))
    return repr(float(number))


def is_plain(value: object) -> bool:
    """Whether JSON could hold `value`, so that every format has described it in the same way."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(each) for key, each in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, int | float | str)


class _Walk:
    """Visits each object once, however often it is referred to."""

    def __init__(self, *, follows_functions: bool) -> None:
        self._follows_functions = follows_functions
        self._seen: dict[int, tuple[Any, str]] = {}  # Holding the object keeps its id unique.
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
            owner = value.__self__
            state = [self.of(owner)] if isinstance(owner, type) else self._object(owner)
            return [self.of(value.__func__), *state]
        if isinstance(value, FunctionType | type | ModuleType):
            return self._code(value)
        if inspect.isfunction(wrapped := inspect.getattr_static(value, "__wrapped__", None)):
            return ["decorated", self.of(wrapped)]  # As by functools.cache.
        if inspect.isfunction(call := inspect.getattr_static(type(value), "__call__", None)):
            return [self.of(call), *self._object(value)]
        return self._object(value)

    def _code(self, value: Any) -> list[str]:
        """A function, a class or a module."""
        name = value.__name__ if isinstance(value, ModuleType) else value.__qualname__
        if is_smcs_own(value) and "<locals>" not in name:
            return ["smc", name]
        home = name if isinstance(value, ModuleType) else str(value.__module__)
        file = None if isinstance(value, type) and home == "__main__" else defining_file(value)
        if _is_from_library(value, home, file):
            # A library's decorator holds the user's function in its closure.
            held = closure_of(value).values() if isinstance(value, FunctionType) else ()
            own = [each for each in held if isinstance(each, FunctionType)]
            return [home.partition(".")[0], name, *map(self.of, own)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type) and self._follows_functions:
            members = [_defined(member) for member in vars(value).items()]
            return [name, self.of(value.__bases__), self.of([*filter(None, members)])]
        return [name]

    def _function(self, function: FunctionType) -> list[str]:
        code = function.__code__
        parts = [code_text(code)]
        if not self._follows_functions:
            return parts
        # These are the names of attributes too, so a few unrelated variables may be taken in.
        names = [name for each in nested_code(code) for name in each.co_names]
        known = function.__globals__
        outside = {name: known[name] for name in names if name in known}
        optional = code.co_varnames[: code.co_argcount][::-1]
        outside |= dict(zip(optional, (function.__defaults__ or ())[::-1], strict=False))
        outside |= (function.__kwdefaults__ or {}) | closure_of(function)
        for value in outside.values():
            parts.append(self.of(value))
            if is_users_module(value):  # As in config.RATE.
                parts += [self.of(vars(value)[key]) for key in names if key in vars(value)]
        return parts

    def _object(self, value: Any) -> list[str]:
        cls = type(value)
        if isinstance(value, _STREAMS) or cls.__module__.partition(".")[0] in _MACHINERY:
            return [cls.__name__]
        try:
            if (stated := _as_stated(value)) is not None:
                return [self.of(cls), self.of(stated)]
            recipe = value.__reduce_ex__(4)
        except Exception:  # Each library refuses to be pickled in its own way.
            return [self.of(cls)]
        if isinstance(recipe, str):
            return [self.of(cls), recipe]
        _, arguments, state, items, entries = (*recipe, None, None, None)[:5]
        if isinstance(state, dict):
            state = {key: each for key, each in state.items() if not _is_cached(cls, key)}
        contents = [arguments, state, list(items or ()), list(entries or ())]
        return [self.of(cls), self.of(contents)]


def _as_stated(value: Any) -> Any:
    """The arguments that made `value`, where its attributes hold more than those."""
    if isinstance(value, Model):
        return _model_as_stated(value)
    if is_sparse(value):
        entries = value.copy().tocoo()  # The conversion leaves marks on its matrix.
        entries.sum_duplicates()
        return [value.shape, np.array(entries.coords, np.int64), entries.data]
    is_from_scipy = type(value).__module__.startswith("scipy.stats") and "kwds" in vars(value)
    if is_from_scipy and value.dist.name in vars(sys.modules["scipy.stats"]):
        return [value.dist.name, value.args, value.kwds]
    return None


def _model_as_stated(model: Model) -> Any:
    cls = type(model)
    given = {name: each for name, each in model.arguments().items() if each is not None}
    names = (_BY_PROPERTIES | _BY_STATE).get(cls.__name__)
    if names is None or not is_smcs_own(cls):
        return given
    stated = {name: getattr(model, name) for name in names}
    for name, parameter in inspect.signature(cls).parameters.items():
        is_later = name not in stated and parameter.default is not parameter.empty
        if is_later and name in given and given[name] is not parameter.default:
            stated[name] = given[name]
    return [(cls,), stated, [], []] if cls.__name__ in _BY_STATE else stated


def closure_of(function: FunctionType) -> dict[str, Any]:
    """The variables that `function` takes from the functions around it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return found


def _defined(member: tuple[str, Any]) -> tuple[str, Any] | None:
    """A method or constant of a class, and None for what Python adds by itself."""
    name, value = member
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    elif isinstance(value, property):
        value = value.fget
    elif isinstance(value, cached_property):
        value = value.func
    if isinstance(value, FunctionType):
        return name, value
    return None if name.startswith(("__", "_abc")) or is_descriptor(value) else member


def is_descriptor(value: object) -> bool:
    """Whether this attribute of a class is a method, a property or a slot, and so no data."""
    return inspect.getattr_static(type(value), "__get__", None) is not None


def _is_from_library(value: Any, home: str, file: Path | None) -> bool:
    # A class has the file of its module, and a notebook's is that of the program that runs it.
    if isinstance(value, type) and home in ("__main__", "builtins"):
        return "__module__" not in vars(value)
    return is_installed(str(file)) if file else home.partition(".")[0] in sys.stdlib_module_names


def _is_cached(cls: type, attribute: object) -> bool:
    return isinstance(inspect.getattr_static(cls, str(attribute), None), cached_property)
