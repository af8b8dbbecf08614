"""What the distribution of a passage time needs to know, however many states there are."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.progress import Progress
from smc._types import Array

# The curves of a passage time. DENSITY is in discrete time the probability of the next step.
CDF, SF, DENSITY = range(3)


class Observed(NamedTuple):
    """A curve at some times."""

    values: Array
    errors: Array  # the part of each error that is not in proportion to the value
    methods: np.ndarray


class Passage(ABC):
    """The time until a chain first is in a target. No answer depends on earlier questions."""

    discrete: bool
    atom: float  # the mass that starts in the target

    @property
    @abstractmethod
    def missing(self) -> float:
        """The probability of never arriving."""

    @property
    @abstractmethod
    def may_miss(self) -> bool:
        """Whether any mass is missing, even below the range of doubles."""

    @abstractmethod
    def moment(self, r: int) -> float:
        """E[T^r], for a passage that cannot miss."""

    @abstractmethod
    def variance(self) -> float:
        """For a passage that cannot miss."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest finite time."""

    @property
    @abstractmethod
    def fastest_rate(self) -> float:
        """About the largest rate out of a state near the start."""

    @abstractmethod
    def observe(
        self, times: Array, curve: int, needed: float, precise: bool, progress: Progress
    ) -> Observed:
        """Values below `needed` need no relative accuracy. Tiny ones have it if `precise`."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """Of the mean, or of the missing mass if the mean is infinite."""
