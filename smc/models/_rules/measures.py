"""Measures of a distribution in the user's own states."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.kept import as_values
from smc._core.lookup import as_labels
from smc._core.search import Transitions, as_moves, bad_move
from smc._core.states import StateDistribution
from smc.chains._checks import EPS
from smc.chains._space import HasSpace, rows_of
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from smc._core.moves import Moves
    from smc._types import Array

# Rules that are called again are compared with the chain in so many states.
_COMPARED = 256
_CHUNK = 2**14

# The place of the source among some states, the rate, and what the user's function returned.
Terms = Iterator[tuple[int, float, Any]]


def state_measure(distribution: Any, function: Callable[[Any], Any] | str) -> Any:
    """The mean of a function of the state, ``sum(pi[s] * function(s))``.

    Parameters
    ----------
    distribution
        The stationary or transient distribution of a finite chain, a chain with levels, or a
        chain from rules.
    function : callable or str
        It receives the states of `explore`, or a finite chain's labels. Failing those, it receives
        a state's number, or ``(level, phase)``. A name means a finite chain's reward.

    Returns
    -------
    float or ndarray
        A probability if the function returns truth values, and a vector if it returns vectors.

    Notes
    -----
    If states are left out, more are taken in until their probability, times the largest size that
    the function has among those kept, is below 100 `tol` of the sum of the sizes of the terms.
    The function is also tried in sample states far out. A sum that is still zero goes on until the
    probabilities underflow, so the indicator of a rare event gets its probability.

    Examples
    --------
    >>> import smc
    >>> from smc.models import mutual_overflow, state_measure
    >>> pi = smc.stationary(mutual_overflow())
    >>> round(state_measure(pi, lambda state: state == (30, 60)), 8)
    0.25464057
    """
    chain = _checked(distribution).chain
    if callable(function):
        return distribution._mean_of(lambda states: as_values(list(map(function, states))))
    rewards = {} if isinstance(chain, HasSpace) else chain.arguments().get("rewards") or {}
    if not (isinstance(function, str) and function in rewards):
        names = f", or one of the chain's rewards {', '.join(map(repr, rewards))}" * bool(rewards)
        raise InvalidOptionError(f"Give a function of the state{names}, not {function!r}.")
    return float(distribution._kept(distribution._tol).probabilities @ rewards[function])


def transition_measure(
    distribution: Any, function: Callable[..., Any], *, transitions: Transitions | None = None
) -> Any:
    """The rate at which transitions earn a reward, ``sum(pi[s] * rate(s, t) * function(s, t))``.

    Parameters
    ----------
    distribution
        As for `state_measure`.
    function : callable
        A truth value counts the transitions per unit of time or step. ``function(source, target)``
        is called for the entries of the chain's matrix, without a generator's diagonal.
        ``function(source, target, event)`` is called for each transition that the rules gave, with
        those that change nothing (a lost arrival). An event that has no name is None.
    transitions : callable, optional
        The function that `explore` was given, which is then called again. Its transitions are
        taken one by one, also for a function of two arguments. It is refused if it no longer gives
        the chain's rates.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> import smc
    >>> from smc.models import explore, transition_measure
    >>> def one_line(busy):
    ...     yield 1, 3.0, "lost" if busy else "admitted"
    ...     yield 0, busy * 1.0, "done"
    >>> pi = smc.stationary(explore([0], one_line))
    >>> lost = lambda source, target, event: event == "lost"
    >>> round(transition_measure(pi, lost), 10)
    2.25
    """
    chain, counts = _checked(distribution).chain, _argument_counts(function)

    def values_of(states: Sequence[Any]) -> Array:
        if transitions is not None:
            _require_same_rates(chain, states, transitions)
            terms = _of_rules(states, function, counts, transitions)
        elif 2 in counts:
            terms = _of_entries(chain, states, function)
        else:
            terms = _of_events(chain, states, function)
        return _sums_by_state(terms, len(states))

    return distribution._mean_of(values_of)


def _checked(distribution: Any) -> StateDistribution:
    if not isinstance(distribution, StateDistribution):
        raise InvalidOptionError(
            "A measure needs the distribution of a chain's states, such as smc.stationary(chain), "
            f"not {type(distribution).__name__}."
        )
    return distribution


def _argument_counts(function: Callable[..., Any]) -> set[int]:
    """Whether `function` can be called with two arguments, and with three."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return {2, 3}
    counts = set()
    for count in (2, 3):
        try:
            signature.bind(*range(count))
            counts.add(count)
        except TypeError:
            pass
    if not counts:
        raise InvalidOptionError(
            "The function must take (source, target) or (source, target, event)."
        )
    return counts


