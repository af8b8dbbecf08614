"""The BMAP/D/c queue: several servers with a constant service time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from smc._core.distribution import Continuous
from smc._core.rates import check_size
from smc.chains import NonSkipFree
from smc.distribution._long_jumps import renewal_above_boundary
from smc.models._processes.arrivals import BMAP
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.constant_waiting import ConstantServiceTime
from smc.models._queues.general.system import EmbeddedChain, MarkovianArrivals
from smc.models._queues.general.table import poisson_end


class SampledChain(EmbeddedChain, NonSkipFree, step="one service time"):
    """The chain of a BMAP/D/c queue."""


class ConstantService(MarkovianArrivals):
    """The queue is watched at the multiples of the service time d.

    Notes
    -----
    Within d, exactly the jobs that were in service leave. So N(t + d) = (N(t) - c)^+ + A, for the
    number A of arrivals, and that chain has the distribution of the queue at an arbitrary time.
    This is Crommelin's argument.
    """

    method = "Crommelin's chain"

    def __init__(self, arrivals: BMAP, time: GeneralTime, servers: int) -> None:
        super().__init__(arrivals, time, servers)
        check_size("The queue", self.arrivals.phases * servers, 3)

    def lighter(self, factor: float) -> ConstantService:
        return ConstantService(BMAP(self.arrivals.blocks * factor), self.time, self.servers)

    def chain(self) -> SampledChain:
        c, m, ahead = self.servers, self.arrivals.phases, self.ahead
        batches = self.rate * ahead[0].max() * self.time.mean
        limit = max(len(ahead) * math.ceil(poisson_end(batches)), c + 1)
        check_size("The queue", m, c * limit)
        blocks = self.counting.count(np.eye(m), limit).blocks
        blocks = blocks[: max(np.flatnonzero(blocks.max(axis=(1, 2)) > 1e-300)[-1], c + 1) + 1]
        boundary = np.broadcast_to(blocks, (c, *blocks.shape))
        return SampledChain(blocks, c, boundary=boundary, time="discrete")._of(self)

    def input_error(self, pi: Any) -> float:
        """Each step of the arrival process rounds the blocks."""
        return math.ulp(1.0) * (8 + 4 * math.sqrt(self.counting.rate * self.time.mean))

    def mean_number_waiting(self, pi: Any) -> float:
        """The renewal form starts at level c."""
        return float(renewal_above_boundary(pi.chain, pi.solution)[1].moments(1, 0)[1].sum())

    def job_time(self, pi: Any, with_service: bool) -> Continuous:
        return ConstantServiceTime(self, pi, with_service)
