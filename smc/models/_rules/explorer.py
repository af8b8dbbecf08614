"""`explore`: from transition rules to a chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from smc._core.arguments import require_choice, whole_number
from smc._core.search import MAX_STATES, Search, Transitions
from smc.errors import InvalidOptionError
from smc.models._rules.measures import state_measure, transition_measure
from smc.models._rules.search import finite_chain, initial_states

if TYPE_CHECKING:
    from smc._types import Time
    from smc.chains import FiniteChain
    from smc.models._rules.explored_chain import ExploredChain
    from smc.models._rules.rule_chain import UnboundedChain

__all__ = ["explore", "state_measure", "transition_measure"]


@overload
def explore(
    initial: Iterable[Hashable],
    transitions: Transitions,
    *,
    unbounded: Iterable[int] | int,
    **options: Any,
) -> UnboundedChain: ...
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
    unbounded: Iterable[int] | int | None = None,
    look_ahead: bool = True,
) -> FiniteChain | ExploredChain | UnboundedChain:
    """Build the chain on all states that can be reached from the initial ones.

    Parameters
    ----------
    initial : list of states
        A state is anything hashable, usually a tuple of integers.
    transitions : callable
        ``transitions(state)`` yields ``(target, rate)`` or ``(target, rate, event)``. Rates to
        the same target add up, and a zero rate is no transition. The chain keeps the events.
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
        solved exactly, with no truncation. The claim is checked against the rules.
    unbounded : tuple of int, optional
        In place of `level`: states are tuples, and the entries at these places are whole numbers
        of either sign with no bound. The other entries take finitely many values.
    look_ahead : bool, optional
        If false, the rules are called only in the states that are solved. You then vouch for
        stability and for `repeats_from`, and each result says so in its ``assumptions``.

    Returns
    -------
    chain
        By default a sparse `FiniteChain` with the states as `labels`, in breadth-first order. With
        `level`, a `LevelDependentQBD` whose ``labels(k)`` are the states of level k, sorted. With
        `unbounded`, a chain whose states are found as they are needed.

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

    The M/M/3 queue, with no truncation:

    >>> def three_servers(state):
    ...     (jobs,) = state
    ...     yield (jobs + 1,), 2.4
    ...     yield (jobs - 1,), min(jobs, 3)
    >>> round(smc.stationary(explore([(0,)], three_servers, level=0)).mean(), 6)
    4.988764
    """
    require_choice("time", time, ("continuous", "discrete"))
    max_states = whole_number("max_states", max_states, least=1)
    if not isinstance(look_ahead, bool | np.bool_):
        raise InvalidOptionError(f"look_ahead must be True or False, not {look_ahead!r}.")
    if level is None and repeats_from is not None:
        raise InvalidOptionError(
            "repeats_from needs level=i, which says that entry i of a state is its level."
        )
    if level is None and unbounded is None:
        return finite_chain(initial, Search(transitions, time, max_states))
    if not callable(transitions):
        raise InvalidOptionError("transitions must be a function that yields (target, rate) pairs.")
    states = initial_states(initial, max_states)
    if unbounded is not None:
        from smc.models._rules.rule_chain import UnboundedChain

        if level is not None:
            raise InvalidOptionError(
                "Give level or unbounded, not both. With unbounded, pi.marginal(i) is the "
                "distribution of entry i."
            )
        places = _checked_places(unbounded)
        return UnboundedChain(states, transitions, places, time, max_states, bool(look_ahead))

    from smc.models._rules.explored_chain import ExploredChain

    level = whole_number("level", level, hint="It is the place of the level in a state's tuple.")
    if repeats_from is not None:
        repeats_from = whole_number("repeats_from", repeats_from)
    return ExploredChain(
        states, transitions, level, repeats_from, time, max_states, bool(look_ahead)
    )


def _checked_places(unbounded: Iterable[int] | int) -> tuple[int, ...]:
    hint = "It lists places in a state's tuple, as in unbounded=(0, 1)."
    given = unbounded if isinstance(unbounded, Iterable) else [unbounded]
    places = [whole_number("an entry of unbounded", place, hint=hint) for place in given]
    if not places or len(set(places)) < len(places):
        raise InvalidOptionError(f"unbounded is {unbounded!r}. {hint} Name each place once.")
    return tuple(sorted(places))
