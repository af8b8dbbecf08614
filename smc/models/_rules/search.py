"""From transition rules to a finite chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

from smc._core.search import Search, too_many
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from smc.chains import FiniteChain


def finite_chain(initial: Iterable[Hashable], search: Search) -> FiniteChain:
    """The chain on all states that `initial` leads to, in breadth-first order."""
    from smc.chains import FiniteChain

    for state in initial_states(initial, search.max_states):
        search.add(state)
    search.expand_all()
    return FiniteChain._from_moves(search.take_moves(), search.labels(), search.time)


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
