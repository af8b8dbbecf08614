"""Counts of jobs that are read from a state only as far as they are needed.

The search works out moves once for all states that answer its questions alike. So the fewer
questions a move asks, the fewer times Python runs: an arrival at one queue of a polling station
need not know the other queues, and a departure only whether its own is empty.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

# Sorted (item, count) pairs. A bag stays small however many jobs it holds.
Bag: TypeAlias = tuple[tuple[Any, int], ...]


def changed(bag: Bag, item: Any, change: int) -> Bag:
    """The bag with `change` more of `item`."""
    counts = dict(bag)
    if count := counts.pop(item, 0) + change:
        counts[item] = count
    return tuple(sorted(counts.items()))


def size(bag: Bag) -> int:
    return sum([count for _, count in bag])


class Reading:
    """A state of the network, and the questions that have been asked about its entries."""

    __slots__ = ("_label", "questions", "stations")

    def __init__(self, label: tuple[Any, ...]) -> None:
        self._label = label
        self.questions: dict[tuple[int, int | None], None] = {}
        self.stations: dict[int, Any] = {}  # the states of those that have been read

    def value(self, place: int) -> Any:
        self.questions[place, None] = None
        return self._label[place]

    def is_below(self, place: int, bound: int) -> bool:
        if bound <= 0:
            return False
        if (place, None) not in self.questions:
            self.questions[place, bound] = None
        return self._label[place] < bound


class Stored:
    """A station's counts in a state: count k is the entry at ``places[k]``.

    For count 0 that entry may be the station's total, which includes `in_core` jobs and the other
    counts. Then `in_core` is given.
    """

    __slots__ = ("_in_core", "_reading", "places")

    def __init__(self, reading: Reading, places: Sequence[int], in_core: int | None) -> None:
        self._reading, self.places, self._in_core = reading, places, in_core

    def _surplus(self, k: int) -> int:
        if k or self._in_core is None:
            return 0
        return self._in_core + sum(map(self._reading.value, self.places[1:]))

    def count_of(self, k: int) -> int:
        return self._reading.value(self.places[k]) - self._surplus(k)

    def is_below(self, k: int, bound: int) -> bool:
        return bound > 0 and self._reading.is_below(self.places[k], bound + self._surplus(k))


class Counts(NamedTuple):
    """The `stored` counts, or zeros if there are none, after some `changes`."""

    stored: Stored | None
    changes: Bag = ()

    def changed(self, k: int, change: int) -> Counts:
        return Counts(self.stored, changed(self.changes, k, change))

    def _change_of(self, k: int) -> int:
        return next((change for item, change in self.changes if item == k), 0)

    def count_of(self, k: int) -> int:
        return self._change_of(k) + (self.stored.count_of(k) if self.stored else 0)

    def is_below(self, k: int, bound: int) -> bool:
        bound -= self._change_of(k)
        return self.stored.is_below(k, bound) if self.stored else bound > 0

    def has(self, k: int) -> bool:
        return not self.is_below(k, 1)

    def first(self, order: Iterable[int]) -> int | None:
        """The first of these counts that is not zero."""
        return next(filter(self.has, order), None)

    def bag(self) -> Bag:
        """All counts that are not zero."""
        if self.stored is None:
            return self.changes
        counts = enumerate(map(self.count_of, range(len(self.stored.places))))
        return tuple((k, count) for k, count in counts if count > 0)


class Codes(list[Any]):
    """Numbers values in order of appearance, so that a finite network's labels are integers.

    An unbounded network is searched on demand, where such numbers would depend on earlier calls.
    Its labels therefore hold the values themselves.
    """

    def __init__(self, *, numbered: bool = True) -> None:
        super().__init__()
        self._numbers: dict[Hashable, int] | None = {} if numbered else None

    def code(self, value: Hashable) -> Any:
        if self._numbers is None:
            return value
        if (number := self._numbers.get(value)) is None:
            self.append(value)
            number = self._numbers[value] = len(self) - 1
        return number

    def value(self, code: Any) -> Any:
        return code if self._numbers is None else self[code]
