"""The period of a class of states, and its cyclic classes."""

import numpy as np

from smc._types import Indices, Sparse


def cyclic_numbers(graph: Sparse) -> Indices:
    """For each node, a number from 0 to the period less one, which each link raises by one.

    The `graph` is CSR, strongly connected, and stores no zeros. Node 0 gets the number 0.

    Notes
    -----
    With the distances d from node 0, the period is the greatest common divisor of
    d(i) + 1 - d(j) over the links i → j, and the numbers are d modulo the period.

    References
    ----------
    E. V. Denardo, Periods of connected networks and powers of nonnegative matrices, Mathematics
    of Operations Research 2, 1977.
    """
    if graph.shape[0] == 1 or graph.diagonal().any():
        return np.zeros(graph.shape[0], np.int32)
    from scipy.sparse import csgraph

    depth = csgraph.dijkstra(graph, indices=0, unweighted=True).astype(np.int32)
    gaps = np.repeat(depth, np.diff(graph.indptr)) + 1 - depth[graph.indices]
    return depth % np.gcd.reduce(gaps)


def cyclic_classes(graph: Sparse, members: Indices) -> list[Indices]:
    """The cyclic classes of the communicating class `members`, in the order of their visits."""
    numbers = cyclic_numbers(graph[members][:, members])
    in_order = members[np.argsort(numbers, kind="stable")]
    return np.split(in_order, np.cumsum(np.bincount(numbers))[:-1])
