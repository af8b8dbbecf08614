"""The moves of a chain with their events, so that Q is the sum of one matrix for each event."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smc._core.arguments import real_number, suggestion
from smc._core.arrays import frozen
from smc._kernels.search import assemble, refill, scaled_rates
from smc._types import Array, Indices, Sparse, Time
from smc.errors import InvalidOptionError

_EVENTS_SHOWN = 20


@dataclass(frozen=True)
class PhaseChange:
    """A step of a phase-type time that ends in `event`. It is scaled with it, but is not it."""

    event: Hashable


@dataclass(frozen=True, eq=False)
class Moves:
    """The moves out of some states, as the rules gave them: with loops and repeated targets.

    Row i has the moves ``ends[i]:ends[i + 1]``. Each has a target and a kind, which stands for a
    rate and the number of an event. ``events[0]`` is None, the event of the unnamed moves.
    """

    ends: np.ndarray
    targets: Indices
    kinds: Indices
    kind_rates: Array
    kind_events: Indices
    events: tuple[Any, ...] = (None,)

    def __post_init__(self) -> None:
        for array in (self.ends, self.targets, self.kinds, self.kind_rates, self.kind_events):
            array.setflags(write=False)

    @classmethod
    def listed(
        cls,
        size: int,
        sources: np.ndarray,
        targets: np.ndarray,
        rates: Array,
        event_numbers: np.ndarray | None = None,
        events: tuple[Any, ...] = (None,),
    ) -> Moves:
        """The moves of `size` states, from one entry for each move, in any order."""
        order = np.argsort(sources, kind="stable").astype(np.int32)
        ends = np.append(0, np.bincount(sources, minlength=size).cumsum())
        numbers = np.zeros(len(order)) if event_numbers is None else event_numbers
        targets = targets[order].astype(np.int32, copy=False)
        return cls(ends, targets, order, np.array(rates, float), numbers.astype(np.int32), events)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.ends) - 1

    @property
    def sources(self) -> Indices:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.ends))

    @property
    def rates(self) -> Array:
        return self.kind_rates[self.kinds]

    @property
    def event_numbers(self) -> Indices:
        return self.kind_events[self.kinds]

    def where(self, kept: np.ndarray) -> Moves:
        """The moves for which `kept` is true."""
        ends = np.append(0, kept.cumsum())[self.ends]
        return replace(self, ends=ends, targets=self.targets[kept], kinds=self.kinds[kept])

    def renumbered(self, places: np.ndarray) -> Moves:
        """Each target t becomes ``places[t]``. A move to a negative place is dropped."""
        moves = replace(self, targets=places[self.targets].astype(np.int32, copy=False))
        return moves if moves.targets.min(initial=0) >= 0 else moves.where(moves.targets >= 0)

    def scaled(self, factors: Mapping[Any, float]) -> Moves:
        """The moves with the rates of these events multiplied."""
        return self.times(event_factors(self.events, factors))

    def times(self, factors: Array) -> Moves:
        """The same, from a factor for each of the first `events`."""
        rates, is_positive = scaled_rates(self.kind_rates, self.kind_events, factors)
        if rates is None:
            raise InvalidOptionError("The scaled rates must stay below 1e300.")
        moves = object.__new__(Moves)  # The other arrays are read-only already.
        vars(moves).update(vars(self), kind_rates=frozen(rates))
        return moves if is_positive else moves.where(moves.rates > 0)

    def matrix(self, columns: int | None = None) -> Sparse:
        """The summed rates in CSR form, without the moves whose target is their own row."""
        return self.assembled(None, columns)[0]

    def assembled(self, time: Time | None, columns: int | None = None) -> tuple[Sparse, Array]:
        """`matrix` with the diagonal of a chain in this kind of time, and the other rates' sums."""
        parts, exit_rates = assemble(self.ends, self.targets, self.kinds, self.kind_rates, time)
        return sorted_csr(parts, (self.size, columns or self.size)), exit_rates

    def assembled_like(self, matrix: Sparse, time: Time) -> tuple[Sparse, Array]:
        """`assembled`, which shares the indices of `matrix` if it has the same pattern."""
        if (found := refill(self, matrix, time)) is None:
            return self.assembled(time)
        twin = object.__new__(type(matrix))  # SciPy's constructor would take longer than all else.
        vars(twin).update(vars(matrix), data=found[0])
        return twin, found[1]


def sorted_csr(parts: tuple[Array, Indices, Indices], shape: tuple[int, int]) -> Sparse:
    """The matrix of (data, indices, indptr), whose rows are sorted and repeat no column."""
    from scipy.sparse import csr_array

    matrix = csr_array(parts, shape=shape)
    matrix.has_canonical_format = True
    return matrix


def event_names(events: Sequence[Any]) -> tuple[Any, ...]:
    """The events that can be asked for by name."""
    return tuple(dict.fromkeys(name for name in map(name_of, events) if name is not None))


def name_of(event: Any) -> Hashable:
    """The name by which an event is scaled, or None."""
    if isinstance(event, PhaseChange):
        return event.event
    return event if _is_hashable(event) else None


def event_mask(events: Sequence[Any], name: Any) -> np.ndarray:
    """Which of `events` go by `name`. An unknown name is refused with those that exist."""
    mask = np.zeros(len(events), bool)
    mask[_places_of(events, name)] = True
    return mask


def _places_of(events: Sequence[Any], name: Any) -> list[int]:
    if name is not None and _is_hashable(name):
        wanted = {name}
        if places := [k for k, event in enumerate(events) if name_of(event) in wanted]:
            return places
    if not (names := event_names(events)):
        raise InvalidOptionError(
            f"There is no event {name!r}: this chain names no events. Build it with "
            "models.explore, from rules that yield (target, rate, event)."
        )
    shown = ", ".join(map(repr, names[:_EVENTS_SHOWN]))
    more = f" and {len(names) - _EVENTS_SHOWN:,} more" if len(names) > _EVENTS_SHOWN else ""
    nearest = suggestion(name, [each for each in names if isinstance(each, str)])
    raise InvalidOptionError(f"There is no event {name!r}. The events are {shown}{more}.{nearest}")


def event_factors(events: Sequence[Any], factors: Mapping[Any, float]) -> Array:
    """The factor of each of `events`, from the user's ``{event: factor}``."""
    if not isinstance(factors, Mapping):
        raise InvalidOptionError(
            f"The factors must be a dict such as {{'arrival': 1.2}}, not {type(factors).__name__}."
        )
    by_event = [1.0] * len(events)
    for name, factor in factors.items():
        places = _places_of(events, name)
        if not (type(factor) is float and 0 <= factor < math.inf):
            factor = real_number(f"The factor of {name!r}", factor)
        for place in places:
            by_event[place] = factor
    return np.array(by_event)


def _is_hashable(event: Hashable) -> bool:
    try:
        hash(event)
    except TypeError:
        return False
    return True
