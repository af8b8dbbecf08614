"""The atoms and the sharpest corners of a time in a queue, in closed form.

For large s, the transform of such a time is Σ_q s^-q Σ_j c[q, j] h(s)^j, where h is the transform
of the service time. The terms with q = 0 are sums of j services, and each further q is smoother by
one derivative. What is taken out here need not be inverted, and the rest converges much faster.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from smc._types import Array
from smc.models._processes.general_time import ATOM_SLACK, GeneralTime
from smc.models._processes.quadrature import Rule
from smc.models._queues.general.fourier import Line

# For a service time with atoms: the most services in a sum, and the most sums that are formed.
MOST_SERVICES = 256
_MOST_SUMS, _MOST_SUMS_AT_ONCE = 2**22, 2**19


class SingularPart(ABC):
    """A signed measure with a closed form. It leaves out c[0, 0] and the single service c[0, 1]."""

    @abstractmethod
    def transforms(self, line: Line, shortfall: np.ndarray) -> np.ndarray:
        """Two rows: the transforms of its sf and its pdf, given 1 - h on the line."""

    @abstractmethod
    def values(self, t: Array, service_sf: Array) -> Array:
        """Two rows: its sf and its pdf, given the sf of the service time at t."""

    @property
    @abstractmethod
    def atoms(self) -> Rule:
        """Those of the terms with q = 0."""


class Kink(SingularPart):
    """For a service time with a density, the term c[1, 1] h / s.

    It gives the pdf a corner wherever that density jumps. The sf is smooth enough as it is.
    """

    def __init__(self, terms: Array) -> None:
        self._weight = -terms[1, 1]

    def transforms(self, line: Line, shortfall: np.ndarray) -> np.ndarray:
        return np.outer([0, self._weight], shortfall / line.points)

    def values(self, t: Array, service_sf: Array) -> Array:
        return np.outer([0, self._weight], service_sf)

    @property
    def atoms(self) -> Rule:
        return Rule(np.zeros(0), np.zeros(0))


class SumsOfAtoms(SingularPart):
    """For a service time with atoms, the terms up to q = 2.

    So that they decay, 1 / s is expanded in the transform r = β / (s + β) of an exponential time:
    1 / s = (r + r²) / β + O(s^-3). Term q is then a sum of services plus q exponential times.
    """

    def __init__(self, terms: Array, time: GeneralTime, rate: float, decay: float) -> None:
        self._rate = rate + 2 * decay
        factors = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1 / self._rate]]) @ terms
        factors[1:] /= self._rate
        factors[0, :2] = 0
        sums = _sums_of_services(time.atoms, np.flatnonzero(factors.any(axis=0))[-1], decay)
        places = np.concatenate([each.nodes for each in sums])
        masses = np.hstack([factors[:, j, None] * each.weights for j, each in enumerate(sums)])
        self._places, self._masses = _merged(places, masses)

    def transforms(self, line: Line, shortfall: np.ndarray) -> np.ndarray:
        s = line.points
        erlang = self._rate / (s + self._rate)
        count = np.count_nonzero(line.damping * self._places < 45)
        sums = [
            row[:count].sum() - line.shortfall(Rule(self._places[:count], row[:count]))
            for row in self._masses
        ]
        whole = sums[0] + erlang * (sums[1] + erlang * sums[2])
        return np.array([(self._masses.sum() - whole) / s, whole])

    def values(self, t: Array, service_sf: Array) -> Array:
        result, (none, one, two) = np.empty((2, len(t))), self._masses
        for start in range(0, len(t), chunk := 1 + 2**18 // len(none)):
            x = t[start : start + chunk, None]
            reached = self._places <= x * ATOM_SLACK
            phases = self._rate * (x - self._places).clip(0, 1e3 / self._rate)
            first = np.exp(-phases)
            second = first * phases
            result[0, start : start + chunk] = ~reached @ none + first @ (one + two) + second @ two
            result[1, start : start + chunk] = self._rate * ((first * reached) @ one + second @ two)
        return result

    @property
    def atoms(self) -> Rule:
        kept = self._masses[0] > 0
        return Rule(self._places[kept], self._masses[0, kept])


def _sums_of_services(service: Rule, most: int, decay: float) -> list[Rule]:
    """The atoms of 0, 1, 2, ... services together. If there are too many, the heaviest of them."""
    sums, work = [Rule(np.zeros(1), np.ones(1)), service], 0
    step = _heaviest(service, decay, 2**10)
    while len(sums) <= most and work < _MOST_SUMS:
        last = _heaviest(sums[-1], decay, _MOST_SUMS_AT_ONCE // len(step.nodes))
        places = np.add.outer(last.nodes, step.nodes).ravel()
        places, masses = _merged(places, np.outer(last.weights, step.weights).reshape(1, -1))
        sums.append(_heaviest(Rule(places, masses[0]), decay, 2**14))
        work += len(last.nodes) * len(step.nodes)
    return sums[: most + 1]


def _heaviest(atoms: Rule, decay: float, count: int) -> Rule:
    """At most so many atoms, by their weight in a tail that falls at the rate `decay`."""
    shares = np.log(atoms.weights + 1e-320) + decay * atoms.nodes
    chosen = np.argsort(-shares, kind="stable")[:count]
    chosen = np.sort(chosen[shares[chosen] > shares.max() - 40])
    return Rule(atoms.nodes[chosen], atoms.weights[chosen])


def _merged(places: Array, masses: Array) -> tuple[Array, Array]:
    """Ascending places, of which those that differ only by rounding are one, and their masses."""
    order = np.argsort(places, kind="stable")
    places = places[order]
    first = np.flatnonzero(np.diff(places, prepend=-1) > 1e-14 * places)
    return places[first], np.add.reduceat(masses[:, order], first, axis=1)
