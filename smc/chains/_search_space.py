"""The state space of rules with unbounded entries, searched as far as is asked for."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable, Mapping
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from smc._core.arguments import is_whole
from smc._core.moves import event_names, name_of
from smc._core.search import Search, Transitions, as_moves, bad_move
from smc.chains._space import NO_STATES, StateSpace, no_such_state
from smc.chains._witness import REMEDY, Witness
from smc.errors import InvalidChainError, SizeLimitError, SMCError

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._core.moves import Moves
    from smc._types import Array, Time

# So many levels are searched at once, within so many states, and most faults in the rules show.
FIRST_LEVELS, FIRST_STATES = 32, 2**12
# So many states are searched for the names of events, and for the phases of the lowest levels.
SEARCHED_STATES = 2**14
_WITNESSES = 8


class RuleSearch(Search):
    """A search whose errors may come long after `explore`, and so must say where they arose."""

    def raised(self, state: Any, error: Exception) -> None:
        if not isinstance(error, SMCError):
            raise InvalidChainError(
                f"In state {state!r}, the transition function raised "
                f"{type(error).__name__}: {error}"
            ) from error

    def check_whole(self, state: Any, source: Any) -> None:
        place = self.whole[0]
        if self.signed or not (isinstance(state, tuple) and len(state) > place):
            super().check_whole(state, source)
        elif not (is_whole(level := state[place]) and level >= 0):
            start = "initial has" if source is None else f"State {source!r} leads to"
            raise InvalidChainError(
                f"{start} {state!r}, whose level {level!r} is not a whole number from 0 on."
                + " Give that move a rate of 0, or leave it out." * is_whole(level)
            )


class SearchSpace(StateSpace):
    """The entries at the places `unbounded` have no bound. With `has_levels` there is one."""

    from_rules = True

    def __init__(
        self,
        initial: list[Any],
        transitions: Transitions,
        unbounded: tuple[int, ...],
        has_levels: bool,
        time: Time,
        max_states: int,
        looks_ahead: bool,
    ) -> None:
        self.search = RuleSearch(transitions, time, sys.maxsize, unbounded, not has_levels)
        self.unbounded, self.has_levels, self.time = unbounded, has_levels, time
        self.max_states, self.looks_ahead = max_states, looks_ahead
        self._initial = np.array([self.search.add(state) for state in initial])
        self._factors: dict[Any, float] = {}
        self._witness: Witness | None = None
        example = initial[0]
        # The places of the entries that are whole numbers, and a named tuple's constructor.
        self.places = [
            i for i, x in enumerate(example) if isinstance(x, Integral) or i in unbounded
        ]
        self.make = getattr(example, "_make", tuple)
        self._search_first_levels()

    def _search_first_levels(self) -> None:
        high = int(self.levels(self._initial).max()) + FIRST_LEVELS
        numbers = self.reach(self._initial, most=FIRST_STATES + len(self._initial), high=high)
        moves = self.moves(numbers)
        levels, reached = self.levels(numbers), self.levels(moves.targets)
        jumps = np.abs(reached - levels[moves.sources])
        self.longest_jump = int(jumps.max(initial=1, where=reached > 0))
        if len(self.search) == len(numbers):
            self.top = int(levels.max())
        self.moves_per_level = len(moves.targets) / FIRST_LEVELS
        count = len(numbers)
        places = {0, min(1, count - 1), *range(count - 1, 0, -1 - count // _WITNESSES)}
        states = [self.search.state(number) for number in numbers[sorted(places)].tolist()]
        self._witness = Witness(self.search.transitions, states)

    def scaled(self, factors: Mapping[Any, float]) -> SearchSpace:
        """The space with the rates of some events multiplied. The two share their search."""
        if isinstance(factors, Mapping) and not factors.keys() <= set(event_names(self.events)):
            self.first_states()  # The event may happen only further out.
        space = copy.copy(self)
        space.search = self.search.rescaled(factors)
        space._factors = self._factors | {
            event: self._factors.get(event, 1.0) * factor for event, factor in factors.items()
        }
        return space

    @property
    def factors(self) -> dict[Any, float]:
        """By which the rates of the events have been scaled."""
        return dict(self._factors)

    @property
    def events(self) -> tuple[Any, ...]:
        return self.search.events

    @property
    def initial(self) -> np.ndarray:
        return self._initial

    def number(self, label: Any) -> int:
        try:
            return self.search.add(label)
        except TypeError:
            raise no_such_state(label, "a state is a tuple of hashable entries.") from None
        except InvalidChainError as error:
            raise no_such_state(label, str(error).replace("initial has", "it is", 1)) from None

    def numbers(self, labels: Any) -> np.ndarray:
        numbers = self.search.labels().positions(labels).astype(np.int64)
        return numbers if numbers.min(initial=0) >= 0 else super().numbers(labels)

    def labels(self, numbers: np.ndarray) -> Labels:
        return self.search.labels(numbers)

    def levels(self, numbers: np.ndarray) -> np.ndarray:
        entries = self.search.entries(numbers, self.unbounded)
        return entries[:, 0] if self.has_levels else np.abs(entries).sum(1)

    def level(self, label: Any) -> int:
        """The level of a label that is known to be a state."""
        return int(sum([abs(label[place]) for place in self.unbounded]))

    def coordinates(self, numbers: np.ndarray) -> Array:
        """A row for each state: its entries at `places`, and then its level."""
        entries = self.search.entries(numbers, self.places)
        return np.column_stack([entries, self.levels(numbers)]).astype(float)

    def require_unchanged(self) -> None:
        """Refuse to call rules again that have changed since the chain was made."""
        if self._witness is not None and (change := self._witness.change()):
            raise _changed(change)

    def _checked_search(self) -> Search:
        """The search. If the rules have changed, it serves only the states that are stored."""
        if self._witness is None or (change := self._witness.change()) is None:
            return self.search

        def refuse(state: Any) -> NoReturn:
            raise _changed(change)

        search = copy.copy(self.search)
        search.transitions = refuse
        return search

    def moves(self, numbers: np.ndarray) -> Moves:
        moves = self.search.moves(numbers)
        if (moves.ends[1:] > moves.ends[:-1]).all():
            return moves
        # A state without moves may not have been expanded.
        self._checked_search().expand(numbers)
        return self.search.moves(numbers)

    def reach(
        self,
        seeds: np.ndarray,
        *,
        most: int,
        low: float = 0,
        high: float = math.inf,
        faces: tuple[Array, Array] | None = None,
        stop: Callable[[Any], object] | None = None,
    ) -> np.ndarray:
        """The states that `seeds` lead to, breadth first. It stops once there are over `most`.

        They lie in the levels from `low` to below `high`, and have ``faces[0] @ x <= faces[1]``,
        where x is their `coordinates`.
        """
        places = () if faces is None else self.places
        weights, bounds = np.zeros((2, len(places) + 1)), np.array([high - 1, -low], float)
        weights[:, -1] = 1, -1
        if faces is not None:
            weights, bounds = np.vstack([weights, faces[0]]), np.append(bounds, faces[1])
        return self._checked_search().reach(seeds, places, weights, bounds, stop, most)

    def in_levels(self, low: int, high: int, seeds: np.ndarray = NO_STATES) -> np.ndarray:
        seeds = np.append(self._initial, seeds[~np.isin(seeds, self._initial)])
        numbers = self.reach(seeds, most=self.max_states + len(seeds), high=high)
        if len(numbers) > self.max_states + len(seeds):
            raise self.too_many(f"The levels below {high:,} have")
        levels = self.levels(numbers)
        return self.sorted(numbers[(levels >= low) & (levels < high)])

    def too_many(self, subject: str) -> SizeLimitError:
        return SizeLimitError(
            f"{subject} more than max_states = {self.max_states:,} states. Raise max_states."
        )

    def sorted(self, numbers: np.ndarray) -> np.ndarray:
        """These states by level, and within a level by their labels."""
        levels = self.levels(numbers)
        if (levels[1:] > levels[:-1]).all():
            return numbers
        order = np.argsort(levels, kind="stable")
        if np.diff(levels[order]).all():
            return numbers[order]
        labels = self.labels(numbers)
        columns = [labels.column(place) for place in range(len(labels[0]) + 1)]
        if columns.pop() is None and all(column is not None for column in columns):
            return numbers[np.lexsort([*columns[::-1], levels])]  # type: ignore[arg-type]
        keys = list(zip(levels.tolist(), map(label_order, labels), strict=True))
        return numbers[sorted(range(len(keys)), key=keys.__getitem__)]

    def probe(
        self, state: Any, most: int = sys.maxsize, by_event: bool = False
    ) -> dict[Any, float]:
        """The rate to each other state, from a call of the rules that is not stored.

        With `by_event` the keys are (target, event), and the state itself may be a target.
        OverflowError if there are more than `most` moves.
        """
        try:
            moves = list(islice(as_moves(self.search.transitions(state), state), most))
        except Exception as error:
            self.search.raised(state, error)
            raise
        if len(moves) == most:
            raise OverflowError(f"state {state!r} has too many moves")
        rates: dict[Any, float] = {}
        rate: Any
        for move in moves:
            try:
                target, rate, event = (*move, None) if len(move) == 2 else move
                if self._factors:
                    rate *= self._factors.get(name_of(event), 1)
                if 0 < rate < 1e300:
                    key = (target, _comparable(event)) if by_event else target
                    rates[key] = rates.get(key, 0.0) + float(rate)
                elif rate != 0:
                    raise OverflowError if rate > 0 else ValueError
            except (TypeError, ValueError, OverflowError) as error:
                raise bad_move(state, move) from error
        if not by_event:
            rates.pop(state, None)
        return rates

    def first_states(self, most: int = SEARCHED_STATES) -> tuple[np.ndarray, bool]:
        """About so many states, breadth first, and whether they are all.

        Fewer will do if they have very many moves, or lead on to states in which the rules fail.
        """
        numbers, most = self._initial, min(most, self.max_states)
        while len(numbers) <= most and len(self.moves(numbers).targets) <= 8 * most:
            count = min(2 * len(numbers) + 256, most)
            try:
                numbers = self.reach(numbers, most=count)
            except InvalidChainError:
                self.require_unchanged()
                break
            if len(numbers) <= count:
                return numbers, True
        return numbers, False


def _comparable(event: Any) -> Any:
    """An event that has no hash is taken to differ from all others."""
    return event if event is None or type(event) is str or name_of(event) is not None else object()


def _changed(change: str) -> InvalidChainError:
    return InvalidChainError(f"The rules have changed since explore: {change}. {REMEDY}")


def label_order(value: Any) -> tuple[Any, ...]:
    """A key that sorts like the values, and also takes mixed types and those with no order."""
    if isinstance(value, tuple):
        return 2, [label_order(each) for each in value]
    if isinstance(value, int | float | np.number | np.bool_):
        return 0, value
    if isinstance(value, frozenset):
        return 3, sorted(map(label_order, value))
    return (1, value) if isinstance(value, str) else (4, repr(value))
