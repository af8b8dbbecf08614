"""Checks `repeats_from` against the rules, and finds the repeating blocks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc._core.arrays import require_size
from smc.chains._checks import ROW_SUM
from smc.chains._cut import SAMPLES, Repeating
from smc.chains._level_dependent import repeating_chain
from smc.errors import InvalidChainError, SizeLimitError

if TYPE_CHECKING:
    from smc.models._rules.exploration import Exploration
    from smc.models._rules.level_rules import LevelRules, Phase

# Every level is checked up to where the tail is 1e-16, but within these numbers of states.
LEAST_CHECKED, MOST_CHECKED = 2**12, 2**17
# The phases must repeat within so many levels, and with a period at most this much over a jump.
LONGEST_SETTLING, LONGEST_PERIOD = 4096, 64


class Claim:
    """That from level `first` on, each phase has the moves of the lowest level where it occurs."""

    def __init__(self, rules: LevelRules, first: int) -> None:
        self.rules, self.first = rules, first
        self.models: dict[Phase, tuple[int, dict[tuple[int, Phase], float]]] = {}

    def difference(self, level: int, phase: Phase) -> str | None:
        """In words, a rate of this state that breaks the claim."""
        moves = self.rules.moves(level, phase)
        model_level, model = self.models.setdefault(phase, (level, moves))
        if moves == model:
            return None
        for jump, new_phase in model | moves:
            rates = [each.get((jump, new_phase), 0.0) for each in (model, moves)]
            if not math.isclose(*rates, rel_tol=1e-14):
                digits = 17 if math.isclose(*rates, rel_tol=1e-5) else 6
                return ", but ".join(
                    f"the rate from {self.rules.state(k, phase)!r} to "
                    f"{self.rules.state(k + jump, new_phase)!r} is {rate:.{digits}g}"
                    for k, rate in zip((model_level, level), rates, strict=True)
                )
        return None

    def check(self, level: int, phases: list[Phase]) -> None:
        for phase in phases:
            if difference := self.difference(level, phase):
                raise InvalidChainError(
                    f"The rules do not repeat from level {self.first}: {difference}. Raise "
                    "repeats_from, or leave it out: it is not needed for a right answer."
                )


def repeating_part(exploration: Exploration, repeats_from: int) -> Repeating | None:
    """The repeating blocks, in groups of levels that no jump skips. None if the chain is finite."""
    claim, found = Claim(exploration.rules, repeats_from), None
    lowest = max(repeats_from, exploration.highest_initial)
    extra, checked = 8, 0
    while found is None:
        exploration.deepen(lowest + extra)
        new = sorted(map(exploration.rules.split, exploration.states[checked:]), key=lambda s: s[0])
        checked = len(exploration.states)
        for level, phase in new:
            if level >= repeats_from:
                claim.check(level, [phase])
        if exploration.ended:
            return None
        longest = max([1, *(abs(j) for _, moves in claim.models.values() for j, _ in moves)])
        found = _settled(exploration, repeats_from, longest)
        extra *= 2
        if found is None and extra > LONGEST_SETTLING + 16 * longest + exploration.top // 4:
            raise SizeLimitError(
                f"The rules repeat, but the phases that occur still change at level "
                f"{exploration.depth:,}. Raise repeats_from, or leave it out."
            )
    repeating = _with_blocks(exploration, *found)
    _check_beyond(claim, exploration, repeating)
    return repeating


def _settled(exploration: Exploration, repeats_from: int, longest: int) -> tuple[int, int] | None:
    """The lowest `first`, and a `width`, such that no further state can ever be found.

    Take groups of `width` levels from `first` on. If the group below, the first group and the next
    have the same phases, then the moves of the first stay among those states. As the rules repeat,
    so do those of every higher group.
    """
    kinds: dict[frozenset[Phase], int] = {}
    sets = (frozenset(exploration.phases.get(k, ())) for k in range(exploration.depth))
    kind = np.array([kinds.setdefault(phases, len(kinds)) for phases in sets])
    starts, ends = exploration.links()
    reached = max(ends[starts < repeats_from].max(initial=0), exploration.highest_initial)
    for width in range(longest, min(longest + LONGEST_PERIOD, len(kind) // 3) + 1):
        changes = np.append(0, np.cumsum(kind[width:] != kind[:-width]))
        firsts = width + np.flatnonzero(changes[2 * width :] == changes[: -2 * width])
        # The moves of the levels that do not repeat must end in the first group or below it.
        firsts = firsts[(firsts >= repeats_from) & (firsts + width > reached)]
        if len(firsts) and any(exploration.phases.get(firsts[0] + j) for j in range(width)):
            return int(firsts[0]), width
    return None


def _with_blocks(exploration: Exploration, first: int, width: int) -> Repeating:
    cut, time = exploration.cut(first + width), exploration.rules.time
    start, m = int(cut.offsets[first]), int(cut.states - cut.offsets[first])
    require_size("the repeating blocks, for levels in groups as long as a jump,", (3, m, m))
    down, local, up = np.hsplit(cut.block((start, start + m), (start - m, start + 2 * m)), 3)
    diagonal = ROW_SUM[time] - (down + local + up).sum(1)
    np.fill_diagonal(local, diagonal.clip(0) if time == "discrete" else diagonal)
    return Repeating(first, width, repeating_chain((down, local, up), first, time))


def _check_beyond(claim: Claim, exploration: Exploration, repeating: Repeating) -> None:
    """Every level that has any weight, and then sample levels up to 1e12."""
    from smc.equations import caudal

    first, width, tail = repeating

    def phases(level: int) -> list[Phase]:
        return exploration.phases.get(first + (level - first) % width, [])

    groups = max(LEAST_CHECKED / tail.phases, 8)
    if tail.recurrence != "positive":
        groups = max(groups, MOST_CHECKED / 4 / tail.phases)
    elif (decay := caudal(tail)) > 0:
        weighty = math.log(1e-16) / min(math.log(decay), -1e-300)
        groups = max(groups, min(weighty, MOST_CHECKED / tail.phases))
    sound = max(first + width * math.ceil(groups), exploration.depth)
    for level in range(exploration.depth, sound):
        claim.check(level, phases(level))
    for level in SAMPLES[sound <= SAMPLES][:: 1 if tail.phases <= 128 else 8].tolist():
        while not phases(level):
            level += 1
        if any(claim.difference(level, phase) for phase in phases(level)):
            # Name a level at which the change begins.
            while level - sound >= width:
                middle = level - width * ((level - sound) // width // 2 + 1)
                if middle >= sound and any(claim.difference(middle, p) for p in phases(middle)):
                    level = middle
                else:
                    sound = max(middle + 1, sound + 1)
            claim.check(level, phases(level))
        sound = level + 1
