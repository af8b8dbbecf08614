"""Communicating classes, found from the graph before any arithmetic."""

import numpy as np

from smc._kernels.levels import closed_class_labels
from smc._types import Array, Indices, Sparse


def strong_components(graph: Sparse) -> tuple[Indices, np.ndarray]:
    """The number of each node's strong component, and whether no link leaves each component."""
    # scipy.sparse is slow to import, and chains with levels do without it.
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(graph, connection="strong")
    closed = np.ones(count, bool)
    if count > 1:
        start, end = np.repeat(component, np.diff(graph.indptr)), component[graph.indices]
        closed[start[start != end]] = False
    return component, closed


def reachable(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The mask of the states that those in the mask `start` lead to, in a dense matrix."""
    found, newest = start.copy(), start
    while newest.any() and not found.all():
        newest = links[newest].any(0) & ~found
        found |= newest
    return found


def members(class_of: Indices, wanted: np.ndarray) -> list[Indices]:
    """The states of each wanted class, ordered by first state."""
    states = np.flatnonzero(wanted[class_of]).astype(np.int32)
    states = states[np.argsort(class_of[states], kind="stable")]
    classes = np.split(states, np.flatnonzero(np.diff(class_of[states])) + 1)
    return sorted(classes, key=lambda group: group[0])


def closed_classes(rates: Array) -> list[Indices]:
    """The states of each class that no rate of a dense matrix leaves, ordered by first state."""
    labels = closed_class_labels(np.ascontiguousarray(rates, np.float64))
    classes: dict[int, list[int]] = {}
    for state, label in enumerate(labels.tolist()):
        if label >= 0:
            classes.setdefault(label, []).append(state)
    return [np.array(states, np.int32) for states in classes.values()]
