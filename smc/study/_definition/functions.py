"""The user's functions, and finding them by name."""

import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from smc._core.model import Model
from smc.errors import InvalidOptionError
from smc.study._definition.imports import Importer
from smc.study._definition.names import require_known
from smc.study._identity.inputs import hash_of
from smc.study._identity.sources import code_hashes, defining_file, innermost, is_smcs_own


class UserFunction:
    """A callable, a reference `file.py:function` or `package.module:function`, or a saved model.

    Attributes
    ----------
    call : callable
        The function itself.
    name : str
        How the study refers to it.
    importer : Importer
        What imports the functions of its study.
    hashes : list of str
        The hash of its file, then those of the modules that it imports from the same folder. A
        function without a file, as in a notebook, has the hash of its compiled code.
    is_smcs_own : bool
        Whether it is a part of smc, whose files change with each release.
    has_file : bool
        Whether `hashes` are those of files.
    """

    call: Callable[..., Any]

    def __init__(self, stated: str | Callable[..., Any], importer: Importer | Path) -> None:
        # Released pickles hold the study's folder in place of an importer.
        self.importer = importer if isinstance(importer, Importer) else Importer(importer)
        self._stated, file = stated, None
        if _is_reference(stated):
            self.call, file = _resolve(str(stated), self.importer)
        elif callable(stated):
            self.call = stated
        elif isinstance(stated, str) and Path(stated).suffix not in ("", ".py"):
            file = self.importer.folder / stated
            self.call = _Variations(_saved_model(stated, file))
        else:
            raise _bad_reference(stated)
        inner = innermost(self.call)
        self.name: str = stated if isinstance(stated, str) else inner.__qualname__
        self.is_smcs_own = file is None and is_smcs_own(inner)
        self.has_file = bool(file or defining_file(inner))
        is_saved = isinstance(self.call, _Variations)
        self.hashes = [hash_of(file) or ""] if file and is_saved else code_hashes(self.call, file)

    @property
    def is_passed(self) -> bool:
        """Whether it was given as an object, so that no file vouches for the values it uses."""
        is_bare = self.is_smcs_own and (inspect.isroutine(self.call) or inspect.isclass(self.call))
        return callable(self._stated) and (inspect.ismethod(self.call) or not is_bare)

    @property
    def module(self) -> ModuleType | None:
        """The module that defines it."""
        return sys.modules.get(innermost(self.call).__module__)

    def identity(self) -> list[str]:
        """What changes whenever its code does."""
        return ["smc", self.name] if self.is_smcs_own else self.hashes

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
        return UserFunction, (self._stated, self.importer)

    def for_worker(self) -> tuple[Any, ...]:
        """How to pickle this, so that a worker imports the function and keeps its hashes."""
        state = dict(vars(self))
        if _is_reference(self._stated):
            del state["call"]
        return object.__new__, (UserFunction,), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "call" not in state:
            self.call, _ = _resolve(str(self._stated), self.importer)


class _Variations:
    """Builds a saved model again, with some arguments of its constructor changed."""

    def __init__(self, model: Model) -> None:
        self._class, self._arguments = type(model), model.arguments()

    @property
    def __signature__(self) -> inspect.Signature:
        kind, arguments = inspect.Parameter.KEYWORD_ONLY, self._arguments.items()
        return inspect.Signature([inspect.Parameter(k, kind, default=v) for k, v in arguments])

    def __call__(self, **changes: Any) -> Model:
        return self._class(**self._arguments | changes)


def _is_reference(stated: object) -> bool:
    if not isinstance(stated, str):
        return False
    place, _, name = stated.rpartition(":")
    return bool(place) and name.isidentifier()


def _bad_reference(stated: object) -> InvalidOptionError:
    return InvalidOptionError(
        f'{stated!r} does not name a function: write "file.py:function" '
        'or "package.module:function". A model may also be a file that smc.save has written.'
    )


def _require_file(reference: str, file: Path) -> None:
    if not file.is_file():
        raise InvalidOptionError(
            f"{reference!r} needs the file {file}, which does not exist. "
            "Paths start from the folder of the study file."
        )


def _saved_model(reference: str, file: Path) -> Model:
    from smc.formats import load

    if not file.is_file():
        raise InvalidOptionError(f"there is no file {file}, and {_bad_reference(reference)}")
    model = load(file)
    if not isinstance(model, Model):
        raise InvalidOptionError(
            f"{reference} holds a {type(model).__name__}, and a study needs a model, "
            "such as a chain or a queue."
        )
    return model


def _resolve(reference: str, importer: Importer) -> tuple[Callable[..., Any], Path | None]:
    place, _, name = reference.rpartition(":")
    file = (importer.folder / place).resolve() if place.endswith(".py") else None
    if file:
        _require_file(reference, file)
    try:
        module = importer.load(file or place)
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
    return function, file
