"""Starts and targets of infinite chains. States go by label, and else by level and phase."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.arguments import is_whole, whole_number
from smc._core.states import StateDistribution, require_like
from smc.chains._space import NO_STATES, space_of
from smc.chains._table_space import TableSpace
from smc.distribution import LevelDistribution
from smc.errors import InvalidOptionError, SizeLimitError
from smc.timing._arguments import START_TAIL, as_label, normalised_start, probabilities
from smc.timing._snapshot import Snapshot
from smc.truncation import Levels, Window

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._space import StateSpace

MAX_LEVEL = 10**15
# A state that the user names is looked for so many levels above its own, among so many states.
_MARGIN, _SEARCHED_STATES = 8, 2**14


class Start(NamedTuple):
    """The states that have mass at time 0, by their labels."""

    labels: Sequence[Any]
    probabilities: Array

    @classmethod
    def of(cls, space: StateSpace, numbers: np.ndarray, weights: Array) -> Start:
        weights = normalised_start(weights)
        return cls(space.labels(numbers[weights > 0]), weights[weights > 0])

    def vector(self, window: Window) -> Array:
        """The mass in each state of the window."""
        places = window.positions(window.space.numbers(self.labels))
        vector = np.zeros(window.size)
        vector[places[places >= 0]] = self.probabilities[places >= 0]
        return vector


def checked_level(space: StateSpace, name: str, level: Any) -> int:
    if not space.has_levels:
        raise InvalidOptionError(
            f"{name} is {level!r}, but a chain with unbounded=(...) has no levels. Name its "
            "states, which are tuples."
        )
    level = whole_number(name, level, most=MAX_LEVEL)
    if space.top is not None and level > space.top:
        raise InvalidOptionError(f"{name} is {level}, but the chain's levels end at {space.top}.")
    return level


def phase_vector(name: str, phase: Any, size: int) -> Array:
    """From the number of a phase, or from a vector."""
    if isinstance(phase, Real):
        return np.eye(1, size, whole_number(name, phase, most=size - 1))[0]
    return probabilities(name, phase, size, "phases")


def states_of_level(chain: Any, level: int) -> np.ndarray:
    """The numbers of the states of one level, in the order of its phases."""
    space = space_of(chain)
    if space.from_rules:
        return chain._states_of(range(level, level + 1))[0]
    assert isinstance(space, TableSpace)
    if space.top is not None and level > space.top:
        return NO_STATES
    return np.arange(*space.first_states([level, level + 1]))


def infinite_start(chain: Any, start: Any) -> Start:
    """From a state, a level with a vector, a mapping of states or levels, or a distribution."""
    space = space_of(chain)
    if isinstance(start, StateDistribution):
        return _of_distribution(chain, start)
    if isinstance(start, np.ndarray) and start.ndim == 1:
        start = start.tolist()
    if isinstance(start, tuple | list):
        if space.from_rules and not any(isinstance(each, list | np.ndarray) for each in start):
            start = {tuple(start): 1.0}
        elif len(start) == 2:
            start = {checked_level(space, "the level of start", start[0]): start[1]}
    if not isinstance(start, Mapping) or not start:
        forms = "(level, phase), (level, vector), a dict {level: vector}, " * space.has_levels
        raise InvalidOptionError(
            f"for this chain, start is {forms}a state of its rules, or a dict "
            f"{{state: probability}}, not {start!r}."
        )
    if not all(isinstance(key, tuple) for key in start):
        return _of_levels(chain, start)
    numbers = named_states(space, "start", list(start))
    masses = [probabilities(f"start[{key!r}]", [start[key]], 1, "state") for key in start]
    return Start.of(space, numbers, np.concatenate(masses))


def _of_levels(chain: Any, parts: Mapping[Any, Any]) -> Start:
    space, numbers, weights = space_of(chain), [], []
    for level, part in parts.items():
        numbers.append(states_of_level(chain, checked_level(space, "the level of start", level)))
        if not len(numbers[-1]):
            raise InvalidOptionError(f"start is in level {level}, which has no state.")
        weights.append(phase_vector(f"the phase of start in level {level}", part, len(numbers[-1])))
    return Start.of(space, np.concatenate(numbers), np.concatenate(weights))


def _of_distribution(chain: Any, start: StateDistribution) -> Start:
    """That of this chain at some time, or that of another, as before a change of load."""
    space = space_of(chain)
    # Where either chain has blocks, its phases have no labels other than their numbers.
    if isinstance(start, LevelDistribution) and not (
        start.chain is chain or (space.from_rules and space_of(start.chain).from_rules)
    ):
        levels = range(int(start.support()[0]), int(start.isf(START_TAIL)) + 1)
        parts = {level: start.level(level) for level in levels}
        return _of_levels(chain, {level: row for level, row in parts.items() if row.any()})
    kept = start._kept(START_TAIL).positive()
    if space.from_rules:
        require_like(kept.labels[0], space.labels(space.initial)[0])
    numbers, places = np.unique(space.numbers(kept.labels), return_inverse=True)
    # The order of the labels is kept, since that of the numbers depends on earlier calls.
    order = np.argsort(np.unique(places, return_index=True)[1])
    return Start.of(
        space, numbers[order], np.bincount(places, kept.probabilities).astype(float)[order]
    )


def named_states(space: StateSpace, name: str, labels: list[Any]) -> np.ndarray:
    """The numbers of states that the user wrote down. A slip of the pen is refused."""
    if not space.from_rules:
        return space.numbers(labels)
    for label in labels:
        require_like(label, space.labels(space.initial)[0])
    numbers = space.numbers(labels)
    if len(unknown := _unreachable(space, numbers)):
        raise InvalidOptionError(
            f"{name} names the state {space.labels(unknown)[0]!r}, which the rules do not lead to. "
            "Add it to the initial states of explore."
        )
    return numbers


def _unreachable(space: StateSpace, numbers: np.ndarray) -> np.ndarray:
    """Those of these states that a search passes well beyond, or ends, without finding."""
    numbers, most = numbers[~np.isin(numbers, space.initial)], 256
    while len(numbers):
        try:
            window = Window.around(space, space.initial, most=most)
        except SizeLimitError:
            return numbers[:0]
        numbers = numbers[window.positions(numbers) < 0]
        if most >= _SEARCHED_STATES or not len(window.exits.rates):
            searched = window.exit_levels.min(initial=2**62)
            return numbers[space.levels(numbers) + _MARGIN < searched]
        most *= 8
    return numbers


class Target(NamedTuple):
    """A set of states, as a window's `stop`."""

    stop: Levels | Callable[[Any], object]
    highest: int | None = None  # its highest level, if that is known

    def holds(self, space: StateSpace, numbers: np.ndarray) -> np.ndarray:
        """Whether each of these states is in it."""
        if isinstance(stop := self.stop, Levels):
            levels = space.levels(numbers)
            return (levels <= stop.at_most) | (levels >= stop.at_least)
        return np.fromiter(map(bool, map(stop, space.labels(numbers))), bool, len(numbers))


