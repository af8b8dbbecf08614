"""Pickles name the module of each class and function. Those that have moved keep their old name."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The module's name in a release, and where its contents are now.
MOVED = {
    "smc._optional": "smc._core.optional",
    "smc.distribution._absorption": "smc._core.absorption",
    "smc.models._absorption": "smc._core.absorption",
    "smc.models._arrivals": "smc.models._processes.arrivals",
    "smc.models._disciplines": "smc.models._networks.disciplines",
    "smc.models._discrete_queue": "smc.models._queues.discrete_queue",
    "smc.models._discrete_result": "smc.models._queues.discrete_result",
    "smc.models._dynamics": "smc.models._networks.dynamics",
    "smc.models._explorer": "smc.models._rules.explorer",
    "smc.models._families": "smc.models._processes.families",
    "smc.models._finite_examples": "smc.models._examples.krieger",
    "smc.models._network": "smc.models._networks.network",
    "smc.models._network_result": "smc.models._networks.result",
    "smc.models._phase_type": "smc._core.phase_type",
    "smc.models._polling": "smc.models._networks.polling",
    "smc.models._processes.phase_type": "smc._core.phase_type",
    "smc.models._queue": "smc.models._queues.queue",
    "smc.models._routing": "smc.models._networks.routing",
    "smc.models._station": "smc.models._networks.station",
    "smc.study._batch": "smc.study._storage.batch",
    "smc.study._functions": "smc.study._definition.functions",
    "smc.study._grid": "smc.study._definition.grid",
    "smc.study._measures": "smc.study._definition.measures",
    "smc.study._study": "smc.study._definition.study",
    "smc.timing._levels": "smc.timing._released",
    "smc.timing._passage.descent": "smc.timing._released",
}


def forward_to(module: str, *names: str) -> Callable[[str], object]:
    """A module's `__getattr__` that looks in `module`: for `names`, or for all if none."""

    def find(name: str) -> object:
        if name.startswith("__") or (names and name not in names):
            raise AttributeError(name)
        return getattr(import_module(module), name)

    return find


class _MovedModules:
    """An import hook that makes a forwarding module for each old name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forward_to(MOVED[module.__name__])


def keep_moved_modules_importable() -> None:
    sys.meta_path.append(_MovedModules())
