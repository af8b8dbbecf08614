"""A queue in continuous time, stated by its arrivals, its service, its servers and its room."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any

from smc._core.arguments import whole_count
from smc._core.phase_type import PhaseType
from smc.distribution import stationary
from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import BMAP, as_arrivals
from smc.models._queues.result import QueueResult
from smc.models._queues.single_server import SingleServer
from smc.models._queues.system import System, require_stable
from smc.models._results import with_reader


class Queue:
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

    # For the pickles of queues that had no such arguments.
    _servers, _capacity = 1, None

    def __init__(
        self, arrivals: Any, service: Any, *, servers: int = 1, capacity: int | None = None
    ) -> None:
        self._arrivals = arrivals if _is_general(arrivals) else as_arrivals(arrivals, "arrivals")
        self._service = service
        self._server = None if _is_general(service) else as_arrivals(service, "service")
        if self._server is not None and len(self._server.blocks) > 2:
            raise InvalidOptionError("service has batches. Give a PhaseType or a MAP.")
        self._servers = whole_count("servers", servers, least=1)
        if capacity is not None and capacity != float("inf"):
            self._capacity = whole_count("capacity", capacity, least=1)
            if self._capacity < self._servers:
                raise InvalidOptionError(
                    f"capacity is {self._capacity}, less than the {self._servers} servers. It "
                    "counts the jobs in service as well as those that wait."
                )
        self._require_supported()
        self._system  # noqa: B018  (refuses a bad distribution, or too many phases)

    def _kinds(self) -> tuple[str, str]:
        """The first two letters of Kendall's notation."""
        arrivals, service = self._arrivals, self._service
        if not isinstance(arrivals, BMAP):
            first = "GI"
        else:
            first = "BMAP" if len(arrivals.blocks) > 2 else "MAP"
        if self._server is None:
            return first, "G"
        return first, "PH" if isinstance(service, PhaseType) else "MAP"

    def _require_supported(self) -> None:
        (arrivals, service), servers, capacity = self._kinds(), self._servers, self._capacity
        is_plain = servers == 1 and capacity is None
        changes: list[str] = []
        if arrivals == "GI" and (service != "PH" or not is_plain):
            arrivals = "MAP"
            changes.append(
                "give arrivals as a PhaseType, such as exponential(rate) or "
                "fit_phase_type(mean, variance)"
            )
        if (service == "G" and not is_plain) or (service == "MAP" and servers > 1):
            service = "PH"
            changes.append("give service as a PhaseType, such as fit_phase_type(mean, variance)")
        if arrivals == "BMAP" and not is_plain:
            arrivals = "MAP"
            changes.append("let the jobs arrive one at a time")
        if changes:
            room = _room(servers, capacity)
            message = (
                f"The queue {'/'.join(self._kinds())}/{room} is not supported. The nearest that is "
                f"supported is {arrivals}/{service}/{room}: {', and '.join(changes)}."
            )
            if self._kinds()[0] != "GI" or self._kinds()[1] == "PH":
                message += f" {'/'.join(self._kinds())}/1 without a capacity is supported too."
            raise InvalidOptionError(message)

    @cached_property
    def _system(self) -> System:
        arrivals, service, server = self._arrivals, self._service, self._server
        if server is None or not isinstance(arrivals, BMAP):
            from smc.models._processes.laws import Law
            from smc.models._queues.general.arrivals import GeneralArrivals
            from smc.models._queues.general.service import GeneralService

            if server is None:
                return GeneralService(arrivals, Law(service, "service"))
            return GeneralArrivals(Law(arrivals, "arrivals"), service, server)
        if self._servers == 1 and self._capacity is None:
            return SingleServer(arrivals, service, server)
        from smc.models._queues.several_servers import SeveralServers

        return SeveralServers(arrivals, service, server, self._servers, self._capacity)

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
    def load(self) -> float:
        """The work that arrives per server. Without a capacity the queue is stable below 1."""
        return self._system.load

    @property
    def chain(self) -> Any:
        """A chain whose stationary level is the number of jobs present at an arbitrary time.

        With a general service or arrival time it is an embedded chain: a step is one service or
        one time between arrivals, so its transients and passages do not count the queue's time.
        """
        # The reader must not hold the chain, so it gets a copy of the queue that has none.
        bare = object.__new__(Queue)
        vars(bare).update(vars(self))
        vars(bare).pop("_chain", None)
        return with_reader(self._chain, lambda pi: QueueResult(copy(bare), pi))

    @cached_property
    def _chain(self) -> Any:
        return self._system.chain()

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
        chain = self.chain
        if self._capacity is None:
            require_stable(self.load, chain)
        return QueueResult(self, stationary(chain, method, **options))

    def __repr__(self) -> str:
        room = _room(self._servers, self._capacity)
        return f"<Queue: {'/'.join(self._kinds())}/{room}, load {self.load:.6g}>"


def _room(servers: int, capacity: int | None) -> str:
    return f"{servers}" if capacity is None else f"{servers}/{capacity}"


def _is_general(value: object) -> bool:
    """Whether `value` is a time that is not phase-type. Other things are left to `as_arrivals`."""
    if isinstance(value, BMAP | PhaseType):
        return False
    from smc.models._processes.laws import is_law

    return is_law(value)
