"""A queue in continuous time, stated by its arrivals, service, servers and capacity."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from smc._core.arguments import require_choice, whole_count
from smc._core.measures import Measure, of_result
from smc._core.model import QueueingModel
from smc._core.phase_type import PhaseType, as_duration
from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import BMAP, as_arrivals
from smc.models._processes.marked import MarkedMAP
from smc.models._processes.stated_times import is_general
from smc.models._queues.kinds import system_for
from smc.models._queues.measures import DISTRIBUTIONS, MEANS
from smc.models._queues.result import QueueResult
from smc.models._queues.statement import Statement
from smc.models._queues.system import System


class Queue(QueueingModel):
    """Servers that take jobs from one line: in order of arrival, or by the priority of their class.

    Parameters
    ----------
    arrivals : MAP, BMAP, PhaseType, distribution, MarkedMAP or dict
        A distribution is that of the independent times between arrivals: a `PhaseType`,
        `deterministic`, or one of `scipy.stats`. Several classes of jobs come as a `MarkedMAP`, or
        as independent streams ``{class: MAP or PhaseType}``.
    service : PhaseType, MAP, distribution or dict
        A MAP gives correlated service times. Its phase stands still while the server is idle.
        With classes, give ``{class: PhaseType}``, the most urgent first, or one time for all.
    servers : int, optional
        It may be ``math.inf``.
    capacity : int, optional
        The most jobs that can be present, those in service included. A job that finds so many is
        lost, and so is the part of a batch that does not fit. By default there is no limit.
    patience : PhaseType or distribution, optional
        How long a job waits for its service to start before it abandons. By default none does.
    discipline : {"fcfs", "priority", "preemptive-priority"}, optional
        The order in which the classes are served. An interrupted job resumes where it was. The
        jobs of one class always start in order of arrival.

    Raises
    ------
    InvalidOptionError
        For a combination that is not supported, naming the nearest one that is.

    Notes
    -----
    These queues are supported. A general time is `deterministic`, or one of `scipy.stats`.

    ===========  ===============  =======  ===========  ===========  =================
    arrivals     service          servers  capacity     patience     `chain`
    ===========  ===============  =======  ===========  ===========  =================
    MAP or BMAP  PH or MAP        1        none         none         QBD or MG1
    MAP or BMAP  PH               any      any          exponential  LevelDependentQBD
    MAP or BMAP  MAP              1        any          exponential  LevelDependentQBD
    by class     PH by class      1        none         none         none
    by class     one exponential  any      none         none         none
    MAP or BMAP  general          1        none         none         MG1, embedded
    MAP or BMAP  deterministic    any      none         none         embedded
    MAP          general          1        any          none         none
    Poisson      general or PH    any, ∞   `servers`    none         none
    Poisson      exponential      any      none         any          none
    general      PH               1        none         none         GIM1, embedded
    general      exponential      any      none         none         none
    ===========  ===============  =======  ===========  ===========  =================

    References
    ----------
    G. Latouche and V. Ramaswami, Introduction to Matrix Analytic Methods in Stochastic Modeling,
    1999.

    Examples
    --------
    >>> from smc.models import Queue, erlang, exponential, poisson
    >>> round(Queue(poisson(0.5), erlang(2, 2.0)).solve().mean_response_time(), 10)
    1.75
    >>> Queue(poisson(2), exponential(1), servers=3, capacity=10)
    <Queue: MAP/PH/3/10, load 0.666667>

    Two classes, of which "web" goes first:

    >>> arrivals = {"web": poisson(0.3), "batch": poisson(0.2)}
    >>> service = {"web": exponential(1), "batch": erlang(2, 1.0)}
    >>> result = Queue(arrivals, service, discipline="priority").solve()
    >>> print(f"{result.mean_waiting_time('web'):.4f} {result.mean_waiting_time('batch'):.4f}")
    1.2857 4.2857
    """

    # The defaults are not stored, as in the pickles of queues that had no such arguments.
    _capacity: int | None = None
    _servers: Any = 1
    _patience: Any = None
    _discipline = "fcfs"

    def __init__(
        self,
        arrivals: Any,
        service: Any,
        *,
        servers: int | float = 1,
        capacity: int | None = None,
        patience: Any = None,
        discipline: str = "fcfs",
    ) -> None:
        if discipline != "fcfs":
            require_choice("discipline", discipline, ("fcfs", "priority", "preemptive-priority"))
            self._discipline = discipline
        arrivals, stream = _as_stated(arrivals, "arrivals")
        self._arrivals = arrivals if stream is None else stream
        self._service, self._server = _as_stated(service, "service")
        if self._server is not None and len(self._server.blocks) > 2:
            raise InvalidOptionError("service has batches. Give a PhaseType or a MAP.")
        self._servers = (
            math.inf if _is_infinite(servers) else whole_count("servers", servers, least=1)
        )
        if capacity is not None and not _is_infinite(capacity):
            self._capacity = whole_count("capacity", capacity, least=1)
            if self._capacity < self._servers:
                raise InvalidOptionError(
                    f"capacity is {self._capacity}, less than the {self._servers} servers. It "
                    "counts the jobs in service as well as those that wait."
                )
        if patience is not None:
            # Unlike the other times, it may have an atom at 0, which is balking.
            is_time = isinstance(patience, PhaseType) or is_general(patience)
            self._patience = patience if is_time else as_duration(patience, "patience")
        self._system  # noqa: B018  (refuses an unsupported queue, or one with too many phases)

    def _statement(self) -> Statement:
        sizes = self._servers, self._capacity
        return Statement(self._arrivals, self._service, self._server, *sizes, self._patience)

    @cached_property
    def _system(self) -> System:
        if not self._has_classes:
            return system_for(self._statement())
        from smc.models._queues.classes.system import ClassSystem
        from smc.models._queues.classes.tagged import ClassQueue

        for name, value in (("capacity", self._capacity), ("patience", self._patience)):
            if value is not None:
                raise InvalidOptionError(
                    f"A queue with several classes takes no {name}. Use a Network for a capacity, "
                    "or merge the classes with superpose, or state the rules for explore."
                )
        queue = ClassQueue(self._arrivals, self._service, self._servers, self._discipline)
        return ClassSystem(queue)

    @property
    def _has_classes(self) -> bool:
        return isinstance(self._arrivals, (dict, MarkedMAP)) or isinstance(self._service, dict)

    @property
    def _notation(self) -> str:
        if not self._has_classes:
            return self._statement().name
        count = len(self.classes)
        service = f"PH[{count}]" if self._servers == 1 else "M"
        return f"MMAP[{count}]/{service}/{self._servers}, {self._discipline}"

    def __getstate__(self) -> dict[str, Any]:
        return _without_caches(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_without_caches(state))

    @property
    def arrivals(self) -> Any:
        """The arrival process, or the general time between arrivals."""
        return _copied(self._arrivals)

    @property
    def service(self) -> Any:
        """The service time, or the service process."""
        return _copied(self._service)

    @property
    def servers(self) -> int:
        """The number of servers."""
        return self._servers

    @property
    def capacity(self) -> int | None:
        """The most jobs that can be present, or None."""
        return self._capacity

    @property
    def patience(self) -> Any:
        """The time after which a waiting job abandons, or None."""
        return self._patience

    @property
    def discipline(self) -> str:
        """``"fcfs"``, ``"priority"`` or ``"preemptive-priority"``."""
        return self._discipline

    @property
    def classes(self) -> tuple[Hashable, ...]:
        """The names of the classes, the most urgent first. It is empty if there are none."""
        return self._system.names

    @property
    def load(self) -> float:
        """The work that arrives per server. Without a capacity the queue is stable below 1."""
        return self._system.load

    @property
    def chain(self) -> Any:
        """A chain whose stationary level is the number of jobs present at an arbitrary time.

        With a general service or arrival time it is an embedded chain: a step is one service or
        one time between arrivals, so its transients and passages do not count the queue's time.
        Some queues, such as those with classes, have none, and raise `InvalidOptionError`.
        """
        return self._chain

    @cached_property
    def _chain(self) -> Any:
        return self._adopt(self._system.chain())

    def solve(self, method: str = "auto", **options: Any) -> QueueResult:
        """Find the stationary measures.

        Parameters
        ----------
        method : str, optional
        **options
            Those of `smc.stationary`.

        Returns
        -------
        QueueResult

        Raises
        ------
        NotErgodicError
            If there is no capacity and the load is 1 or more.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> Queue(poisson(1), exponential(1), servers=2, capacity=2).solve()
        QueueResult of <Queue: MAP/PH/2/2, load 0.5>
          utilisation         0.4
          mean queue length   0.8
          mean waiting time   0
          mean response time  1
          loss probability    0.2
        """
        self._require_stable()
        system = self._system
        pi = system.solve_without_chain(self) if method == "auto" and not options else None
        if pi is None:
            pi = system.solve(self._chain if system.has_chain else None, method, **options)
        return QueueResult(self, pi)

    def _require_stable(self) -> None:
        system = self._system
        if system.load >= 1 and self._capacity is None and self._patience is None:
            system.refuse_overload(self._chain if system.has_chain else None)

    def _result_from(self, distribution: Any) -> QueueResult:
        return QueueResult(self, distribution)

    def arguments(self) -> dict[str, Any]:
        return {
            "arrivals": self.arrivals,
            "service": self.service,
            "servers": self._servers,
            "capacity": self._capacity,
            "patience": self._patience,
            "discipline": self._discipline,
        }

    def summary(self) -> dict[str, Any]:
        return {
            "time": "continuous",
            "notation": self._notation,
            "arrival_rate": self._system.rate,
            "load": self.load,
        }

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        own = of_result(
            numbers=(*MEANS, "loss_probability", "abandonment_probability"),
            distributions=(*DISTRIBUTIONS, "arrival_distribution", "busy_period"),
        )
        return own | {"load": Measure("model", "attribute")}

    def __repr__(self) -> str:
        return f"<Queue: {self._notation}, load {self.load:.6g}>"


def _as_stated(value: Any, name: str) -> tuple[Any, BMAP | None]:
    """The argument, and its Markovian process unless it is a general time or given by class."""
    if not isinstance(value, (PhaseType, BMAP)) and (
        isinstance(value, Mapping) or is_general(value)
    ):
        return _copied(value), None
    return value, as_arrivals(value, name)


def _copied(value: Any) -> Any:
    """A dict by class is copied, so that no change to it reaches the queue."""
    return dict(value) if isinstance(value, Mapping) else value


def _is_infinite(value: object) -> bool:
    return isinstance(value, float) and value == math.inf


def _without_caches(state: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in state.items() if name not in ("_system", "_chain")}
