"""One server and an unlimited room: MAP/PH/1, MAP/MAP/1, and the same with batches."""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from smc._core.phase_type import PhaseType
from smc._core.rates import check_size
from smc._kernels.linalg import matmul
from smc._kernels.phase_type import add_kronecker, row_sums
from smc._types import Array
from smc.chains import MG1, QBD
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.models._processes.arrivals import BMAP, MAP
from smc.models._queues.arrival_view import ArrivalView
from smc.models._queues.system import System, job_rates, kron


class AgeProcess(NamedTuple):
    """The job in service has been present for a time x with the density ``fresh exp(growth x)``."""

    fresh: Array
    growth: Array
    marginal: Array  # over all ages
    handovers: Array  # the rate at which the job that follows starts, having waited x
    departures: Array


class SingleServer(System):
    """With arrivals D and service S the blocks are I ⊗ S1 down, D0 ⊕ S0, and Dk ⊗ I up by k."""

    def __init__(self, arrivals: BMAP, service: PhaseType | MAP, server: BMAP) -> None:
        check_size("The queue", arrivals.phases * server.phases, len(arrivals.blocks) + 1)
        self.arrivals, self.service, self.server = arrivals, service, server
        self.rate, self.load = arrivals.rate, arrivals.rate / server.rate

    def chain(self) -> QBD | MG1:
        stream, server = self.arrivals.blocks, self.server.blocks
        m, n = self.arrivals.phases, self.server.phases
        blocks = np.zeros((len(stream) + 1, m * n, m * n))
        add_kronecker(blocks[0], None, server[1])
        add_kronecker(blocks[1], None, server[0])
        for k in range(len(stream)):
            add_kronecker(blocks[k + 1], stream[k], None)
        if isinstance(self.service, PhaseType):  # an idle server needs no phase
            idle, emptying = stream[0], kron(m, self.service.exit[:, None])
            first_jobs = kron(stream[1:].reshape(-1, m), self.service.initial[None])
        else:
            idle, emptying, first_jobs = kron(stream[0], n), blocks[0], blocks[2:]
        first_jobs = first_jobs.reshape(-1, len(idle), m * n)
        shared: Any = {"boundary_local": idle, "boundary_down": emptying, "time": "continuous"}
        if len(blocks) == 3:
            return QBD(blocks[0], blocks[1], blocks[2], boundary_up=first_jobs[0], **shared)
        return MG1(blocks, boundary_up=first_jobs, **shared)

    def arrival_distribution(self, pi: Any) -> ArrivalView:
        rates = job_rates(self.arrivals)
        idle_phases = len(pi.level(0)) // len(rates)
        return ArrivalView(pi, rates.repeat(idle_phases), rates.repeat(self.server.phases))

    def waiting_time(self, pi: Any) -> PhaseType:
        age = self._age_process(pi)
        at_once = float(age.fresh.sum())
        return PhaseType._from_tail(age.marginal, age.growth, age.fresh, age.handovers, at_once)

    def response_time(self, pi: Any) -> PhaseType:
        age = self._age_process(pi)
        return PhaseType._from_tail(age.marginal, age.growth, age.fresh, age.departures, 0.0)

    def busy_period(self, pi: Any) -> Any:
        from smc.timing import first_passage

        starts = self._openings(pi)
        start = {k + 1: row / starts.sum() for k, row in enumerate(starts) if row.any()}
        return first_passage(pi.chain, start, 0)

    def _openings(self, pi: Any) -> Array:
        """Row r: the rate at which a batch of r + 1 jobs finds the system empty, by its phase."""
        return (pi.level(0) @ pi.chain.boundary_up).reshape(-1, pi.chain.phases)

    def _age_process(self, pi: Any) -> AgeProcess:
        """Sengupta's process of the time that the job in service has been present.

        Its phase is (jobs of its batch behind it, arrival phase just after it came, service phase).
        When the last job of a batch leaves, the age falls by the gap to the next batch. From r
        jobs behind, the matrix G^(r+1) of the chain leads to the phase at which it comes back to
        the same age, and so, with the blocks D0 ⊕ S0 as in `chain`,

            growth[r, q] = G^(r+1) (D_(q+1) ⊗ I) + [q = r] I ⊗ S0 + [q = r - 1] I ⊗ S1.

        References
        ----------
        B. Sengupta, Markov processes whose steady state distribution is matrix-exponential with
        an application to the GI/PH/1 queue, Advances in Applied Probability 21, 1989.
        """
        batches, server, ups = self.arrivals.blocks[1:], self.server.blocks, pi.chain.blocks[2:]
        count, m = len(batches), self.arrivals.phases
        check_size("The distribution of a time in this queue", count * ups.shape[1])
        g = np.ascontiguousarray(with_accurate_entries(pi.solution).G)
        arriving, finishing = self.arrivals._phase @ batches, row_sums(server[1])
        if count == 1:
            growth = matmul(g, ups[0])
            handovers = row_sums(growth)
        else:
            growth = np.vstack(list(accumulate([g] * count, np.matmul))) @ np.hstack(list(ups))
            handovers = row_sums(growth)
            handovers[len(g) :] += np.tile(finishing, (count - 1) * m)
            add_kronecker(growth, np.eye(count * m, k=-m), server[1])
            # A batch of more than r jobs has one job with r behind it.
            arriving = np.cumsum(arriving[::-1], axis=0)[::-1].copy()
        add_kronecker(growth, None, server[0])
        return AgeProcess(
            fresh=self._openings(pi).ravel() / self.load,
            growth=growth,
            marginal=kron(arriving.reshape(1, -1), self.server._phase[None])[0] / self.rate,
            handovers=handovers,
            departures=finishing[None].repeat(count * m, axis=0).ravel(),
        )
