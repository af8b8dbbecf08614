"""Noticing that a study, or the code and values behind its functions, has changed."""

import ast
import hashlib
import inspect
import json
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

_SHORT_ARRAY = 100


def as_json(value: Any) -> str:
    """A description of `value` that is the same in every process, and differs if it differs."""
    return json.dumps(value, default=_describe)


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def innermost(function: Any) -> Any:
    """The function or class under any decorators and partials."""
    while isinstance(function := inspect.unwrap(function), partial):
        function = function.func
    return function if hasattr(function, "__qualname__") else type(function)


def code_hashes(function: Any, file: Path | None = None) -> list[str]:
    """The hash of the function's file, then those of the modules it imports from its folder."""
    inner = innermost(function)
    if file := file or _defining_file(inner):
        imported = sorted(digest(each.read_bytes()) for each in _local_imports(file))
        return [digest(file.read_bytes()), *imported]
    return [digest(_code_text(getattr(inner, "__code__", None)))]


def bound_values(function: Any, seen: tuple[Any, ...] = ()) -> list[Any]:
    """The code of `function`, and the plain values and functions that it takes from outside."""
    seen = (*seen, function)
    if isinstance(function, partial):
        return [function.args, function.keywords, bound_values(function.func, seen)]
    # Two lambdas of one file have the same name and the same file.
    found: list[Any] = [_code_text(getattr(function, "__code__", None))]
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
        yield from (*(function.__defaults__ or ()), function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                yield cell.cell_contents
        for name in _names_used(function.__code__):
            yield function.__globals__.get(name)


def _names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _is_users_function(value: Any, function: Any) -> bool:
    return inspect.isfunction(value) and value.__module__ == getattr(function, "__module__", None)


def _is_plain(value: object) -> bool:
    """Whether `value` looks like a parameter. A cache, keyed by numbers or tuples, does not."""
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
        return [value.__qualname__, code_hashes(value), bound_values(value)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    try:
        return f"{type(value).__name__} {digest(pickle.dumps(value, 5))}"
    except (pickle.PicklingError, TypeError, AttributeError):
        return repr(value)


def _defining_file(function: Any) -> Path | None:
    try:
        file = Path(inspect.getfile(function))
    except (TypeError, OSError):
        return None
    return file.resolve() if file.is_file() else None


def _code_text(code: object) -> str:
    if isinstance(code, CodeType):
        return repr((code.co_code, code.co_names, [*map(_code_text, code.co_consts)]))
    return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)


def _local_imports(file: Path) -> set[Path]:
    """The files of the same folder that `file` imports, directly or through each other."""
    found, waiting = {file}, [file]
    while waiting:
        for module in _imported_names(waiting.pop()):
            base = file.parent.joinpath(*module.split("."))
            for candidate in (base.parent / f"{base.name}.py", base / "__init__.py"):
                if candidate not in found and candidate.is_file():
                    found.add(candidate)
                    waiting.append(candidate)
    return found - {file}


def _imported_names(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from filter(None, [node.module])
            yield from (f"{node.module or ''}.{alias.name}" for alias in node.names)
