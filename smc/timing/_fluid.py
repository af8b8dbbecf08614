"""Random paths of a fluid queue."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import frozen
from smc._core.distribution import numbers
from smc._kernels.fluid import reflected_levels
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from smc._types import Array
    from smc.chains._fluid import FluidQueue


@dataclass(frozen=True, eq=False, repr=False)
class FluidPath:
    """A random path of a `FluidQueue`, as `smc.simulate` gives it.

    It has an entry for the start and for each change of phase, and ``len(path)`` counts these.

    Attributes
    ----------
    chain : FluidQueue
    times : ndarray
        When each phase is entered.
    levels : ndarray
        The level at those times.
    phases : ndarray of int

    Examples
    --------
    >>> import smc
    >>> path = smc.simulate(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1]), (0.0, 0), 3, rng=1)
    >>> path.phases
    array([0, 1, 0, 1])
    """

    chain: FluidQueue
    times: Array
    levels: Array
    phases: np.ndarray

    def at(self, times: ArrayLike) -> Any:
        """The level at any times of the path.

        Parameters
        ----------
        times : array_like
            From 0 to the last of the path's own `times`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import smc
        >>> path = smc.simulate(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1]), (5.0, 0), 3, rng=1)
        >>> float(path.at(0.25))
        4.5
        """
        wanted = numbers("times", times)
        # A phase that is never left lasts beyond the last entry.
        end = self.times[-1] if self.chain.generator[self.phases[-1]].any() else math.inf
        if not ((wanted >= 0) & (wanted <= end) & (wanted < math.inf)).all():
            raise InvalidOptionError(
                f"the path runs from time 0 to {end:.6g}, and times must lie between. For a longer "
                "path, simulate more steps."
            )
        last = np.searchsorted(self.times, wanted, side="right") - 1
        moved = self.chain.rates[self.phases[last]] * (wanted - self.times[last])
        return np.clip(self.levels[last] + moved, 0, self.chain.capacity)

    def corners(self) -> tuple[Array, Array]:
        """The points between which the level is a straight line, to draw it.

        Returns
        -------
        times, levels : ndarray
            The changes of phase, and the moments at which the buffer becomes empty or full.

        Examples
        --------
        >>> import smc
        >>> path = smc.simulate(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1]), (0.5, 0), 1, rng=1)
        >>> path.corners()[1]
        array([0.5, 0. , 0. ])
        """
        rates = self.chain.rates[self.phases[:-1]]
        ends = np.where(rates > 0, self.chain.capacity or math.inf, 0)
        [steps] = np.nonzero((self.levels[1:] == ends) & (self.levels[:-1] != ends))
        hits = self.times[steps] + (ends[steps] - self.levels[steps]) / rates[steps]
        return np.insert(self.times, steps + 1, hits), np.insert(
            self.levels, steps + 1, ends[steps]
        )

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"FluidPath({len(self) - 1:,} steps, to time {self.times[-1]:.6g})"


def fluid_path(chain: FluidQueue, start: Any, walk: Callable[[FiniteChain, Any], Any]) -> FluidPath:
    """The path from `start`, a pair (level, phase). `walk(chain, start)` simulates the phases."""
    capacity = chain.capacity or math.inf
    if not (isinstance(start, tuple | list) and len(start) == 2 and isinstance(start[0], Real)):
        raise InvalidOptionError(
            f"a fluid queue starts from (level, phase) or (level, probabilities), not {start!r}."
        )
    level = float(start[0])
    if not (0 <= level <= capacity and level < math.inf):
        raise InvalidOptionError(f"the level at the start must be from 0 to {capacity:g}: {level}")
    path = walk(FiniteChain(chain.generator, time="continuous"), start[1])
    changes = chain.rates[path.states[:-1]] * np.diff(path.times)
    levels = reflected_levels(level, changes, capacity)
    return FluidPath(chain, frozen(path.times), frozen(levels), frozen(path.states))
