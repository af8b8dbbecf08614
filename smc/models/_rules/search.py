"""From transition rules to a finite chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from smc._core.lookup import as_labels
from smc._core.moves import Moves
from smc._core.search import (
    MAX_STATES,
    Search,
    Transitions,
    as_moves,
    bad_move,
    more_than_one,
    too_many,
)
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    import numpy as np

    from smc._types import Array, Time
    from smc.chains import FiniteChain

__all__ = ["MAX_STATES", "Transitions", "bad_move", "more_than_one"]


class Graph(NamedTuple):
    """The states in order of discovery, and one entry per transition, loops included."""

    states: list[Any]
    sources: np.ndarray
    targets: np.ndarray
    rates: Array


def finite_chain(initial: Iterable[Hashable], search: Search) -> FiniteChain:
    """The chain on all states that `initial` leads to, in breadth-first order."""
    from smc.chains import FiniteChain

    for state in initial_states(initial, search.max_states):
        search.add(state)
    search.expand_all()
    return FiniteChain._from_moves(search.take_moves(), search.labels(), search.time)


def to_chain(graph: Graph, time: Time) -> FiniteChain:
    """Add up the transitions of `graph` and fill in the diagonal."""
    from smc.chains import FiniteChain

    moves = Moves.listed(len(graph.states), *graph[1:])
    return FiniteChain._from_moves(moves, as_labels(graph.states), time)


def initial_states(initial: Iterable[Hashable], max_states: int) -> list[Any]:
    # (0, 0) is far more often one state than two.
    if isinstance(initial, tuple | str) or not isinstance(initial, Iterable):
        raise InvalidOptionError(f"initial must be a list of states: write [{initial!r}].")
    states: dict[Any, None] = {}
    for state in initial:
        try:
            states[state] = None
        except TypeError:
            raise InvalidChainError(
                f"The initial state {state!r} is not hashable. Use a tuple, not a list or an array."
            ) from None
        if len(states) > max_states:
            raise too_many(max_states, state)
    if not states:
        raise InvalidOptionError("initial is empty. Give at least one state to start from.")
    return list(states)


def moves_of(transitions: Transitions, state: Any) -> Iterable[Sequence[Any]]:
    return as_moves(transitions(state), state)


def without_event(move: Sequence[Any]) -> tuple[Any, Any]:
    target, rate, _ = move
    return target, rate
