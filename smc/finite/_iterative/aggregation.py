"""Groups of states, the chain between them, and hierarchies of such chains.

Every level is a jump chain, and every correction a positive factor. Nothing is subtracted, so
weak couplings and tiny probabilities are resolved in relative terms.
"""

from functools import cached_property, partial

import numpy as np

from smc._kernels.finite import BandFactors, CoarseRows, Elimination, Fronts, Pairing, prolong
from smc._types import Array, Indices, Sparse
from smc.errors import ConvergenceError
from smc.finite._direct.gth import MAX_DIRECT_FLOPS, eliminate, within_limits
from smc.finite._direct.ordering import Ordering
from smc.finite._iterative.vectors import COARSE_FLOOR, FLOOR, rescale
from smc.finite._jumps import JumpChain, compressed, from_rows, symmetric_graph, with_values
from smc.finite._multisplitting import Multisplitting

# A chain of up to the first size is solved exactly, and a larger one is aggregated to the second.
EXACT_STATES, _COARSEST_STATES = 400, 128

# States are grouped along flows of at least this share of the lighter one's largest.
_STRONG, _VERY_STRONG = 0.5, 0.7
_PAIRINGS = 2
# Full sweeps leave the errors that circulate with the flows, which corrections then amplify.
_OMEGA, _DAMPING = 0.9, 0.6


def warm_up(fine: Multisplitting, y: Array) -> None:
    """Sweep until y has the local shape that the choice of aggregates depends on."""
    for sweep in range(8):
        rescale(y)
        fine.sweep(y, FLOOR, backward=sweep % 2 == 1)
    rescale(y)


def aggregates(fine: Multisplitting, y: Array, pairings: int, strong: float = _STRONG) -> Indices:
    """Groups of about 2 ** pairings states of one part, held together by strong flows under y."""

    def paired(first: int, end: int) -> tuple[Indices, int]:
        pairing = Pairing(fine.incoming, y, COARSE_FLOOR, first, end)
        for done in range(pairings):
            pairing.pair(strong, 2 if done else 1)
        return pairing.groups, pairing.count

    groups, counts = zip(*fine.each(paired), strict=True)
    return np.concatenate([group + sum(counts[:part]) for part, group in enumerate(groups)])


