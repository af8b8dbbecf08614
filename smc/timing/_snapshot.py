"""A user's function as it is now, for a result that calls it later."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np


class Snapshot:
    """Calls `function` with the variables that it reads held at their present values.

    A passage asks its target about new states whenever its window grows. By then the k of
    ``lambda state: state[0] >= k`` may have moved on with its loop.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._given, self._held = function, _held(function, {})

    def __call__(self, state: Any) -> Any:
        return self._held(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot, (self._given,)


def _held(value: Any, done: dict[int, Any], module: dict[str, Any] | None = None) -> Any:
    """A copy of a container, or of a function of the user's `module` with all that it reads."""
    if isinstance(value, dict | list | set | np.ndarray):
        return copy.copy(value)
    if not isinstance(value, FunctionType) or not (module is None or value.__globals__ is module):
        return value
    if id(value) not in done:
        module, cells = value.__globals__, tuple(CellType() for _ in value.__closure__ or ())
        variables = dict(module)
        done[id(value)] = FunctionType(value.__code__, variables, None, value.__defaults__, cells)
        done[id(value)].__kwdefaults__ = value.__kwdefaults__
        for name in set(_names(value.__code__)) & module.keys():
            variables[name] = _held(module[name], done, module)
        for new, old in zip(cells, value.__closure__ or (), strict=True):
            if old != CellType():
                new.cell_contents = _held(old.cell_contents, done, module)
    return done[id(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
