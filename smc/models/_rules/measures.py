"""Measures of a distribution in the user's own states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._rules.search import Transitions, moves_of

if TYPE_CHECKING:
    from smc._types import Array

MAX_SUMMED_STATES = 10**7
# An unbounded sum goes on to the level with each of these tails in turn, until a step adds less
# than the share NEGLIGIBLE. At a size limit, LAST_NEGLIGIBLE will do.
_TAILS = [10.0**-n for n in (12, 15, 19, 24, 30, 40, 55, 75, 100, 140, 200, 280, 300)]
NEGLIGIBLE, LAST_NEGLIGIBLE = 1e-11, 1e-8

# The weights and values of some states, from their level (None in a finite chain), their labels
# and their probabilities.
Terms = Callable[[Any, Sequence[Any], list[float]], Iterable[tuple[float, Any]]]


def state_measure(distribution: Any, function: Callable[[Any], Any]) -> Any:
    """The mean of a function of the state, ``sum(pi[s] * function(s))``.

    Parameters
    ----------
    distribution
        The stationary or transient distribution of a `FiniteChain` or a `LevelDependentQBD`.
    function : callable
        It receives the states of `explore`, or a finite chain's labels. Failing those, it receives
        a state's number, or ``(level, phase)``.

    Returns
    -------
    float or ndarray
        A probability if the function returns truth values, and a vector if it returns vectors.

    Notes
    -----
    Over unbounded levels, the sum goes on until a thousandfold smaller tail adds less than 1e-11
    of it. While it is zero, it goes on until the probabilities underflow.

    Examples
    --------
    >>> import smc
    >>> from smc.models import mutual_overflow, state_measure
    >>> pi = smc.stationary(mutual_overflow())
    >>> round(state_measure(pi, lambda state: state == (30, 60)), 8)
    0.25464057
    """

    def terms(_: Any, states: Sequence[Any], masses: list[float]) -> Iterable[tuple[float, Any]]:
        return zip(masses, map(function, states), strict=True)

    return _measure(distribution, terms)


def transition_measure(
    distribution: Any, function: Callable[..., Any], *, transitions: Transitions | None = None
) -> Any:
    """The rate at which transitions earn a reward, ``sum(pi[s] * rate(s, t) * function(s, t))``.

    Parameters
    ----------
    distribution
        As for `state_measure`.
    function : callable
        ``function(source, target)``; a truth value counts the transitions per unit of time or step.
    transitions : callable, optional
        The function that `explore` was given. Its transitions are then taken one by one, with
        those that change nothing (a lost arrival), and one that has an event is passed as
        ``function(source, target, event)``. By default the transitions are the entries of the
        chain's matrix, without a generator's diagonal.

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
    >>> round(transition_measure(pi, lost, transitions=one_line), 10)
    2.25
    """

    def of_chain(k: Any, states: Sequence[Any], masses: list[float]) -> Iterator[tuple[float, Any]]:
        for source, target, rate in _entries(distribution.chain, k, states):
            yield masses[source] * rate, function(states[source], target)

    def of_rules(_: Any, states: Sequence[Any], masses: list[float]) -> Iterator[tuple[float, Any]]:
        assert transitions is not None
        for state, mass in zip(states, masses, strict=True):
            for target, rate, *event in moves_of(transitions, state):
                if rate:
                    yield mass * rate, function(state, target, *event)

    return _measure(distribution, of_chain if transitions is None else of_rules)


def _entries(chain: Any, level: int | None, states: Sequence[Any]) -> Iterable[tuple[Any, ...]]:
    """(place of the source in `states`, target, rate) for the positive entries of their rows."""
    if level is not None:
        if not hasattr(chain, "_moves_at"):
            raise InvalidOptionError(
                f"transition_measure needs transitions= for a {type(chain).__name__}."
            )
        return chain._moves_at(level, states)
    from scipy.sparse import coo_array

    entries = coo_array(chain.matrix)
    kept = entries.data > 0
    targets = [states[target] for target in entries.col[kept].tolist()]
    return zip(entries.row[kept].tolist(), targets, entries.data[kept].tolist(), strict=True)


def _measure(distribution: Any, terms: Terms) -> Any:
    if hasattr(distribution, "_labelled"):
        total = _over_levels(distribution, terms)
    elif hasattr(distribution, "_by_level"):
        total, _ = _sums(
            term
            for k, masses in distribution._by_level().items()
            for term in terms(k, _transient_labels(distribution, k, len(masses)), masses.tolist())
        )
    else:
        from smc.finite import FiniteDistribution

        if not isinstance(distribution, FiniteDistribution):
            raise InvalidOptionError(
                "A measure needs smc.stationary(chain), for a finite or a level-dependent chain, "
                f"not {type(distribution).__name__}."
            )
        chain = distribution.chain
        labels = range(chain.states) if chain.labels is None else chain.labels
        total, _ = _sums(terms(None, labels, distribution.pi.tolist()))
    return float(total) if np.ndim(total) == 0 else total


def _transient_labels(distribution: Any, level: int, size: int) -> list[Any]:
    for owner in (distribution, distribution.chain):
        if hasattr(owner, "_labels_at"):
            return owner._labels_at(level)
    return [(level, phase) for phase in range(size)]


def _over_levels(distribution: Any, terms: Terms) -> Any:
    """The sum over all levels that matter to it."""
    total: Any = 0.0
    magnitude: Any = 0.0
    added: Any = np.inf
    first = start = distribution._lowest_level()
    for tail in _TAILS:
        try:
            stop, is_all = distribution._levels_to(tail)
            if (stop - first) * max(distribution.chain._size(stop // 2), 1) > MAX_SUMMED_STATES:
                raise SizeLimitError(
                    f"The measure needs the levels up to {stop:,}, past the limit of "
                    f"{MAX_SUMMED_STATES:,} states for a function of the state. The distribution's "
                    "own mean, moment, sf and reward have no such limit."
                )
        except SizeLimitError:
            if np.all(added <= LAST_NEGLIGIBLE * magnitude):
                return total
            raise
        if stop > start:
            levels = distribution._labelled(range(start, stop))
            part, added = _sums(term for level in levels for term in terms(*level))
            if np.ndim(part) and np.ndim(total) and part.shape != total.shape:
                raise InvalidOptionError("The function must always return arrays of one shape.")
            total, magnitude, start = total + part, magnitude + added, stop
        if is_all or not np.isfinite(total).all():
            return total
        if np.all((added <= NEGLIGIBLE * magnitude) & (magnitude > 0)):
            return total
    if np.all((added <= LAST_NEGLIGIBLE * magnitude) | (added < 1e-100)):
        return total
    raise SizeLimitError(
        f"The sum has not settled by level {start:,}, where the probabilities underflow: the "
        "function grows too fast, and its mean may be infinite."
    )


def _sums(terms: Iterable[tuple[float, Any]]) -> tuple[Array, Array]:
    """The weighted sums of what a user's function returned, and of its absolute value."""
    weights, values = [], []
    for weight, value in terms:
        weights.append(weight)
        values.append(value)
    try:
        if any(value is None for value in values):  # NumPy would read it as NaN
            raise TypeError("it returned None")
        numbers = np.array(values, dtype=float)
        return np.tensordot(weights, numbers, axes=1), np.tensordot(weights, abs(numbers), axes=1)
    except (TypeError, ValueError) as error:
        raise InvalidOptionError(
            f"The function must always return a number, or an array of one shape: {error}."
        ) from None
