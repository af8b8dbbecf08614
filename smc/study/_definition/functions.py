"""The user's functions, and finding them by name."""

import hashlib
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from smc.errors import InvalidOptionError
from smc.study._definition.fingerprints import bound_values, code_hashes, innermost
from smc.study._definition.names import require_known


class UserFunction:
    """A callable, or a reference `file.py:function` or `package.module:function`.

    Attributes
    ----------
    call : callable
        The function itself.
    name : str
        How the study refers to it.
    sha256 : str
        The hash of the file that defines it.
    """

    def __init__(self, stated: str | Callable[..., Any], folder: Path) -> None:
        if isinstance(stated, str):
            self.call, file = _resolve(stated, folder)
        elif callable(stated):
            self.call, file = stated, None
        else:
            raise _bad_reference(stated)
        self._source = stated, folder
        self.name = stated if isinstance(stated, str) else innermost(stated).__qualname__
        self.sha256, *self._imported = code_hashes(self.call, file)

    def identity(self) -> list[Any]:
        """All that is known to decide its results, as of now."""
        named = isinstance(self._source[0], str)  # Then its file vouches for its values.
        return [self.name, self.sha256, self._imported, [] if named else bound_values(self.call)]

    def __call__(self, *arguments: Any) -> Any:
        return self.call(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        # A spawned worker cannot import a model file by its module's name.
        return UserFunction, self._source


def _bad_reference(stated: object) -> InvalidOptionError:
    return InvalidOptionError(
        f'{stated!r} does not name a function: write "file.py:function" '
        'or "package.module:function".'
    )


def _resolve(reference: str, folder: Path) -> tuple[Callable[..., Any], Path | None]:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise _bad_reference(reference)
    file = (folder / place).resolve() if place.endswith(".py") else None
    if file and not file.is_file():
        raise InvalidOptionError(
            f"{reference!r} needs the file {file}, which does not exist. "
            "Paths start from the folder of the study file."
        )
    home = str(file.parent if file else folder)
    if home not in sys.path:
        sys.path.append(home)
    try:
        module = _execute(file) if file else import_module(place)
    except (Exception, SystemExit) as error:
        raise InvalidOptionError(
            f"importing {place} failed with {type(error).__name__}: {error}"
        ) from error
    function = getattr(module, name, None)
    if not callable(function):
        offered = [key for key, value in vars(module).items() if callable(value)]
        require_known(name, [key for key in offered if key[0] != "_"], f"function in {place}:")
    assert function is not None
    return function, file


def _execute(file: Path) -> ModuleType:
    """Import from the source: cached bytecode can miss an edit made within the same second."""
    source = file.read_bytes()
    name = f"_smc_model_{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            exec(compile(source, file, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
