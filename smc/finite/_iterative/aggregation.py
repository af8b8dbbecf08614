"""Groups of states, the chain between them, and hierarchies of such chains.

Every level is a jump chain, and every correction a positive factor. Nothing is subtracted, so
weak couplings and tiny probabilities are resolved in relative terms.
"""

from functools import cached_property

import numpy as np

from smc._kernels.finite import (
    Elimination,
    Fronts,
    coarse_pattern,
    gauss_seidel,
    pair,
    prolong,
    restrict,
)
from smc._types import Array, Indices, Sparse
from smc.errors import ConvergenceError
from smc.finite._direct.gth import MAX_DIRECT_FLOPS, eliminate, within_limits
from smc.finite._direct.ordering import Ordering
from smc.finite._iterative.vectors import COARSE_FLOOR, FLOOR, rescale
from smc.finite._jumps import JumpChain, compressed, from_rows, symmetric_graph, with_values

COARSEST_STATES = 400

# States are grouped along flows of at least this share of the lighter one's largest.
_STRONG, _VERY_STRONG = 0.25, 0.5
_PAIRINGS = 2
_DAMPING = 0.6


def warm_up(incoming: Sparse, y: Array) -> None:
    """Sweep until y has the local shape that the choice of aggregates depends on."""
    for sweep in range(8):
        rescale(y)
        gauss_seidel(incoming, y, 1, sweep % 2 == 1, FLOOR)
    rescale(y)


def aggregates(incoming: Sparse, y: Array, pairings: int, strong: float = _STRONG) -> Indices:
    """Groups of about 2 ** pairings states, held together by strong flows under y."""
    flows = with_values(incoming, incoming.data * y[incoming.indices] + COARSE_FLOOR)
    flows = compressed(flows + flows.T)
    # Links are measured against those of single states: against a group's own links, the weak
    # ones that are left to a closed cluster would look strong.
    reference = np.maximum.reduceat(flows.data, flows.indptr[:-1])
    group, count = pair(flows, reference, strong)
    latest = group
    for _ in range(pairings - 1):
        starts, indices, place = coarse_pattern(flows, latest, count)
        sums = np.bincount(place, flows.data, len(indices) + 1)
        flows = from_rows(sums[:-1].astype(float, copy=False), indices, starts)
        largest = np.zeros(count)
        np.maximum.at(largest, latest, reference)
        reference = largest
        joined, fewer = pair(flows, reference, strong)
        if fewer < 2:
            break
        group, latest, count = joined[group], joined, fewer
    return group


class Aggregation:
    """The chain between the groups of a finer one, and the correction that it yields."""

    def __init__(self, fine: Sparse, group: Indices) -> None:
        self.fine, self.group = fine, group
        self.size = int(group.max()) + 1
        starts, indices, self._place = coarse_pattern(fine, group, self.size)
        self.incoming = from_rows(np.empty(len(indices)), indices, starts)
        self._sums = np.empty(len(indices) + 1)
        self._outflow = np.empty(self.size)

    def restrict(self, y: Array) -> Array:
        """Weigh the coarse chain by y, and return the coarse vector that y amounts to."""
        restrict(self.fine, y, self._place, self.incoming, self._sums, self._outflow, COARSE_FLOOR)
        return self._outflow.copy()

    def prolong(self, y: Array, coarse: Array) -> None:
        """Scale the groups of y to agree with `coarse`."""
        # A correction too large for one step is made in several.
        with np.errstate(over="ignore"):
            factor = np.clip(coarse / self._outflow, 1e-100, 1e100)
        prolong(y, self.group, factor, COARSE_FLOOR)
        y *= self._outflow.sum() / (self._outflow @ factor)

    @cached_property
    def _fronts(self) -> Fronts:
        fronts = Ordering(symmetric_graph(self.incoming)).within(MAX_DIRECT_FLOPS)
        return within_limits(fronts, f"the chain between {self.size} aggregates")

    @cached_property
    def _transposed(self) -> tuple[Sparse, Indices]:
        numbered = with_values(self.incoming, np.arange(self.incoming.nnz, dtype=float))
        outgoing = compressed(numbered.T)
        return outgoing, outgoing.data.astype(np.int32)

    def solve(self, coarse: Array) -> None:
        """Replace `coarse` by the exact vector of the coarse chain."""
        outgoing, entry = self._transposed
        np.maximum(self.incoming.data[entry], COARSE_FLOOR, out=outgoing.data)
        anchor = int(coarse.argmax())
        visits, jumps = Elimination(self._fronts, outgoing, self.incoming, anchor).stationary()
        if not jumps.max() < 1e30:
            visits = eliminate(JumpChain(outgoing), self._fronts, anchor)
        np.maximum(visits * (coarse.sum() / visits.sum()), COARSE_FLOOR, out=coarse)

    def correct(self, y: Array) -> None:
        """One aggregation/disaggregation step."""
        if self.size > 1:
            coarse = self.restrict(y)
            self.solve(coarse)
            self.prolong(y, coarse)


class Hierarchy:
    """Ever coarser aggregations, chosen by the flows under y, down to `coarsest` states.

    Where flows circulate, corrections can overshoot and feed on each other. `damped` further
    sweeps on each side of a correction, with tighter groups, stop that.
    """

    def __init__(self, incoming: Sparse, y: Array, coarsest: int, damped: int = 0) -> None:
        self._omegas = [1.0] + [_DAMPING] * damped
        self._levels: list[Aggregation] = []
        if len(y) <= coarsest:
            self._levels.append(Aggregation(incoming, np.arange(len(y), dtype=np.int32)))
        while len(y) > coarsest:
            group = aggregates(incoming, y, _PAIRINGS, _VERY_STRONG if damped else _STRONG)
            level = Aggregation(incoming, group)
            self._levels.append(level)
            if level.size == len(y):  # only if y has overflowed
                raise ConvergenceError("aggregation overflowed; use method='gth'")
            incoming, y = level.incoming, level.restrict(y)

    def cycle(self, y: Array, depth: int = 0) -> None:
        """One W-cycle, in place."""
        level = self._levels[depth]
        floor = COARSE_FLOOR if depth else FLOOR
        for k, omega in enumerate(self._omegas):
            gauss_seidel(level.fine, y, omega, k % 2 == 1, floor)
        if level is self._levels[-1]:
            level.correct(y)
        else:
            coarse = level.restrict(y)
            # A second visit is affordable only if the level is much smaller.
            for _ in range(2 if level.incoming.nnz < 0.6 * level.fine.nnz else 1):
                self.cycle(coarse, depth + 1)
            level.prolong(y, coarse)
        for k, omega in enumerate(self._omegas):
            gauss_seidel(level.fine, y, omega, k % 2 == 0, floor)
