"""The BMAP/G/1 queue: its chain of M/G/1 type."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from smc._core.distribution import Continuous
from smc._core.graphs import closed_classes
from smc._core.rates import check_size
from smc._types import Array
from smc.chains import MG1
from smc.equations import Solution, solve
from smc.errors import ConvergenceError, InvalidOptionError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.counting import Counting
from smc.models._processes.laws import Law
from smc.models._queues.arrival_view import ArrivalView
from smc.models._queues.general.busy_period import BusyPeriod
from smc.models._queues.general.length import QueueLength, stochastic_g
from smc.models._queues.general.waiting import time_in_queue
from smc.models._queues.system import System, job_rates, require_stable

# A longer tail is folded into the last block of the chain.
_MOST_BLOCKS = 512
_MOST_CORRECTIONS = 200


class GeneralService(System):
    """Block A_k of the chain holds k arrivals during one service.

    Notes
    -----
    The chain embedded at departures has other blocks in level 0. If level 0 gets the blocks A_k as
    well, the stationary distribution is that of the number of jobs and the arrival phase at an
    arbitrary time.

    There are infinitely many blocks. The chain has the first K, and then Σ_{k>=K} A_k G^(k-K),
    with which it has the same G. If that block is not negligible, it and G are found by turns.

    References
    ----------
    T. Takine, A new recursion for the queue length distribution in the stationary BMAP/G/1 queue,
    Stochastic Models 16, 2000.
    """

    def __init__(self, arrivals: BMAP, law: Law) -> None:
        if not arrivals._phase.all():  # phases that are left for good have no part in any measure
            kept = closed_classes(arrivals.blocks.sum(axis=0))[0]
            arrivals = BMAP(arrivals.blocks[:, kept[:, None], kept])
        check_size("The queue", arrivals.phases, max(_MOST_BLOCKS, 16 * len(arrivals.blocks)))
        self.arrivals, self.law = arrivals, law
        self.rate, self.load = arrivals.rate, arrivals.rate * law.mean

    @cached_property
    def counting(self) -> Counting:
        return Counting(self.arrivals.blocks, self.law)

    def chain(self) -> ServiceChain:
        largest = len(self.arrivals.blocks) - 1
        g, cut = np.tile(self.arrivals._phase, (self.arrivals.phases, 1)), max(32, 4 * largest)
        blocks = self.counting.blocks(g, cut)
        while not _ends(blocks) and cut < max(_MOST_BLOCKS, 16 * largest):
            blocks = self.counting.blocks(g, cut := 2 * cut)
        if _ends(blocks) or self.arrivals.phases == 1 or self.load >= 1:
            return ServiceChain(blocks, self)
        for _ in range(_MOST_CORRECTIONS):
            g = stochastic_g(solve(MG1(blocks, time="discrete")))
            earlier, blocks = blocks, self.counting.blocks(g, cut)
            if np.allclose(blocks[-1], earlier[-1], rtol=1e-11, atol=1e-20):
                return ServiceChain(blocks, self)
        raise ConvergenceError(
            "The matrix G of the queue does not settle: too much of the load lies far out in the "
            "tail of the service time. Give that time an upper bound, or lower the load."
        )

    def arrival_distribution(self, pi: QueueLength) -> ArrivalView:
        rates = job_rates(self.arrivals)
        return ArrivalView(pi, rates, rates)

    def mean_number_waiting(self, pi: QueueLength) -> float:
        return pi._mean_number_waiting()

    def waiting_time(self, pi: QueueLength) -> Continuous:
        return time_in_queue(pi, with_service=False)

    def response_time(self, pi: QueueLength) -> Continuous:
        return time_in_queue(pi, with_service=True)

    def busy_period(self, pi: QueueLength) -> Continuous:
        if self.arrivals.phases > 1:
            raise InvalidOptionError(
                "The busy period of a MAP/G/1 queue is not supported. Those of M/G/1, also with "
                "batches, and of MAP/PH/1 are: give service as a PhaseType, such as "
                "fit_phase_type(mean, variance)."
            )
        return BusyPeriod(self.arrivals.blocks[1:, 0, 0], self.law)


def _ends(blocks: Array) -> bool:
    """Whether the last block is too small to show in the first three moments of the level."""
    return bool(blocks[-1].sum(axis=1).max() * len(blocks) ** 4 < 1e-14)


class ServiceChain(MG1):
    """The chain of a BMAP/G/1 queue. One step is one service, and not a unit of time.

    `smc.stationary` gives the queue length at an arbitrary time, with all the blocks past the last.
    """

    _system: GeneralService

    def __init__(self, blocks: Array, system: GeneralService) -> None:
        # Level 0 moves as level 1 does.
        super().__init__(blocks, boundary_local=blocks[0], boundary_up=blocks[1:], time="discrete")
        vars(self)["_system"] = system

    def _own_distribution(self, solution: Solution) -> QueueLength:
        require_stable(self._system.load, self)
        return QueueLength(solution, self._system)

    @property
    def _boundary_name(self) -> str:
        return "given"

    def arguments(self) -> dict[str, Any]:
        if not _ends(self.blocks):
            raise InvalidOptionError(
                "The chain of this queue has infinitely many blocks, and the tail of the service "
                "time is too long to cut them off, so it cannot be saved. Pickle the Queue, or "
                "use a PhaseType for the service."
            )
        return super().arguments()

    def __repr__(self) -> str:
        return f"{super().__repr__()}, embedded: one step is one service"

    def __reduce__(self) -> tuple[Any, ...]:
        return ServiceChain, (self.blocks, self._system)
