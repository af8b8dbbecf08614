"""Several servers, a capacity or impatient jobs: MAP/PH/c/N+M, and MAP/MAP/1/N+M."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.distribution import Discrete
from smc._core.phase_type import PhaseType
from smc._core.rates import check_size
from smc._kernels.phase_type import add_kronecker, row_sums
from smc._types import Array
from smc.chains import LevelDependentQBD
from smc.equations import Solution
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import SizeLimitError
from smc.models._queues.age import FirstWaitingJob
from smc.models._queues.server_levels import ServerLevels, solved_servers
from smc.models._queues.servers import (
    MAX_SERVERS,
    Servers,
    correlated_server,
    counted_servers,
    dense_levels,
    without_unused_phases,
)
from smc.models._queues.statement import Statement
from smc.models._queues.system import MarkovianSystem, job_rates, kron, overloaded

if TYPE_CHECKING:
    from smc.models._queues.line import Absorbing, GeometricTail

# With more phases in a level, the blocks are sparse.
DENSE_PHASES = 400
MAX_SPARSE_PHASES = 100_000
MAX_STATES_BELOW_SERVERS = 2_000_000
# A time in the line has a state for each place and each phase of the servers.
MAX_PLACES = 2**22
_WRITTEN_PLACES = 1000


class SeveralServers(MarkovianSystem):
    """The phase is (arrival phase, the number of busy servers in each service phase)."""

    patience = 0.0  # the rate at which a waiting job abandons
    is_sparse = False

    def __init__(self, stated: Statement) -> None:
        arrivals, service, count = stated.arrivals, stated.service, stated.servers
        if count > MAX_SERVERS:
            raise SizeLimitError(f"servers is {count:,}, and the limit is {MAX_SERVERS:,}.")
        if isinstance(service, PhaseType):
            service = without_unused_phases(service)
        self.arrivals, self.service, self.count = arrivals, service, count
        self.capacity = stated.capacity
        self.rate, self.load = arrivals.rate, arrivals.rate / stated.server.rate / count
        if stated.patience is not None:
            self.patience = float(stated.patience.exit[0])
        self._check_size(
            min(arrivals.phases * math.comb(count + service.phases - 1, count), 10**18)
        )

    def _check_size(self, phases: int) -> None:
        count, n = self.count, self.service.phases
        if phases <= DENSE_PHASES or count == 1 or n == 1:
            check_size("The queue", phases, dense_levels(count, n))
            return
        self.is_sparse, below = True, phases * (count + n) // n
        if phases > MAX_SPARSE_PHASES or below > MAX_STATES_BELOW_SERVERS:
            raise SizeLimitError(
                f"The queue would have {phases:,} phases, and {below:,} states in which no job "
                f"waits. The limits are {MAX_SPARSE_PHASES:,} and {MAX_STATES_BELOW_SERVERS:,}. "
                "Use fewer servers, or a service time with fewer phases."
            )

    @cached_property
    def servers(self) -> Servers:
        if isinstance(self.service, PhaseType):
            return counted_servers(self.service, self.count, sparse=self.is_sparse)
        return correlated_server(self.service)

    # The chain.

    def chain(self) -> Any:
        repeats = not self.patience and (self.capacity is None or self.capacity > self.count + 1)
        levels = None if self.capacity is None else self.capacity + 1
        if self.patience and (levels or 0) > self.count + _WRITTEN_PLACES:
            levels = None  # No job rises past the capacity, but only the likely levels are read.
        return LevelDependentQBD(
            self._down,
            self._local,
            self._up,
            levels=levels,
            repeats_from=self.count + 1 if repeats else None,
            time="continuous",
        )

    def solve_without_chain(self, queue: Any) -> ServerLevels | None:
        if self.capacity is not None or self.patience or self.is_sparse:
            return None
        return solved_servers(queue, self.arrivals, self.servers)

    def refuse_overload(self, chain: Any) -> None:
        raise overloaded(self.load, self.rate * (1 - 1 / self.load))

    def _down(self, k: int) -> Any:
        m = self.arrivals.phases
        if k <= self.count:
            return self._sum_of_products((m, self.servers.finishing[k]))
        abandoning = (k - self.count) * self.patience * np.eye(m)
        return self._sum_of_products((m, self.servers.restarting), (abandoning, self._phases(k)))

    def _local(self, k: int) -> Any:
        working, silent = self.servers.working[min(k, self.count)], self.arrivals.blocks[0]
        if self._is_full(k):  # a job that is lost still changes the arrival phase
            silent = self.arrivals._generator()
        if self.patience and k > self.count:
            silent = silent - (k - self.count) * self.patience * np.eye(len(silent))
        return self._sum_of_products((silent, working.shape[0]), (len(silent), working))

    def _up(self, k: int) -> Any:
        starting = self.servers.starting[k] if k < self.count else self._phases(k)
        return self._sum_of_products((self.arrivals.blocks[1] * (not self._is_full(k)), starting))

    def _is_full(self, k: int) -> bool:
        return self.capacity is not None and k >= self.capacity

    def _sum_of_products(self, *terms: tuple[Any, Any]) -> Any:
        """Σ left ⊗ right, where a number is the size of an identity."""
        if self.is_sparse:
            from scipy import sparse

            factors = (
                [sparse.eye_array(x) if isinstance(x, int) else sparse.coo_array(x) for x in term]
                for term in terms
            )
            first, *others = (sparse.kron(left, right, format="csr") for left, right in factors)
            return sum(others, first)
        total = kron(*terms[0])
        for term in terms[1:]:
            add_kronecker(total, *(None if isinstance(x, int) else x for x in term))
        return total

    def _phases(self, k: int) -> int:
        """The number of phases of the servers in level k."""
        return self.servers.working[min(k, self.count)].shape[0]

    def _level(self, pi: Any, k: int) -> Array:
        """The probabilities of level k, with a row for each arrival phase."""
        return self._by_arrival_phase(pi, k, pi.level(k))

    def _by_arrival_phase(self, pi: Any, k: int, probabilities: Array) -> Array:
        return probabilities.reshape(self.arrivals.phases, -1)

    def _seen_at(self, pi: Any, rates: Array) -> Any:
        """The number of jobs that is seen by events with these `rates` in the arrival phases."""
        return pi if len(rates) == 1 else pi._weighted(partial(self._by_phase, pi.chain, rates))

    def _by_phase(self, chain: Any, rates: Array, k: int) -> Array:
        """The `rates` of the arrival phases, for each phase of level k."""
        return rates.repeat(self._phases(k))

    # The shares of the jobs.

    def arrival_distribution(self, pi: Any) -> Discrete:
        return self._seen_at(pi, job_rates(self.arrivals))

    def _with_fewer_ahead(self, pi: Any, jobs: int) -> tuple[float, float]:
        """The shares of the arriving jobs that have fewer than so many `jobs` ahead, and others."""
        if isinstance(pi, ServerLevels) and jobs == self.count:
            return pi.free_and_busy(row_sums(self.arrivals.blocks[1]) / self.rate)
        found = self.arrival_distribution(pi)
        return float(found.cdf(jobs - 1)), float(found.sf(jobs - 1))

    def lost_and_admitted(self, pi: Any) -> tuple[float, float]:
        if self.capacity is None:
            return 0.0, 1.0
        admitted, lost = self._with_fewer_ahead(pi, self.capacity)
        return lost, admitted

    def abandoned_and_served(self, pi: Any) -> tuple[float, float]:
        if not self.patience:
            return 0.0, 1.0
        admitted = self.lost_and_admitted(pi)[1]
        abandoned = self.patience * self.mean_number_waiting(pi) / (self.rate * admitted)
        if abandoned < 0.5:
            return abandoned, 1 - abandoned
        busy = float(pi.sf(np.arange(self.count)).sum())
        return min(abandoned, 1.0), busy / (self.count * self.load * admitted)

    def mean_number_waiting(self, pi: Any) -> float:
        return 0.0 if self.capacity == self.count else pi._moment_above(self.count)

    # The times.

    def _wait(self, pi: Any) -> Any:
        if self._has_matrix_geometric_line(pi):
            at_once, waits = self._with_fewer_ahead(pi, self.count)
            return self._first_waiting_job(pi).wait(self._fresh(pi), at_once, waits)
        from smc.models._queues.line import time_to_absorption

        return time_to_absorption(self._wait_in_line(pi)[0])

    def _response(self, pi: Any) -> Any:
        service = self.service
        if self._has_matrix_geometric_line(pi):
            first = self._wait(pi)
            return service._after(first.initial, first.matrix, first.exit, first._atom)
        from scipy import sparse

        from smc.models._queues.line import Absorbing, then_service, time_to_absorption

        wait, starting = self._wait_in_line(pi)
        if isinstance(service, PhaseType):
            moves, exits, start = service.matrix, service.exit, wait.atom * service.initial
            starts = sparse.csr_array(starting[:, None]) @ sparse.csr_array(service.initial[None])
        else:  # The one server's phase goes on from where the job before left it.
            moves, onward = service.blocks
            exits, start = onward.sum(axis=1), self._rates_by_place[0] @ self._level(pi, 0)
            starts = sparse.csr_array(onward)
            starts.resize(len(starting), len(exits))
        own = Absorbing(start, 0.0, sparse.csr_array(moves), exits)
        return time_to_absorption(then_service(wait, starts, own, self.patience))

    def busy_period(self, pi: Any) -> Any:
        from smc.timing import first_passage

        openings = self._openings(pi)
        total = sum(float(flow.sum()) for flow in openings.values())
        if not total > 1e-290:
            raise SizeLimitError(
                "The system is empty with a probability below 1e-290, so its busy period is past "
                "the range of floating point."
            )
        start: Any = {jobs: flow / total for jobs, flow in openings.items()}
        return first_passage(pi.chain, start, 0)

    def _openings(self, pi: Any) -> dict[int, Array]:
        """The rates at which a busy period starts, by the level and phase in which it does."""
        return {1: pi.level(0) @ self._up(0)}

    def _has_matrix_geometric_line(self, pi: Any) -> bool:
        if self.capacity is not None or self.patience or pi._geometric_tail() is not None:
            return False
        return pi.solution is not None

    def _dense_servers(self) -> tuple[Array, Array]:
        """The blocks S0 and S1 of the completions of c busy servers."""
        working, finishing = self.servers.working[-1], self.servers.restarting
        return (working.toarray(), finishing.toarray()) if self.is_sparse else (working, finishing)

    def _first_waiting_job(self, pi: Any) -> FirstWaitingJob:
        working, finishing = self._dense_servers()
        solution = with_accurate_entries(self._line_solution(pi))
        assert solution.G is not None
        g, ups = np.maximum(solution.G, 0.0, order="C"), solution.chain.blocks[2:]
        return FirstWaitingJob(self.arrivals, working, finishing, ups, g, self.load)

    def _line_solution(self, pi: Any) -> Solution:
        """That of the blocks of the levels in which jobs wait."""
        return pi.solution

    def _fresh(self, pi: Any) -> Array:
        """For each arriving job, how often one is the first to wait, by its `age` phase."""
        return self.arrivals.blocks[1].T.dot(self._level(pi, self.count)).ravel() / self.rate

    @cached_property
    def _rates_by_place(self) -> Array:
        """Row j: the share of the jobs that come in each phase with j of their own batch ahead."""
        batches = self.arrivals.blocks[1:].sum(axis=2)
        return np.cumsum(batches[::-1], axis=0)[::-1] / self.rate

    def _all_busy(self, k: int, level: Array) -> Array:
        """Level k, once the jobs of a batch have made all servers busy."""
        for starting in self.servers.starting[k:]:
            level = level @ starting
        return level

    def _wait_in_line(self, pi: Any) -> tuple[Absorbing, Array]:
        from smc.models._queues.line import wait_in_line

        count, rates, n = self.count, self._rates_by_place, self._phases(self.count)
        top, tail = self._last_level(pi)
        places = max(min(top + len(rates), self.capacity or math.inf) - count, 0)
        if places * n > MAX_PLACES:
            raise SizeLimitError(
                f"The distribution of a time in this queue would have {places * n:,} phases, and "
                f"the limit is {MAX_PLACES:,}. Its mean has no limit."
            )
        lowest = max(count + 1 - len(rates), 0)
        joining = np.zeros((max(top + len(rates), count) - lowest, n))
        for k, probabilities in enumerate(pi._rows(range(lowest, top + 1)), lowest):
            level = self._all_busy(k, self._by_arrival_phase(pi, k, probabilities))
            joining[k - lowest : k - lowest + len(rates)] += rates @ level
        at_once = self._with_fewer_ahead(pi, count)[0]
        joining = joining[count - lowest :][: int(places)]
        return wait_in_line(self.servers, joining, at_once, tail, self.patience)

    def _last_level(self, pi: Any) -> tuple[int, GeometricTail | None]:
        """The last level at which jobs join the line one place at a time, and what follows it."""
        from smc.models._queues.line import GeometricTail

        if (geometric := pi._geometric_tail()) is None:
            return int(pi.isf(1e-300)), None
        first, decay = geometric
        return first - 1, GeometricTail(self._rates_by_place[0] @ self._level(pi, first), decay)
