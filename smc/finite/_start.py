"""A start of a finite chain as a vector. States go by label wherever there are labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smc._core.arrays import as_real
from smc._core.labels import by_state, is_series
from smc._types import Array
from smc.chains import FiniteChain
from smc.errors import InvalidChainError, InvalidOptionError
from smc.finite._distribution import FiniteDistribution


def nonnegative(name: str, value: Any) -> Array:
    """An option as an array of finite numbers, none of them negative."""
    try:
        array = as_real(name, value)
    except InvalidChainError as error:
        raise InvalidOptionError(str(error)) from None
    if not ((array >= 0) & (array < np.inf)).all():
        raise InvalidOptionError(f"{name} must have finite entries, and no negative ones")
    return array


def start_weights(chain: FiniteChain, start: Any, *, is_guess: bool = False) -> Array:
    """The weight of each state, from a distribution, a Series, a mapping, a state or a vector.

    A guess may be the distribution of a chain with other states. Those are left out.
    """
    if isinstance(start, FiniteDistribution):
        if start.chain.labels is not None and chain.labels is not None:
            return _by_label(chain, start, is_guess)
        start = start.pi
    elif is_series(start):
        start = by_state("start", start, chain.labels, chain.states, fill=0)
    elif isinstance(start, Mapping):
        start = _of_states(chain, start)
    elif _is_state(chain, start):
        start = _of_states(chain, {start: 1})
    weights, states = nonnegative("start", start), chain.states
    if weights.shape not in ((states,), (1, states), (states, 1)) or not weights.any():
        raise InvalidOptionError(
            f"start must be {states} probabilities, not all zero; it has shape {weights.shape}"
        )
    return weights.ravel()


def _is_state(chain: FiniteChain, start: Any) -> bool:
    if isinstance(start, tuple):
        return start in chain._states
    return isinstance(start, str) or not np.iterable(start)


def _of_states(chain: FiniteChain, masses: Mapping[Any, Any]) -> Array:
    weights = np.zeros(chain.states)
    for state, mass in masses.items():
        found = chain._states.matching(state)
        if len(found) != 1:
            count = f"{len(found)} states have" if found else "no state has"
            raise InvalidOptionError(
                f"start names {state!r}, but {count} that label; give a vector of probabilities"
            )
        weights[found] = nonnegative(f"start[{state!r}]", mass)
    return weights


def _by_label(chain: FiniteChain, start: FiniteDistribution, is_guess: bool) -> Array:
    ours, theirs = chain._states, start.chain._states
    if ours == theirs:
        return start.pi
    places = ours.positions(theirs)
    known = places >= 0
    if not is_guess:
        # A label that several of our states share is found at the first of them.
        repeated = ours.positions(ours)[ours.positions(ours) != np.arange(chain.states)]
        lost = (start.pi > 0) & (~known | np.isin(places, repeated))
        if lost.any():
            _of_states(chain, {theirs[int(lost.argmax())]: 1})  # This raises, with the cause.
    return np.bincount(places[known], start.pi[known], chain.states).astype(float, copy=False)
