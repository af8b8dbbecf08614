"""The form in which every method sees a chain: its jump chain, in CSR."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from smc._core.extended_range import Extended
from smc._kernels.finite import distances, jumps_into, only_moves, sum_moves
from smc._types import Array, Indices, Sparse
from smc.finite._multisplitting import Multisplitting, Threads

_FIRST = np.zeros(1, np.int32)


def compressed(matrix: Sparse) -> Sparse:
    """`matrix` as the kernels take it: CSR with 32-bit indices. It may share memory."""
    matrix = matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    return matrix


def from_rows(values: Array, indices: Indices, starts: Indices) -> Sparse:
    """The square matrix with these CSR arrays."""
    size = len(starts) - 1
    return compressed(sp.csr_array((values, indices, starts), shape=(size, size)))


def with_values(matrix: Sparse, values: Array) -> Sparse:
    """The pattern of `matrix` with other entries."""
    return from_rows(values, matrix.indices, matrix.indptr)


def sources(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def selected(matrix: Sparse, keep: np.ndarray) -> Sparse:
    """The stored entries for which `keep` is true."""
    before = np.concatenate([[0], np.cumsum(keep, dtype=np.int32)])
    return from_rows(matrix.data[keep], matrix.indices[keep], before[matrix.indptr])


def permuted(matrix: Sparse, order: Indices) -> Sparse:
    """The rows and columns `order` of `matrix`, with sorted indices."""
    result = compressed(matrix[order][:, order])
    result.sort_indices()
    return result


def symmetric_graph(matrix: Sparse) -> Sparse:
    """A matrix with an entry wherever `matrix` or its transpose stores one."""
    ones = with_values(matrix, np.ones(matrix.nnz))
    return compressed(ones + ones.T)


def reached_from(rates: Sparse, marked: np.ndarray) -> np.ndarray:
    """Whether each state is one of the `marked`, or can be reached from one."""
    return distances(compressed(rates), np.flatnonzero(marked).astype(np.int32)) >= 0


def time_shares(visits: Array, exit_rates: Array) -> Array:
    """The distribution proportional to visits / exit_rates, without overflow on the way."""
    with suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
        times = visits / exit_rates
        total = times.sum()
        with np.errstate(under="ignore"):
            return times / total
    return Extended.of(visits).over(Extended.of(exit_rates)).normalised()


class JumpChain:
    """A chain seen at its jumps only. The stationary methods need it irreducible.

    With exit rates d, its vector y = y P gives the chain's own as y / d, normalised. The
    diagonal of `matrix` is never read, so discrete and continuous time are alike.
    """

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = compressed(matrix)
        self.size: int = matrix.shape[0]
        self.exit_rates, self.transitions = sum_moves(self.matrix)

    @cached_property
    def rates(self) -> Sparse:
        """The positive entries off the diagonal."""
        if self.transitions == self.matrix.nnz:
            return self.matrix
        return from_rows(*only_moves(self.matrix, self.transitions))

    @cached_property
    def outgoing(self) -> Sparse:
        """P."""
        leaving = np.repeat(self.exit_rates, np.diff(self.rates.indptr))
        return with_values(self.rates, self.rates.data / leaving)

    @cached_property
    def incoming(self) -> Sparse:
        """The transpose of P."""
        return from_rows(*jumps_into(self.matrix, self.exit_rates, self.transitions))

    @cached_property
    def _threads(self) -> Threads:
        return Threads(self.transitions)

    @cached_property
    def multisplitting(self) -> Multisplitting:
        return Multisplitting(self.incoming, self._threads)

    @cached_property
    def graph(self) -> Sparse:
        return symmetric_graph(self.rates)

    @cached_property
    def _layers(self) -> np.ndarray:
        """How many states state 0 does not lead to, and how many in 0, 1, ... moves at least."""
        return np.bincount(distances(self.matrix, _FIRST) + 1)

    def is_irreducible(self) -> bool:
        """Whether all states lead to state 0 by jumps that do not underflow, and it to them."""
        searches = [
            (lambda: distances(self.incoming, _FIRST).min() == 0,),
            (lambda: self._layers[0] == 0,),
        ]
        return all(self._threads.each(lambda search: search(), searches))

    @property
    def depth(self) -> int:
        """The number of moves from state 0 to the furthest state; n if it does not lead to all."""
        return self.size if self._layers[0] else len(self._layers) - 2

    @cached_property
    def _undirected_width(self) -> int:
        return int(np.bincount(distances(self.matrix, _FIRST, self.incoming) + 1)[1:].max())

    def is_thin(self, width: float) -> bool:
        """Whether at most `width` states lie at each distance from state 0.

        That must hold along the moves, which is known already, and in the undirected graph.
        """
        if self.size <= width:
            return True
        return bool(self._layers[1:].max() <= width and self._undirected_width <= width)

    def imbalance(self, y: Array) -> float:
        """The share of the flow that y leaves unbalanced."""
        return float(np.abs(self.multisplitting.product(y) - y).sum() / y.sum())
