"""The fingerprints of format 1, by which a study is recognised in a file of that format.

They hash pickles, which name private modules, and the code of smc's own functions. So pickles
are written as they then were, and `OWN_CODE` stands for whatever that code was.
"""

import inspect
import io
import json
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from smc._released import MOVED
from smc.study._identity.sources import code_hashes, code_text, digest, is_smcs_own, nested_code

OWN_CODE = "<smc's own code>"
_SHORT_ARRAY = 100
# Attributes that classes have gained, with the value that stands for their former behaviour;
# an ellipsis for any value.
_GAINED: dict[str, dict[str, Any]] = {
    "Queue": {"_servers": 1, "_system": ...},
    "Station": {"when_full": "lose"},
}
_FORMER_MODULES = {now: former for former, now in MOVED.items()}


def as_json(value: Any) -> str:
    """A description of `value` that is the same in every process, and differs if it differs."""
    return json.dumps(value, default=_describe)


def agree(one: Any, other: Any) -> bool:
    """Whether two descriptions, read from JSON, are the same but for smc's own code."""
    if OWN_CODE in (one, other):
        return True
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(agree, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return agree([*map(list, one.items())], [*map(list, other.items())])
    return json.dumps(one) == json.dumps(other)


def bound_values(function: Any, seen: tuple[Any, ...] = ()) -> list[Any]:
    """The code of `function`, and the plain values and functions that it takes from outside."""
    seen = (*seen, function)
    if isinstance(function, partial):
        return [function.args, function.keywords, bound_values(function.func, seen)]
    found: list[Any] = [code_text(getattr(function, "__code__", None))]
    for value in _surroundings(function):
        if _is_plain(value):
            found.append(value)
        elif _is_users_function(value, function) and not any(value is each for each in seen):
            found.append(bound_values(value, seen))
    return found


def _surroundings(function: Any) -> Iterator[Any]:
    owner = getattr(function, "__self__", function)
    if not inspect.isroutine(owner):
        yield from getattr(owner, "__dict__", {}).values()
    function = getattr(function, "__func__", function)
    if inspect.isfunction(function):
        yield from function.__defaults__ or ()
        yield function.__kwdefaults__
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                yield cell.cell_contents
        for code in nested_code(function.__code__):
            yield from map(function.__globals__.get, code.co_names)


def _is_users_function(value: Any, function: Any) -> bool:
    return inspect.isfunction(value) and value.__module__ == getattr(function, "__module__", None)


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return bool(value) and all(isinstance(k, str) and _is_plain(v) for k, v in value.items())
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | np.ndarray | np.generic)


def _describe(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == object or value.size <= _SHORT_ARRAY:
            return value.tolist()
        return f"array {value.shape} {digest(value.tobytes())}"
    if inspect.isfunction(value):
        if is_smcs_own(value):
            return [value.__qualname__, OWN_CODE, OWN_CODE]
        return [value.__qualname__, code_hashes(value), bound_values(value)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    try:
        return f"{type(value).__name__} {digest(_former_pickle(value))}"
    except (pickle.PicklingError, TypeError, AttributeError):
        return repr(value)


def _former_pickle(value: Any) -> bytes:
    content = pickle.dumps(value, 5)
    if b"smc." not in content:
        return content
    stream = io.BytesIO()
    _FormerPickler(stream, 5).dump(value)
    return stream.getvalue()


class _FormerPickler(pickle._Pickler):
    """Writes smc's objects with the modules and the attributes that they had."""

    def save_global(self: Any, value: Any, name: str | None = None) -> None:
        former = _FORMER_MODULES.get(getattr(value, "__module__", ""))
        if former is None:
            pickle._Pickler.save_global(self, value, name)  # type: ignore[attr-defined]
            return
        self.save(former)
        self.save(name or value.__qualname__)
        self.write(pickle.STACK_GLOBAL)
        self.memoize(value)

    def reducer_override(self, value: Any) -> Any:
        gained = _GAINED.get(type(value).__name__) if is_smcs_own(type(value)) else None
        if gained is None:
            return NotImplemented
        state = {
            name: each
            for name, each in vars(value).items()
            if name not in gained or gained[name] not in (..., each)
        }
        return *value.__reduce_ex__(5)[:2], state

    dispatch = pickle._Pickler.dispatch | {FunctionType: save_global}
