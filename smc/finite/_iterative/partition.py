"""Partitions of the states: the user's, and those found from weak couplings."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from smc._core.graphs import strong_components
from smc._types import Indices
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.finite._iterative.aggregation import aggregates, warm_up
from smc.finite._jumps import JumpChain, selected, sources

Partition: TypeAlias = Callable[[Any], Hashable] | Sequence[Any] | np.ndarray

# A jump is weak below this share of the likeliest jump from its state.
_WEAK = 1e-3
_FORMS = "a block number for each state, a list of index lists, or a function of the label"


def _numbered(keys: list[Any]) -> Indices:
    """Keys as numbers: in sorted order where they have one, else by first appearance."""
    try:
        distinct = list(dict.fromkeys(keys))
    except TypeError as error:
        raise InvalidOptionError(
            f"partition must name each block by a hashable value, such as a tuple ({error})"
        ) from None
    try:
        distinct = sorted(distinct)
    except TypeError:
        distinct = list(distinct)
    number = {key: k for k, key in enumerate(distinct)}
    return np.array([number[key] for key in keys], np.int32)


def _from_index_lists(lists: list[Any], states: int) -> Indices:
    blocks, listed = np.zeros(states, np.int32), np.zeros(states, np.intp)
    for number, members in enumerate(lists):
        indices = np.array(list(members) if isinstance(members, Iterable) else [None])
        if indices.size == 0:
            continue
        whole = indices.ndim == 1 and indices.dtype.kind in "iu"
        if not (whole and indices.min() >= 0 and indices.max() < states):
            raise InvalidOptionError(
                f"partition[{number}] must list indices from 0 to {states - 1}"
            )
        blocks[indices] = number
        np.add.at(listed, indices, 1)
    if (wrong := np.flatnonzero(listed != 1)).size:
        raise InvalidOptionError(
            f"partition lists state {wrong[0]} {listed[wrong[0]]} times; list each state once"
        )
    return blocks


def block_numbers(partition: Partition, chain: FiniteChain) -> Indices:
    """The user's partition as a number for each state."""
    if callable(partition):
        labels = range(chain.states) if chain.labels is None else chain.labels
        return _numbered([partition(label) for label in labels])
    if isinstance(partition, np.ndarray):
        partition = partition.tolist()
    if not isinstance(partition, Iterable) or isinstance(partition, str | bytes | dict):
        raise InvalidOptionError(f"partition must be {_FORMS}, not {partition!r}")
    items = list(partition)
    if any(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return _from_index_lists(items, chain.states)
    if len(items) != chain.states:
        raise InvalidOptionError(
            f"partition has {len(items)} entries for {chain.states} states; give {_FORMS}"
        )
    if any(item != item for item in items):
        raise InvalidOptionError("partition holds NaN; give every state a block")
    return _numbered(items)


def weakly_coupled(chain: JumpChain) -> Indices | None:
    """The nearly closed sets of states, as block numbers, if there are two or more.

    They are the closed classes that remain without the weak jumps. Each other state is put with
    the nearest class that it leads to.
    """
    from scipy.sparse import csgraph

    jumps = chain.outgoing
    likeliest = np.maximum.reduceat(jumps.data, jumps.indptr[:-1])
    keep = jumps.data >= _WEAK * likeliest[sources(jumps)]
    if keep.all():
        return None
    strong = selected(jumps, keep)
    component, closed = strong_components(strong)
    if closed.sum() < 2:
        return None
    *_, nearest = csgraph.dijkstra(
        strong.T,
        indices=np.flatnonzero(closed[component]),
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    return np.unique(component[nearest], return_inverse=True)[1].astype(np.int32)


def strongly_coupled(chain: JumpChain, size: float) -> Indices:
    """Blocks of about `size` states, joined by strong flows and hence never across weak ones."""
    y = np.ones(chain.size)
    warm_up(chain.multisplitting, y)
    blocks = aggregates(chain.multisplitting, y, max(1, round(np.log2(size))))
    return blocks if blocks.max() > 0 else np.arange(chain.size, dtype=np.int32)
