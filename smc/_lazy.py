"""Exports that load at their first use (PEP 562), so that a short job starts quickly."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(
    package: str, modules: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`. `modules` gives the module of each name.

    A name whose module is `package.name` stands for that module itself.
    """
    namespace = vars(sys.modules[package])

    def load(name: str) -> Any:
        if name not in modules:
            spelt = [each for each in modules if each.lower() == name.lower()]
            hint = f". Did you mean {spelt[0]!r}?" if spelt else ""
            raise AttributeError(f"module {package!r} has no attribute {name!r}{hint}")
        module = import_module(modules[name])
        namespace[name] = module if modules[name] == f"{package}.{name}" else getattr(module, name)
        return namespace[name]

    return load, lambda: sorted({*namespace, *modules})
