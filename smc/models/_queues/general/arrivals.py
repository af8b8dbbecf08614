"""The GI/PH/1 queue: general times between arrivals."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.phase_type import DiscretePhaseType, PhaseType
from smc._types import Array
from smc.chains import GIM1
from smc.distribution import stationary
from smc.equations import solve
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import SizeLimitError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.counting import Counting, Counts
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.system import EmbeddedChain, GeneralSystem

MAX_BLOCKS = 2**16


class ArrivalChain(EmbeddedChain, GIM1, step="one time between arrivals"):
    """The chain of a GI/PH/1 queue."""


class GeneralArrivals(GeneralSystem):
    """Block A_k of the chain holds k completions between two arrivals at a busy server.

    Notes
    -----
    With R = Σ R^k A_k, the stationary phase θ of a busy server and the load ρ, there are k >= 1
    jobs at an arbitrary time with the probabilities p_k = ρ θ (I - R) R^(k-1). That is the matrix
    R of the chain embedded at arrivals, with another first vector. So `chain` takes the blocks of
    the embedded chain, and a level 0 that is left just so often that its distribution is p.

    References
    ----------
    M. F. Neuts, Matrix-Geometric Solutions in Stochastic Models, 1981, chapter 4.
    """

    method = "the matrix-geometric form of the embedded chain"

    def __init__(self, time: GeneralTime, service: PhaseType, server: BMAP) -> None:
        self.time, self.service, self.server = time, service, server
        self.rate = 1 / time.mean
        self.load = self.rate / server.rate

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "gap" in state:  # a released pickle
            state["time"] = state.pop("gap").rebuilt()
        vars(self).update(state)

    def lighter(self, factor: float) -> GeneralArrivals:
        service = self.service
        faster = PhaseType._from_rates(
            service.initial, service.matrix / factor, service.exit / factor
        )
        return GeneralArrivals(self.time, faster, BMAP(self.server.blocks / factor))

    def _counts(self, limit: int) -> Counts:
        return Counting(self.server.blocks, self.time).count(np.eye(self.server.phases), limit)

    def input_error(self, pi: Any) -> float:
        return self.time.error + self._counts(len(pi.chain.blocks) - 1).error

    def chain(self) -> GIM1:
        count = 32
        while count <= MAX_BLOCKS:
            # The last block takes all longer falls. What it changes in R is of the order R^count.
            embedded = ArrivalChain(self._counts(count).blocks, time="discrete")._of(self)
            if self.load >= 1:
                return embedded
            if embedded.recurrence == "positive":
                solution = solve(embedded)
                rest, decay = embedded.blocks[-1].sum(axis=1).max(), solution.decay
                if rest * decay ** (count - 1) <= 1e-15 * (1 - decay) ** 2:
                    return self._with_idle_level(
                        embedded.blocks, stationary(solution).levels(count)
                    )
            count *= 2
        raise SizeLimitError(
            f"At the load {self.load:.10g} the tail of the time between arrivals needs more than "
            f"{MAX_BLOCKS:,} blocks, the limit. Lower the load, or use a PhaseType for arrivals. "
            "With exponential service there is no such limit."
        )

    def _with_idle_level(self, blocks: Array, waiting: Array) -> GIM1:
        """Row k of `waiting` is θ (I - R) R^k, the distribution under a reflecting boundary."""
        falls = np.cumsum(blocks[:1:-1], axis=0)[::-1]  # from level k + 1 to level 0 or below
        emptying = self.load * np.einsum("ki,kij->j", waiting[:-1], falls)
        leaving = emptying / max(1 - self.load, emptying.sum())
        chain = ArrivalChain(
            blocks,
            boundary_local=[[max(1 - leaving.sum(), 0)]],
            boundary_up=leaving[None],
            boundary_down=falls.sum(axis=2, keepdims=True),
            time="discrete",
        )
        return chain._of(self)

    def arrival_distribution(self, pi: Any) -> DiscretePhaseType:
        """As many arrivals find k jobs as departures leave k: p_(k+1) exit / rate."""
        r, last_jobs = self._parts(pi)
        first = pi.level(1) / self.load
        phase, onward = self.server._phase, r @ self.service.exit
        found = DiscretePhaseType._from_tail(phase, r, first, onward, last_jobs)
        # The mean goes as that of the wait, but for the remainder of one service.
        wait = self.waiting_time(pi).diagnostics
        return found._carrying(
            Diagnostics(self.method, lambda: 2 * wait.error_estimate, 0.0, self.assumptions)
        )

    def job_time(self, pi: Any, with_service: bool) -> PhaseType:
        """The age of the job in service has a density ∝ initial exp((S0 + R S1) x) (Sengupta)."""
        (r, last_jobs), (working, finishing) = self._parts(pi), self.server.blocks
        ending, atom = (
            (self.service.exit, 0.0) if with_service else (r @ self.service.exit, last_jobs)
        )
        fresh, growth = last_jobs * self.service.initial, working + r @ finishing
        time = PhaseType._from_tail(self.server._phase, growth, fresh, ending, atom)
        return time._carrying(self.time_diagnostics(pi, time, with_service, self.method))

    def _parts(self, pi: Any) -> tuple[Array, float]:
        """R, and the rate at which a busy server runs out of jobs."""
        r: Any = with_accurate_entries(pi.solution).R
        return r, float(pi.level(1) @ self.service.exit) / self.load
