"""Orders of elimination: by minimum degree, or level by level."""

import numpy as np

from smc._kernels.finite import Fronts, MinimumDegree, merge_fronts
from smc._types import Indices, Sparse
from smc.finite._jumps import from_rows, symmetric_graph


def grouped(numbers: Indices) -> tuple[Indices, Indices]:
    """The states sorted by their `numbers`, and where each number begins among them."""
    sizes = np.bincount(numbers)
    first = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
    return np.argsort(numbers, kind="stable").astype(np.int32), first.astype(np.int32)


class Ordering:
    """The minimum-degree order of a symmetric graph, found only as far as a budget calls for.

    Merged fronts hold some zeros but are faster in matrix products.
    """

    def __init__(self, graph: Sparse, *, merge: bool = True) -> None:
        self._graph, self._merge = graph, merge
        # States linked to much of the chain would make the ordering quadratic: they go last.
        hubs = np.diff(graph.indptr) > 10 * np.sqrt(graph.shape[0])
        self._progress: MinimumDegree | Fronts = MinimumDegree(graph, hubs.view(np.uint8))

    def within(self, budget: float) -> Fronts | None:
        """Fronts with little fill, or None if they need more than about `budget` flops.

        A later call with a larger budget goes on where this one stopped.
        """
        if isinstance(self._progress, MinimumDegree):
            if (tree := self._progress.run(budget)) is None:
                return None
            front_of, parent, pivots, border = tree
            number = np.append(merge_fronts(parent, pivots, border, self._merge), len(parent))
            self._progress = Fronts(self._graph, *grouped(number[front_of]))
        return self._progress if self._progress.flops <= 2 * budget else None


def filled_pattern(fronts: Fronts) -> Sparse:
    """Where the factors have off-diagonal entries, with the states in the order of `fronts`."""
    starts, indices = fronts.upper_pattern()
    pattern = symmetric_graph(from_rows(np.ones(len(indices)), indices, starts))
    pattern.sort_indices()
    return pattern


def levels(graph: Sparse) -> Indices:
    """Distances from a state at one end of the graph: the chain is block tridiagonal in them."""
    from scipy.sparse import csgraph

    end = 0
    for _ in range(2):
        end = csgraph.breadth_first_order(graph, end, return_predecessors=False)[-1]
    return csgraph.dijkstra(graph, indices=end, unweighted=True).astype(np.int32)