def infinite_target(space: StateSpace, name: str, given: Any, start: Start | None) -> Target:
    """From a level, a predicate or some states. A level lies on one side of the `start`."""
    if callable(given):
        return Target(Snapshot(given))
    if isinstance(given, list | tuple | np.ndarray) and len(given) == 1 and is_whole(given[0]):
        given = given[0] if space.has_levels else given
    if not isinstance(given, Iterable) or isinstance(given, str):
        return _side_of_level(space, checked_level(space, f"{name}, as a level,", given), start)
    labels = [as_label(each) for each in given]
    if isinstance(given, tuple) and not all(isinstance(each, tuple) for each in labels):
        labels = [tuple(labels)]
    if not labels:
        raise InvalidOptionError(f"the target is empty: {name} names no state.")
    highest = int(space.levels(named_states(space, name, labels)).max())
    return Target(partial(operator.contains, frozenset(labels)), highest)


def _side_of_level(space: StateSpace, level: int, start: Start | None) -> Target:
    """A jump past the level counts as reaching it."""
    levels = np.array([level]) if start is None else space.levels(space.numbers(start.labels))
    if levels.min() >= level:
        return Target(Levels(at_most=level), level)
    if levels.max() > level:
        raise InvalidOptionError(
            f"start has mass both below and above level {level}. Take the two sides one by one."
        )
    return Target(Levels(at_least=level))
