"""Stationary distributions and their measures."""

from typing import TYPE_CHECKING

from smc._lazy import lazy_exports
from smc.distribution._level import LevelDistribution
from smc.distribution._repeating import METHODS
from smc.distribution._stationary import stationary

if TYPE_CHECKING:
    from smc.distribution._tree import TreeDistribution

__all__ = ["METHODS", "LevelDistribution", "TreeDistribution", "stationary"]

__getattr__, __dir__ = lazy_exports(__name__, {"TreeDistribution": "smc.distribution._tree"})
