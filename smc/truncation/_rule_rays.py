"""Rays through the states of rules.

Notes
-----
A best-first walk through real moves soon repeats a cycle of moves, which shifts the state by some
vector. Far states are multiples of that shift away, however the user spells them. The cycle is
tried at each sample. Where it fails, bisection finds the place, and the walk starts anew from
there. States that differ by the shift count as one phase.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from itertools import count, pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc.truncation._drift import Drift, HeldMoves, longest_short_fall
from smc.truncation._rays import CannotSample, Ray, RayEnds, from_fault

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._search_space import SearchSpace
    from smc.truncation._window import Window

MOST_MOVES = 2048  # out of one state
# A walk looks for a cycle after so many steps forward, and gives up after so many states with none.
_CHECKS, _PATIENCE, _SHORT_PATIENCE = (24, 96, 384), 2**15, 2**11
_MOST_TURNS, _PROBED, _MOST_SEEDS = 64, 8, 64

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


def rule_rays(window: Window, space: SearchSpace) -> Iterator[Ray | CannotSample]:
    """A ray for each direction in which the window can be left, or the reason why there is none."""
    targets = window.exits.targets
    targets = targets[np.sort(np.unique(targets, return_index=True)[1])]
    x, labels = space.coordinates(targets), space.labels(targets)
    aims, found = _aims(window, space, x), []
    for aim in aims:
        weights = np.zeros(x.shape[1])
        for place, factor in aim.terms:
            weights[space.places.index(place)] = factor
        keys = x @ weights if aim.key is None else np.array([aim.key(each) for each in labels])
        try:
            cycle = _walk(space, aim, labels[int(np.lexsort((x[:, -1], -keys))[0])])
        except RayEnds:
            continue
        except CannotSample as failure:
            yield failure
            continue
        aside = [each.position(cycle.path[0]) for each in aims if not each.position(cycle.shift)]
        found.append((sum(map(abs, aside)), aim, weights, cycle))
    # Of parallel rays, the one is kept along which the other counts are least.
    shifts: set[tuple[int, ...]] = set()
    for _, aim, weights, cycle in sorted(found, key=lambda each: each[0]):
        if cycle.shift not in shifts:
            seeds = (
                list(labels) if not shifts and window.is_line and len(labels) <= _MOST_SEEDS else []
            )
            shifts.add(cycle.shift)
            yield RuleRay(space, aim, aims, weights, cycle, seeds)


def _aims(window: Window, space: SearchSpace, x: Array) -> list[Aim]:
    """`x` has the coordinates of the states that the window's exits lead to."""
    declared, aims, orientation = space.unbounded, [], []
    others = [space.places[i] for i in window.wide_entries if space.places[i] not in declared]
    for place in [*declared, *others]:
        values = x[:, space.places.index(place)]
        patience = _PATIENCE if place in declared else _SHORT_PATIENCE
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


def _walk(space: SearchSpace, aim: Aim, start: State) -> Cycle:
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
                    raise CannotSample(reason, is_doubtful=aim.patience == _PATIENCE)
            for target in space.probe(state, MOST_MOVES):
                if target not in parents:
                    parents[target] = state
                    heapq.heappush(heap, (-key(target), next(order), target))
    except FAULTS as error:
        raise from_fault(error) from None
    raise RayEnds(aim.position(best))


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


