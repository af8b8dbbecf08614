"""The MAP/G/1/K queue at the moments when a job departs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc._core.rates import check_size
from smc._kernels.linalg import gth_inverse, gth_stationary
from smc._types import Array
from smc.errors import ConvergenceError, SizeLimitError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.counting import Counts
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.system import MarkovianArrivals

MAX_CAPACITY = 100_000


class Services(NamedTuple):
    """How services begin, for each service in the long run."""

    starts: Array  # row j - 1: it begins with j jobs present, by arrival phase
    idle: Array  # the mean time for which the server was idle before it, by arrival phase


class FiniteDepartures(MarkovianArrivals):
    """The chain embedded at departures, on the levels 0 to K - 1, is solved without subtraction.

    Notes
    -----
    Only level k + 1 leads down to level k. So when the levels are eliminated from the bottom, as in
    GTH elimination, only one block row changes at a time.
    """

    method = "elimination on the chain embedded at departures"

    def __init__(self, arrivals: BMAP, time: GeneralTime, capacity: int) -> None:
        if capacity > MAX_CAPACITY:
            raise SizeLimitError(
                f"capacity is {capacity:,}, and the limit with general service is "
                f"{MAX_CAPACITY:,}. Leave it out, or give the service as a PhaseType."
            )
        super().__init__(arrivals, time)
        check_size("The queue", self.arrivals.phases, 4 * capacity)
        self.capacity = capacity

    @cached_property
    def counts(self) -> Counts:
        return self.counting.count(np.eye(self.arrivals.phases), self.capacity, relative=True)

    @cached_property
    def services(self) -> Services:
        silent, arriving = self.arrivals.blocks
        until_arrival = _fundamental(silent, arriving.sum(axis=1))
        left_behind = _at_departures(
            trimmed(self.counts.blocks), until_arrival @ arriving, self.capacity
        )
        idle = left_behind[0] @ until_arrival
        starts = np.zeros((self.capacity, len(idle)))
        starts[:-1] = left_behind[1:]
        starts[0] += idle @ arriving
        return Services(starts, idle)


def _at_departures(blocks: Array, first_arrival: Array, capacity: int) -> Array:
    """Row k: the probability that a departure leaves k jobs, by arrival phase.

    `row[i]` leads from the lowest level that is left to the level i above it. Moves past the top
    level end there, so they need not be told apart from one another.
    """
    m, row, factors = len(first_arrival), first_arrival @ blocks, []
    for _ in range(capacity - 1):
        factors.append(blocks[0] @ _fundamental(row[0], row[1:].sum(axis=(0, 2))))
        row[:-1], row[-1] = blocks[1:] + factors[-1] @ row[1:], 0
    levels, exponents = np.empty((capacity, m)), np.zeros(capacity, int)
    levels[-1] = gth_stationary(row.sum(axis=0))[0]
    for k in reversed(range(capacity - 1)):
        level = levels[k + 1] @ factors[k]
        exponent = math.frexp(level.sum())[1]
        levels[k], exponents[k] = np.ldexp(level, -exponent), exponents[k + 1] + exponent
    levels = np.ldexp(levels, (exponents - exponents.max())[:, None])
    return levels / levels.sum()


def _fundamental(moves: Array, exits: Array) -> Array:
    inverse = gth_inverse(np.array(moves, order="C"), exits)
    if inverse is None or not np.isfinite(inverse).all():
        raise ConvergenceError(
            "The queue grows with a probability below the range of floating point, since arrivals "
            "are so rare or so evenly spaced. Leave out the capacity, which is never reached."
        )
    return inverse


def trimmed(blocks: Array) -> Array:
    """Without the blocks at the end that are 0."""
    return blocks[: np.flatnonzero(blocks.any(axis=(1, 2)))[-1] + 1]
