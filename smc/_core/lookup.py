"""The labels of a chain's states, and the one way to find a state by its label."""

from __future__ import annotations

import operator
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from smc._core.arguments import is_whole
from smc._kernels.search import Numbering
from smc._types import Indices

# Packed labels are made into Python objects so many at a time.
_CHUNK = 4096
# Up to so many are kept once they are made. More would take more memory than their chain.
_MOST_UNPACKED = 100_000
_LARGEST_ENTRY = 2**62


class Labels(Sequence[Any]):
    """An immutable sequence that compares like a tuple, and finds a label in constant time."""

    @abstractmethod
    def matching(self, label: Any) -> list[int]:
        """The positions of the labels that equal `label`."""

    @abstractmethod
    def column(self, place: int | None = None) -> np.ndarray | None:
        """Entry `place` of each label, or the labels themselves; None unless all are whole numbers.

        Truth values count as 0 and 1, and numbers are clipped at ±2**62.
        """

    @abstractmethod
    def take(self, positions: Any) -> Labels:
        """The labels at these distinct positions."""

    @property
    def plain(self) -> Sequence[Any]:
        """What the user is shown: a tuple or a range, unless the labels are made on demand."""
        return self

    def find(self, label: Any) -> int:
        """The first position of `label`, or -1."""
        found = self.matching(label)
        return found[0] if found else -1

    def positions(self, labels: Iterable[Any]) -> Indices:
        """The first position of each of `labels`, or -1."""
        return np.fromiter(map(self.find, labels), np.int32)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        allowed = range(len(self))[start:stop]
        for position in self.matching(value):
            if position in allowed:
                return position
        raise ValueError(f"no state has the label {value!r}.")

    def count(self, value: Any) -> int:
        return len(self.matching(value))

    def __contains__(self, value: object) -> bool:
        return bool(self.matching(value))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels | tuple):
            return NotImplemented
        return self is other or (len(self) == len(other) and all(map(operator.eq, self, other)))

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __add__(self, other: Iterable[Any]) -> tuple[Any, ...]:
        return (*self, *other)

    def __radd__(self, other: Iterable[Any]) -> tuple[Any, ...]:
        return (*other, *self)

    def __repr__(self) -> str:
        shown = ", ".join(map(repr, self[:5]))
        return f"<{len(self):,} labels: {shown}{', ...' if len(self) > 5 else ''}>"


def as_labels(labels: Iterable[Any]) -> Labels:
    """`labels` with the lookup of `Labels`."""
    if isinstance(labels, Labels):
        return labels
    return GivenLabels(labels if isinstance(labels, range) else tuple(labels))


class GivenLabels(Labels):
    """Labels that the user wrote down. They may repeat, and need not be hashable."""

    def __init__(self, given: tuple[Any, ...] | range) -> None:
        self.given = given

    @property
    def plain(self) -> Sequence[Any]:
        return self.given

    def __len__(self) -> int:
        return len(self.given)

    def __getitem__(self, position: Any) -> Any:
        return self.given[position]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.given)

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenLabels, (self.given,)

    @cached_property
    def _positions(self) -> dict[Any, list[int]] | None:
        positions: dict[Any, list[int]] = {}
        try:
            for position, label in enumerate(self.given):
                positions.setdefault(label, []).append(position)
        except TypeError:
            return None
        return positions

    def matching(self, label: Any) -> list[int]:
        given = self.given
        if isinstance(given, range):
            return [given.index(int(label))] if is_whole(label) and int(label) in given else []
        if self._positions is None:
            return [i for i, own in enumerate(given) if np.array_equal(own, label)]
        try:
            return list(self._positions.get(label, ()))
        except TypeError:
            return []

    def column(self, place: int | None = None) -> np.ndarray | None:
        entries: Sequence[Any] = self.given
        if place is not None:
            if not all(isinstance(label, tuple) and place < len(label) for label in entries):
                return None
            entries = [label[place] for label in entries]
        elif isinstance(entries, range):
            return np.arange(entries.start, entries.stop, entries.step)
        if not all(isinstance(entry, int | np.bool_) or is_whole(entry) for entry in entries):
            return None
        clipped = [max(-_LARGEST_ENTRY, min(int(entry), _LARGEST_ENTRY)) for entry in entries]
        return np.array(clipped, np.int64)

    def take(self, positions: Any) -> Labels:
        return GivenLabels(tuple(self.given[i] for i in np.asarray(positions).tolist()))


class PackedLabels(Labels):
    """States that a search has numbered: those with these `numbers`, or else the first `size`."""

    def __init__(self, numbering: Numbering, size: int, numbers: Indices | None = None) -> None:
        self._numbering, self._size, self._numbers = numbering, size, numbers

    def __len__(self) -> int:
        return self._size

    def _numbers_at(self, part: slice) -> Indices:
        if self._numbers is None:
            return np.arange(*part.indices(self._size), dtype=np.int32)
        return np.ascontiguousarray(self._numbers[part])

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return tuple(self._numbering.states(self._numbers_at(position)))
        position = range(self._size)[position]
        return self._numbering.state(position if self._numbers is None else self._numbers[position])

    @cached_property
    def _unpacked(self) -> tuple[Any, ...]:
        return self[:]

    @property
    def plain(self) -> Sequence[Any]:
        return self._unpacked if self._size <= _MOST_UNPACKED else self

    def __iter__(self) -> Iterator[Any]:
        if self._size <= _CHUNK:
            return iter(self._unpacked)
        return chain.from_iterable(
            self._numbering.states(self._numbers_at(slice(first, first + _CHUNK)))
            for first in range(0, self._size, _CHUNK)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenLabels, (tuple(self),)

    @cached_property
    def _position_of_number(self) -> Indices:
        """It ends in -1, which stands for every number that is not among these states."""
        numbers = self._numbers_at(slice(None))
        positions = np.full(numbers.max(initial=-1) + 2, -1, np.int32)
        positions[numbers] = np.arange(self._size, dtype=np.int32)
        return positions

    def matching(self, label: Any) -> list[int]:
        try:
            number = self._numbering.find(label)
        except TypeError:
            return []
        if self._numbers is not None:
            number = int(self._position_of_number[min(number, len(self._position_of_number) - 1)])
        return [number] if 0 <= number < self._size else []

    def positions(self, labels: Iterable[Any]) -> Indices:
        if isinstance(labels, PackedLabels) and labels._numbering is self._numbering:
            numbers = labels._numbers_at(slice(None))
        else:
            labels = labels if isinstance(labels, Sequence) else list(labels)
            try:
                numbers = self._numbering.find_all(labels)
            except TypeError:
                return super().positions(labels)
        if self._numbers is None:
            return np.where(numbers < self._size, numbers, np.int32(-1))
        return self._position_of_number[np.minimum(numbers, len(self._position_of_number) - 1)]

    def column(self, place: int | None = None) -> np.ndarray | None:
        return self._numbering.column(self._numbers_at(slice(None)), -1 if place is None else place)

    def take(self, positions: Any) -> Labels:
        numbers = self._numbers_at(slice(None))[np.asarray(positions, np.intp)]
        return PackedLabels(self._numbering, len(numbers), numbers)
