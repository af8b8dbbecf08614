"""Checks the named sets of states and the named rewards of a finite chain."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from smc._core.arrays import as_real, frozen
from smc._core.labels import by_state
from smc._core.lookup import Labels
from smc._types import Array, Indices
from smc.errors import InvalidChainError


def checked_sets(sets: Mapping[str, Any], states: Labels) -> dict[str, Indices]:
    """The sorted numbers of the states in each set, read-only."""
    checked, size = {}, len(states)
    for name, place, given in _entries("sets", sets):
        if callable(given):
            given = [bool(given(label)) for label in states]
        given = by_state(
            place, list(given) if isinstance(given, Set) else given, states, size, False
        )
        try:
            members = np.asarray(given)
        except ValueError:
            members = np.array(None)
        if members.dtype == bool and members.shape == (size,):
            members = np.flatnonzero(members)
        elif members.ndim != 1 or (members.size and members.dtype.kind not in "iu"):
            raise InvalidChainError(
                f"{place} must be a list of the numbers of states, {size:,} truth values, or a "
                "predicate of the label, such as lambda label: label in wanted."
            )
        if (outside := members[(members < 0) | (members >= size)]).size:
            raise InvalidChainError(
                f"{place} has the state {outside[0]}, but the states are numbered from 0 to "
                f"{size - 1}."
            )
        checked[name] = np.unique(members).astype(np.int32)
        checked[name].setflags(write=False)
    return checked


def checked_rewards(rewards: Mapping[str, Any], states: Labels) -> dict[str, Array]:
    """A read-only vector for each name."""
    checked = {}
    for name, place, given in _entries("rewards", rewards):
        if callable(given):
            given = [given(label) for label in states]
        values = np.array(as_real(place, by_state(place, given, states, len(states))), float)
        if values.shape != (len(states),):
            raise InvalidChainError(
                f"{place} has shape {values.shape}, but must have one number for each of the "
                f"{len(states):,} states."
            )
        if not (is_finite := np.isfinite(values)).all():
            state = int(is_finite.argmin())
            raise InvalidChainError(f"{place} is {values[state]} in state {states[state]!r}.")
        checked[name] = frozen(values)
    return checked


def _entries(argument: str, named: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each name, how a message refers to it, and its value."""
    if not isinstance(named, Mapping) or not all(isinstance(name, str) for name in named):
        raise InvalidChainError(f"{argument} must be a dict whose keys are names, that is, text.")
    for name, value in named.items():
        yield name, f"{argument}[{name!r}]", value
