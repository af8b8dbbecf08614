"""The single-server queue in continuous time: MAP/PH/1, MAP/MAP/1 and BMAP/PH/1."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.chains import MG1, QBD
from smc.distribution import LevelDistribution, stationary
from smc.errors import ConvergenceError, InvalidOptionError, NotErgodicError
from smc.models._arguments import check_size, off_diagonal
from smc.models._processes.arrivals import BMAP, MAP, as_arrivals
from smc.models._processes.phase_type import PhaseType
from smc.models._results import with_reader


class Queue:
    """One server, an unlimited waiting room, and service in order of arrival.

    The level of `chain` is the number of jobs present, and its phase is the pair (arrival phase,
    service phase), the second running fastest. With arrivals D and service S the blocks are
    ``I ⊗ S1`` down, ``D0 ⊕ S0`` local, and ``Dk ⊗ I`` up by k.

    Parameters
    ----------
    arrivals : MAP, BMAP or PhaseType
        A phase-type distribution stands for its renewal process.
    service : PhaseType or MAP
        A MAP gives correlated service times. Its phase stands still while the server is idle.

    References
    ----------
    G. Latouche and V. Ramaswami, Introduction to Matrix Analytic Methods in Stochastic Modeling,
    1999.

    Examples
    --------
    >>> from smc.models import Queue, erlang, poisson
    >>> result = Queue(poisson(0.5), erlang(2, 2.0)).solve()
    >>> round(result.mean_response_time(), 10)
    1.75
    """

    def __init__(self, arrivals: BMAP | PhaseType, service: PhaseType | MAP) -> None:
        self._arrivals = as_arrivals(arrivals, "arrivals")
        self._service = service
        self._server = as_arrivals(service, "service")
        if len(self._server.blocks) > 2:
            raise InvalidOptionError("service has batches. Give a PhaseType or a MAP.")
        phases = self._arrivals.phases * self._server.phases
        check_size("The queue", phases, len(self._arrivals.blocks) + 1)

    @property
    def arrivals(self) -> BMAP:
        """The arrival process."""
        return self._arrivals

    @property
    def service(self) -> PhaseType | MAP:
        """The service time, or the service process."""
        return self._service

    @property
    def load(self) -> float:
        """The arrival rate times the mean service time. The queue is stable below 1."""
        return self._arrivals.rate / self._server.rate

    @property
    def chain(self) -> QBD | MG1:
        """The chain of the number of jobs: a `QBD`, or an `MG1` if there are batches."""
        parts = self._arrivals, self._service
        return with_reader(self._chain, lambda pi: QueueResult(Queue(*parts), pi))

    @cached_property
    def _chain(self) -> QBD | MG1:
        stream, (working, finishing) = self._arrivals.blocks, self._server.blocks
        same_stream, same_server = np.eye(self._arrivals.phases), np.eye(self._server.phases)
        if isinstance(self._service, PhaseType):  # an idle server needs no phase
            idle, start, stop = np.eye(1), self._service.initial[None], self._service.exit[:, None]
        else:
            idle, start, stop = same_server, same_server, finishing
        blocks = np.concatenate([[np.kron(same_stream, finishing)], np.kron(stream, same_server)])
        blocks[1] += np.kron(same_stream, working)
        first_jobs = np.kron(stream[1:], start)
        shared: dict[str, Any] = {
            "boundary_local": np.kron(stream[0], idle),
            "boundary_down": np.kron(same_stream, stop),
            "time": "continuous",
        }
        if len(blocks) == 3:
            return QBD(*blocks, boundary_up=first_jobs[0], **shared)
        return MG1(blocks, boundary_up=first_jobs, **shared)

    def solve(self, method: str = "auto", **options: Any) -> "QueueResult":
        """Find the stationary measures. The arguments are those of `smc.stationary`."""
        require_stable(self.load, self.chain.drift)
        return QueueResult(self, stationary(self.chain, method, **options))

    def __repr__(self) -> str:
        service = "PH" if isinstance(self._service, PhaseType) else "MAP"
        return f"<Queue: {type(self._arrivals).__name__}/{service}/1, load {self.load:.6g}>"


class QueueResult:
    """The stationary measures of a `Queue`, from `Queue.solve`.

    Attributes
    ----------
    queue : Queue
    distribution : LevelDistribution
        That of ``queue.chain``.

    Examples
    --------
    >>> from smc.models import Queue, exponential, poisson
    >>> result = Queue(poisson(0.5), exponential(1.0)).solve()
    >>> print(f"{result.queue_length().sf(2):.4f} {result.waiting_time().ppf(0.99):.4f}")
    0.1250 7.8240
    """

    def __init__(self, queue: Queue, distribution: LevelDistribution) -> None:
        self.queue = queue
        self.distribution = distribution

    def queue_length(self) -> LevelDistribution:
        """The distribution of the number of jobs present, the one in service included."""
        return self.distribution

    def utilisation(self) -> float:
        """The fraction of time that the server works."""
        return self.queue.load

    def mean_queue_length(self) -> float:
        """The mean number of jobs present."""
        return float(self.distribution.mean())

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure, by Little's law."""
        return self.mean_queue_length() / self.queue.arrivals.rate

    def mean_waiting_time(self) -> float:
        """The mean time from arrival until service starts."""
        # Little's law on the jobs that wait; subtracting the service would cancel at light load.
        return self.distribution.reward(0, 0, [-1, 1]) / self.queue.arrivals.rate

    def waiting_time(self) -> PhaseType:
        """The distribution of the time until service starts, with an atom at 0. No batches."""
        busy, growth, fresh, stay = self._age_process
        stream, finishing = self.queue.arrivals.blocks, self.queue._server.blocks[1]
        handover = np.kron(stream[1].sum(axis=1), finishing.sum(axis=1))
        rate = self.queue._server.rate
        return PhaseType._from_tail(busy, growth, fresh, stay @ handover / rate, fresh.sum() / rate)

    def response_time(self) -> PhaseType:
        """The distribution of the time from arrival to departure. No batches."""
        busy, growth, fresh, _ = self._age_process
        ending = np.tile(self.queue._server.blocks[1].sum(axis=1), self.queue.arrivals.phases)
        return PhaseType._from_tail(busy, growth, fresh, ending, 0.0)

    @cached_property
    def _age_process(self) -> tuple[Array, Array, Array, Array]:
        """The age of the job in service has the density ``fresh @ expm(growth * age)``.

        Its phase is (arrival phase just after that job came, service phase), with the marginal
        `busy`. ``growth = I ⊗ S0 + stay @ (D1 ⊗ S1)``, where `stay` solves the same Riccati
        equation as the QBD's ``(-U)^-1``.
        """
        stream, server, chain = self.queue.arrivals, self.queue._server, self.distribution.chain
        if not isinstance(chain, QBD):
            raise InvalidOptionError(
                "The distributions of waiting and response time need single arrivals, and these "
                "come in batches. Use mean_waiting_time() or mean_response_time()."
            )
        returns = chain.local + chain.up @ cast(Array, self.distribution.solution.G)
        stay = gth_inverse(off_diagonal(returns), chain.down.sum(axis=1))
        if stay is None:
            raise ConvergenceError("The matrix U of the queue is singular. Try another method.")
        growth = np.kron(np.eye(stream.phases), server.blocks[0])
        growth += stay @ np.kron(stream.blocks[1], server.blocks[1])
        fresh = self.distribution.level(0) @ chain.boundary_up / self.queue.load
        busy = np.outer(stream._after_arrival(), server._phase).ravel()
        return busy, growth, fresh, stay

    def __repr__(self) -> str:
        return summary(self)


def require_stable(load: float, drift: float) -> None:
    if load >= 1:
        raise NotErgodicError(
            f"The queue has load {load:.10g}, so it never settles. Lower the arrival rate or "
            "shorten the service until the load is below 1.",
            drift,
        )


def summary(result: Any) -> str:
    """The printed form of a queue's measures."""
    return (
        f"{type(result).__name__} of {result.queue!r}\n"
        f"  utilisation         {result.utilisation():.6g}\n"
        f"  mean queue length   {result.mean_queue_length():.6g}\n"
        f"  mean waiting time   {result.mean_waiting_time():.6g}\n"
        f"  mean response time  {result.mean_response_time():.6g}"
    )
