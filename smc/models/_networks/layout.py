"""The labels of a network's states, and what a function of the state is shown of them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError
from smc.models._networks.blocking import Blocked, BlockedLists
from smc.models._networks.counts import Reading
from smc.models._networks.table import Change, Inner, StationTable

if TYPE_CHECKING:
    from smc.models._networks.station import Source, Station

# What a move has changed so far: the state of each station, the phase of each source, and the list
# of blocked jobs. None stands for a part that is still as in the Reading.
Draft: TypeAlias = tuple[Any, ...]

MAX_ENTRIES = 1024


class Layout:
    """A label is the number of jobs at each station, and then what else tells states apart.

    `visitors` gives the classes that can come to each station. The stations in `unbounded` can
    collect any number of jobs.
    """

    def __init__(
        self,
        stations: Mapping[str, Station],
        sources: Mapping[str, Source],
        classes: Sequence[Hashable],
        visitors: Mapping[str, Sequence[Hashable]],
        unbounded: Collection[str],
    ) -> None:
        self.classes, self.sources = classes, dict(sources)
        self.blocks = any(one.when_full == "block" for one in stations.values())
        self.positions = {name: position for position, name in enumerate(stations)}
        start: list[Any] = [0] * len(stations)
        self.tables = [
            StationTable(
                name,
                one,
                visitors[name],
                self.positions[name],
                start,
                may_block=self.blocks,
                unbounded=name in unbounded,
                numbered=not unbounded,
            )
            for name, one in stations.items()
        ]
        self.unbounded_places = sorted(
            place for name in unbounded for place in self.table(name).count_places
        )
        self._phase_places: dict[int, int] = {}  # by the position of a source with several phases
        for position, source in enumerate(sources.values(), len(stations)):
            if source.arrivals.phases > 1:
                self._phase_places[position] = len(start)
                start.append(0)
        self._lists = BlockedLists(numbered=not unbounded)
        if self.blocks:
            start.append(self._lists.code(()))
        if len(start) > MAX_ENTRIES:
            raise SizeLimitError(
                f"A state of this network needs {len(start):,} entries for its stations, classes "
                f"and sources, and the limit is {MAX_ENTRIES:,}."
            )
        self._empty = tuple(start)
        self.unchanged: Draft = (None,) * (len(stations) + len(sources) + 1)

    def table(self, station: str, job_class: Hashable = None) -> StationTable:
        """The table of a station, after checking its name and that of the class."""
        if not isinstance(station, str) or station not in self.positions:
            raise InvalidOptionError(
                f"There is no station {station!r}. The stations are: {', '.join(self.positions)}."
            )
        self.check_class(job_class)
        return self.tables[self.positions[station]]

    def check_class(self, job_class: Hashable) -> None:
        if job_class is not None and job_class not in self.classes:
            raise InvalidOptionError(
                f"There is no class {job_class!r}. The classes are: {list(self.classes)}."
            )

    def start(self, population: Mapping[tuple[str, Hashable], int]) -> tuple[Any, ...]:
        """The label of a state that holds the closed classes' jobs."""
        reading, draft = Reading(self._empty), self.unchanged
        for (name, job_class), count in population.items():
            table = self.table(name)
            for _ in range(count):
                inner = self.inner(reading, draft, table.position)
                if not (outcomes := table.arrive(reading, inner, job_class)):
                    raise InvalidChainError(
                        f"population puts more jobs at {name!r} than its capacity allows."
                    )
                draft = replaced(draft, table.position, outcomes[0][1])
        label = list(self._empty)
        for place, is_added, value in self.changes(reading, draft):
            label[place] = label[place] + value if is_added else value
        return tuple(label)

    def inner(self, reading: Reading, draft: Draft, position: int) -> Inner:
        return draft[position] or self.tables[position].read(reading)

    def phase(self, reading: Reading, position: int) -> int:
        return reading.value(self._phase_places[position]) if position in self._phase_places else 0

    def blocked_jobs(self, reading: Reading, draft: Draft) -> tuple[Blocked, ...]:
        if draft[-1] is not None:
            return draft[-1]
        return self._lists.value(reading.value(len(self._empty) - 1)) if self.blocks else ()

    def changes(self, reading: Reading, draft: Draft) -> Iterator[Change]:
        """What turns the state in `reading` into `draft`."""
        for table, inner in zip(self.tables, draft, strict=False):
            if inner is not None:
                yield from table.changes(reading, inner)
        for position, place in self._phase_places.items():
            if draft[position] is not None:
                yield place, False, draft[position]
        if draft[-1] is not None:
            yield len(self._empty) - 1, False, self._lists.code(draft[-1])


class Jobs:
    """What a function of the state is shown: ``jobs[station]`` and ``jobs[station, class]``."""

    __slots__ = ("_draft", "_layout", "_reading")

    def __init__(self, layout: Layout, reading: Reading, draft: Draft | None = None) -> None:
        self._layout, self._reading, self._draft = layout, reading, draft or layout.unchanged

    def __getitem__(self, key: Any) -> int:
        name, job_class = key if isinstance(key, tuple) else (key, None)
        table = self._layout.table(name, job_class)
        if job_class is None:
            return table.total(self._reading, self._draft[table.position])
        return table.jobs(self._layout.inner(self._reading, self._draft, table.position), job_class)

    def __repr__(self) -> str:
        return repr({name: self[name] for name in self._layout.positions})


def replaced(draft: Draft, position: int, value: Any) -> Draft:
    return (*draft[:position], value, *draft[position + 1 :])
