"""Checks chains, times, starts, targets and rewards, and turns labels into states' numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from smc._core.arguments import suggestion
from smc._core.distribution import numbers
from smc._core.kept import as_values
from smc._core.labels import by_state, is_series, named
from smc._core.notices import warn
from smc._core.rates import sums_to_one
from smc._core.states import StateDistribution
from smc._types import Array, Time
from smc.chains import FiniteChain, FluidQueue
from smc.chains._base import Chain
from smc.errors import InvalidChainError, InvalidOptionError
from smc.finite import FiniteDistribution
from smc.finite._start import start_weights

# Of an infinite distribution that serves as a start, so much is left out.
START_TAIL = 1e-20
_MASS_TOLERANCE = 1e-8

_Chain = TypeVar("_Chain")


def checked_chain(chain: _Chain) -> _Chain:
    """Refuse what is no chain, and warn of one whose time is not that of its model."""
    if not isinstance(chain, Chain):
        raise InvalidChainError(
            f"expected a chain, not a {type(chain).__name__}. A matrix becomes a chain by "
            "smc.FiniteChain(matrix), and a queue or a network has one as its .chain."
        )
    if isinstance(chain, FluidQueue):
        raise InvalidChainError(
            "a FluidQueue has no transient or passage calls. Use smc.simulate or smc.stationary."
        )
    if chain._time_caveat:
        warn(chain._time_caveat)
    return chain


def checked_times(times: Any, kind: Time, *, long_run: str | None = "It must be finite.") -> Array:
    """A number or a vector of them, as an array of the same shape.

    An infinite time is refused with the sentence `long_run`, unless that is None.
    """
    array = numbers("times", times)
    if array.ndim > 1:
        raise InvalidOptionError(f"times must be a number or a list, but has shape {array.shape}.")
    flat = array.ravel()
    for wrong, rule in (
        (~(flat >= 0), "Times count from 0."),
        (np.isinf(flat) & (long_run is not None), long_run),
        ((flat != np.floor(flat)) & (kind == "discrete"), "Discrete time counts whole steps."),
    ):
        if wrong.any():
            place = f"times[{wrong.argmax()}]" if array.ndim else "the time"
            raise InvalidOptionError(f"{place} is {flat[wrong.argmax()]:g}. {rule}")
    return array


def checked_tol(tol: Any, finest: float) -> float | None:
    if tol is None:
        return None
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InvalidOptionError(f"tol must be a number between 0 and 1, not {tol!r}.")
    return max(float(tol), finest)


def probabilities(name: str, value: Any, size: int, what: str) -> Array:
    vector = numbers(name, value)
    if vector.shape not in ((size,), (1, size)):
        raise InvalidOptionError(
            f"{name} needs a probability for each of the {size} {what}, "
            f"but has shape {vector.shape}."
        )
    vector = vector.ravel()
    if (wrong := np.flatnonzero(~(vector >= 0))).size:
        raise InvalidOptionError(
            f"entry {wrong[0]} of {name} is {vector[wrong[0]]:g}, which is no probability."
        )
    return vector


def normalised_start(weights: Array) -> Array:
    """The probabilities of a start. Those that were rounded are repaired, with a warning."""
    weights = np.array(weights, float)
    if not (abs(weights.sum() - 1) <= _MASS_TOLERANCE or sums_to_one(weights, "start")):
        raise InvalidOptionError(
            f"the probabilities of start sum to {weights.sum():.10g}, not to 1."
        )
    return weights / weights.sum()


def as_label(state: Any) -> Any:
    """A state that is written as a list or an array counts as the tuple of its entries."""
    if isinstance(state, np.ndarray):
        state = state.tolist()
    return tuple(map(as_label, state)) if isinstance(state, list) else state


def _matching(chain: FiniteChain, state: Any) -> list[int]:
    return chain._states.matching(as_label(state))


def _required(chain: FiniteChain, name: str, state: Any) -> list[int]:
    """The states with this label, of which there must be some."""
    if found := _matching(chain, state):
        return found
    if chain.labels is None:
        known = f"The states are the whole numbers from 0 to {chain.states - 1}."
    else:
        more = ", ..." if chain.states > 5 else ""
        known = f"States go by their labels: {named(chain.labels[:5])}{more}."
    if chain.sets:
        known += f" The named sets are {named(chain.sets)}.{suggestion(state, chain.sets)}"
    raise InvalidOptionError(
        f"{name} names the state {state!r}, which the chain does not have. {known}"
    )


def _names_a_set(chain: FiniteChain, given: Any) -> bool:
    """A state's own label comes first."""
    return isinstance(given, str) and given in chain.sets and given not in chain._states


