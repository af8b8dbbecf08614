"""What the waiting and response times of all queues with a general time share."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._types import Array
from smc.models._queues.general import inversion
from smc.models._queues.general.fourier import Line
from smc.models._queues.general.singular import MOST_SERVICES, Kink, SingularPart, SumsOfAtoms
from smc.models._queues.general.system import GeneralSystem

_System = TypeVar("_System", bound=GeneralSystem)


class JobTime(Continuous, Generic[_System]):
    """The waiting time in a `system` whose length is `pi`, or `with_service` the response time."""

    _method: str

    def __init__(self, system: _System, pi: Any, with_service: bool) -> None:
        self._system, self._pi, self._with_service = system, pi, with_service
        self._time = system.time
        self._name = "The response time" if with_service else "The waiting time"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._system, self._pi, self._with_service)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles hold all attributes."""
        JobTime.__init__(self, state["_pi"].system, state["_pi"], state["_with_service"])

    def _support(self) -> tuple[float, float]:
        return self._time.lowest if self._with_service else 0.0, math.inf

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self._system.time_diagnostics(self._pi, self, self._with_service, self._method)

    def __repr__(self) -> str:
        return f"<{self._name}: mean {self.mean():.6g}>"


class InvertedJobTime(JobTime[_System], inversion.TimeByInversion):
    """A time whose transform follows from the transform h of the service time.

    It is 0, or one whole service, or the `_rest`, whose transform a subclass gives.
    """

    _method = inversion.METHOD

    @property
    @abstractmethod
    def _masses(self) -> tuple[float, float, float]:
        """The probabilities of those three parts, each with its own relative accuracy."""

    @abstractmethod
    def _rest(self, s: np.ndarray, shortfall: np.ndarray) -> tuple[np.ndarray, Array]:
        """The transform of the rest, given 1 - h, and its error in units of one rounding."""

    @abstractmethod
    def _expansion(self, degree: int) -> Array:
        """[q, j] is the coefficient of h^j / s^q in the wait's transform: q <= 2, j <= degree."""

    @cached_property
    def _singular(self) -> SingularPart:
        terms = self._expansion(1 if self._time.has_density else MOST_SERVICES)
        if self._with_service:
            terms = np.hstack([np.zeros((3, 1)), terms])
        if self._time.has_density:
            return Kink(terms)
        return SumsOfAtoms(terms, self._time, self._fastest_rate, self._envelope.rate)

    @property
    @abstractmethod
    def _fastest_rate(self) -> float:
        """The largest rate at which the arrival process leaves a phase."""

    @cached_property
    def _first_masses(self) -> tuple[float, float]:
        none, one, rest = self._masses
        if self._with_service and not self._time.has_density:
            atoms = self._time.atoms.weights
            return one * float(atoms[0]), one * float(atoms[1:].sum()) + rest
        return none, min(one + rest, 1.0)

    def _atoms(self) -> tuple[Array, Array]:
        (none, one, _), service, sums = self._masses, self._time.atoms, self._singular.atoms
        places = np.concatenate([[0.0], service.nodes, sums.nodes])
        masses = np.concatenate([[none], one * service.weights, sums.weights])
        order = np.argsort(places)
        return places[order], masses[order]

    def _known(self, t: Array) -> Array:
        sf, one = self._time.sf(t), self._masses[1]
        values = self._singular.values(t, sf)
        return values + one * np.array([sf, self._time.pdf(t)]) if one else values

    def _spectrum(self, line: Line) -> inversion.Spectrum:
        s, mass = line.points, self._masses[2]
        shortfall = line.tail_transform(self._time)
        parts = [
            self._rest(s[k : k + 4096], shortfall[k : k + 4096]) for k in range(0, len(s), 4096)
        ]
        rest, roundings = (np.concatenate(each) for each in zip(*parts, strict=True))
        transforms = np.array([(mass - rest) / s, rest]) - self._singular.transforms(
            line, shortfall
        )
        rounding = [((mass + roundings) / np.abs(s)).sum(), roundings.sum()]
        found = transforms[:, None], math.ulp(1.0) * np.array(rounding)[:, None]
        return lambda t: found
