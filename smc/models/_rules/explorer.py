"""From rules to a chain: breadth-first search of a state space, and measures on its states."""

import math
import reprlib
from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smc._types import Array, Time
from smc.chains import FiniteChain
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError
from smc.finite import FiniteDistribution
from smc.models._arguments import ROUNDING, choice, whole

MAX_STATES = 1_000_000

Transitions: TypeAlias = Callable[[Any], Iterable[Sequence[Any]]]


class Graph(NamedTuple):
    """The states in order of discovery, and one entry per transition, loops included."""

    states: list[Any]
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    rates: Array


def explore(
    initial: Iterable[Hashable],
    transitions: Transitions,
    *,
    time: Time = "continuous",
    max_states: int = MAX_STATES,
) -> FiniteChain:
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
        `SizeLimitError` is raised as soon as there are more.

    Returns
    -------
    FiniteChain
        Sparse, with the states as `labels`, in breadth-first order.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 2.

    Examples
    --------
    >>> from smc.models import explore
    >>> def two_lines(busy):
    ...     if busy < 2:
    ...         yield busy + 1, 3.0
    ...     yield busy - 1, busy * 1.0
    >>> list(explore([0], two_lines).labels)
    [0, 1, 2]
    """
    choice(time, "time", ("continuous", "discrete"))
    return to_chain(search(initial, transitions, max_states), time)


def search(initial: Iterable[Hashable], transitions: Transitions, max_states: int) -> Graph:
    """Call `transitions` once on each reachable state, in order of discovery."""
    max_states = whole(max_states, "max_states", least=1)
    states = _initial_states(initial, max_states)
    index = {state: position for position, state in enumerate(states)}
    ends, targets, rates = array("q", [0]), array("q"), array("d")
    for state in states:  # grows while it is read
        for move in _moves(transitions, state):
            try:
                target, rate = move if len(move) == 2 else _without_event(move)
                if not 0 < rate < math.inf:
                    if rate == 0:
                        continue
                    raise ValueError
                position = index.get(target)
                rates.append(rate)
            except (TypeError, ValueError, OverflowError):
                raise InvalidChainError(
                    f"State {state!r} has the transition {move!r}. Give (target, rate) or (target, "
                    "rate, event), with a hashable target (a tuple, not a list or an array) and a "
                    "finite rate that is not negative."
                ) from None
            if position is None:
                position = index[target] = len(states)
                if position == max_states:
                    raise _too_many(max_states, target)
                states.append(target)
            targets.append(position)
        ends.append(len(targets))
    sources = np.repeat(np.arange(len(states)), np.diff(ends))
    return Graph(states, sources, np.array(targets, dtype=np.int64), np.array(rates))


def to_chain(graph: Graph, time: Time) -> FiniteChain:
    """Add up the transitions of `graph` and fill in the diagonal."""
    size = len(graph.states)
    kept = graph.sources != graph.targets if time == "continuous" else slice(None)
    moves = sp.csr_array(
        (graph.rates[kept], (graph.sources[kept], graph.targets[kept])), shape=(size, size)
    )
    diagonal = -moves.sum(axis=1)
    if time == "discrete":
        worst = int(diagonal.argmin())
        if diagonal[worst] < -1 - ROUNDING:
            raise InvalidChainError(
                f"The probabilities out of state {graph.states[worst]!r} sum to "
                f"{-diagonal[worst]:.10g}, more than 1. If they are rates, use time='continuous'."
            )
        diagonal = np.maximum(1 + diagonal, 0)
    return FiniteChain(moves + sp.diags_array(diagonal), labels=graph.states, time=time)


def state_measure(distribution: FiniteDistribution, function: Callable[[Any], Any]) -> Any:
    """The mean of a function of the state, ``sum(pi[s] * function(s))``.

    A function that returns a truth value gives a probability, and one that returns a vector gives
    a vector. It receives the chain's labels, or the states' numbers if there are none.

    Examples
    --------
    >>> import smc
    >>> from smc.models import mutual_overflow, state_measure
    >>> pi = smc.stationary(mutual_overflow())
    >>> round(state_measure(pi, lambda state: state == (30, 60)), 8)
    0.25464057
    """
    values = [function(state) for state in _labels(_chain_of(distribution))]
    return _weighted_sum(distribution.pi, values)


def transition_measure(
    distribution: FiniteDistribution,
    function: Callable[..., Any],
    *,
    transitions: Transitions | None = None,
) -> Any:
    """The rate at which transitions earn a reward, ``sum(pi[s] * rate(s, t) * function(s, t))``.

    Parameters
    ----------
    distribution : FiniteDistribution
    function : callable
        ``function(source, target)``; a truth value counts the transitions per unit of time or step.
    transitions : callable, optional
        The function that `explore` was given. Its transitions are then taken one by one, with
        those that change nothing (a lost arrival), and one that has an event is passed as
        ``function(source, target, event)``. By default the transitions are the entries of the
        chain's matrix, without a generator's diagonal.

    Examples
    --------
    >>> import smc
    >>> from smc.models import explore, transition_measure
    >>> def one_line(busy):
    ...     yield 1, 3.0, "lost" if busy else "admitted"
    ...     yield 0, busy * 1.0, "done"
    >>> pi = smc.stationary(explore([0], one_line))
    >>> lost = lambda source, target, event: event == "lost"
    >>> round(transition_measure(pi, lost, transitions=one_line), 10)
    2.25
    """
    chain = _chain_of(distribution)
    states = _labels(chain)
    if transitions is None:
        entries = sp.coo_array(chain.matrix)
        kept = entries.data > 0
        sources, targets = entries.row[kept], entries.col[kept]
        pairs = zip(sources.tolist(), targets.tolist(), strict=True)
        values = [function(states[source], states[target]) for source, target in pairs]
        return _weighted_sum(distribution.pi[sources] * entries.data[kept], values)
    weights, values = [], []
    for state, probability in zip(states, distribution.pi.tolist(), strict=True):
        for target, rate, *event in _moves(transitions, state):
            if rate:
                weights.append(probability * rate)
                values.append(function(state, target, *event))
    return _weighted_sum(np.array(weights), values)


def _weighted_sum(weights: Array, values: Sequence[Any]) -> Any:
    """Combine what a user's function returned: a float for numbers, an array for vectors."""
    try:
        if any(value is None for value in values):  # NumPy would read it as NaN
            raise TypeError("it returned None")
        total = np.tensordot(weights, np.array(values, dtype=float), axes=1)
    except (TypeError, ValueError) as error:
        raise InvalidOptionError(
            f"The function must always return a number, or an array of one shape: {error}."
        ) from None
    return float(total) if total.ndim == 0 else total