def finite_start(chain: FiniteChain, start: Any) -> Array:
    """The probability of each state at time 0."""
    if _names_a_set(chain, start):
        if len(states := chain.sets[start]) != 1:
            raise InvalidOptionError(
                f"start names the set {start!r}, which has {len(states)} states and not one. Give "
                "the probability of each."
            )
        return np.eye(1, chain.states, states[0])[0]
    if isinstance(start, StateDistribution) and not isinstance(start, FiniteDistribution):
        kept = start._kept(START_TAIL)
        start = _held_by(chain, kept.labels, kept.probabilities)
    elif _is_vector(chain, start):
        start = probabilities("start", start, chain.states, "states")
    elif not (isinstance(start, FiniteDistribution) or is_series(start)):
        masses = start if isinstance(start, Mapping) else {as_label(start): 1.0}
        for state in masses:
            _required(chain, "start", state)
        start = masses
    return normalised_start(start_weights(chain, start))


def _is_vector(chain: FiniteChain, start: Any) -> bool:
    """Whether `start` has a probability for each state, and is not a label."""
    if isinstance(start, tuple):
        return len(start) == chain.states and not _matching(chain, start)
    if isinstance(start, np.ndarray) and start.dtype.kind == "f":
        return start.ndim > 0
    if isinstance(start, list) or (isinstance(start, np.ndarray) and start.ndim):
        return len(start) == chain.states or not _matching(chain, start)
    return False


def _held_by(chain: FiniteChain, labels: Sequence[Any], masses: Array) -> Array:
    """The vector of an infinite chain's distribution, whose far tail this chain may lack."""
    places = chain._states.positions(labels)
    if masses[places < 0].sum() > 1e-15:
        _required(chain, "start", labels[int((masses * (places < 0)).argmax())])
    return np.bincount(places[places >= 0], masses[places >= 0], chain.states).astype(float)


def finite_set(chain: FiniteChain, name: str, given: Any) -> np.ndarray:
    """Whether each state is in the set that the argument `name` gives."""
    if callable(given):
        return np.fromiter(map(bool, map(given, chain._states)), bool, chain.states)
    if _is_mask(given):
        given = by_state(name, given, chain.labels, chain.states, fill=False)
        if len(given) != chain.states:
            raise InvalidOptionError(
                f"{name} has {len(given)} truth values for {chain.states} states."
            )
        return np.array(given, bool)
    single = isinstance(given, str) or not isinstance(given, Iterable)
    inside = np.zeros(chain.states, bool)
    for each in (
        [given] if single or (isinstance(given, tuple) and given in chain._states) else given
    ):
        inside[chain.sets[each] if _names_a_set(chain, each) else _required(chain, name, each)] = 1
    return inside


def finite_target(chain: FiniteChain, to: Any) -> np.ndarray:
    """Whether each state is in the target, which must not be empty."""
    target = finite_set(chain, "to", to)
    if not target.any():
        why = "the predicate holds for no state" if callable(to) else "to names no state"
        raise InvalidOptionError(f"the target is empty: {why}.")
    return target


def _is_mask(given: Any) -> bool:
    if isinstance(given, list):
        return len(given) > 2 and all(isinstance(each, bool | np.bool_) for each in given)
    is_array = isinstance(given, np.ndarray) or is_series(given)
    return is_array and given.ndim == 1 and given.dtype == bool


def rewards_of(function: Callable[[Any], Any], labels: Iterable[Any]) -> Array:
    """The finite number, or array of them, that `function` gives for each of `labels`."""
    labels = list(labels)
    values = as_values(list(map(function, labels)))
    if not np.isfinite(values).all():
        place = int(np.argwhere(~np.isfinite(values))[0, 0])
        raise InvalidOptionError(
            f"the reward of state {labels[place]!r} is {values[place]}. It must be finite."
        )
    return values


def finite_rewards(chain: FiniteChain, reward: Any, wanted: np.ndarray) -> Array:
    """The reward of each state that is `wanted`, and 0 for the others."""
    if isinstance(reward, str):
        if reward not in chain.rewards:
            known = f"It has {named(chain.rewards)}." if chain.rewards else "It names none."
            raise InvalidOptionError(f"the chain has no reward {reward!r}. {known}")
        reward = chain.rewards[reward]
    states = np.flatnonzero(wanted)
    if callable(reward):
        values = rewards_of(reward, chain._states.take(states))
    else:
        vector = _reward_vector(chain, reward)
        values = rewards_of(vector.__getitem__, states.tolist())
    rewards = np.zeros((chain.states, *values.shape[1:]))
    rewards[states] = values
    return rewards


def _reward_vector(chain: FiniteChain, reward: Any) -> Array:
    if isinstance(reward, Mapping):
        vector = np.zeros(chain.states)
        for state, value in reward.items():
            vector[_required(chain, "reward", state)] = numbers(f"reward[{state!r}]", value)
        return vector
    vector = numbers("reward", by_state("reward", reward, chain.labels, chain.states))
    if vector.shape != (chain.states,):
        raise InvalidOptionError(
            f"the reward must be a function of the state, a dict, or {chain.states} numbers, but "
            f"has shape {vector.shape}."
        )
    return vector
