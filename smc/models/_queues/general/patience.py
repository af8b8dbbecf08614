"""The M/M/c+G queue: jobs abandon when their wait exceeds a patience of any distribution."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import accumulate

import numpy as np

from smc._kernels.uniformisation import mixed_poisson
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import Rule, gauss
from smc.models._queues.general.job_time import JobTime
from smc.models._queues.general.offered_wait import OfferedWait
from smc.models._queues.general.series import require_order
from smc.models._queues.general.system import TabulatedSystem
from smc.models._queues.general.table import (
    JobsFromTable,
    poisson_end,
    poisson_table,
    require_table,
)

_REMEDY = "Lower the load, or shorten the patience."


class GeneralPatience(TabulatedSystem):
    """The offered wait V is a Markov process. A job is served if its patience exceeds V.

    Notes
    -----
    With a = λ / μ, there are k < c jobs with probabilities p_k proportional to a^k / k!. For x > 0,
    V has the density λ p_(c-1) exp(y(x) - cμx), where y(x) / λ is the mean of the lesser of x and
    the patience. The number of waiting jobs is a mixture of Poisson distributions with the mean
    y(V). The model is that of Baccelli and Hebuterne (1981).
    """

    method = "quadrature of the offered wait"

    def __init__(self, rate: float, service_rate: float, servers: int, time: GeneralTime) -> None:
        require_table(servers, "Use fewer servers.")
        self.rate, self.service_rate, self.servers, self.time = rate, service_rate, servers, time
        self.load = rate / (servers * service_rate)

    def lighter(self, factor: float) -> GeneralPatience:
        return GeneralPatience(self.rate * factor, self.service_rate, self.servers, self.time)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def offered(self) -> OfferedWait:
        return OfferedWait(self.rate, self.service_rate, self.servers, self.time)

    @cached_property
    def shares(self) -> tuple[Array, float]:
        """p_k for k < c, and the factor that makes `offered` the density of V."""
        below = poisson_table(self.rate / self.service_rate, self.servers - 1)
        factor = self.rate * float(below[-1])
        below = below * math.exp(-self.offered.peak)
        total = below.sum() + factor * self.offered.weights.sum()
        return below / total, float(factor / total)

    @cached_property
    def staying(self) -> Array:
        """The probability that the patience exceeds each node of `offered`."""
        return self.time.sf(self.offered.nodes)

    @cached_property
    def _masses(self) -> Array:
        (below, factor), offered = self.shares, self.offered
        require_table(count := poisson_end(float(offered.jobs.max())), _REMEDY)
        waiting = mixed_poisson(offered.jobs.ravel(), factor * offered.weights.ravel(), int(count))
        return np.append(below, waiting)

    def length(self) -> JobsFromTable:
        return JobsFromTable(self, self._masses, math.inf)

    def arrival_distribution(self, pi: JobsFromTable) -> JobsFromTable:
        return pi

    def mean_number_waiting(self, pi: JobsFromTable) -> float:
        return pi.mean_above(self.servers)

    def abandoned_and_served(self, pi: JobsFromTable) -> tuple[float, float]:
        (below, factor), offered = self.shares, self.offered
        abandoned = factor * np.vdot(offered.weights, self.time.cdf(offered.nodes))
        return float(abandoned), float(
            below.sum() + factor * np.vdot(offered.weights, self.staying)
        )

    def input_error(self, pi: JobsFromTable) -> float:
        return self.time.probability_error

    def rounding_error(self, pi: JobsFromTable) -> float:
        return 2e-13 + super().rounding_error(pi)

    def job_time(self, pi: JobsFromTable, with_service: bool) -> TimeWithPatience:
        return TimeWithPatience(self, pi, with_service)


class TimeWithPatience(JobTime[GeneralPatience]):
    """The wait is the lesser of V and the patience. Only a job that stays adds a service to it."""

    _method = GeneralPatience.method

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf if self._with_service else self._time.highest

    @cached_property
    def _at_once(self) -> float:
        return min(float(self._system.shares[0].sum()), 1.0)

    def _offered_sf(self, x: Array) -> Array:
        return self._system.shares[1] * self._system.offered.above(x)

    @cached_property
    def _in_service_at_edges(self) -> Array:
        system, offered = self._system, self._system.offered
        edges, rate = offered.edges, system.service_rate
        lasting = np.exp(-rate * (edges[1:, None] - offered.nodes))
        starting = (offered.weights * system.staying * lasting).sum(axis=1)
        steps = zip(np.exp(-rate * np.diff(edges)).tolist(), starting.tolist(), strict=True)
        return np.array(list(accumulate(steps, lambda old, s: old * s[0] + s[1], initial=0.0)))

    def _in_service(self, x: Array) -> Array:
        """The probability that a job is in service the time x after its arrival."""
        offered, rate = self._system.offered, self._system.service_rate
        panels, inside = offered.locate(x)
        left = offered.edges[panels]
        earlier = self._in_service_at_edges[panels] * np.exp(-rate * (x - left).clip(0))
        recent = offered.integral(
            panels,
            left,
            inside,
            lambda u: self._time.sf(u) * np.exp(-rate * (x[:, None] - u).clip(0)),
        )
        return self._at_once * np.exp(-rate * x) + self._system.shares[1] * (earlier + recent)

    def _sf(self, x: np.ndarray) -> Array:
        waiting = self._time.sf(x) * self._offered_sf(x)
        return np.minimum(waiting + self._in_service(x) if self._with_service else waiting, 1)

    def _cdf(self, x: np.ndarray) -> Array:
        if self._with_service:
            return np.where(x == 0, self._atoms()[1][0], 1 - self._sf(x))
        reached = self._at_once + self._system.shares[1] * self._system.offered.below(x)
        return np.minimum(reached + self._time.cdf(x) * self._offered_sf(x), 1)

    def _pdf(self, x: Array) -> Array:
        system, still = self._system, self._offered_sf(x)
        abandoning = np.where(still > 0, self._time.pdf(x), 0) * still
        if self._with_service:
            return abandoning + system.service_rate * self._in_service(x)
        return abandoning + self._time.sf(x) * system.shares[1] * system.offered.density(x)

    def _atoms(self) -> tuple[Array, Array]:
        values, masses = self._time.atoms
        masses = masses * self._offered_sf(values)
        at_zero = masses[values == 0].sum() + (0 if self._with_service else self._at_once)
        return np.append(0, values[values > 0]), np.append(at_zero, masses[values > 0])

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        quantiles = np.minimum(super()._quantiles(q, tail=tail), self._support()[1])
        return Rule(*self._atoms()).snapped(quantiles)

    def _moment(self, r: int) -> float:
        require_order(r)
        system, offered = self._system, self._system.offered
        moment = self._moment_of_wait(r)
        if self._with_service:
            served = system.shares[1] * offered.weights * system.staying
            for i in range(1, r + 1):
                wait = np.vdot(served, offered.nodes ** (r - i)) + (self._at_once if i == r else 0)
                moment += math.perm(r, i) * float(wait) / system.service_rate**i
        if not math.isfinite(moment):
            raise SizeLimitError(f"the moment of order {r} is too large for floating point.")
        return moment

    def _moment_of_wait(self, r: int) -> float:
        """r ∫ x^(r-1) sf(x) dx. Before the first panel of V, only the patience ends a wait."""
        edges, corners = self._system.offered.edges, self._time.corners
        edges = np.union1d(np.append(0, corners[corners < edges[0]]), edges)
        nodes, weights = (part.ravel() for part in gauss(edges[:-1], edges[1:]))
        sf = self._time.sf(nodes) * self._offered_sf(nodes)
        return r * float((weights * sf) @ nodes ** (r - 1))
