"""Importing a user's module, and again whenever a file that it read has changed."""

import sys
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from smc.study._identity.inputs import Inputs, Watcher, changed_inputs
from smc.study._identity.sources import digest, is_installed


class _Import(NamedTuple):
    module: ModuleType
    inputs: Inputs
    own_modules: list[str]  # The user's modules that it brought into `sys.modules`.


_imports: dict[tuple[Path | str, Path], _Import] = {}


def load_module(place: Path | str, folder: Path) -> tuple[ModuleType, Inputs]:
    """The module in a file, or of a name, and the files that were read to import it."""
    if isinstance(place, str) and place.partition(".")[0] == "smc":
        return import_module(place), {}
    home = str(place.parent if isinstance(place, Path) else folder)
    if home not in sys.path:
        sys.path.append(home)
    if former := _imports.get((place, folder)):
        if not changed_inputs(former.inputs, folder):
            return former.module, former.inputs
        del _imports[place, folder]
        for name in former.own_modules:
            sys.modules.pop(name, None)
        invalidate_caches()
    before, watcher = set(sys.modules), Watcher(folder)
    with watcher.watching():
        module = _execute(place) if isinstance(place, Path) else import_module(place)
    own = [name for name in sys.modules.keys() - before if _is_users(sys.modules[name])]
    loaded = _imports[place, folder] = _Import(module, watcher.news(), own)
    return module, loaded.inputs


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


def _execute(file: Path) -> ModuleType:
    """Import from the source: cached bytecode can miss an edit made within the same second."""
    source = file.read_bytes()
    name = f"_smc_model_{digest(bytes(file) + source)[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module
