"""The user's rules on states that have a level, called with checks that name the state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.arguments import is_whole
from smc._core.rates import ROUNDING
from smc.chains._cut import Frozen
from smc.errors import InvalidChainError, SizeLimitError
from smc.models._rules.search import Transitions, bad_move, more_than_one, moves_of, without_event

if TYPE_CHECKING:
    from smc._types import Time

Phase = tuple[Any, ...]


class LevelRules(NamedTuple):
    """`transitions` on tuples whose entry `place` is the level."""

    transitions: Transitions
    place: int
    time: Time
    make: Any = tuple  # a named tuple's constructor, if the states are such

    def state(self, level: int, phase: Phase) -> tuple[Any, ...]:
        return self.make((*phase[: self.place], level, *phase[self.place :]))

    def split(self, state: Any, source: Any = None) -> tuple[int, Phase]:
        """The level and the phase of a state, which is initial or reached from `source`."""
        place = self.place
        if isinstance(state, tuple) and len(state) > place:
            level = state[place]
            if (type(level) is int or is_whole(level)) and level >= 0:
                return int(level), state[:place] + state[place + 1 :]
            fault = f"whose level {level!r} is not a whole number from 0 on."
            if is_whole(level):
                fault += " Give that move a rate of 0, or leave it out."
        else:
            fault = f"which is no tuple with an entry {place}, as level={place} needs."
            if not isinstance(state, tuple) and place == 0:
                fault += f" Write ({state!r},)."
        start = "initial has" if source is None else f"State {source!r} leads to"
        raise InvalidChainError(f"{start} {state!r}, {fault}")

    def rates(self, state: Any) -> dict[Any, float]:
        """The rate to each other state."""
        try:
            moves = list(moves_of(self.transitions, state))
        except Exception as error:
            if isinstance(error, InvalidChainError):
                raise
            raise InvalidChainError(
                f"In state {state!r}, the transition function raised "
                f"{type(error).__name__}: {error}"
            ) from error
        rates: dict[Any, float] = {}
        for move in moves:
            try:
                target, rate = move if len(move) == 2 else without_event(move)
                if 0 < rate < 1e300:
                    rates[target] = rates.get(target, 0.0) + float(rate)
                elif rate != 0:
                    raise ValueError
            except (TypeError, ValueError, OverflowError):
                raise bad_move(state, move) from None
        if self.time == "discrete" and (total := math.fsum(rates.values())) > 1:
            if total > 1 + ROUNDING:
                raise more_than_one(state, total)
            rates = {target: rate / total for target, rate in rates.items()}
        rates.pop(state, None)
        return rates

    def moves(self, level: int, phase: Phase) -> dict[tuple[int, Phase], float]:
        """The rates out of a state, by the change of level and the new phase."""
        state, moves = self.state(level, phase), {}
        for target, rate in self.rates(state).items():
            new_level, new_phase = self.split(target, state)
            moves[new_level - level, new_phase] = rate
        return moves

    def frozen(self, level: int, width: int, phases: list[Phase], most: int) -> Frozen:
        """As `LevelDependentQBD._frozen`, on all the states that these `phases` lead to."""
        states = [(0, phase) for phase in phases]
        numbers = {state: number for number, state in enumerate(states)}
        entries = []
        for source, (row, phase) in enumerate(states):  # grows while it is read
            for (jump, new_phase), rate in self.moves(level + row, phase).items():
                target = (row + jump) % width, new_phase
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                entries.append((source, numbers[target], jump, rate))
            if len(states) > most * width:
                raise SizeLimitError(f"level {level} has more than {most} phases.")
        size = len(states)
        sources, targets, jumps, rates = np.array(entries, float).reshape(-1, 4).T
        # A fall to the bottom is no diffusion. Counting it as a shorter one errs on the safe side.
        jumps, sources = jumps.clip(-(level**0.75)), sources.astype(int)
        cells = sources * size + targets.astype(int)
        total, shifts = (
            np.bincount(cells, x, size**2).reshape(size, size).astype(float)
            for x in (rates, rates * jumps)
        )
        rise, fall, spread = (
            np.bincount(sources, rates * x, size).astype(float)
            for x in (jumps.clip(0), (-jumps).clip(0), jumps**2)
        )
        found = [phase for row, phase in states if row == 0]
        return Frozen(total, shifts, rise, fall, spread, np.ones(size, bool), found, False)
