"""The time of one job in the line before c busy servers, from the place where it joined.

A job at place p has p jobs waiting ahead of it. It moves up at each completion and whenever one of
them abandons, and at place 0 a completion starts its service. Later jobs do not matter to it. So
its wait is the time to absorption of a chain on (place, phase of the servers).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.phase_type import PhaseType
from smc._types import Array, Sparse
from smc.models._queues.servers import Servers

# Up to so many states, a time is given as a PhaseType.
_DENSE_STATES = 600


class GeometricTail(NamedTuple):
    """Past the last place, j places further have the probabilities `first` times decay**j.

    `first` is the left Perron vector of S0 + decay S1, so it keeps its shape while the servers
    work. All those places are therefore one state.
    """

    first: Array
    decay: float


class Absorbing(NamedTuple):
    """A time to absorption. `start` and `atom` need not be scaled to sum to 1."""

    start: Array
    atom: float
    moves: Sparse  # its diagonal is ignored
    exits: Array


def wait_in_line(
    servers: Servers, places: Array, at_once: float, tail: GeometricTail | None, patience: float
) -> tuple[Absorbing, Array]:
    """The wait of a job that joins with the probabilities `places`, and its rates of starting.

    `patience` is the rate at which each waiting job abandons.
    """
    count, n = places.shape
    if not count:
        return Absorbing(np.zeros(0), at_once, sparse.csr_array((0, 0)), np.zeros(0)), np.zeros(0)
    working, onward = sparse.csr_array(servers.working[-1]), sparse.csr_array(servers.restarting)
    moves = sparse.kron(sparse.eye_array(count), working, format="csr")
    moves += sparse.kron(sparse.eye_array(count, k=-1), onward, format="csr")
    if patience and count > 1:
        moves += sparse.diags_array(patience * np.arange(1.0, count).repeat(n), offsets=-n)
    start, starting = places.ravel(), np.zeros(count * n)
    starting[:n] = onward.sum(axis=1)
    if tail is not None and (mass := tail.first.sum() / (1 - tail.decay)) > 0:
        leaving = np.zeros((1, count * n + 1))
        leaving[0, -n - 1 : -1] = tail.first @ onward / mass
        moves.resize(count * n, count * n + 1)
        moves = sparse.vstack([moves, sparse.csr_array(leaving)], format="csr")
        start, starting = np.append(start, mass), np.append(starting, 0)
    return Absorbing(start, at_once, sparse.csr_array(moves), starting + patience), starting


def then_service(wait: Absorbing, starts: Sparse, service: Absorbing, patience: float) -> Absorbing:
    """The wait, and then the `service`, whose phases are entered at the rates `starts`."""
    moves = sparse.block_array([[service.moves, None], [starts, wait.moves]], format="csr")
    exits = np.append(service.exits, np.full(len(wait.exits), patience))
    return Absorbing(np.append(service.start, wait.start), 0.0, moves, exits)


def time_to_absorption(chain: Absorbing) -> PhaseType | SparsePhaseType:
    """The distribution of that time."""
    if not len(chain.exits):  # the time is always 0
        return PhaseType._from_rates(np.zeros(1), np.zeros((1, 1)), np.ones(1), 1.0)
    total = chain.start.sum() + chain.atom
    start, atom = chain.start / total, chain.atom / total
    if len(chain.exits) <= _DENSE_STATES:
        return PhaseType._from_rates(start, chain.moves.toarray(), chain.exits, atom)
    return SparsePhaseType(chain._replace(start=start, atom=atom))


class SparsePhaseType(Continuous):
    """A phase-type distribution with too many phases for a dense matrix."""

    _computed_by: Callable[[], Diagnostics] | None = None

    def __init__(self, chain: Absorbing) -> None:
        from smc.chains import FiniteChain
        from smc.timing import first_passage

        parts = [[chain.moves, chain.exits[:, None]], [None, sparse.csr_array((1, 1))]]
        rates = sparse.block_array(parts, format="csr")
        finite = FiniteChain(rates, time="continuous", normalise=True)
        start = np.append(chain.start, chain.atom)
        self._passage: Any = first_passage(finite, start, [len(chain.exits)])

    def _carrying(self, diagnostics: Callable[[], Diagnostics]) -> SparsePhaseType:
        """A copy with the diagnostics of the computation that gave this representation."""
        copy = object.__new__(type(self))
        vars(copy).update(_passage=self._passage, _computed_by=diagnostics)
        return copy

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the computation that gave this distribution."""
        return self._passage.diagnostics if self._computed_by is None else self._computed_by()

    def __getstate__(self) -> dict[str, Any]:
        return {"_passage": self._passage, "diagnostics": self.diagnostics}

    def _support(self) -> tuple[float, float]:
        return self._passage.support()

    def _moment(self, r: int) -> float:
        return self._passage.moment(r)

    def _variance(self) -> float:
        return self._passage.var()

    def _pdf(self, x: Array) -> Array:
        return self._passage.pdf(x)

    def _cdf(self, x: np.ndarray) -> Array:
        return self._passage.cdf(x)

    def _sf(self, x: np.ndarray) -> Array:
        return self._passage.sf(x)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return self._passage.isf(q) if tail else self._passage.ppf(q)

    def __repr__(self) -> str:
        return f"<Time in a queue: mean {self.mean():.6g}, variance {self.var():.6g}>"
