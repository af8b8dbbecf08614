"""Structured Markov chains: state a chain, `solve` it, take its `stationary` distribution."""

from importlib import import_module
from types import ModuleType

from smc import _released, equations, finite
from smc._version import __version__
from smc.chains import GIM1, MG1, QBD, FiniteChain, NonSkipFree, TreeLike
from smc.distribution import LevelDistribution, TreeDistribution, stationary
from smc.equations import Solution, caudal, solve
from smc.errors import (
    ConvergenceError,
    InvalidChainError,
    InvalidFileError,
    InvalidOptionError,
    NotErgodicError,
    SizeLimitError,
    SMCError,
)
from smc.finite import FiniteDistribution
from smc.formats import load, save
from smc.trace import Trace

__all__ = [
    "GIM1",
    "MG1",
    "QBD",
    "ConvergenceError",
    "FiniteChain",
    "FiniteDistribution",
    "InvalidChainError",
    "InvalidFileError",
    "InvalidOptionError",
    "LevelDistribution",
    "NonSkipFree",
    "NotErgodicError",
    "SMCError",
    "SizeLimitError",
    "Solution",
    "Trace",
    "TreeDistribution",
    "TreeLike",
    "__version__",
    "caudal",
    "equations",
    "finite",
    "load",
    "save",
    "solve",
    "stationary",
]

_released.keep_moved_modules_importable()


def __getattr__(name: str) -> ModuleType:
    # These load slowly, so they wait for their first use.
    if name in ("models", "plots", "study"):
        return import_module(f"smc.{name}")
    raise AttributeError(f"module 'smc' has no attribute {name!r}")
