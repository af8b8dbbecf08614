"""The one search of states. It serves `explore`, the truncations and networks."""

from __future__ import annotations

import copy
import reprlib
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from smc._core.arguments import is_whole
from smc._core.lookup import Labels, PackedLabels
from smc._core.moves import Moves, event_factors
from smc._core.rates import ROUNDING
from smc._kernels.search import Explorer, Polytope, entries, reach
from smc.errors import InvalidChainError, SizeLimitError, SMCError

if TYPE_CHECKING:
    from smc._types import Array, Indices, Time

MAX_STATES = 1_000_000

Transitions: TypeAlias = Callable[[Any], Iterable[Sequence[Any]]]


class Search:
    """The states found so far, numbered in order of discovery, and the moves of the expanded ones.

    The rules are called once for each state. A search only grows, threads may share it, and an
    error or an interrupt leaves the state in hand unexpanded. The entries of a state at the places
    `whole` must be whole numbers, from 0 on unless `signed`; they are its coordinates.
    """

    def __init__(
        self,
        transitions: Callable[..., Any],
        time: Time = "continuous",
        max_states: int = MAX_STATES,
        whole: Sequence[int] = (),
        signed: bool = False,
    ) -> None:
        self.transitions, self.time = transitions, time
        self.max_states, self.whole, self.signed = max_states, tuple(whole), signed
        self._explorer = self._new_explorer()
        self._factors: Array = np.ones(0)  # of the first events, if the search is rescaled

    def _new_explorer(self) -> Explorer:
        largest_total = 1 + ROUNDING if self.time == "discrete" else 0.0
        return Explorer(self.max_states, largest_total, self.whole, self.signed)

    def __len__(self) -> int:
        return self._explorer.count

    @property
    def events(self) -> tuple[Any, ...]:
        """The events met so far, after None, which stands for the unnamed moves."""
        return tuple(self._explorer.events)

    def add(self, state: Any) -> int:
        """The number of `state`, which is not yet expanded if it is new."""
        return self._explorer.add(self, state)

    def state(self, number: int) -> Any:
        return self._explorer.numbering.state(number)

    def expand(self, numbers: Any) -> None:
        """Follow the moves of these states. Their new targets get the next numbers."""
        self._explorer.expand(self, _as_numbers(numbers))

    def expand_all(self, most: int = sys.maxsize) -> bool:
        """Expand breadth first, up to `most` states in all. Return whether none is left."""
        self._explorer.expand_all(self, min(most, sys.maxsize))
        return self._explorer.expanded_count == len(self)

    def reach(
        self,
        seeds: Any,
        places: Sequence[int] = (),
        weights: Any = (),
        bounds: Any = (),
        stop: Callable[[Any], object] | None = None,
        most: int | None = None,
    ) -> Indices:
        """The seeds and the states that they lead to, breadth first, and all expanded.

        A target is entered if ``weights @ x <= bounds`` and `stop` is not true of it. Here x is its
        `entries` at `places`, and then the sum of its coordinates' sizes. The order does not depend
        on earlier calls. The search returns early once it has more than `most` states.
        """
        bounds = np.ascontiguousarray(bounds, float)
        weights = np.ascontiguousarray(weights, float).reshape(len(bounds), len(places) + 1)
        polytope = Polytope(np.array(places, np.int64), weights, bounds)
        most = sys.maxsize if most is None else min(most, sys.maxsize)
        return reach(self._explorer, self, _as_numbers(seeds), polytope, stop, most, self._factors)

    def entries(self, numbers: Any, places: Sequence[int]) -> np.ndarray:
        """A row of entries for each of these states, clipped at ±2**62; 0 for no whole number."""
        return entries(self._explorer, _as_numbers(numbers), np.array(places, np.int64))

    def labels(self, numbers: Any = None) -> Labels:
        """The states with these distinct numbers; by default all that have been found so far."""
        if numbers is None:
            return PackedLabels(self._explorer.numbering, len(self))
        numbers = np.array(numbers, np.int32)
        return PackedLabels(self._explorer.numbering, len(numbers), numbers)

    def moves(self, numbers: Any) -> Moves:
        """A row of moves for each of these states, empty if it is not expanded."""
        numbers = _as_numbers(numbers)
        moves = Moves(*self._explorer.moves(numbers))
        if not len(self._factors):
            return moves
        moves = moves.times(self._factors)
        if self.time == "discrete" and len(numbers):
            leaves = moves.targets != numbers[moves.sources]
            totals = np.bincount(moves.sources, moves.rates * leaves, len(numbers))
            if totals.max() > 1 + ROUNDING:
                raise more_than_one(self.state(numbers[totals.argmax()]), totals.max())
        return moves

    def moves_of(self, state: Any) -> list[tuple[Any, float, Any]]:
        """The unscaled (target, rate, event) triples of a state, which is expanded if need be."""
        return self._explorer.moves_of(self, state)

    def take_moves(self) -> Moves:
        """The unscaled moves of all states, without a copy. The search forgets them."""
        return Moves(*self._explorer.take_moves())

    def rescaled(self, factors: Mapping[Any, float]) -> Self:
        """A view of this search in which the rates of some events are multiplied.

        The two share their states, so that neither calls the rules where the other has.
        """
        view = copy.copy(self)
        view._factors = event_factors(self.events, factors)
        view._factors[: len(self._factors)] *= self._factors
        return view

    # The kernel calls the methods below.

    def as_moves(self, returned: Any, state: Any) -> Iterable[Sequence[Any]]:
        return as_moves(returned, state)

    def raised(self, state: Any, error: Exception) -> None:
        """The expansion of `state` has ended in `error`, which is raised again afterwards."""
        if not isinstance(error, SMCError):
            error.add_note(f"The transition function raised this in state {state!r}.")

    def check_whole(self, state: Any, source: Any) -> None:
        """Refuse a new state without coordinates. `source` is None for an initial state."""
        for place in self.whole:
            if not isinstance(state, tuple) or place >= len(state):
                fault = f"which is no tuple with an entry {place}."
                if not isinstance(state, tuple) and place == 0:
                    fault += f" Write ({state!r},)."
            elif not is_whole(state[place]):
                fault = f"whose entry {place} is not a whole number."
            elif state[place] < 0 and not self.signed:
                fault = f"whose entry {place} is negative. Give that move a rate of 0."
            else:
                continue
            start = "initial has" if source is None else f"State {source!r} leads to"
            raise InvalidChainError(f"{start} {state!r}, {fault}")

    def bad_move(self, state: Any, move: Any) -> Exception:
        return bad_move(state, move)

    def more_than_one(self, state: Any, total: float) -> Exception:
        return more_than_one(state, total)

    def too_many(self, state: Any) -> Exception:
        return too_many(self.max_states, state)

    def too_many_moves(self) -> Exception:
        return SizeLimitError(
            "The model has more than 2**31 moves, which is the limit. Lump or truncate it."
        )


