"""The GI/PH/1 queue: general times between arrivals."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from smc._core.phase_type import DiscretePhaseType, PhaseType
from smc._types import Array
from smc.chains import GIM1
from smc.distribution import stationary
from smc.equations import solve
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.counting import Counting
from smc.models._processes.laws import Law
from smc.models._queues.system import System

MAX_BLOCKS = 2**16


class GeneralArrivals(System):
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

    def __init__(self, gap: Law, service: PhaseType, server: BMAP) -> None:
        self.gap, self.service, self.server = gap, service, server
        self.rate = 1 / gap.mean
        self.load = self.rate / server.rate

    def chain(self) -> GIM1:
        counting, identity = Counting(self.server.blocks, self.gap), np.eye(self.server.phases)
        cut = 32
        while cut <= MAX_BLOCKS:
            # The last block takes all longer falls. What it changes in R is of the order R^cut.
            embedded = GIM1(counting.blocks(identity, cut), time="discrete")
            if self.load >= 1:
                return embedded
            if embedded.recurrence == "positive":
                solution = solve(embedded)
                rest, decay = embedded.blocks[-1].sum(axis=1).max(), solution.decay
                if rest * decay ** (cut - 1) <= 1e-15 * (1 - decay) ** 2:
                    return self._with_idle_level(embedded.blocks, stationary(solution).levels(cut))
            cut *= 2
        raise SizeLimitError(
            f"At the load {self.load:.10g} the tail of the time between arrivals needs more than "
            f"{MAX_BLOCKS:,} blocks, the limit. Lower the load, or use a PhaseType for arrivals."
        )

    def _with_idle_level(self, blocks: Array, waiting: Array) -> GIM1:
        """Row k of `waiting` is θ (I - R) R^k, the distribution under a reflecting boundary."""
        falls = np.cumsum(blocks[:1:-1], axis=0)[::-1]  # from level k + 1 to level 0 or below
        emptying = self.load * np.einsum("ki,kij->j", waiting[:-1], falls)
        leaving = emptying / max(1 - self.load, emptying.sum())
        return GIM1(
            blocks,
            boundary_local=[[max(1 - leaving.sum(), 0)]],
            boundary_up=leaving[None],
            boundary_down=falls.sum(axis=2, keepdims=True),
            time="discrete",
        )

    def arrival_distribution(self, pi: Any) -> DiscretePhaseType:
        """As many arrivals find k jobs as departures leave k: p_(k+1) exit / rate."""
        r, last_jobs = self._parts(pi)
        first = pi.level(1) / self.load
        phase, onward = self.server._phase, r @ self.service.exit
        return DiscretePhaseType._from_tail(phase, r, first, onward, last_jobs)

    def waiting_time(self, pi: Any) -> PhaseType:
        r, last_jobs = self._parts(pi)
        return self._from_age(r, last_jobs, r @ self.service.exit, last_jobs)

    def response_time(self, pi: Any) -> PhaseType:
        return self._from_age(*self._parts(pi), self.service.exit, 0.0)

    def _parts(self, pi: Any) -> tuple[Array, float]:
        """R, and the rate at which a busy server runs out of jobs."""
        r: Any = with_accurate_entries(pi.solution).R
        return r, float(pi.level(1) @ self.service.exit) / self.load

    def _from_age(self, r: Array, last_jobs: float, ending: Array, atom: float) -> PhaseType:
        """The age of the job in service has a density ∝ initial exp((S0 + R S1) x) (Sengupta)."""
        working, finishing = self.server.blocks
        fresh = last_jobs * self.service.initial
        growth = working + r @ finishing
        return PhaseType._from_tail(self.server._phase, growth, fresh, ending, atom)

    def busy_period(self, pi: Any) -> NoReturn:
        raise InvalidOptionError(
            "The busy period of a GI/PH/1 queue is not supported. That of MAP/PH/1 is: give "
            "arrivals as a PhaseType, such as fit_phase_type(mean, variance)."
        )