class RuleRay(Ray):
    """`seeds` are further states that the chain comes to, near the start of the ray.

    The positions of `counts`, and the entries, may count something, and so must not pass zero.
    """

    def __init__(
        self,
        space: SearchSpace,
        aim: Aim,
        counts: list[Aim],
        weights: Array,
        cycle: Cycle,
        seeds: list[State],
        width: int = 1,
    ) -> None:
        self._space, self._aim, self._start, self._width = space, aim, (cycle, seeds), width
        self.name, self.weights, self._turns = aim.name, weights, 0
        self.has_fixed_phases, self._counts = bool(seeds), counts
        self._follow(cycle)
        self._seeds = [self._phase(seed) for seed in seeds]

    def _follow(self, cycle: Cycle) -> None:
        self._path, self._shift = cycle.path, tuple(self._width * x for x in cycle.shift)
        self._origin, self._period = map(self._aim.position, (cycle.path[0], self._shift))
        self._count, self.position = 0, self._origin
        self._steps = [(place, step) for place, step in enumerate(self._shift) if step]
        self._seeds: list[State] = []
        self._found: list[State] = []
        self._centre, self._is_closed = cycle.path[0], False

    def widened(self, width: int) -> Ray:
        return RuleRay(self._space, self._aim, self._counts, self.weights, *self._start, width)

    @property
    def state(self) -> State:
        return self._shifted(self._path[0], self._count)

    @property
    def level(self) -> int:
        return self._space.level(self.state)

    def _shifted(self, state: State, times: int) -> State:
        if not times:
            return state
        entries = list(state)
        for place, step in self._steps:
            entries[place] += times * step
        return self._space.make(entries)

    def _phase(self, state: State) -> State:
        """The state that differs from this one by shifts, and lies in the first period."""
        return self._shifted(state, -((self._aim.position(state) - self._origin) // self._period))

    def _moves(self, state: State) -> dict[State, float]:
        return self._space.probe(state, MOST_MOVES)

    def _can_go(self, times: int) -> bool:
        path = [self._shifted(state, times) for state in self._path]
        start, end = self._path[0], path[0]
        pairs = [(start[place], end[place]) for place, _ in self._steps]
        pairs += [(each.position(start), each.position(end)) for each in self._counts]
        if any(old * new < 0 for old, new in pairs):
            return False
        try:
            return all(target in self._moves(source) for source, target in pairwise(path))
        except FAULTS:
            return False

    def advance(self, position: int) -> None:
        while self.position < position:
            high = -((self._origin - position) // self._period)
            if self._can_go(high):
                self._count, self.position = high, self._origin + high * self._period
                return
            while high - self._count > 1:
                middle = (self._count + high) // 2
                self._count, high = (
                    (middle, high) if self._can_go(middle) else (self._count, middle)
                )
            self.position, self._turns = self._origin + self._count * self._period, self._turns + 1
            if self._turns > _MOST_TURNS:
                raise CannotSample("the rules change too often", is_doubtful=True)
            seeds = [self._shifted(seed, self._count) for seed in self._seeds]
            self._follow(_walk(self._space, self._aim, self.state))
            self._seeds = [self._phase(seed) for seed in seeds]

    def _out_of(self, state: State) -> list[tuple[State | None, int, float, State]]:
        """The moves of a state at the cursor: the target, the change of position and the rate.

        The target is shifted back to the cursor, or is None if that makes a count negative. The
        real one comes last.
        """
        position, moves = self._aim.position, []
        here, longest = position(state), longest_short_fall(self.position)
        for target, rate in self._moves(state).items():
            there = position(target)
            new: State | None = target
            if here - there > longest:
                new = state
            elif times := (there - self.position) // self._period:
                new = shifted = self._shifted(target, -times)
                for place, _ in self._steps:
                    new = None if shifted[place] < 0 <= target[place] else new
            moves.append((new, there - here, rate, target))
        return moves

    def _outline(self, phase: State) -> tuple[Any, ...]:
        """The rates out of a phase at the cursor, and its longest fall."""
        moves = self._moves(state := self._shifted(phase, self._count))
        here = self._aim.position(state)
        return *moves.values(), min(map(self._aim.position, moves), default=here) - here

    def signature(self) -> Any:
        phases, count = self._found or self._path[:1], self._count
        try:
            if len(phases) > 2 * _PROBED or not self._is_closed:
                return [self._outline(phase) for phase in phases[:: 1 + len(phases) // _PROBED]]
            rows = [self._out_of(self._shifted(phase, count)) for phase in phases]
        except FAULTS:
            return object()  # `held` finds out whether the fault is in a real state.
        return [[(to and self._shifted(to, -count), *x) for to, *x, _ in row] for row in rows]

    def held(self, most: int) -> HeldMoves:
        first = dict.fromkeys([self._centre, *self._seeds])
        phases = [self._shifted(phase, self._count) for phase in first]
        numbers: dict[State | None, int] = {phase: i for i, phase in enumerate(phases)}
        entries, real = [], phases.copy()
        try:
            for source, phase in enumerate(phases):  # It grows while it is read.
                try:
                    moves = self._out_of(phase)
                except FAULTS:
                    # A shift can lead out of the states that the rules are meant for.
                    moves = [(None, *move[1:]) for move in self._out_of(real[source])]
                    moves.append((phases[0], 0, sum(move[2] for move in moves), phase))
                    phases[source] = phases[0]
                for target, jump, rate, reached in moves:
                    if target not in numbers and target is not None and len(phases) < most:
                        numbers[target] = len(phases)
                        phases.append(target)
                        real.append(reached)
                    entries.append((source, numbers.get(target, -1), jump, rate))
            phases = [self._shifted(phase, -self._count) for phase in phases]
        except FAULTS as error:
            raise from_fault(error) from None
        table = np.array(entries, float).reshape(-1, 4).T
        sources, targets = table[:2].astype(np.intp)
        left_out = targets < 0
        self._found, self._is_closed, self.phases = phases, not left_out.any(), len(phases)
        targets[left_out] = sources[left_out]
        entered = np.ones(len(phases), bool)
        return HeldMoves(len(phases), sources, targets, table[2], table[3], left_out, entered)

    def recentre(self, drift: Drift) -> bool:
        if self._is_closed or (likeliest := self._found[drift.likeliest]) == self._centre:
            return False
        self._centre, self._seeds = likeliest, []
        return True

    def settle(self, drift: Drift) -> frozenset[Any] | None:
        if not self._is_closed:
            self._seeds = []
            return None
        self._seeds = [self._found[i] for i in np.flatnonzero(drift.phases).tolist()]
        position, period = self._aim.position, self._period
        return frozenset(self._shifted(seed, -(position(seed) // period)) for seed in self._seeds)