class Aggregation:
    """The chain between the groups of a finer one, and the correction that it yields.

    Groups that are numbered `by_part`, as `aggregates` gives them, are summed by several threads.
    """

    def __init__(self, fine: Multisplitting, group: Indices, *, by_part: bool = True) -> None:
        self.fine, self.group = fine, group
        self.size = int(group.max()) + 1
        find_rows = partial(CoarseRows, fine.incoming, group, self.size)
        parts = fine.each(find_rows) if by_part else [find_rows(0, fine.size)]
        lengths = np.concatenate([[0], *(np.diff(rows.indptr) for rows in parts)])
        indices = np.concatenate([rows.indices for rows in parts])
        self.incoming = from_rows(np.empty(len(indices)), indices, lengths.cumsum(dtype=np.int32))
        self.coarse = Multisplitting(self.incoming, fine.threads)
        ends = np.cumsum([len(rows.indices) for rows in parts])[:-1]
        for rows, own in zip(parts, np.split(indices, ends), strict=True):
            rows.share_indices(own)
        self._parts = list(zip(parts, np.split(self.incoming.data, ends), strict=True))
        self._outflows = np.empty((len(parts), self.size))
        self._outflow = self._outflows[0]

    def restrict(self, y: Array) -> Array:
        """Weigh the coarse chain by y, and return the coarse vector that y amounts to."""
        sums = zip(self._parts, self._outflows, strict=True)
        self.fine.threads.each(
            CoarseRows.add_flows, [(rows, y, COARSE_FLOOR, out) for (rows, _), out in sums]
        )
        for other in self._outflows[1:]:
            self._outflow += other
        quotients = [(rows, self._outflow, values) for rows, values in self._parts]
        self.fine.threads.each(CoarseRows.divide_flows, quotients)
        return self._outflow.copy()

    def prolong(self, y: Array, coarse: Array) -> None:
        """Scale the groups of y to agree with `coarse`."""
        prolong(y, self.group, coarse, self._outflow, COARSE_FLOOR)

    @cached_property
    def _fronts(self) -> Fronts:
        fronts = Ordering(symmetric_graph(self.incoming)).within(MAX_DIRECT_FLOPS)
        return within_limits(fronts, f"the chain between {self.size} aggregates")

    @cached_property
    def _transposed(self) -> tuple[Sparse, Indices]:
        numbered = with_values(self.incoming, np.arange(self.incoming.nnz, dtype=float))
        outgoing = compressed(numbered.T)
        return outgoing, outgoing.data.astype(np.int32)

    def _visits(self, outgoing: Sparse, anchor: int) -> Array:
        if self.size <= _COARSEST_STATES:
            # The band kernel calls no BLAS, whose waiting threads would compete with the sweeps.
            factors = BandFactors(outgoing, self.size - 1, self.size - 1)
            if not factors.underflow:
                return factors.stationary()
        visits, jumps = Elimination(self._fronts, outgoing, self.incoming, anchor).stationary()
        return (
            visits if jumps.max() < 1e30 else eliminate(JumpChain(outgoing), self._fronts, anchor)
        )

    def solve(self, coarse: Array) -> None:
        """Replace `coarse` by the exact vector of the coarse chain."""
        outgoing, entry = self._transposed
        np.maximum(self.incoming.data[entry], COARSE_FLOOR, out=outgoing.data)
        visits = self._visits(outgoing, int(coarse.argmax()))
        np.maximum(visits * (coarse.sum() / visits.sum()), COARSE_FLOOR, out=coarse)

    def correct(self, y: Array) -> None:
        """One aggregation/disaggregation step."""
        if self.size > 1:
            coarse = self.restrict(y)
            self.solve(coarse)
            self.prolong(y, coarse)


class Hierarchy:
    """Ever coarser aggregations, chosen by the flows under y, or none for up to `exact` states.

    Where flows circulate, corrections can overshoot and feed on each other. `damped` further
    sweeps on each side of a correction, with tighter groups, stop that. The first sweep has the
    relaxation factor `omega`.
    """

    def __init__(
        self, fine: Multisplitting, y: Array, exact: int, damped: int = 0, omega: float = _OMEGA
    ) -> None:
        self._omegas = [omega] + [_DAMPING] * damped
        self._levels: list[Aggregation] = []
        self._repeats: list[int] = []
        if len(y) <= exact:
            self._levels.append(Aggregation(fine, np.arange(len(y), dtype=np.int32)))
            return
        entries, visits = fine.incoming.nnz, 1
        while len(y) > min(exact, _COARSEST_STATES):
            group = aggregates(fine, y, _PAIRINGS, _VERY_STRONG if damped else _STRONG)
            level = Aggregation(fine, group)
            self._levels.append(level)
            if level.size == len(y):  # only if y has overflowed
                raise ConvergenceError("aggregation overflowed; use method='gth'")
            # A level is visited twice if all its visits then cost less than one of the finest.
            self._repeats.append(2 if 2 * visits * level.incoming.nnz < entries else 1)
            visits *= self._repeats[-1]
            fine, y = level.coarse, level.restrict(y)

    def cycle(self, y: Array, depth: int = 0) -> None:
        """One W-cycle, in place."""
        level = self._levels[depth]
        floor = COARSE_FLOOR if depth else FLOOR
        for k, omega in enumerate(self._omegas):
            level.fine.sweep(y, floor, omega, backward=k % 2 == 1)
        if level is self._levels[-1]:
            level.correct(y)
        else:
            coarse = level.restrict(y)
            # The last level is solved all but exactly in one visit.
            for _ in range(self._repeats[depth] if depth + 2 < len(self._levels) else 1):
                self.cycle(coarse, depth + 1)
            level.prolong(y, coarse)
        for k, omega in enumerate(self._omegas):
            level.fine.sweep(y, floor, omega, backward=k % 2 == 0)
