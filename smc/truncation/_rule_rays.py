"""Rays through the states of rules.

Notes
-----
A best-first walk through real moves soon repeats a cycle of moves, which shifts the state by some
vector. Far states are multiples of that shift away, however the user spells them. The cycle is
tried at each sample. Where it fails, bisection finds the place, and the walk starts anew from
there. States that differ by the shift count as one phase.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.truncation._drift import Drift, HeldMoves, longest_short_fall
from smc.truncation._rays import CannotSample, Ray, RayEnds, from_fault
from smc.truncation._walks import FAULTS, MOST_MOVES, PATIENCE, Aim, Cycle, State, aims_of, walk

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._search_space import SearchSpace
    from smc.truncation._window import Window

_MOST_TURNS, _PROBED, _MOST_SEEDS = 64, 8, 64


def rule_rays(window: Window, space: SearchSpace) -> Iterator[Ray | CannotSample]:
    """A ray for each direction in which the window can be left, or the reason why there is none."""
    targets = window.exits.targets
    targets = targets[np.sort(np.unique(targets, return_index=True)[1])]
    x, labels = space.coordinates(targets), space.labels(targets)
    aims, found, is_stuck = aims_of(window, space, x), [], False
    for aim in aims:
        weights = np.zeros(x.shape[1])
        for place, factor in aim.terms:
            weights[space.places.index(place)] = factor
        keys = x @ weights if aim.key is None else np.array([aim.key(each) for each in labels])
        try:
            cycle = walk(space, aim, labels[int(np.lexsort((x[:, -1], -keys))[0])])
        except RayEnds as end:
            is_stuck |= not end.is_certain
            continue
        except CannotSample as failure:
            # Without a single sample, even an overflow leaves a declared entry unchecked.
            is_doubtful = failure.is_doubtful or aim.patience == PATIENCE
            yield CannotSample(failure.reason, is_doubtful=is_doubtful)
            continue
        aside = [each.position(cycle.path[0]) for each in aims if not each.position(cycle.shift)]
        found.append((sum(map(abs, aside)), aim, weights, cycle))
    if is_stuck and not found:
        yield CannotSample("no way further out was found, and no end either", is_doubtful=True)
    # Of parallel rays, the one is kept along which the other counts are least.
    shifts: set[tuple[int, ...]] = set()
    for _, aim, weights, cycle in sorted(found, key=lambda each: each[0]):
        if cycle.shift not in shifts:
            seeds = (
                list(labels) if not shifts and window.is_line and len(labels) <= _MOST_SEEDS else []
            )
            shifts.add(cycle.shift)
            yield RuleRay(space, aim, aims, weights, cycle, seeds)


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
        self._seeds: list[State] = [self._phase(seed) for seed in seeds]

    def _follow(self, cycle: Cycle) -> None:
        self._path, self._shift = cycle.path, tuple(self._width * x for x in cycle.shift)
        self._origin, self._period = map(self._aim.position, (cycle.path[0], self._shift))
        self._count, self.position = 0, self._origin
        self._steps = [(place, step) for place, step in enumerate(self._shift) if step]
        self._seeds = []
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
            self._follow(walk(self._space, self._aim, self.state))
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
