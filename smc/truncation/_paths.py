"""What becomes of a seeded path from a state far out.

Where several coordinates grow at once, no drift can be computed exactly, and a path decides. Among
large counts it makes many moves in one leap, so that it covers any distance in few steps.
"""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from smc.truncation._walks import FAULTS, MOST_MOVES, State, step_between

if TYPE_CHECKING:
    from smc.chains._search_space import SearchSpace
    from smc.truncation._window import Window

# A path "escapes" if it gets very far. If its steps run out, it "rises" or "falls" by the sign of
# its expected steps, and "stays" if they have no steady sign.
Fate = Literal["returns", "escapes", "rises", "falls", "stays", "unknown"]


class Path(NamedTuple):
    fate: Fate
    end: State


_STEPS, _BATCHES, _FARTHEST = 2**13, 16, 10**13
# Far out, single moves serve only until the small counts have grown. They cover no distance.
_OUT_OF_REACH, _MOST_SINGLES = 10**10, 600
# A leap changes a count by about this share at most. Smaller counts change one move at a time.
_LEAP, _SMALL_COUNT = 0.05, 64


class Choices:
    """The moves out of one state."""

    def __init__(self, space: SearchSpace, state: State) -> None:
        moves, level = space.probe(state, MOST_MOVES), space.level(state)
        self.state, self.targets, self.rates = state, list(moves), np.array([*moves.values()])
        self.steps = [step_between(state, target) for target in moves]
        self.sums = self.rates.cumsum()
        self.gain = float(self.rates @ [space.level(target) - level for target in moves])

    def is_countable(self, move: int) -> bool:
        """Whether a move changes only large counts, each by a small share."""
        pairs = zip(self.state, self.steps[move], strict=False)
        return len(self.targets[move]) == len(self.state) and all(
            step == (old,) if type(step) is tuple else abs(step) * _SMALL_COUNT <= abs(old)
            for old, step in pairs
        )


def path_from(space: SearchSpace, window: Window, state: State) -> Path:
    """Follow a path until it returns to the window, or gets very far, or its steps run out."""
    random, top, gains = np.random.default_rng(0), window.levels.max(), np.zeros(_BATCHES)
    known: dict[State, Choices] = {}
    caution, singles = 1.0, 0
    try:
        here = Choices(space, state)
        for step in range(_STEPS):
            level = space.level(state := here.state)
            if step and level <= top and state in window.labels:
                return Path("returns", state)
            if level > _FARTHEST or not here.targets:
                return Path("escapes" if here.targets else "stays", state)
            if leap := _leap(space, here, caution, random):
                there, duration = leap
                if there is None:
                    caution /= 4
                    continue
                caution = min(2 * caution, 1)
            elif level > _OUT_OF_REACH and (singles := singles + 1) > _MOST_SINGLES:
                return Path("unknown", state)
            else:
                target = here.targets[here.sums.searchsorted(random.random() * here.sums[-1])]
                there = known[target] = known.get(target) or Choices(space, target)
                duration, caution = 1 / here.sums[-1], min(1.1 * caution, 1)
            gains[step * _BATCHES // _STEPS] += here.gain * duration
            here = there
    except FAULTS:
        return Path("unknown", state)
    late = gains[_BATCHES // 2 :]
    if (late > 0).all() and gains.sum() > 0:
        return Path("rises", state)
    return Path("falls" if (late < 0).all() else "stays", state)


def _leap(
    space: SearchSpace, here: Choices, caution: float, random: np.random.Generator
) -> tuple[Choices | None, float] | None:
    """The state after a leap, and its duration. None if a single move is about as good.

    The state is None if the leap crossed a boundary, which shows in the moves that it has.
    """
    countable = np.array([here.is_countable(move) for move in range(len(here.targets))])
    others = float(here.rates @ ~countable)
    if 8 * others > here.sums[-1]:
        return None
    places = [i for i, entry in enumerate(here.state) if isinstance(entry, Integral)]
    steps = np.array([[here.steps[j][i] for i in places] for j in np.flatnonzero(countable)], float)
    rates, sizes = here.rates[countable], np.array([abs(here.state[i]) for i in places], float)
    with np.errstate(all="ignore"):
        spans = _LEAP * caution * sizes
        limits = np.fmin(spans / np.abs(rates @ steps), spans**2 / (rates @ steps**2))
    duration = float(np.nanmin(limits))
    if not 8 < duration * here.sums[-1] < 1e17:
        return None
    wait = random.exponential(1 / others) if others else duration
    changes = random.poisson(rates * min(wait, duration)) @ steps
    entries: list[Any] = list(here.state)
    for place, change in zip(places, changes.tolist(), strict=True):
        entries[place] += int(change)
    try:
        there = Choices(space, space.make(entries))
    except FAULTS:
        return None, 0.0
    if there.steps != here.steps:
        return None, 0.0
    if wait < duration:
        move = random.choice(len(countable), p=here.rates * ~countable / others)
        there = Choices(space, there.targets[move])
    return there, min(wait, duration)
