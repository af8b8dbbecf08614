"""Batches at several servers, with a capacity or with impatient jobs: BMAP/PH/c/N+M."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.rates import check_size, off_diagonal
from smc._types import Array
from smc.chains import MG1
from smc.equations import Solution, solve
from smc.models._queues.age import level_blocks
from smc.models._queues.several_servers import SeveralServers
from smc.models._queues.system import positive_entries
from smc.models._rules.explorer import explore

State = tuple[int, int, int]


class BatchServers(SeveralServers):
    """A batch skips levels, so the chain comes from rules on (jobs, arrival phase, server phase).

    The jobs of a batch take the free places one after another, and the rest of it is lost.
    """

    def _check_size(self, phases: int) -> None:
        # Repeating levels are solved in groups as long as the largest batch.
        repeats = self.capacity is None and not self.patience
        group = len(self.arrivals.blocks) - 1 if repeats else 1
        check_size("The queue", phases * group, 3 * self.count // group + 3)

    def chain(self) -> Any:
        repeats = self.capacity is None and not self.patience
        empty = [(0, phase, 0) for phase in np.flatnonzero(self.arrivals._phase).tolist()]
        return explore(
            empty, self._moves, level=0, repeats_from=self.count + 1 if repeats else None
        )

    def solve_without_chain(self, queue: Any) -> None:
        return None

    def _moves(self, state: State) -> Iterator[tuple[State, float, str]]:
        jobs, phase, servers = state
        busy = min(jobs, self.count)
        working, finishing = self.servers.working[busy], self.servers.restarting
        if jobs <= self.count:
            finishing = self.servers.finishing[jobs]
        for other, rate in positive_entries(working[servers]):
            yield (jobs, phase, other), rate, "service phase"
        for other, rate in positive_entries(finishing[servers]) if jobs else ():
            yield (jobs - 1, phase, other), rate, "departure"
        if jobs > busy and self.patience:
            yield (jobs - 1, phase, servers), (jobs - busy) * self.patience, "abandonment"
        free = math.inf if self.capacity is None else self.capacity - jobs
        phases = [(servers, 1.0)]
        for size, batches in enumerate(self._arrivals_from[phase]):
            if 0 < size <= self.count - jobs:
                phases = _after(phases, self.servers.starting[jobs + size - 1])
            level, event = jobs + int(min(size, free)), "arrival" if size else "arrival phase"
            for new_phase, rate in batches:
                for other, chance in phases:
                    yield (level, new_phase, other), rate * chance, event

    @cached_property
    def _arrivals_from(self) -> list[list[list[tuple[int, float]]]]:
        """The entries (next phase, rate), by phase and size of the batch."""
        blocks = [off_diagonal(self.arrivals.blocks[0]), *self.arrivals.blocks[1:]]
        return [
            [positive_entries(block[i]) for block in blocks] for i in range(self.arrivals.phases)
        ]

    def _by_arrival_phase(self, pi: Any, k: int, probabilities: Array) -> Array:
        level = np.zeros((self.arrivals.phases, self._phases(k)))
        if len(probabilities):
            level[_places(pi.chain, k)] = probabilities
        return level

    def _by_phase(self, chain: Any, rates: Array, k: int) -> Array:
        return rates[_places(chain, k)[0]]

    def _with_fewer_ahead(self, pi: Any, jobs: int) -> tuple[float, float]:
        shares = self._rates_by_place @ self.arrivals._phase
        fewer, others = 0.0, float(shares[jobs:].sum())
        for ahead in np.flatnonzero(shares[:jobs]).tolist():
            found = self._seen_at(pi, self._rates_by_place[ahead])
            fewer += shares[ahead] * found.cdf(jobs - 1 - ahead)
            others += shares[ahead] * found.sf(jobs - 1 - ahead)
        return float(fewer), float(others)

    def _openings(self, pi: Any) -> dict[int, Array]:
        openings: dict[int, Array] = {}
        level = self._level(pi, 0)
        for size, block in enumerate(self.arrivals.blocks[1:], 1):
            if size <= self.count:
                level = level @ self.servers.starting[size - 1]
            if block.any():
                jobs = min(size, self.capacity or size)
                flow = (block.T @ level)[_places(pi.chain, jobs)]
                openings[jobs] = openings.get(jobs, 0) + flow
        return openings

    def _has_matrix_geometric_line(self, pi: Any) -> bool:
        return self.capacity is None and not self.patience

    def _line_solution(self, pi: Any) -> Solution:
        return solve(MG1(level_blocks(self.arrivals, *self._dense_servers()), time="continuous"))

    def _fresh(self, pi: Any) -> Array:
        batches, count = self.arrivals.blocks[1:], self.count
        fresh = np.zeros((len(batches), self.arrivals.phases, self._phases(count)))
        for k in range(max(count + 1 - len(batches), 0), count + 1):
            # From level k, a batch of count - k + 1 + r jobs leaves r behind the first that waits.
            large = batches[count - k :]
            fresh[: len(large)] += large.transpose(0, 2, 1) @ self._all_busy(k, self._level(pi, k))
        return fresh.ravel() / self.rate


def _places(chain: Any, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The arrival phase and the server phase of each state of level k."""
    states = np.array(chain.labels(k), np.intp).reshape(-1, 3)
    return states[:, 1], states[:, 2]


def _after(phases: list[tuple[int, float]], step: Array) -> list[tuple[int, float]]:
    places, chances = zip(*phases, strict=True)
    return positive_entries(np.dot(chances, step[list(places)]))
