"""Polling: servers that visit the classes' queues in turn."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from smc._core.phase_type import PhaseType
from smc.models._networks.counts import Bag, Counts, changed
from smc.models._networks.disciplines import (
    SERVICE_PHASE,
    SWITCHOVER,
    SWITCHOVER_PHASE,
    Discipline,
    Moves,
    Outcomes,
    Phases,
)

IDLE, SWITCHING, SERVING = range(3)

# (servers, classes waiting)
State: TypeAlias = tuple[Bag, Counts]


class Server(NamedTuple):
    activity: int
    phase: int = 0
    # The jobs that this visit may still take. Under the gated rule they have left the queue.
    quota: int = 0


class Polling(Discipline):
    """Cyclic service. Without switchover times a server rests while nobody waits."""

    def __init__(
        self,
        services: Sequence[PhaseType],
        servers: int,
        visit: str | int,
        switchovers: Sequence[PhaseType],
    ) -> None:
        super().__init__(services, servers)
        self.queues = len(services)
        self.visit = visit
        self.switchovers = Phases(switchovers) if switchovers else None

    def empty(self) -> tuple[Bag]:
        if self.switchovers is None:
            return (((Server(IDLE), int(self.servers)),),)
        return (((Server(SWITCHING, self.switchovers.starts[0][0][1]), int(self.servers)),),)

    def arrive(self, state: State, job_class: int) -> Outcomes:
        servers, waiting = state[0], state[1].changed(job_class, 1)
        for server, _ in servers:
            if server.activity == IDLE:
                yield from self._begin_visit(changed(servers, server, -1), waiting, job_class)
                return
        yield 1.0, (servers, waiting)

    def moves(self, state: State, speed: float) -> Moves:
        servers, waiting = state
        for server, count in servers:
            serving = server.activity == SERVING
            phases = self.phases if serving else self.switchovers
            if phases is None:
                continue
            others, queue = changed(servers, server, -1), phases.owner[server.phase]
            pace = count * speed if serving else count
            for rate, phase in phases.steps[server.phase]:
                target = changed(others, server._replace(phase=phase), 1), waiting
                yield pace * rate, target, SERVICE_PHASE if serving else SWITCHOVER_PHASE
            if rate := pace * phases.exits[server.phase]:
                outcomes = (
                    self._continue_visit(others, waiting, queue, server.quota)
                    if serving
                    else self._begin_visit(others, waiting, (queue + 1) % self.queues)
                )
                for probability, target in outcomes:
                    yield rate * probability, target, queue if serving else SWITCHOVER

    def jobs(self, core: tuple[Bag]) -> Counter[int]:
        counts: Counter[int] = Counter()
        for server, count in core[0]:
            if server.activity == SERVING:
                held = 1 + (server.quota if self.visit == "gated" else 0)
                counts[self.phases.owner[server.phase]] += count * held
        return counts

    def busy(self, state: State) -> dict[int, float]:
        serving = tuple((one.phase, count) for one, count in state[0] if one.activity == SERVING)
        return dict(self._by_class(serving))

    def _begin_visit(self, others: Bag, waiting: Counts, queue: int) -> Outcomes:
        quota = self.visit if isinstance(self.visit, int) else 0
        if self.visit == "gated":
            quota = waiting.count_of(queue)
            waiting = waiting.changed(queue, -quota)
        return self._continue_visit(others, waiting, queue, quota)

    def _continue_visit(self, others: Bag, waiting: Counts, queue: int, quota: int) -> Outcomes:
        allowed = quota > 0 or self.visit == "exhaustive"
        if allowed and (self.visit == "gated" or waiting.has(queue)):
            if self.visit != "gated":
                waiting = waiting.changed(queue, -1)
            for probability, phase in self.phases.starts[queue]:
                server = Server(SERVING, phase, max(quota - 1, 0))
                yield probability, (changed(others, server, 1), waiting)
        elif self.switchovers is not None:
            for probability, phase in self.switchovers.starts[queue]:
                yield probability, (changed(others, Server(SWITCHING, phase), 1), waiting)
        elif (following := waiting.first(self._turns_after(queue))) is not None:
            yield from self._begin_visit(others, waiting, following)
        else:
            yield 1.0, (changed(others, Server(IDLE), 1), waiting)

    def _turns_after(self, queue: int) -> list[int]:
        return [*range(queue + 1, self.queues), *range(queue + 1)]
