"""The distribution of MAP/PH/c with dense blocks and no capacity, from one QBD.

The levels in which two or more servers are free are censored, which leaves a QBD whose level 0 is
level c - 1. For a small queue that takes a tenth of the time of stating and solving its
`LevelDependentQBD`, so that chain is built only for the measures that need it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.model import QueueingModel
from smc._kernels.queues import LowerLevels
from smc._types import Array
from smc.chains import QBD
from smc.distribution import stationary
from smc.distribution._level_dependent.distribution import LevelDependentDistribution
from smc.distribution._level_dependent.parts import Parts, Table
from smc.distribution._level_dependent.sources import Exact
from smc.distribution._level_dependent.tail import Tail, renewal_after
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.models._processes.arrivals import BMAP
from smc.models._queues.age import level_blocks
from smc.models._queues.servers import Servers
from smc.models._queues.system import EPS


def solved_servers(queue: QueueingModel, arrivals: BMAP, servers: Servers) -> ServerLevels | None:
    """The stationary distribution of the chain of `queue`, or None if censoring fails."""
    stream = arrivals.blocks
    lower = LowerLevels(stream[0], stream[1], servers.working, servers.finishing, servers.starting)
    if lower.local is None:
        return None
    blocks = level_blocks(arrivals, servers.working[-1], servers.restarting)
    censored = QBD(
        *blocks,
        boundary_local=lower.local,
        boundary_up=lower.up,
        boundary_down=lower.down,
        time="continuous",
    )
    upper = stationary(censored)
    return ServerLevels(queue, upper, *lower.probabilities(upper.level(0)))


class ServerLevels(LevelDependentDistribution):
    """`free` holds the levels below c. The levels of the QBD `upper` have the mass `share`."""

    _method = "elimination"

    def __init__(
        self, queue: QueueingModel, upper: Any, free: Array, by_phase: Array, share: float
    ) -> None:
        self._queue, self._upper, self._free, self._share = queue, upper, free, share
        self._by_phase, self._servers = by_phase, len(by_phase)

    @property
    def chain(self) -> Any:
        """The chain of the queue."""
        return self._queue.chain

    @cached_property
    def solution(self) -> Any:
        """G, R and U of the repeating blocks."""
        return with_accurate_entries(self._upper.solution)

    @cached_property
    def _source(self) -> Exact:  # type: ignore[override]
        first = self.level(self._servers)
        offsets = np.cumsum([0, *map(self.chain._size, range(self._servers + 1))], dtype=np.int32)
        renewal, group = renewal_after(first, self.solution), np.array([0, len(first)], np.int32)
        tail = Tail(self._servers + 1, renewal, self.solution, group)
        return Exact(self.chain, Parts([Table(0, np.append(self._free, first), offsets), tail]))

    def __reduce__(self) -> tuple[Any, ...]:
        return ServerLevels, (self._queue, self._upper, self._free, self._by_phase, self._share)

    @property
    def truncation_error(self) -> float:
        """No probability is left out."""
        return 0.0

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the error of the mean level, what is left out, and what was assumed."""
        upper, rounding = self._upper.diagnostics, 16 * self._servers * EPS
        return Diagnostics(self._method, lambda: 3 * upper.error_estimate + rounding)

    def _rows(self, levels: range) -> list[Array]:
        if levels == range(self._servers, self._servers + 1):
            return [self._share * self._upper.level(1)]
        return super()._rows(levels)

    def _moment(self, r: int) -> float:
        if r != 1:
            return super()._moment(r)
        lower = sum(k * sum(level) for k, level in enumerate(self._by_phase[:-1].tolist()))
        return lower + self._share * (self._servers - 1 + self._upper.mean())

    def _moment_above(self, level: int, order: int = 1) -> float:
        if (level, order) != (self._servers, 1):
            return super()._moment_above(level, order)
        return self._share * self._upper.reward(0, 0, [-1, 1])

    def _geometric_tail(self) -> None:
        return None

    def free_and_busy(self, weights: Array) -> tuple[float, float]:
        """The mass with a free server, and that without, if the arrival phases have `weights`."""
        busy = self._upper._moments(0)[0].reshape(len(weights), -1)
        free = sum(self._by_phase.dot(weights).tolist())
        return free, self._share * sum(weights.dot(busy).tolist())
