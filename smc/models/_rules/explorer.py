"""`explore`: from transition rules to a chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, overload

from smc._core.arguments import require_choice, whole_number
from smc._core.search import Search
from smc.errors import InvalidOptionError
from smc.models._rules.measures import state_measure, transition_measure
from smc.models._rules.search import (
    MAX_STATES,
    Graph,
    Transitions,
    finite_chain,
    initial_states,
    to_chain,
)

if TYPE_CHECKING:
    from smc._types import Time
    from smc.chains import FiniteChain
    from smc.models._rules.explored_chain import ExploredChain

__all__ = ["Graph", "explore", "state_measure", "to_chain", "transition_measure"]


@overload
def explore(
    initial: Iterable[Hashable], transitions: Transitions, *, level: int, **options: Any
) -> ExploredChain: ...
@overload
def explore(
    initial: Iterable[Hashable],
    transitions: Transitions,
    *,
    time: Time = ...,
    max_states: int = ...,
) -> FiniteChain: ...
def explore(  # type: ignore[misc]
    initial: Iterable[Hashable],
    transitions: Transitions,
    *,
    time: Time = "continuous",
    max_states: int = MAX_STATES,
    level: int | None = None,
    repeats_from: int | None = None,
) -> FiniteChain | ExploredChain:
    """Build the chain on all states that can be reached from the initial ones.

    Parameters
    ----------
    initial : list of states
        A state is anything hashable, usually a tuple of integers.
    transitions : callable
        ``transitions(state)`` yields ``(target, rate)`` or ``(target, rate, event)``. Rates to
        the same target add up, and a zero rate is no transition. The event is only passed on to
        `transition_measure`.
    time : {"continuous", "discrete"}
        In discrete time the rates are probabilities, and what they leave of 1 stays put.
    max_states : int
        `SizeLimitError` is raised as soon as more are needed.
    level : int, optional
        States are tuples, and this entry is the level: a whole number from 0 on, which needs no
        bound and may jump. The other entries are the phase, and take finitely many values in
        each level.
    repeats_from : int, optional
        With `level`: from this level on, the rules are the same in every level. The chain is then
        solved exactly, with no cut. The claim is checked against the rules.

    Returns
    -------
    FiniteChain or LevelDependentQBD
        Without `level`, a sparse finite chain with the states as `labels`, in breadth-first order.
        With it, a chain whose ``labels(k)`` are the states of level k, sorted.

    Raises
    ------
    InvalidChainError
        Naming the state with a bad transition, or the rate that does not repeat.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 2.

    Examples
    --------
    >>> import smc
    >>> from smc.models import explore
    >>> def two_lines(busy):
    ...     if busy < 2:
    ...         yield busy + 1, 3.0
    ...     yield busy - 1, busy * 1.0
    >>> list(explore([0], two_lines).labels)
    [0, 1, 2]

    The M/M/3 queue, with no cut:

    >>> def three_servers(state):
    ...     (jobs,) = state
    ...     yield (jobs + 1,), 2.4
    ...     yield (jobs - 1,), min(jobs, 3)
    >>> round(smc.stationary(explore([(0,)], three_servers, level=0)).mean(), 6)
    4.988764
    """
    require_choice("time", time, ("continuous", "discrete"))
    max_states = whole_number("max_states", max_states, least=1)
    if level is None:
        if repeats_from is not None:
            raise InvalidOptionError(
                "repeats_from needs level=i, which says that entry i of a state is its level."
            )
        return finite_chain(initial, Search(transitions, time, max_states))

    from smc.models._rules.explored_chain import ExploredChain

    level = whole_number("level", level, hint="It is the place of the level in a state's tuple.")
    if repeats_from is not None:
        repeats_from = whole_number("repeats_from", repeats_from)
    if not callable(transitions):
        raise InvalidOptionError("transitions must be a function that yields (target, rate) pairs.")
    states = initial_states(initial, max_states)
    return ExploredChain(states, transitions, level, repeats_from, time, max_states)
