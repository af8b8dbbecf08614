"""The files that hold a user's code, and their hashes."""

import ast
import hashlib
import inspect
import os
import sysconfig
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = tuple(f"{os.sep}{name}-packages{os.sep}" for name in ("site", "dist"))
_SYSTEM = ("/proc", "/sys", "/etc")


def digest(content: str | bytes) -> str:
    if isinstance(content, str):
        content = content.encode(errors="surrogatepass")
    return hashlib.sha256(content).hexdigest()


def innermost(function: Any) -> Any:
    """The function or class under any decorators and partials."""
    while isinstance(function := inspect.unwrap(function), partial):
        function = function.func
    return function if hasattr(function, "__qualname__") else type(function)


def is_smcs_own(value: Any) -> bool:
    """Whether this function or class is a part of smc, and so changes with its releases."""
    return str(getattr(value, "__module__", "")).partition(".")[0] == "smc"


def is_installed(path: str) -> bool:
    """Whether an absolute path is a part of Python, of an installed library or of the system."""
    return path.startswith(_installation()) or any(each in path for each in _LIBRARIES)


def is_users_module(value: object) -> bool:
    """Whether `value` is a module whose source is the user's own."""
    file = vars(value).get("__file__") if isinstance(value, ModuleType) else None
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


@cache
def _installation() -> tuple[str, ...]:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return tuple(f"{folder}{os.sep}" for folder in (*libraries, _PACKAGE, *_SYSTEM))


def code_hashes(function: Any, file: Path | None = None) -> list[str]:
    """The hash of the function's file, then those of the modules it imports from its folder."""
    inner = innermost(function)
    if file := file or defining_file(inner):
        imported = sorted(digest(each.read_bytes()) for each in _local_imports(file))
        return [digest(file.read_bytes()), *imported]
    return [digest(code_text(getattr(inner, "__code__", None)))]


def defining_file(function: Any) -> Path | None:
    """The file of a function, class or module. What was typed in a notebook has none."""
    try:
        file = Path(inspect.getfile(function))
    except (TypeError, OSError):
        return None
    return file.resolve() if file.is_file() else None


def code_text(code: object) -> str:
    """Compiled code as text, without its name, file and line numbers."""
    if isinstance(code, CodeType):
        return repr((code.co_code, code.co_names, [*map(code_text, code.co_consts)]))
    return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _local_imports(file: Path) -> set[Path]:
    """The files of the same folder that `file` imports, directly or through each other."""
    found, waiting = {file}, [file]
    while waiting:
        for module in imported_names(waiting.pop()):
            base = file.parent.joinpath(*module.lstrip(".").split("."))
            for candidate in (base.parent / f"{base.name}.py", base / "__init__.py"):
                if candidate not in found and candidate.is_file():
                    found.add(candidate)
                    waiting.append(candidate)
    return found - {file}


def imported_names(file: Path) -> Iterator[str]:
    """The modules that `file` may import, with dots in front of those that are relative."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = "." * node.level + (f"{node.module}." if node.module else "")
            if node.module:
                yield package[:-1]
            yield from (package + alias.name for alias in node.names)
