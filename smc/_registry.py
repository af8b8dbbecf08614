"""The chain classes. Saving, showing, solving, studies and the command line follow from an entry.

An entry names its modules and does not import them, so that a job loads only what it uses.
"""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple


class ChainClass(NamedTuple):
    """How one class of chains is called and solved."""

    title: str  # for people
    chain: str  # "module:class"
    stationary: str  # "module:function", from (chain or solution, method, **options)
    solver: str = ""  # "module:class" of the `Solver` that finds its G or R, if it has any

    @property
    def has_equation(self) -> bool:
        """Whether `solve` takes such a chain."""
        return bool(self.solver)


# The key is the kind, by which files and the command line call the class.
CHAIN_CLASSES = {
    "qbd": ChainClass(
        title="QBD",
        chain="smc.chains._skip_free:QBD",
        stationary="smc.distribution._stationary:of_skip_free",
        solver="smc.equations._skip_free:QBDSolver",
    ),
    "mg1": ChainClass(
        title="M/G/1 type",
        chain="smc.chains._skip_free:MG1",
        stationary="smc.distribution._stationary:of_skip_free",
        solver="smc.equations._skip_free:MG1Solver",
    ),
    "gim1": ChainClass(
        title="GI/M/1 type",
        chain="smc.chains._skip_free:GIM1",
        stationary="smc.distribution._stationary:of_skip_free",
        solver="smc.equations._skip_free:GIM1Solver",
    ),
    "non-skip-free": ChainClass(
        title="non-skip-free",
        chain="smc.chains._non_skip_free:NonSkipFree",
        stationary="smc.distribution._stationary:of_non_skip_free",
        solver="smc.equations._skip_free:NonSkipFreeSolver",
    ),
    "tree-like": ChainClass(
        title="tree-like",
        chain="smc.chains._tree:TreeLike",
        stationary="smc.distribution._stationary:of_tree",
        solver="smc.equations._trees.solve:TreeSolver",
    ),
    "level-dependent": ChainClass(
        title="level-dependent QBD",
        chain="smc.chains._level_dependent:LevelDependentQBD",
        stationary="smc.distribution._level_dependent.solve:stationary",
    ),
    "finite": ChainClass(
        title="finite",
        chain="smc.chains._finite:FiniteChain",
        stationary="smc.finite:stationary",
    ),
}


@cache
def imported(reference: str) -> Any:
    """The object that "module:name" stands for."""
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)


def class_modules() -> dict[str, str]:
    """The module of each chain class, by the class's name."""
    parts = (entry.chain.partition(":") for entry in CHAIN_CLASSES.values())
    return {name: module for module, _, name in parts}


def class_of(kind: str) -> Any:
    """The chain class of this kind."""
    return imported(CHAIN_CLASSES[kind].chain)


def kind_if_chain(value: object) -> str | None:
    """The kind of a chain, also of a user's subclass. None for anything else."""
    cls: Any = type(value)
    return _kind_of_class(cls)


@cache
def _kind_of_class(cls: type) -> str | None:
    kinds = {entry.chain: kind for kind, entry in CHAIN_CLASSES.items()}
    references = (f"{base.__module__}:{base.__name__}" for base in cls.__mro__)
    return next((kinds[reference] for reference in references if reference in kinds), None)


def kind_of(chain: object) -> str:
    """The kind of a chain."""
    kind = kind_if_chain(chain)
    assert kind is not None, f"{type(chain).__name__} has no entry in CHAIN_CLASSES"
    return kind


def entry_of(chain: object) -> ChainClass:
    """The entry of a chain's class."""
    return CHAIN_CLASSES[kind_of(chain)]
