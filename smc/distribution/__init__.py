"""Stationary distributions and their measures."""

from typing import TYPE_CHECKING

from smc._lazy import lazy_exports
from smc.distribution._level import LevelDistribution
from smc.distribution._repeating import METHODS
from smc.distribution._stationary import stationary

if TYPE_CHECKING:
    from smc.distribution._fluid.distribution import FluidDistribution
    from smc.distribution._tree import TreeDistribution

__all__ = ["METHODS", "FluidDistribution", "LevelDistribution", "TreeDistribution", "stationary"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "FluidDistribution": "smc.distribution._fluid.distribution",
        "TreeDistribution": "smc.distribution._tree",
    },
)
