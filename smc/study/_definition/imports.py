"""Importing a user's modules: from their source, and afresh for each study."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from smc.study._identity.inputs import Inputs, hash_of, name_of
from smc.study._identity.sources import digest, is_installed

# The user's modules that a study has brought into `sys.modules`, with the hash of each source.
_brought: dict[str, tuple[ModuleType, str]] = {}
_added_to_path: list[str] = []


class SourceFinder:
    """An import hook that compiles the user's modules from their source.

    Cached bytecode is trusted by the size and the whole-second time of its source, and so can
    miss an edit. `after_import` is called with each such module, and with the libraries in `also`.
    """

    def __init__(
        self,
        after_import: Callable[[ModuleType], None] = lambda module: None,
        also: Sequence[str] = (),
    ) -> None:
        self._after_import, self._also = after_import, also

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = find_spec(name, path)
        is_source = spec and spec.origin and type(spec.loader) is SourceFileLoader
        if is_source and spec and (name in self._also or not is_installed(str(spec.origin))):
            spec.loader = _Loader(name, str(spec.origin), self._after_import)
        return spec

    @contextmanager
    def installed(self) -> Iterator[None]:
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, after_import: Callable[[ModuleType], None]) -> None:
        super().__init__(name, path)
        self._after_import = after_import

    def get_code(self, fullname: str) -> CodeType | None:
        if is_installed(self.path):
            return super().get_code(fullname)
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        self._after_import(module)


def find_spec(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """Where Python would find this module, whatever `sys.modules` holds."""
    finders = (each for each in list(sys.meta_path) if not isinstance(each, SourceFinder))
    return next(filter(None, (each.find_spec(name, path) for each in finders)), None)


def is_brought_by_a_study(module: ModuleType) -> bool:
    """Whether only a study has imported `module`, so that the program has not altered it."""
    entry = _brought.get(module.__name__)
    return entry is not None and entry[0] is module and not _is_held_by_the_program(module)


@contextmanager
def working_in(folder: Path | None) -> Iterator[None]:
    """Work in `folder`, if one is given. Afterwards go back, wherever the block has moved to."""
    before = Path.cwd()
    if folder not in (None, before):
        os.chdir(str(folder))
    try:
        yield
    finally:
        try:
            has_moved = Path.cwd() != before
        except OSError:  # The block has deleted the folder that it moved to.
            has_moved = True
        if has_moved:
            os.chdir(before)


class Importer:
    """Imports the modules that one study names, each of them once.

    Attributes
    ----------
    folder : Path
        Where the study's files are.
    inputs : dict
        The hashes of the source files that were imported.
    moved_to : Path or None
        The folder to which a module has changed as it was imported. Points are computed there.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.inputs: Inputs = {}
        self.moved_to: Path | None = None
        self._started_in = Path.cwd()
        self._sources: dict[Path, bytes] = {}
        self._modules: dict[Path | str, ModuleType] = {}
        self._is_in_worker = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Importer, (self.folder,)

    def for_worker(self) -> tuple[Any, ...]:
        """How to pickle this, so that a worker runs the same text from the same folder."""
        state = {"_started_in": self._started_in, "_sources": self._sources, "_is_in_worker": True}
        return Importer, (self.folder,), state

    def load(self, place: Path | str) -> ModuleType:
        """The module in a file, or the module of a name."""
        if isinstance(place, str) and place.partition(".")[0] == "smc":
            return import_module(place)
        if place not in self._modules:
            with working_in(self.moved_to or self._started_in):
                self._modules[place] = self._import(place)
                self.moved_to = None if Path.cwd() == self._started_in else Path.cwd()
        return self._modules[place]

    def _import(self, place: Path | str) -> ModuleType:
        def execute() -> ModuleType:
            return self._execute(place) if isinstance(place, Path) else import_module(place)

        _add_to_path(str(place.parent if isinstance(place, Path) else self.folder))
        if self._is_in_worker:
            return execute()
        if not self._modules:
            _forget_earlier_imports()
        with SourceFinder(self._note).installed():
            return execute()

    def _note(self, module: ModuleType) -> None:
        file = Path(str(module.__file__))
        if content := hash_of(file):
            self.inputs[name_of(file, self.folder)] = content
            _brought[module.__name__] = module, content

    def _execute(self, file: Path) -> ModuleType:
        source = self._sources[file] = self._sources.get(file) or file.read_bytes()
        self.inputs[name_of(file, self.folder)] = digest(source)
        name = f"_smc_model_{digest(bytes(file) + source)[:16]}"
        if self._is_in_worker and _is_importable_by_name(file):
            # Under its own name, the processes that the model spawns can import it too.
            name = file.stem
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        return module


def _is_importable_by_name(file: Path) -> bool:
    spec = find_spec(file.stem, None) if file.stem.isidentifier() else None
    return spec is not None and spec.origin == str(file) and file.stem not in sys.modules


def _add_to_path(folder: str) -> None:
    """Put `folder` behind the program's own path, and before the folders of earlier studies."""
    if folder in sys.path and folder not in _added_to_path:
        return
    earlier = [each for each in _added_to_path if each != folder and each in sys.path]
    _added_to_path[:] = [folder, *earlier]
    sys.path[:] = [*(each for each in sys.path if each not in _added_to_path), *_added_to_path]


def _forget_earlier_imports() -> None:
    """Let modules be imported again, since the data that they read may have changed.

    One that the program itself has come to use is kept, unless its source has changed.
    """
    for name, (module, content) in list(_brought.items()):
        if sys.modules.get(name) is not module:
            del _brought[name]
        elif is_brought_by_a_study(module) or hash_of(Path(str(module.__file__))) != content:
            del _brought[name], sys.modules[name]
    invalidate_caches()


def _is_held_by_the_program(module: ModuleType) -> bool:
    """Whether a variable of the script or notebook is the module, or is imported from it."""
    own = {id(each) for each in vars(module).values() if _belongs_to(each, module)}
    package = sys.modules.get(module.__name__.partition(".")[0])
    variables = list(vars(sys.modules["__main__"]).values())
    return any(each is module or each is package or id(each) in own for each in variables)


def _belongs_to(value: object, module: ModuleType) -> bool:
    if isinstance(value, FunctionType | type):
        return value.__module__ == module.__name__
    return isinstance(value, dict | list) and value is not vars(module).get("__builtins__")