def _stored_moves(chain: Any, states: Sequence[Any]) -> tuple[Moves, list[Any], list[int]]:
    """The moves out of these states, a list of their targets, and the states' places in it."""
    if isinstance(chain, HasSpace):
        own, labels_of = chain._space.numbers(states), chain._space.labels
        moves = chain._space.moves(own)
    else:
        # The labels of a finite chain may repeat, so its states go by position where they can.
        is_whole = len(states) == chain.states
        own = np.arange(len(states)) if is_whole else chain._states.positions(states)
        moves, labels_of = rows_of(chain._moves, own), chain._states.take
    numbers, places = np.unique(np.append(own, moves.targets), return_inverse=True)
    moves = replace(moves, targets=places[len(own) :].astype(np.int32))
    return moves, list(labels_of(numbers)), places[: len(own)].tolist()


def _of_events(chain: Any, states: Sequence[Any], function: Callable[..., Any]) -> Terms:
    moves, targets, _ = _stored_moves(chain, states)
    states, columns = list(states), (moves.sources, moves.targets, moves.rates, moves.event_numbers)
    for source, target, rate, event in zip(*(x.tolist() for x in columns), strict=True):
        yield source, rate, function(states[source], targets[target], moves.events[event])


def _rows(chain: Any, states: Sequence[Any]) -> Iterator[list[tuple[Any, float]]]:
    """For each state, each other one that it leads to, with the summed rate."""
    moves, targets, own = _stored_moves(chain, states)
    ends, places, rates = moves.ends.tolist(), moves.targets.tolist(), moves.rates.tolist()
    for source, (start, stop) in zip(own, pairwise(ends), strict=True):
        row: dict[int, float] = {}
        for place, rate in zip(places[start:stop], rates[start:stop], strict=True):
            row[place] = row.get(place, 0.0) + rate
        yield [(targets[place], rate) for place, rate in row.items() if place != source]


def _of_entries(chain: Any, states: Sequence[Any], function: Callable[..., Any]) -> Terms:
    for source, (state, row) in enumerate(zip(states, _rows(chain, states), strict=True)):
        if chain.time == "discrete" and (stay := 1 - math.fsum(x for _, x in row)) > EPS:
            row.append((state, stay))
        for target, rate in row:
            yield source, rate, function(state, target)


def _of_rules(
    states: Sequence[Any], function: Callable[..., Any], counts: set[int], rules: Transitions
) -> Terms:
    for source, state in enumerate(states):
        for target, rate, *event in as_moves(rules(state), state):
            if rate:
                event = [] if 3 not in counts else event if 2 in counts else event or [None]
                yield source, rate, function(state, target, *event)


def _require_same_rates(chain: Any, states: Sequence[Any], rules: Transitions) -> None:
    """The rules may leave out targets, but must not give another rate to one."""
    places = np.arange(len(states))
    places = np.union1d(places[:_COMPARED], places[:: 1 + len(states) // _COMPARED])
    sample = as_labels(states).take(places)
    for state, row in zip(sample, map(dict, _rows(chain, sample)), strict=True):
        given: dict[Any, float] = {}
        for move in as_moves(rules(state), state):
            if not 2 <= len(move) <= 3:
                raise bad_move(state, move)
            if move[1] and move[0] != state:
                given[move[0]] = given.get(move[0], 0.0) + move[1]
        for target, rate in given.items():
            if not math.isclose(rate, row.get(target, 0.0), rel_tol=1e-9):
                raise InvalidChainError(
                    f"transitions gives the rate {rate:.10g} from {state!r} to {target!r}, but the "
                    f"chain has {row.get(target, 0.0):.10g}. Perhaps it reads a variable that has "
                    "changed. Leave transitions out, and give a function of (source, target, "
                    "event): the chain keeps its events."
                )


def _sums_by_state(terms: Terms, count: int) -> Array:
    sums = None
    while chunk := list(islice(terms, _CHUNK)):
        sources, rates, returned = zip(*chunk, strict=True)
        values = as_values(list(returned))
        sums = np.zeros((count, *values.shape[1:])) if sums is None else sums
        if values.shape[1:] != sums.shape[1:]:
            raise InvalidOptionError("The function must always return arrays of one shape.")
        np.add.at(sums, np.array(sources), (values.T * np.array(rates, float)).T)
    return np.zeros(count) if sums is None else sums
