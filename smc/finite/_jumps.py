"""The form in which every method sees a chain: its jump chain, in CSR."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from smc._core.extended_range import Extended
from smc._types import Array, Indices, Sparse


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


def time_shares(visits: Array, exit_rates: Array) -> Array:
    """The distribution proportional to visits / exit_rates, without overflow on the way."""
    return Extended.of(visits).over(Extended.of(exit_rates)).normalised()


class JumpChain:
    """An irreducible chain of two or more states, seen at its jumps only.

    With exit rates d, its vector y = y P gives the chain's own as y / d, normalised. The
    diagonal of the user's matrix is never read, so discrete and continuous time are alike.
    """

    def __init__(self, rates: Sparse) -> None:
        self.rates = compressed(rates)
        self.size: int = rates.shape[0]

    @cached_property
    def exit_rates(self) -> Array:
        """d."""
        return np.add.reduceat(self.rates.data, self.rates.indptr[:-1])

    @cached_property
    def outgoing(self) -> Sparse:
        """P."""
        leaving = np.repeat(self.exit_rates, np.diff(self.rates.indptr))
        return with_values(self.rates, self.rates.data / leaving)

    @cached_property
    def incoming(self) -> Sparse:
        """The transpose of P."""
        return compressed(self.outgoing.T)

    @cached_property
    def graph(self) -> Sparse:
        return symmetric_graph(self.rates)

    def depth(self) -> int:
        """The number of moves from state 0 to the state that is furthest from it."""
        from scipy.sparse import csgraph

        order, before = csgraph.breadth_first_order(self.rates, 0)
        state, moves = order[-1], 0
        while state != 0:
            state, moves = before[state], moves + 1
        return moves

    def imbalance(self, y: Array) -> float:
        """The share of the flow that y leaves unbalanced."""
        return float(np.abs(self.incoming @ y - y).sum() / y.sum())
