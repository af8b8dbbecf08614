"""Walks outward through the real moves of rules, until the way forward repeats a cycle."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count, pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc.truncation._rays import CannotSample, NoStraightWay, RayEnds, from_fault

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._search_space import SearchSpace
    from smc.truncation._window import Window

MOST_MOVES = 2048  # out of one state
# A walk looks for a cycle after so many steps forward, and gives up after so many states with none.
_CHECKS, PATIENCE, _SHORT_PATIENCE = (24, 96, 384), 2**15, 2**11

State = tuple[Any, ...]
# What rules may raise, or states of another form may cause, far from all weight.
FAULTS = (OverflowError, TypeError, ValueError, IndexError)


class Aim(NamedTuple):
    """A walk seeks the greatest `key`. The position is the sum of `terms`: (place, factor)."""

    name: str
    terms: tuple[tuple[int, int], ...]
    patience: int
    key: Callable[[State], Any] | None = None

    def position(self, state: State) -> int:
        total = 0
        for place, factor in self.terms:
            total += factor * state[place]
        return int(total)


class Cycle(NamedTuple):
    """Real moves along `path`, whose last state is its first plus `shift`."""

    path: list[State]
    shift: tuple[int, ...]


def aims_of(window: Window, space: SearchSpace, x: Array) -> list[Aim]:
    """`x` has the coordinates of the states that the window's exits lead to."""
    declared, aims, orientation = space.unbounded, [], []
    others = [space.places[i] for i in window.wide_entries if space.places[i] not in declared]
    for place in [*declared, *others]:
        values = x[:, space.places.index(place)]
        patience = PATIENCE if place in declared else _SHORT_PATIENCE
        for sign in [1] * bool(values.max() > 0 or values.min() >= 0) + [-1] * bool(
            values.min() < 0
        ):
            is_level = space.has_levels and place in declared
            name = "the level" if is_level else _name(place, sign)
            aims.append(Aim(name, ((place, sign),), patience))
        orientation.append((place, 1 if values.max() >= -values.min() else -1))
    if len(orientation) > 1:
        # A total of jobs hides one queue: the total less all the others.
        spans = [np.abs(x[:, space.places.index(place)]).max() for place in declared]
        total, _ = orientation[int(np.argmax(spans))]
        terms = tuple((i, each if i == total else -each) for i, each in orientation)
        aims.append(Aim(f"entry {total} less the other entries", terms, _SHORT_PATIENCE))
    if len(declared) > 1:
        both = tuple(orientation[: len(declared)])
        name = "the sum of the unbounded entries"
        aims.append(Aim(name, both, _SHORT_PATIENCE, lambda s: min(by * s[i] for i, by in both)))
    return aims


def _name(place: int, sign: int) -> str:
    return f"entry {place}" if sign > 0 else f"minus entry {place}"


def walk(space: SearchSpace, aim: Aim, start: State) -> Cycle:
    """Best first from `start`, until the way forward repeats."""
    key = aim.key or aim.position
    parents: dict[State, Any] = {start: None}
    order, heap = count(1), [(-key(start), 0, start)]
    best, steps, idle = start, 0, 0
    try:
        while heap and idle < aim.patience:
            state, idle = heapq.heappop(heap)[-1], idle + 1
            if key(state) > key(best):
                best, steps, idle = state, steps + 1, 0
                if steps in _CHECKS and (cycle := _cycle(_path_to(best, parents), aim, steps)):
                    return cycle
                if steps == _CHECKS[-1]:
                    reason = "the labels of the states follow no pattern that can be extended"
                    if aim.patience != PATIENCE:
                        raise NoStraightWay(reason, is_doubtful=False)
                    raise CannotSample(reason, is_doubtful=True)
            for target in space.probe(state, MOST_MOVES):
                if target not in parents:
                    parents[target] = state
                    heapq.heappush(heap, (-key(target), next(order), target))
    except FAULTS as error:
        raise from_fault(error) from None
    raise RayEnds(aim.position(best), is_certain=not heap or len(aim.terms) > 1)


def _path_to(state: State, parents: dict[State, Any]) -> list[State]:
    path = [state]
    while (state := parents[state]) is not None:
        path.append(state)
    return path[::-1]


def step_between(source: State, target: State) -> tuple[Any, ...]:
    """The changes of the whole entries, and the new values of the others in a tuple of one."""
    return tuple(
        int(new) - int(old) if isinstance(old, Integral) and isinstance(new, Integral) else (new,)
        for old, new in zip(source, target, strict=False)
    )


def _cycle(path: list[State], aim: Aim, progress: int) -> Cycle | None:
    steps = [step_between(*pair) for pair in pairwise(path)][len(path) // 3 :]
    for period in range(1, len(steps) // 3 + 1):
        if steps[period:] == steps[:-period]:
            states = path[-period - 1 :]
            shift = tuple(x if type(x) is int else 0 for x in step_between(states[0], states[-1]))
            if aim.position(states[-1]) > aim.position(states[0]):
                return Cycle(states, shift)
    if progress == _CHECKS[-1] and len(aim.terms) == 1:
        # The moves may depend on the position, and then the other entries must stay bounded.
        (place, sign), last = aim.terms[0], path[-1]
        unit = tuple(sign * (i == place) for i in range(len(last)))
        phases = [state[:place] + state[place + 1 :] for state in path]
        if phases[-1] in phases[: len(path) // 2]:
            return Cycle([last], unit)
    return None
