"""One server without a capacity: MAP/PH/1, MAP/MAP/1, and the same with batches."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smc._core.phase_type import PhaseType
from smc._core.rates import check_size
from smc._kernels.phase_type import row_sums
from smc._types import Array
from smc.chains import MG1, QBD
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.models._processes.arrivals import BMAP, MAP
from smc.models._queues.age import add_service, level_blocks, phase_marginal, returns_to_age
from smc.models._queues.arrival_view import ArrivalView
from smc.models._queues.system import MarkovianSystem, job_rates, kron


class AgeProcess(NamedTuple):
    """The job in service has been present for a time x with the density ``fresh exp(growth x)``."""

    fresh: Array
    growth: Array
    marginal: Array  # over all ages
    handovers: Array  # the rate at which the job that follows starts, having waited x
    departures: Array


class SingleServer(MarkovianSystem):
    """With arrivals D and service S the blocks are I ⊗ S1 down, D0 ⊕ S0, and Dk ⊗ I up by k."""

    def __init__(self, arrivals: BMAP, service: PhaseType | MAP, server: BMAP) -> None:
        check_size("The queue", arrivals.phases * server.phases, len(arrivals.blocks) + 1)
        self.arrivals, self.service, self.server = arrivals, service, server
        self.rate, self.load = arrivals.rate, arrivals.rate / server.rate

    def chain(self) -> QBD | MG1:
        stream, server = self.arrivals.blocks, self.server.blocks
        m, n = self.arrivals.phases, self.server.phases
        blocks = level_blocks(self.arrivals, server[0], server[1])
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

    def own_distribution(self, queue: Any, pi: Any) -> Any:
        # A release solved SciPy's exponential and Erlang times by an embedded chain.
        return pi if pi.chain.time == "continuous" else queue.solve().distribution

    def arrival_distribution(self, pi: Any) -> ArrivalView:
        rates = job_rates(self.arrivals)
        idle_phases = len(pi.level(0)) // len(rates)
        return ArrivalView(pi, rates.repeat(idle_phases), rates.repeat(self.server.phases))

    def _wait(self, pi: Any) -> PhaseType:
        age = self._age_process(pi)
        at_once = float(age.fresh.sum())
        return PhaseType._from_tail(age.marginal, age.growth, age.fresh, age.handovers, at_once)

    def _response(self, pi: Any) -> PhaseType:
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
        """The process of the time that the job in service has been present, as in `age`."""
        server, ups, m = self.server.blocks, pi.chain.blocks[2:], self.arrivals.phases
        check_size("The distribution of a time in this queue", len(ups) * ups.shape[1])
        g = np.ascontiguousarray(with_accurate_entries(pi.solution).G)
        returns = returns_to_age(g, ups)
        handovers = row_sums(returns)
        departures = row_sums(server[1])[None].repeat(len(ups) * m, axis=0).ravel()
        if len(ups) > 1:  # the next job of the same batch has waited just as long
            handovers[len(g) :] += departures[len(g) :]
        return AgeProcess(
            fresh=self._openings(pi).ravel() / self.load,
            growth=add_service(returns, server[0], server[1], m),
            marginal=phase_marginal(self.arrivals, self.server._phase),
            handovers=handovers,
            departures=departures,
        )
