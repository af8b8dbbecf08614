"""The BMAP/G/1 queue: its chain of M/G/1 type."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc._core.distribution import Continuous
from smc._core.rates import check_size
from smc._kernels.methods import partial_sums
from smc._types import Array
from smc.chains import MG1
from smc.equations import Solution, solve
from smc.errors import ConvergenceError, InvalidOptionError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.busy_period import BusyPeriod
from smc.models._queues.general.constant_waiting import ConstantServiceTime
from smc.models._queues.general.length import QueueLength, stochastic_g
from smc.models._queues.general.system import EmbeddedChain, MarkovianArrivals
from smc.models._queues.general.waiting import TimeInQueue
from smc.models._queues.system import require_stable

# A longer tail is folded into the last block of the chain.
_MOST_BLOCKS = 512
_MOST_CORRECTIONS = 200


class GeneralService(MarkovianArrivals):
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

    method = "Ramaswami's formula on the embedded chain"

    def __init__(self, arrivals: BMAP, time: GeneralTime) -> None:
        super().__init__(arrivals, time)
        check_size("The queue", self.arrivals.phases, max(_MOST_BLOCKS, 16 * len(arrivals.blocks)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "law" in state:  # a released pickle
            GeneralService.__init__(self, state["arrivals"], state["law"].rebuilt())
        else:
            vars(self).update(state)

    def lighter(self, factor: float) -> GeneralService:
        return GeneralService(BMAP(self.arrivals.blocks * factor), self.time)

    def chain(self) -> ServiceChain:
        largest = len(self.arrivals.blocks) - 1
        g, count = np.tile(self.arrivals._phase, (self.arrivals.phases, 1)), max(32, 4 * largest)
        blocks = self.counting.count(g, count).blocks
        while not _ends(blocks) and count < max(_MOST_BLOCKS, 16 * largest):
            blocks = self.counting.count(g, count := 2 * count).blocks
        if _ends(blocks) or self.arrivals.phases == 1 or self.load >= 1:
            return ServiceChain(blocks, self)
        for _ in range(_MOST_CORRECTIONS):
            g = stochastic_g(solve(MG1(blocks, time="discrete")))
            earlier, blocks = blocks, self.counting.count(g, count).blocks
            if np.allclose(blocks[-1], earlier[-1], rtol=1e-11, atol=1e-20):
                return ServiceChain(blocks, self)
        raise ConvergenceError(
            "The matrix G of the queue does not converge: too much of the load lies far out in the "
            "tail of the service time. Give that time an upper bound, or lower the load."
        )

    def input_error(self, pi: QueueLength) -> float:
        """With the largest relative change of an entry of G in one more step of its equation."""
        if self.arrivals.phases == 1:
            return self.time.error
        counts = self.counting.count(pi.g, len(pi.chain.blocks) - 1)
        image = partial_sums(counts.blocks, pi.g)[0]
        changes = np.abs(image - pi.g) / np.maximum(image, 1e-200)
        return self.time.error + counts.error + float(changes.max())

    def mean_number_waiting(self, pi: QueueLength) -> float:
        return pi.mean_number_waiting()

    def job_time(self, pi: QueueLength, with_service: bool) -> Continuous:
        kind = ConstantServiceTime if self.time.is_constant else TimeInQueue
        return kind(self, pi, with_service)

    def busy_period(self, pi: QueueLength) -> Continuous:
        if self.arrivals.phases > 1:
            return super().busy_period(pi)
        return BusyPeriod(self.arrivals.blocks[1:, 0, 0], self.time)


def _ends(blocks: Array) -> bool:
    """Whether the last block is too small to show in the first three moments of the level."""
    return bool(blocks[-1].sum(axis=1).max() * len(blocks) ** 4 < 1e-14)


class ServiceChain(EmbeddedChain, MG1, step="one service"):
    """The chain of a BMAP/G/1 queue. One step is one service, and not a unit of time.

    `smc.stationary` gives the queue length at an arbitrary time, with all the blocks past the last.
    """

    _system: GeneralService

    def __init__(self, blocks: Array, system: GeneralService) -> None:
        # Level 0 moves as level 1 does.
        super().__init__(blocks, boundary_local=blocks[0], boundary_up=blocks[1:], time="discrete")
        self._of(system)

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
                "time is too long to truncate them, so it cannot be saved. Save the Queue itself."
            )
        return super().arguments()

    def __reduce__(self) -> tuple[Any, ...]:
        return ServiceChain, (self.blocks, self._system), {"_origin": self._origin}
