"""One station within the state of a network: where its entries are, and how they change."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from smc._core.arguments import real_number
from smc.errors import InvalidChainError
from smc.models._networks.blocking import Holding
from smc.models._networks.counts import Codes, Counts, Reading, Stored, size
from smc.models._networks.disciplines import Moves, Outcomes, Sharing

if TYPE_CHECKING:
    from smc.models._networks.station import Station

# The state of a discipline: its core, and then its Counts.
Inner: TypeAlias = tuple[Any, ...]
# (place, whether the value is added to the entry or replaces it, value)
Change: TypeAlias = tuple[int, bool, Any]


class StationTable:
    """The entries of a station are its total, a code for its core, and its counts.

    The total is entry `position` of the label. The others are appended to `start`, the label of the
    empty network. What the total tells is left out: a station with one count needs no entry for it,
    and in an `unbounded` one, whose entries must be independent, the first count has none.
    """

    def __init__(
        self,
        name: str,
        station: Station,
        classes: Sequence[Hashable],
        position: int,
        start: list[Any],
        *,
        may_block: bool,
        unbounded: bool,
        numbered: bool,
    ) -> None:
        self.name, self.station, self.classes, self.position = name, station, classes, position
        rules = station._rules(classes)
        self.rules = Holding(rules) if may_block and station.discipline != "polling" else rules
        self._counted = rules.counted_classes
        self._codes = Codes(numbered=numbered)
        # Sharing reads all its counts anyway, and may have very many. They go into the code.
        has_many = isinstance(rules, Sharing) and len(self._counted) > 1
        self._is_packed = not self._counted or (has_many and not unbounded)
        # If the code tells all, the outcomes of a state serve every case in which it occurs.
        self._outcomes: dict[tuple[Any, ...], list[Any]] = {}
        self._sizes: dict[Inner, int] = {}
        self._core_place: int | None = None
        if self._is_packed or self.rules.empty():
            self._core_place = len(start)
            start.append(self._code((*self.rules.empty(), Counts(None))))
        stored = 0 if self._is_packed else len(self._counted)
        self._total_has_first = stored == 1 or unbounded
        own = stored - self._total_has_first
        self.count_places = [position] * self._total_has_first + [
            len(start) + k for k in range(own)
        ]
        start += [0] * own

    @property
    def holds(self) -> bool:
        """Whether a finished job stays on its server until `release` is called."""
        return isinstance(self.rules, Holding)

    def read(self, reading: Reading) -> Inner:
        if self.position not in reading.stations:
            place = self._core_place
            inner: Inner = () if place is None else self._codes.value(reading.value(place))
            if not self._is_packed:
                in_core = self._size((*inner, Counts(None))) if self._total_has_first else None
                inner = (*inner, Counts(Stored(reading, self.count_places, in_core)))
            reading.stations[self.position] = inner
        return reading.stations[self.position]

    def changes(self, reading: Reading, inner: Inner) -> Iterator[Change]:
        """What turns the station's state in `reading` into `inner`."""
        if growth := self._growth(reading, inner):
            yield self.position, True, growth
        code = self._code(inner)
        if self._core_place is not None and code != reading.value(self._core_place):
            yield self._core_place, False, code
        for k, change in () if self._is_packed else inner[-1].changes:
            if self.count_places[k] != self.position:
                yield self.count_places[k], True, change

    def total(self, reading: Reading, inner: Inner | None = None) -> int:
        """The number of jobs in `inner`, or else in `reading`."""
        return reading.value(self.position) + (0 if inner is None else self._growth(reading, inner))

    def jobs(self, inner: Inner, job_class: Hashable) -> int:
        if job_class not in self.classes:
            return 0
        own, counts = self.classes.index(job_class), inner[-1]
        waiting = sum(counts.count_of(k) for k, owner in enumerate(self._counted) if owner == own)
        return self.rules.jobs(inner[:-1])[own] + waiting

    def blocked(self, inner: Inner) -> dict[Hashable, float]:
        return {self.classes[k]: count for k, count in (inner[0] if self.holds else ())}

    def busy(self, inner: Inner) -> dict[Hashable, float]:
        return {self.classes[k]: busy for k, busy in self.rules.busy(inner).items()}

    def moves(self, reading: Reading) -> Moves:
        speed = 1.0
        if self.station.speed is not None and (jobs := self.total(reading)):
            speed = real_number(f"speed({jobs}) of {self.name!r}", self.station.speed(jobs))
        return (move for move in self._of(self.rules.moves, self.read(reading), speed) if move[0])

    def _of(
        self, rule: Callable[[Inner, Any], Iterable[Any]], inner: Inner, given: Any
    ) -> list[Any]:
        if not self._is_packed:
            return list(rule(inner, given))
        key = rule.__name__, inner, given
        if (outcomes := self._outcomes.get(key)) is None:
            outcomes = self._outcomes[key] = list(rule(inner, given))
        return outcomes

    def arrive(
        self, reading: Reading, inner: Inner, job_class: Hashable
    ) -> list[tuple[float, Any]]:
        """(probability, next state); nothing if the station is full."""
        service = self.station.service
        if isinstance(service, Mapping) and job_class not in service:
            raise InvalidChainError(
                f"Jobs of class {job_class!r} reach station {self.name!r}, which serves "
                f"{list(service)}. Give it service={{{job_class!r}: distribution, ...}}."
            )
        if not self._has_place(reading, inner, job_class):
            return []
        if job_class not in self.classes:
            raise InvalidChainError(
                f"A routing rule sends jobs of the class {job_class!r} to {self.name!r}, but no "
                f"source, population or service has that class. The classes are: {self.classes}."
            )
        return self._of(self.rules.arrive, inner, self.classes.index(job_class))

    def release(self, inner: Inner, job_class: Hashable) -> Outcomes:
        """A finished job leaves its server."""
        assert isinstance(self.rules, Holding)
        return self.rules.release(inner, self.classes.index(job_class))

    def _has_place(self, reading: Reading, inner: Inner, job_class: Hashable) -> bool:
        capacity = self.station._capacity_for(job_class)
        if capacity in (0, math.inf):
            return capacity > 0
        if not isinstance(self.station.capacity, Mapping):
            return reading.is_below(self.position, int(capacity) - self._growth(reading, inner))
        own = self.classes.index(job_class)
        counted = [k for k, owner in enumerate(self._counted) if owner == own]
        if len(counted) != 1:
            return self.jobs(inner, job_class) < capacity
        return inner[-1].is_below(counted[0], int(capacity) - self.rules.jobs(inner[:-1])[own])

    def _code(self, inner: Inner) -> Any:
        return self._codes.code(inner if self._is_packed else inner[:-1])

    def _growth(self, reading: Reading, inner: Inner) -> int:
        """How many more jobs `inner` has than the station has in `reading`."""
        before = self.read(reading)
        return 0 if inner is before else self._size(inner) - self._size(before)

    def _size(self, inner: Inner) -> int:
        """The jobs in `inner`, apart from the stored counts."""
        core, changes = inner[:-1], inner[-1].changes
        if (in_core := self._sizes.get(core)) is None:
            in_core = self._sizes[core] = self.rules.jobs(core).total()
        return in_core + size(changes) if changes else in_core