def _as_numbers(numbers: Any) -> Indices:
    return np.ascontiguousarray(numbers, np.int32)


def as_moves(returned: Any, state: Any) -> Iterable[Sequence[Any]]:
    """What the rules returned for `state`, as an iterable of moves."""
    if isinstance(returned, dict):
        return returned.items()
    if not isinstance(returned, Iterable):
        raise InvalidChainError(
            f"The transition function returned {returned!r} for state {state!r}. It must yield or "
            "return (target, rate) pairs: an empty list if there are none."
        )
    return returned


def bad_move(state: Any, move: Any) -> InvalidChainError:
    return InvalidChainError(
        f"State {state!r} has the transition {move!r}. Give (target, rate) or (target, rate, "
        "event), with a hashable target (a tuple, not a list or an array) and a real, finite rate "
        "that is not negative."
    )


def more_than_one(state: Any, total: float) -> InvalidChainError:
    return InvalidChainError(
        f"The probabilities out of state {state!r} sum to {total:.10g}, more than 1. If they are "
        "rates, use time='continuous'."
    )


def too_many(max_states: int, state: Any) -> SizeLimitError:
    return SizeLimitError(
        f"The model has more than max_states = {max_states:,} states; the last one found is "
        f"{reprlib.repr(state)}. If entry i of the states has no bound, give level=i, or for "
        "several entries unbounded=(i, j). Otherwise bound whatever grows, or raise max_states."
    )
