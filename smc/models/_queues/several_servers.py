"""Several servers, or a limited room: MAP/PH/c, MAP/PH/c/N and MAP/MAP/1/N."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from smc._core.distribution import Continuous, Discrete
from smc._core.phase_type import PhaseType
from smc._core.rates import check_size
from smc._kernels.linalg import gth_stationary
from smc._kernels.phase_type import add_kronecker
from smc._types import Array
from smc.chains import LevelDependentQBD
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import ConvergenceError, SizeLimitError
from smc.models._processes.arrivals import BMAP, MAP
from smc.models._queues.servers import (
    Servers,
    correlated_server,
    counted_servers,
    without_unused_phases,
)
from smc.models._queues.system import System, job_rates, kron

MAX_SERVERS = 100_000
# The times in a limited room have a phase for each place and each phase of the servers.
MAX_PLACES = 2**21
_DENSE_PLACES = 600


class SeveralServers(System):
    """The phase is (arrival phase, the number of busy servers in each service phase)."""

    def __init__(
        self,
        arrivals: BMAP,
        service: PhaseType | MAP,
        server: BMAP,
        count: int,
        capacity: int | None,
    ) -> None:
        if count > MAX_SERVERS:
            raise SizeLimitError(f"servers is {count:,}, and the limit is {MAX_SERVERS:,}.")
        if isinstance(service, PhaseType):
            service = without_unused_phases(service)
        phases = arrivals.phases * math.comb(count + service.phases - 1, count)
        check_size("The queue", min(phases, 10**18), 3 * count // (2 * service.phases - 1) + 3)
        self.arrivals, self.service, self.count, self.capacity = arrivals, service, count, capacity
        self.rate, self.load = arrivals.rate, arrivals.rate / server.rate / count

    @cached_property
    def servers(self) -> Servers:
        if isinstance(self.service, PhaseType):
            return counted_servers(self.service, self.count)
        return correlated_server(self.service)

    def chain(self) -> LevelDependentQBD:
        repeats = self.capacity is None or self.capacity > self.count + 1
        return LevelDependentQBD(
            self._down,
            self._local,
            self._up,
            levels=None if self.capacity is None else self.capacity + 1,
            repeats_from=self.count + 1 if repeats else None,
            time="continuous",
        )

    def _down(self, k: int) -> Array:
        finishing = self.servers.finishing[k] if k <= self.count else self.servers.restarting
        return kron(self.arrivals.phases, finishing)

    def _local(self, k: int) -> Array:
        working, silent = self.servers.working[min(k, self.count)], self.arrivals.blocks[0]
        if k == self.capacity:  # a job that is lost still changes the arrival phase
            silent = self.arrivals._generator()
        local = kron(silent, len(working))
        add_kronecker(local, None, working)
        return local

    def _up(self, k: int) -> Array:
        starting = self.servers.starting[k] if k < self.count else self._phases(k)
        return kron(self.arrivals.blocks[1], starting)

    def _phases(self, k: int) -> int:
        """Of the servers in level k."""
        return len(self.servers.working[min(k, self.count)])

    def arrival_distribution(self, pi: Any) -> Discrete:
        rates = job_rates(self.arrivals)
        return pi if len(rates) == 1 else pi._weighted(lambda k: rates.repeat(self._phases(k)))

    def lost_and_admitted(self, pi: Any) -> tuple[float, float]:
        if self.capacity is None:
            return 0.0, 1.0
        found = self.arrival_distribution(pi)
        return float(found.pmf(self.capacity)), float(found.cdf(self.capacity - 1))

    def mean_number_waiting(self, pi: Any) -> float:
        return 0.0 if self.capacity == self.count else pi._moment_above(self.count)

    def waiting_time(self, pi: Any) -> Continuous:
        if self.capacity is None:
            return self._unlimited_wait(pi)
        return self._time_in_limited_room(pi, with_service=False)

    def response_time(self, pi: Any) -> Continuous:
        if self.capacity is not None:
            return self._time_in_limited_room(pi, with_service=True)
        wait, service = self._unlimited_wait(pi), self.service
        assert isinstance(service, PhaseType)
        moves = block_diag(wait.matrix, service.matrix)
        moves[: wait.phases, wait.phases :] = np.outer(wait.exit, service.initial)
        initial = np.append(wait.initial, wait._atom * service.initial)
        return PhaseType._from_rates(initial, moves, np.append(0 * wait.exit, service.exit))

    def busy_period(self, pi: Any) -> Any:
        from smc.timing import first_passage

        start = pi.level(0) @ self._up(0)
        if not start.sum() > 1e-290:
            raise SizeLimitError(
                "The system is empty with a probability below 1e-290, so its busy period is past "
                "the range of floating point."
            )
        return first_passage(pi.chain, (1, start / start.sum()), 0)

    def _unlimited_wait(self, pi: Any) -> PhaseType:
        """From the age of the first waiting job, which starts its service at the next completion.

        With the blocks S0 and S1 of c busy servers, that age has the density π_c (D1 ⊗ I) exp(T x),
        where T = I ⊗ S0 + G (D1 ⊗ I). So P(W > x) ∝ π_c (D1 ⊗ I) exp(T x) h, with -T h = 1 ⊗ S1 1.
        Scaled by h, which is at least 1, T holds the rates of a phase-type distribution.

        References
        ----------
        S. Asmussen and J. R. Møller, Calculation of the steady state waiting time distribution in
        GI/PH/c and MAP/PH/c queues, Queueing Systems 37, 2001.
        """
        found, m, up = self.arrival_distribution(pi), self.arrivals.phases, self._up(self.count)
        g: Any = with_accurate_entries(pi.solution).G
        growth = kron(m, self.servers.working[-1]) + g.clip(0) @ up
        completions = np.tile(self.servers.restarting.sum(axis=1), m)
        fresh, waits = pi.level(self.count) @ up / self.rate, float(found.sf(self.count - 1))

        def error(later: Array) -> float:
            """P(W > 0) is also known from the levels."""
            return abs(fresh @ later - waits) / (waits + 1e-280) if later.min() > 0.5 else math.inf

        later = np.linalg.solve(-growth, completions)
        if not error(later) <= 1e-12:
            later = min(later, self._without_subtraction(growth, g, completions), key=error)
        initial = fresh * later
        if not error(later) <= 1e-6:
            raise ConvergenceError(
                "The distribution of the waiting time cannot be found to six digits: the queue is "
                "too close to unstable, or its phases change too rarely. mean_waiting_time() works."
            )
        if initial.any():
            initial *= waits / initial.sum()
        at_once = float(found.cdf(self.count - 1))
        moves = growth * later / later[:, None]
        return PhaseType._from_rates(initial, moves, completions / later, at_once)

    def _without_subtraction(self, growth: Array, g: Array, completions: Array) -> Array:
        """h by GTH elimination, or zeros where the phases are too unequally likely for that.

        T is also that of one server with the service process (S0, S1). For that queue the row
        vector w = (arrival phase after an arrival) ⊗ (service phase) has -w T = p_0 (D1 ⊗ I) / ρ.
        """
        servers, up = self.servers, self._up(self.count)
        phase = gth_stationary(servers.working[-1] + servers.restarting)[0]
        weights = np.outer(self.arrivals._after_arrival(), phase).ravel()
        idle = gth_stationary(kron(self.arrivals.blocks[0], len(phase)) + up @ g.clip(0))[0]
        defect = (1 - self.load) / self.load * idle @ up
        # Arrival phases that no arrival leads to are never entered. They follow from the others.
        kept = np.flatnonzero(weights)
        later = np.zeros(len(weights))
        if phase.min() > 1e-140:
            backwards = PhaseType._from_tail(weights, growth, defect, completions, 0.0)
            later[kept] = (weights * completions)[kept] @ backwards._visits / weights[kept]
            rest = np.flatnonzero(weights == 0)
            inflow = completions[rest] + growth[rest] @ later
            later[rest] = np.linalg.solve(-growth[np.ix_(rest, rest)], inflow)
        return later

    def _time_in_limited_room(self, pi: Any, *, with_service: bool) -> Continuous:
        """An admitted job that finds c + k present waits for k + 1 completions of the c servers.

        The states of the time are (k, phase of the servers), after those of the job's own service.
        """
        from scipy import sparse

        assert self.capacity is not None
        found, n = self.arrival_distribution(pi), self._phases(self.count)
        places = int(np.clip(found.isf(1e-300) + 1, self.count, self.capacity)) - self.count
        if places * n > MAX_PLACES:
            raise SizeLimitError(
                f"The distribution of a time in this queue would have {places * n:,} phases, and "
                f"the limit is {MAX_PLACES:,}. Its mean has no limit."
            )
        rates, admitted = job_rates(self.arrivals), float(found.cdf(self.capacity - 1))
        rates = rates / self.rate / admitted
        levels = pi.levels(self.count + places)[self.count :]
        waiting = rates @ levels.reshape(places, len(rates), n) if places else np.zeros((0, n))
        at_once = float(found.cdf(self.count - 1)) / admitted

        working, onward = self.servers.working[-1], self.servers.restarting
        moves = sparse.csr_array((places * n,) * 2)
        if places:
            moves = sparse.kron(sparse.eye(places), sparse.csr_array(working))
            moves += sparse.kron(sparse.eye(places, k=-1), sparse.csr_array(onward))
        # Only the first place leads out of the wait.
        first_place = (
            sparse.eye(places * n, n, format="csr") if places else sparse.csr_array((0, n))
        )
        if not with_service:
            exits = first_place @ onward.sum(axis=1)
            return _time_to_absorption(waiting.ravel(), moves, exits, at_once)
        if isinstance(self.service, PhaseType):
            own, exits = self.service.matrix, self.service.exit
            starts = np.outer(onward.sum(axis=1), self.service.initial)
            initial = at_once * self.service.initial
        else:
            own, exits, starts = working, onward.sum(axis=1), onward
            initial = rates @ pi.level(0).reshape(len(rates), n)
        starts = first_place @ sparse.csr_array(starts)
        moves = sparse.bmat([[sparse.csr_array(own), None], [starts, moves]])
        return _time_to_absorption(
            np.append(initial, waiting), moves, np.append(exits, 0 * waiting), 0.0
        )


def _time_to_absorption(initial: Array, moves: Any, exits: Array, atom: float) -> Any:
    """A `PhaseType`, or for many phases the same time as a first passage in a sparse chain."""
    from scipy import sparse

    if not len(exits):  # the time is always 0
        return PhaseType._from_rates(np.zeros(1), np.zeros((1, 1)), np.ones(1), 1.0)
    total = initial.sum() + atom
    if len(exits) <= _DENSE_PLACES:
        return PhaseType._from_rates(initial / total, moves.toarray(), exits, atom / total)
    from smc.chains import FiniteChain
    from smc.timing import first_passage

    rates = sparse.bmat([[moves, exits[:, None]], [None, sparse.csr_array((1, 1))]], format="csr")
    chain = FiniteChain(rates, time="continuous")
    return first_passage(chain, np.append(initial, atom) / total, [len(exits)])
