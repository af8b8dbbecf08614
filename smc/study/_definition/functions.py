"""The user's functions, and finding them by name."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from smc.errors import InvalidOptionError
from smc.study._definition.imports import load_module
from smc.study._definition.names import require_known
from smc.study._identity import format_1
from smc.study._identity.fingerprints import fingerprint
from smc.study._identity.inputs import Inputs
from smc.study._identity.sources import code_hashes, innermost, is_smcs_own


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
    inputs : dict
        The files that were read when that file was imported.
    """

    def __init__(self, stated: str | Callable[..., Any], folder: Path) -> None:
        self.inputs: Inputs
        if isinstance(stated, str):
            self.call, file, self.inputs = _resolve(stated, folder)
        elif callable(stated):
            self.call, file, self.inputs = stated, None, {}
        else:
            raise _bad_reference(stated)
        self._source = stated, folder
        self.name = stated if isinstance(stated, str) else innermost(stated).__qualname__
        self.sha256, *self._imported = code_hashes(self.call, file)
        self._is_smcs_own = file is None and inspect.isroutine(self.call) and is_smcs_own(self.call)

    @property
    def folder(self) -> Path | None:
        """The study's folder, if the function is named from there."""
        stated, folder = self._source
        return folder if isinstance(stated, str) else None

    def identity(self) -> list[str]:
        """All that is known to decide its results, as of now."""
        if self.folder and not self._is_smcs_own:  # Its files vouch for its values.
            return [self.sha256, *self._imported]
        return [fingerprint(self.call, with_files=True)]

    def identity_in_format_1(self) -> list[Any]:
        if self._is_smcs_own and not inspect.ismethod(self.call):
            return [self.name, *3 * [format_1.OWN_CODE]]
        values = [] if self.folder else format_1.bound_values(self.call)
        return [self.name, self.sha256, self._imported, values]

    def parameters(self) -> Mapping[str, inspect.Parameter] | None:
        """Those of its signature. A compiled function may have none."""
        try:
            return inspect.signature(self.call).parameters
        except ValueError:
            return None

    def defaults(self) -> dict[str, Any]:
        parameters = (self.parameters() or {}).values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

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


def _resolve(reference: str, folder: Path) -> tuple[Callable[..., Any], Path | None, Inputs]:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise _bad_reference(reference)
    file = (folder / place).resolve() if place.endswith(".py") else None
    if file and not file.is_file():
        raise InvalidOptionError(
            f"{reference!r} needs the file {file}, which does not exist. "
            "Paths start from the folder of the study file."
        )
    try:
        module, inputs = load_module(file or place, folder)
    except (Exception, SystemExit) as error:
        raise InvalidOptionError(
            f"importing {place} failed with {type(error).__name__}: {error}"
        ) from error
    examples = module.EXAMPLES if place == "smc.models" else {}
    function = examples.get(name) or getattr(module, name, None)
    if not callable(function):
        offered = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        require_known(name, [*dict.fromkeys([*examples, *offered])], f"function in {place}:")
    assert function is not None
    return function, file, inputs
