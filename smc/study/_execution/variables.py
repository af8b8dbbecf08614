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
    """The module's variables, the constants of its classes and the defaults of its functions."""
    for name, value in list(vars(module).items()):
        if name.startswith("__") or isinstance(value, ModuleType):
            continue
        is_code = isinstance(value, FunctionType | type)
        if not (is_code and (value.__module__, value.__qualname__) == (module.__name__, name)):
            yield (name,), value
        elif isinstance(value, type):
            for key, member in vars(value).items():
                if not (key.startswith("_") or is_descriptor(member)):
                    yield (name, key), member
        else:
            yield (name, "__defaults__"), value.__defaults__
            yield (name, "__kwdefaults__"), value.__kwdefaults__
