"""Breadth-first search of a finite state space, and the checks of the user's rules."""

from __future__ import annotations

import math
import reprlib
from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from smc._core.rates import ROUNDING
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError, SMCError

if TYPE_CHECKING:
    from smc._types import Array, Time
    from smc.chains import FiniteChain

MAX_STATES = 1_000_000

Transitions: TypeAlias = Callable[[Any], Iterable[Sequence[Any]]]


class Graph(NamedTuple):
    """The states in order of discovery, and one entry per transition, loops included."""

    states: list[Any]
    sources: np.ndarray
    targets: np.ndarray
    rates: Array


def search(initial: Iterable[Hashable], transitions: Transitions, max_states: int) -> Graph:
    """Call `transitions` once on each reachable state, in order of discovery."""
    states = initial_states(initial, max_states)
    index = {state: position for position, state in enumerate(states)}
    ends, targets, rates = array("q", [0]), array("q"), array("d")
    for state in states:  # grows while it is read
        try:
            for move in moves_of(transitions, state):
                try:
                    target, rate = move if len(move) == 2 else without_event(move)
                    if not 0 < rate < math.inf:
                        if rate == 0:
                            continue
                        raise ValueError
                    position = index.get(target)
                    rates.append(rate)
                except (TypeError, ValueError, OverflowError):
                    raise bad_move(state, move) from None
                if position is None:
                    position = index[target] = len(states)
                    if position == max_states:
                        raise too_many(max_states, target)
                    states.append(target)
                targets.append(position)
        except SMCError:
            raise
        except Exception as error:
            error.add_note(f"The transition function raised this in state {state!r}.")
            raise
        ends.append(len(targets))
    sources = np.repeat(np.arange(len(states)), np.diff(ends))
    return Graph(states, sources, np.array(targets, dtype=np.int64), np.array(rates))


def to_chain(graph: Graph, time: Time) -> FiniteChain:
    """Add up the transitions of `graph` and fill in the diagonal."""
    import scipy.sparse as sp

    from smc.chains import FiniteChain

    size = len(graph.states)
    kept = graph.sources != graph.targets if time == "continuous" else slice(None)
    moves = sp.csr_array(
        (graph.rates[kept], (graph.sources[kept], graph.targets[kept])), shape=(size, size)
    )
    diagonal = -moves.sum(axis=1)
    if time == "discrete":
        worst = int(diagonal.argmin())
        if diagonal[worst] < -1 - ROUNDING:
            raise more_than_one(graph.states[worst], -diagonal[worst])
        diagonal = np.maximum(1 + diagonal, 0)
    return FiniteChain(moves + sp.diags_array(diagonal), labels=graph.states, time=time)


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
    moves = transitions(state)
    if isinstance(moves, dict):
        return moves.items()
    if not hasattr(moves, "__iter__"):
        raise InvalidChainError(
            f"The transition function returned {moves!r} for state {state!r}. It must yield or "
            "return (target, rate) pairs: an empty list if there are none."
        )
    return moves


def without_event(move: Sequence[Any]) -> tuple[Any, Any]:
    target, rate, _ = move
    return target, rate


def bad_move(state: Any, move: Any) -> InvalidChainError:
    return InvalidChainError(
        f"State {state!r} has the transition {move!r}. Give (target, rate) or (target, rate, "
        "event), with a hashable target (a tuple, not a list or an array) and a finite rate that "
        "is not negative."
    )


def more_than_one(state: Any, total: float) -> InvalidChainError:
    return InvalidChainError(
        f"The probabilities out of state {state!r} sum to {total:.10g}, more than 1. If they are "
        "rates, use time='continuous'."
    )


def too_many(max_states: int, state: Any) -> SizeLimitError:
    return SizeLimitError(
        f"The model has more than max_states = {max_states:,} states; the last one found is "
        f"{reprlib.repr(state)}. If entry i of the states has no bound, give level=i. Otherwise "
        "bound whatever grows, or raise max_states."
    )