def _initial_states(initial: Iterable[Hashable], max_states: int) -> list[Any]:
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
            raise _too_many(max_states, state)
    if not states:
        raise InvalidOptionError("initial is empty. Give at least one state to start from.")
    return list(states)


def _moves(transitions: Transitions, state: Any) -> Iterable[Sequence[Any]]:
    moves = transitions(state)
    if isinstance(moves, dict):
        return moves.items()
    if not hasattr(moves, "__iter__"):
        raise InvalidChainError(
            f"The transition function returned {moves!r} for state {state!r}. It must yield or "
            "return (target, rate) pairs: an empty list if there are none."
        )
    return moves


def _without_event(move: Sequence[Any]) -> tuple[Any, Any]:
    target, rate, _ = move
    return target, rate


def _too_many(max_states: int, state: Any) -> SizeLimitError:
    return SizeLimitError(
        f"The model has more than max_states = {max_states:,} states; the last one found is "
        f"{reprlib.repr(state)}. Bound whatever grows without limit, or raise max_states."
    )


def _chain_of(distribution: FiniteDistribution) -> FiniteChain:
    if not isinstance(distribution, FiniteDistribution):
        raise InvalidOptionError(
            "A measure needs the distribution of a finite chain, smc.stationary(chain), not "
            f"{type(distribution).__name__}."
        )
    return distribution.chain


def _labels(chain: FiniteChain) -> Sequence[Any]:
    return range(chain.states) if chain.labels is None else chain.labels
