"""Sums the measures of a network over the states of its chain."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.kept import SLACK, Kept
from smc._core.marginal import Marginal
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc._core.states import StateDistribution
    from smc._types import Array
    from smc.models._networks.counts import Reading
    from smc.models._networks.dynamics import Flow
    from smc.models._networks.network import Network


class Measurer:
    """Means under the stationary `distribution`. A class of None stands for all classes."""

    def __init__(self, distribution: StateDistribution, network: Network) -> None:
        self._distribution, self._network = distribution, network
        self._search = network._search
        self.layout = self._search.layout
        self._flows: dict[Flow, float] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The compiled search cannot be pickled, and the network builds it again.
        return Measurer, (self._distribution, self._network)

    def error_estimate(self) -> float:
        """Every mean is that of a function of one sign, and a ratio has the errors of two."""
        whole = self._distribution.diagnostics
        truncation = SLACK * self._distribution._tol if whole.truncation_error else 0.0
        return 2 * (whole.error_estimate + truncation)

    def mean(self, function: Callable[[Reading], Any]) -> Any:
        return self._distribution._mean_of(self._search.values_of(function))

    def _jobs(self, station: str, job_class: Hashable) -> Callable[[Reading], int]:
        table = self.layout.table(station, job_class)
        if job_class is None:
            return table.total
        return lambda reading: table.jobs(table.read(reading), job_class)

    def population(self, station: str, job_class: Hashable) -> float:
        jobs = self._jobs(station, job_class)
        return self.mean(jobs) if self._is_visited(station, job_class) else 0.0

    def population_pmf(self, station: str, job_class: Hashable) -> Array:
        kept = self._distribution._kept(self._distribution._tol)
        jobs = self._search.values_of(self._jobs(station, job_class))(kept.labels)
        return np.bincount(jobs.astype(int), kept.probabilities).astype(float)

    def blocked(self, station: str, job_class: Hashable) -> float:
        table = self.layout.table(station, job_class)
        if not (table.holds and self._is_visited(station, job_class)):
            return 0.0
        return self.mean(lambda reading: _part(table.blocked(table.read(reading)), job_class))

    def utilisation(self, station: str, job_class: Hashable) -> float:
        table = self.layout.table(station, job_class)
        if not self._is_visited(station, job_class):
            return 0.0
        busy = self.mean(lambda reading: _part(table.busy(table.read(reading)), job_class))
        return busy / table.station.servers

    def _is_visited(self, station: str, job_class: Hashable) -> bool:
        """A sum that is zero would else be followed far into the tail of an unbounded network."""
        return not self._search.whole or self._search.has_flow(
            partial(_is_flow, "offered", station, job_class)
        )

    def flow(self, kind: str, place: str, job_class: Hashable) -> float:
        """The jobs per unit of time that are "offered" to a place, "passed" on or "lost"."""
        if not isinstance(place, str) or place not in self.layout.sources:
            self.layout.table(place)
        self.layout.check_class(job_class)
        if (kind, place, job_class) not in self._flows:
            is_counted, rate = partial(_is_flow, kind, place, job_class), 0.0
            if self._search.has_flow(is_counted):
                rate = self._distribution._mean_of(partial(self._search.flow, is_counted))
            self._flows[kind, place, job_class] = rate
        return self._flows[kind, place, job_class]

    def arrival_distribution(self, station: str, job_class: Hashable) -> Marginal:
        self.layout.table(station, job_class)
        if not self.flow("offered", station, job_class):
            which = "" if job_class is None else f" of class {job_class!r}"
            raise InvalidOptionError(f"In the long run no job{which} comes to {station!r}.")
        keep = partial(self._found_by_arrivals, station, job_class)
        return Marginal(self._distribution, keep, np.array, self._distribution._tol)

    def _found_by_arrivals(self, station: str, job_class: Hashable, tol: float) -> Kept:
        kept = self._distribution._kept(tol)
        arrivals = self._search.arrivals(station, job_class, kept.labels, kept.probabilities)
        found, rates = zip(*arrivals, strict=True)
        offered = self._search.flow(partial(_is_flow, "offered", station, job_class), kept.labels)
        total = sum(rates)
        return Kept(found, np.array(rates) / total, kept.left_out * offered.max() / total)


def _is_flow(kind: str, place: str, job_class: Hashable, flow: Flow) -> bool:
    return flow[:2] == (kind, place) and job_class in (None, flow[2])


def _part(by_class: dict[Hashable, float], job_class: Hashable) -> float:
    return sum(by_class.values()) if job_class is None else by_class.get(job_class, 0)
