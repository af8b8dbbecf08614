"""The model classes. Saving, showing, solving, studies and the command line follow from an entry.

An entry names its modules and does not import them, so that a job loads only what it uses.
"""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple


class ModelClass(NamedTuple):
    """How one class of models is called, and how it is solved if it is a class of chains."""

    title: str  # for people
    model: str  # "module:class"
    stationary: str = ""  # "module:function", from (chain or solution, method, **options)
    solver: str = ""  # "module:class" of the `Solver` that finds its G or R, if it has any
    results: tuple[str, ...] = ()  # the names of its results' arrays, other than G, R, U and pi
    is_exported: bool = True  # False if only a function, such as `explore`, builds such a chain

    @property
    def has_equation(self) -> bool:
        """Whether `solve` takes such a chain."""
        return bool(self.solver)


# The key is the kind, by which files and the command line call the class.
MODEL_CLASSES = {
    "qbd": ModelClass(
        title="QBD",
        model="smc.chains._skip_free:QBD",
        stationary="smc.distribution._repeating:of_skip_free",
        solver="smc.equations._skip_free:QBDSolver",
    ),
    "mg1": ModelClass(
        title="M/G/1 type",
        model="smc.chains._skip_free:MG1",
        stationary="smc.distribution._repeating:of_skip_free",
        solver="smc.equations._skip_free:MG1Solver",
    ),
    "gim1": ModelClass(
        title="GI/M/1 type",
        model="smc.chains._skip_free:GIM1",
        stationary="smc.distribution._repeating:of_skip_free",
        solver="smc.equations._skip_free:GIM1Solver",
    ),
    "non-skip-free": ModelClass(
        title="non-skip-free",
        model="smc.chains._non_skip_free:NonSkipFree",
        stationary="smc.distribution._repeating:of_non_skip_free",
        solver="smc.equations._skip_free:NonSkipFreeSolver",
    ),
    "tree-like": ModelClass(
        title="tree-like",
        model="smc.chains._tree:TreeLike",
        stationary="smc.distribution._repeating:of_tree",
        solver="smc.equations._trees.solve:TreeSolver",
    ),
    "level-dependent": ModelClass(
        title="level-dependent QBD",
        model="smc.chains._level_dependent:LevelDependentQBD",
        stationary="smc.distribution._level_dependent.solve:stationary",
    ),
    "unbounded": ModelClass(
        title="unbounded",
        model="smc.models._rules.rule_chain:UnboundedChain",
        stationary="smc.distribution._unbounded:stationary",
        is_exported=False,
    ),
    "fluid": ModelClass(
        title="fluid queue",
        model="smc.chains._fluid:FluidQueue",
        stationary="smc.distribution._fluid.stationary:stationary",
        solver="smc.equations._riccati.solve:FluidSolver",
        results=("Psi", "K"),
    ),
    "finite": ModelClass(
        title="finite",
        model="smc.chains._finite:FiniteChain",
        stationary="smc.finite:stationary",
    ),
    "queue": ModelClass("queue", "smc.models._queues.queue:Queue"),
    "discrete-queue": ModelClass("queue", "smc.models._queues.discrete_queue:DiscreteQueue"),
    "network": ModelClass("network", "smc.models._networks.network:Network"),
    "station": ModelClass("station", "smc.models._networks.station:Station"),
    "source": ModelClass("source", "smc.models._networks.station:Source"),
    "map": ModelClass("MAP", "smc.models._processes.arrivals:MAP"),
    "marked-map": ModelClass("marked MAP", "smc.models._processes.marked:MarkedMAP"),
    "bmap": ModelClass("BMAP", "smc.models._processes.arrivals:BMAP"),
    "phase-type": ModelClass("phase-type", "smc._core.phase_type:PhaseType"),
    "discrete-phase-type": ModelClass("phase-type", "smc._core.phase_type:DiscretePhaseType"),
}


@cache
def imported(reference: str) -> Any:
    """The object that "module:name" stands for."""
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)


def chain_kinds() -> tuple[str, ...]:
    """The kinds of the classes of chains."""
    return tuple(kind for kind, entry in MODEL_CLASSES.items() if entry.stationary)


def result_names() -> tuple[str, ...]:
    """The names of all arrays that solutions and stationary distributions have."""
    further = (name for entry in MODEL_CLASSES.values() for name in entry.results)
    return tuple(dict.fromkeys(("G", "R", "U", *further, "pi")))


def chain_modules() -> dict[str, str]:
    """The module of each class of chains, by the class's name."""
    entries = (MODEL_CLASSES[kind] for kind in chain_kinds())
    parts = (entry.model.partition(":") for entry in entries if entry.is_exported)
    return {name: module for module, _, name in parts}


def class_of(kind: str) -> Any:
    """The class of this kind."""
    return imported(MODEL_CLASSES[kind].model)


@cache
def _kind_of_class(cls: type) -> str | None:
    """A user's subclass has the kind of the nearest of its bases that has an entry."""
    kinds = {entry.model: kind for kind, entry in MODEL_CLASSES.items()}
    references = (f"{base.__module__}:{base.__name__}" for base in cls.__mro__)
    return next((kinds[reference] for reference in references if reference in kinds), None)


def kind_if_chain(value: object) -> str | None:
    """The kind of a chain, or None for anything else."""
    cls: Any = type(value)
    kind = _kind_of_class(cls)
    return kind if kind is not None and MODEL_CLASSES[kind].stationary else None


def kind_of(model: object) -> str:
    """The kind of a model."""
    cls: Any = type(model)
    kind = _kind_of_class(cls)
    assert kind is not None, f"{cls.__name__} has no entry in MODEL_CLASSES"
    return kind


def entry_of(model: object) -> ModelClass:
    """The entry of a model's class."""
    return MODEL_CLASSES[kind_of(model)]
