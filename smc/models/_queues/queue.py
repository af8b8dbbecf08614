"""A queue in continuous time, stated by its arrivals, service, servers and capacity."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from smc._core.arguments import whole_count
from smc._core.measures import Measure, of_result
from smc._core.model import QueueingModel
from smc._core.phase_type import PhaseType, as_duration
from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import BMAP, as_arrivals
from smc.models._queues.kinds import system_for
from smc.models._queues.measures import DISTRIBUTIONS, MEANS
from smc.models._queues.result import QueueResult
from smc.models._queues.statement import Statement
from smc.models._queues.system import System, require_stable


class Queue(QueueingModel):
    """Servers that take jobs in order of arrival from one waiting room.

    Parameters
    ----------
    arrivals : MAP, BMAP, PhaseType or distribution
        A distribution is that of the independent times between arrivals: a `PhaseType`,
        `deterministic`, or a frozen one of `scipy.stats`.
    service : PhaseType, MAP or distribution
        A MAP gives correlated service times. Its phase stands still while the server is idle.
    servers : int, optional
    capacity : int, optional
        The most jobs that can be present, those in service included. A job that finds so many is
        lost. By default there is no limit.
    patience : PhaseType or distribution, optional
        How long a job waits for its service to start before it abandons. By default none does.

    Raises
    ------
    InvalidOptionError
        For a combination that is not in the table, naming the nearest one that is.

    Notes
    -----
    ============  ===========  ===========  ============  =================
    arrivals      service      servers      capacity      `chain`
    ============  ===========  ===========  ============  =================
    MAP           PH or MAP    1            none          QBD
    MAP           PH           any          any           LevelDependentQBD
    MAP           MAP          1            any           LevelDependentQBD
    BMAP          PH or MAP    1            none          MG1
    MAP or BMAP   general      1            none          MG1, embedded
    general       PH           1            none          GIM1, embedded
    ============  ===========  ===========  ============  =================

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
    """

    # The defaults are not stored, as in the pickles of queues that had no such arguments.
    _capacity: int | None = None
    _servers: Any = 1
    _patience: Any = None

    def __init__(
        self,
        arrivals: Any,
        service: Any,
        *,
        servers: int | float = 1,
        capacity: int | None = None,
        patience: Any = None,
    ) -> None:
        arrivals, service = _as_stated(arrivals, "arrivals"), _as_stated(service, "service")
        self._arrivals = as_arrivals(arrivals, "arrivals") if _is_markovian(arrivals) else arrivals
        self._service = service
        self._server = as_arrivals(service, "service") if _is_markovian(service) else None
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
            self._patience = _as_patience(patience)
        self._system  # noqa: B018  (refuses an unsupported queue, or one with too many phases)

    @property
    def _stated(self) -> Statement:
        sizes = self._servers, self._capacity
        return Statement(self._arrivals, self._service, self._server, *sizes, self._patience)

    @cached_property
    def _system(self) -> System:
        return system_for(self._stated)

    @property
    def arrivals(self) -> Any:
        """The arrival process, or the general time between arrivals."""
        return self._arrivals

    @property
    def service(self) -> Any:
        """The service time, or the service process."""
        return self._service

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
    def load(self) -> float:
        """The work that arrives per server. Without a capacity the queue is stable below 1."""
        return self._system.load

    @property
    def chain(self) -> Any:
        """A chain whose stationary level is the number of jobs present at an arbitrary time.

        With a general service or arrival time it is an embedded chain: a step is one service or
        one time between arrivals, so its transients and passages do not count the queue's time.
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
        pi = system.solve(self._chain if system.has_chain else None, method, **options)
        return QueueResult(self, pi)

    def _require_stable(self) -> None:
        system = self._system
        if system.load >= 1 and self._capacity is None and self._patience is None:
            require_stable(system.load, self._chain if system.has_chain else None)

    def _result_from(self, distribution: Any) -> QueueResult:
        return QueueResult(self, distribution)

    def arguments(self) -> dict[str, Any]:
        return {
            "arrivals": self._arrivals,
            "service": self._service,
            "servers": self._servers,
            "capacity": self._capacity,
            "patience": self._patience,
        }

    def summary(self) -> dict[str, Any]:
        return {
            "time": "continuous",
            "notation": self._stated.name,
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
        return f"<Queue: {self._stated.name}, load {self.load:.6g}>"


def _is_infinite(value: object) -> bool:
    return isinstance(value, float) and value == math.inf


def _is_markovian(value: object) -> bool:
    return isinstance(value, (BMAP, PhaseType))


def _as_stated(value: Any, name: str) -> Any:
    """A process, a phase-type distribution or a general time. Anything else is refused."""
    if _is_markovian(value):
        return value
    from smc.models._queues.general.kinds import as_time

    time = as_time(value, name)
    return as_arrivals(value, name) if time is None else time


def _as_patience(value: Any) -> Any:
    if not _is_markovian(value):
        from smc.models._queues.general.kinds import as_time

        if (time := as_time(value, "patience")) is not None:
            return time
    return as_duration(value, "patience")
