"""Checks times, starts and targets, and turns labels into the numbers of states."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from smc._core.arguments import is_whole, whole_number
from smc._core.distribution import numbers
from smc._core.labels import by_state, is_series
from smc._types import Array, Time
from smc.chains import FiniteChain
from smc.distribution import LevelDistribution
from smc.errors import InvalidOptionError
from smc.finite import FiniteDistribution
from smc.timing._levels import Start, table_of
from smc.timing._results import TransientLevelDistribution

MAX_LEVEL = 10**15
_MASS_TOLERANCE = 1e-8
_NEGLIGIBLE_TAIL = 1e-20


def checked_times(times: Any, kind: Time) -> Array:
    """A number or a vector of them, as an array of the same shape."""
    array = numbers("times", times)
    if array.ndim > 1:
        raise InvalidOptionError(f"times must be a number or a list, but has shape {array.shape}.")
    flat = array.ravel()
    for wrong, rule in (
        (~(flat >= 0), "Times count from 0."),
        (np.isinf(flat), "For the long run, use smc.stationary."),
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


def _nonnegative(name: str, value: Any, size: int, what: str) -> Array:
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


def _unit_mass(mass: float) -> float:
    if not abs(mass - 1) <= _MASS_TOLERANCE:
        raise InvalidOptionError(f"the probabilities of start sum to {mass:.10g}, not to 1.")
    return mass


def _finder(chain: FiniteChain) -> Callable[[Any], list[int]]:
    """A function that gives the states with a label, or with a number if there are no labels."""
    labels = range(chain.states) if chain.labels is None else chain.labels
    if isinstance(labels, range):
        return lambda key: [labels.index(int(key))] if is_whole(key) and int(key) in labels else []
    states: dict[Any, list[int]] = {}
    for state, label in enumerate(labels):
        states.setdefault(_key(label), []).append(state)
    return lambda key: states.get(_key(key), [])


def _key(label: Any) -> Any:
    """What a label is looked up by. A list or an array counts as the tuple of its entries."""
    if isinstance(label, np.ndarray):
        label = label.tolist()
    try:
        hash(label)
    except TypeError:
        return tuple(map(_key, label)) if isinstance(label, list | tuple) else repr(label)
    return label


def _unknown(chain: FiniteChain, name: str, state: Any) -> InvalidOptionError:
    if chain.labels is None:
        known = f"The states are the whole numbers from 0 to {chain.states - 1}."
    else:
        shown = ", ".join(map(repr, chain.labels[:5])) + (", ..." if chain.states > 5 else "")
        known = f"States go by their labels: {shown}."
    return InvalidOptionError(
        f"{name} names the state {state!r}, which the chain does not have. {known}"
    )


def finite_start(chain: FiniteChain, start: Any) -> Array:
    """The probability of each state at time 0."""
    if isinstance(start, FiniteDistribution):
        start = start.pi
    elif is_series(start):
        start = by_state("start", start, chain.labels, chain.states, fill=0)
    elif not (isinstance(start, np.ndarray) and start.dtype.kind == "f" and start.ndim):
        start = _named_start(chain, start)
    vector = _nonnegative("start", start, chain.states, "states")
    return vector / _unit_mass(vector.sum())


def _named_start(chain: FiniteChain, start: Any) -> Any:
    """A vector from a state or from a mapping of states. Anything else is returned as it is."""
    find = _finder(chain)
    if not isinstance(start, Mapping):
        is_sequence = isinstance(start, list | np.ndarray) and np.ndim(start) > 0
        if is_sequence and (len(start) == chain.states or not find(start)):
            return start
        if isinstance(start, tuple) and len(start) == chain.states and not find(start):
            return start
    vector = np.zeros(chain.states)
    for state, mass in start.items() if isinstance(start, Mapping) else [(start, 1.0)]:
        found = find(state)
        if not found:
            raise _unknown(chain, "start", state)
        if len(found) > 1:
            raise InvalidOptionError(
                f"{len(found)} states have the label {state!r}. Give start as a vector."
            )
        vector[found] = _nonnegative(f"start[{state!r}]", [mass], 1, "state")
    return vector


def finite_target(chain: FiniteChain, to: Any) -> np.ndarray:
    """Whether each state is in the target."""
    if callable(to):
        labels = range(chain.states) if chain.labels is None else chain.labels
        target = np.fromiter((bool(to(label)) for label in labels), bool, chain.states)
    else:
        target = _listed_target(
            chain,
            by_state("to", to, chain.labels, chain.states, fill=False) if _is_mask(to) else to,
        )
    if not target.any():
        why = "the predicate holds for no state" if callable(to) else "to names no state"
        raise InvalidOptionError(f"the target is empty: {why}.")
    return target


def _is_mask(to: Any) -> bool:
    if isinstance(to, list):
        return len(to) > 2 and all(isinstance(each, bool | np.bool_) for each in to)
    return np.ndim(to) == 1 and to.dtype == bool if hasattr(to, "dtype") else False


def _listed_target(chain: FiniteChain, to: Any) -> np.ndarray:
    if _is_mask(to):
        if len(to) != chain.states:
            raise InvalidOptionError(f"to has {len(to)} truth values for {chain.states} states.")
        return np.array(to, bool)
    find, target = _finder(chain), np.zeros(chain.states, bool)
    single = (
        isinstance(to, str) or not isinstance(to, Iterable) or (isinstance(to, tuple) and find(to))
    )
    for state in [to] if single else to:
        if not (found := find(state)):
            raise _unknown(chain, "to", state)
        target[found] = True
    return target


def checked_level(chain: Any, name: str, level: Any) -> int:
    level = whole_number(name, level, most=MAX_LEVEL)
    top = getattr(chain, "levels", None)
    if top is not None and level >= top:
        raise InvalidOptionError(f"{name} is {level}, but the chain's levels end at {top - 1}.")
    return level


def phase_vector(name: str, phase: Any, size: int) -> Array:
    """From the number of a phase, or from a vector."""
    if isinstance(phase, Real):
        return np.eye(1, size, whole_number(name, phase, most=size - 1))[0]
    return _nonnegative(name, phase, size, "phases")


def start_of_one_node(phase: Any, size: int) -> Array:
    """The probability of each phase at time 0."""
    vector = phase_vector("the phase of start", phase, size)
    return vector / _unit_mass(vector.sum())


def _located(chain: Any, state: Any) -> tuple[int, int] | None:
    """The level and the phase of a state, if the chain was built from rules."""
    if not hasattr(chain, "labels") or any(isinstance(each, list | np.ndarray) for each in state):
        return None
    if (place := chain._locate(tuple(state))) is None:
        raise InvalidOptionError(
            f"start names the state {tuple(state)!r}, which the rules do not lead to. Add it to "
            "the initial states of explore."
        )
    table_of(chain, place[0] + 1)  # may find more phases
    return chain._locate(tuple(state))


def level_start(chain: Any, start: Any) -> Start:
    """From a state, a level with a vector, a mapping of levels, or an earlier result."""
    table_of(chain, 1)  # refuses what has no levels
    if isinstance(start, TransientLevelDistribution) and start.chain is chain:
        parts = start._by_level()
        return Start(parts, start._labels and {level: start._labels_at(level) for level in parts})
    if isinstance(start, TransientLevelDistribution | LevelDistribution):
        start = _by_level(start)
    elif isinstance(start, tuple | list) and (place := _located(chain, start)) is not None:
        start = {place[0]: place[1]}
    elif isinstance(start, tuple | list) and len(start) == 2:
        start = {checked_level(chain, "the level of start", start[0]): start[1]}
    elif not isinstance(start, Mapping) or not start:
        raise InvalidOptionError(
            "for a chain with levels, start is (level, phase), (level, vector), a dict "
            f"{{level: vector}}, or a state of the chain's rules, not {start!r}."
        )
    parts = {checked_level(chain, "the level of start", k): part for k, part in start.items()}
    table = table_of(chain, max(parts) + 1)
    if table.ended and max(parts) >= table.levels:
        raise InvalidOptionError(
            f"the level of start is {max(parts)}, but the chain's levels end at {table.levels - 1}."
        )
    for level, part in parts.items():
        parts[level] = phase_vector(
            f"the phase of start in level {level}", part, table.phases(level)
        )
    mass = _unit_mass(sum(part.sum() for part in parts.values()))
    parts = {level: part / mass for level, part in parts.items() if part.any()}
    if table.labels is None:
        return Start(parts)
    return Start(parts, {k: table.labels[table.offsets[k] : table.offsets[k + 1]] for k in parts})


def _by_level(distribution: Any) -> dict[int, Array]:
    """The distribution of another chain, as before a change of load."""
    if isinstance(distribution, TransientLevelDistribution):
        return distribution._by_level()
    return {k: distribution.level(k) for k in range(int(distribution.isf(_NEGLIGIBLE_TAIL)) + 1)}
