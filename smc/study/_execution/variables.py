"""Carrying over what a program has changed in its own modules, as in ``config.RATE = 0.8``.

A worker imports those modules afresh. It keeps each variable whose fingerprint is the caller's,
such as an open file or a pool of threads, and takes the caller's value for the others.
"""

import os
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from importlib.util import resolve_name
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from smc.study._identity.fingerprints import fingerprint, is_descriptor
from smc.study._identity.sources import imported_names, is_users_module

_Name = tuple[str, ...]  # ("Server", "rate") stands for Server.rate.
# The fingerprint of each variable, and its pickle if it has one.
Variables = dict[_Name, tuple[str, bytes | None]]


def modules_used_by(modules: Iterable[ModuleType]) -> list[ModuleType]:
    """The user's modules among `modules`, and those that they import, directly or not."""
    waiting: list[ModuleType | None] = list(modules)
    found: list[ModuleType] = []
    while waiting:
        module = waiting.pop()
        if module is None or module in found or not is_users_module(module):
            continue
        found.append(module)
        for name in imported_names(Path(str(module.__file__))):
            with suppress(ImportError):
                waiting.append(sys.modules.get(resolve_name(name, module.__package__)))
        waiting.append(sys.modules.get(module.__package__ or ""))
    return found


def variables_of(module: ModuleType) -> Variables:
    variables: Variables = {}
    for name, value in _variables(module):
        if type(value) is int and value == os.getpid():  # A worker has a process id of its own.
            continue
        try:
            content = cloudpickle.dumps(value)
        except Exception:  # Each library refuses to be pickled in its own way.
            content = None
        variables[name] = fingerprint(value), content
    return variables


def restore(module: ModuleType, variables: Variables) -> None:
    """Set those of the caller's `variables` that differ in `module`."""
    own = dict(_variables(module)) if variables else {}
    for name, (expected, content) in variables.items():
        if name in own and fingerprint(own[name]) == expected:
            continue
        if content is None:
            raise pickle.PicklingError(
                f"{'.'.join([module.__name__, *name])} has changed since its import, "
                "and cannot be pickled"
            )
        setattr(reduce(getattr, name[:-1], module), name[-1], pickle.loads(content))


def _variables(module: ModuleType) -> Iterator[tuple[_Name, Any]]:
    """The module's variables, and those inside the classes and functions that it defines."""

    def inside(owner: Any, place: _Name) -> Iterator[tuple[_Name, Any]]:
        if isinstance(owner, FunctionType):
            yield (*place, "__defaults__"), owner.__defaults__
            yield (*place, "__kwdefaults__"), owner.__kwdefaults__
        for key, value in list(vars(owner).items()):
            name = (*place, key)
            code = value.__func__ if isinstance(value, staticmethod | classmethod) else value
            is_code = isinstance(code, FunctionType | type)
            if key.startswith(("__", "_abc_")) or isinstance(value, ModuleType):
                continue
            if is_code and (code.__module__, code.__qualname__) == (
                module.__name__,
                ".".join(name),
            ):
                if not isinstance(value, classmethod):
                    yield from inside(code, name)
            elif is_code or not (isinstance(owner, type) and is_descriptor(value)):
                yield name, value

    return inside(module, ())
