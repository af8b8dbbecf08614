"""The interface of a fluid queue's stationary distribution."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, numbers
from smc._core.states import StateDistribution
from smc.distribution._error import rounding_error
from smc.equations._riccati.doubling import NUDGE
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array
    from smc.chains._fluid import FluidQueue
    from smc.chains._fluid_phases import MovingPhases


class Joint(NamedTuple):
    """For each x and each phase: P(0 < level <= x), the density, and P(x < level < capacity)."""

    below: Array
    density: Array
    above: Array


class FluidDistribution(Continuous, StateDistribution):
    """The stationary distribution of a `FluidQueue`, as `smc.stationary` gives it.

    `pdf`, `cdf`, `sf`, `ppf` and the other calls of `scipy.stats` are those of the level. It has
    an atom at 0, and one at a finite capacity. Tails keep their relative accuracy down to 1e-250.

    Attributes
    ----------
    chain : FluidQueue
    solution : Solution or None
        Psi, K and U. A finite buffer does without them.

    Examples
    --------
    >>> import smc
    >>> pi = smc.stationary(smc.FluidQueue([[-1, 1], [1, -1]], [-1, 1], capacity=3))
    >>> round(pi.empty, 12), round(pi.full, 12), round(pi.mean(), 12)
    (0.125, 0.125, 1.5)
    """

    # An implementation sets these, and gives the abstract methods and those of `Continuous`.
    chain: FluidQueue
    _empty: Array  # P(level = 0, phase)
    _full: Array  # P(level = capacity, phase)
    _method: str
    _variable = "fluid level"

    @abstractmethod
    def _joint(self, x: Array) -> Joint:
        """For a vector of points with 0 <= x < capacity."""

    @abstractmethod
    def _second_run(self) -> FluidDistribution:
        """The distribution for the phases and the drift of `_nudged`."""

    @abstractmethod
    def _sojourn_time(self, input_rates: Array, output_rates: Array) -> Continuous:
        """The distribution of the time that a drop spends in the buffer."""

    @property
    def method(self) -> str:
        """How the distribution is computed."""
        return self._method

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._method, self._error_of_mean)

    def _nudged(self) -> tuple[MovingPhases, float]:
        """The phases with rates that differ by a few roundings, and the drift less its error."""
        drift = self.chain._drift
        return self.chain._moving.nudged(NUDGE), drift.value - drift.error

    def _error_of_mean(self) -> float:
        """From a second run, which has other rounding errors and shows the mean's sensitivity."""
        other = self._second_run()
        pairs = (self.mean(), other.mean()), (self.empty, other.empty)
        # An atom that is rare has an error of its own, which the mean does not share.
        distance = max(
            abs(first - second) / max(second, least)
            for (first, second), least in zip(pairs, (1e-280, 1e-3), strict=True)
        )
        return 3 * distance + 4 * rounding_error(self.chain.phases)

    @property
    def empty(self) -> float:
        """P(level = 0). `joint_cdf(0)` gives it by phase."""
        return min(float(self._empty.sum()), 1.0)

    @property
    def full(self) -> float:
        """P(level = capacity), which is 0 for an infinite buffer."""
        return min(float(self._full.sum()), 1.0)

    @property
    def loss_rate(self) -> float:
        """The fluid that overflows per unit of time."""
        return float(self._full.dot(self.chain.rates))

    def phase_marginal(self) -> Array:
        """The probability of each phase.

        Returns
        -------
        (m,) ndarray

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FluidQueue([[-1, 1], [3, -3]], [-1, 1])).phase_marginal()
        array([0.75, 0.25])
        """
        return self.chain._alpha.copy()

    def _by_phase(
        self, x: ArrayLike, part: int, atom: Array | float, before: Any, after: Any
    ) -> Array:
        """One `part` of `_joint` plus an `atom` in the buffer, and constants outside it."""
        points = numbers("x", x)
        capacity = self.chain.capacity or math.inf
        result = np.full((*points.shape, self.chain.phases), np.nan)
        result[points < 0], result[points >= capacity] = before, after
        if (inside := (points >= 0) & (points < capacity)).any():
            result[inside] = self._joint(points[inside])[part] + atom
        return result

    def joint_cdf(self, x: ArrayLike) -> Array:
        """P(level ≤ x, phase).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        ndarray
            In the shape of x, with one more axis for the phases.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1])).joint_cdf(0).round(12)
        array([0.25, 0.  ])
        """
        return self._by_phase(x, 0, self._empty, 0.0, self.chain._alpha)

    def joint_pdf(self, x: ArrayLike) -> Array:
        """The density of the level in each phase, without the atoms.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        ndarray
            In the shape of x, with one more axis for the phases.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1])).joint_pdf(0).round(12)
        array([0.125, 0.25 ])
        """
        return self._by_phase(x, 1, 0.0, 0.0, 0.0)

    def joint_sf(self, x: ArrayLike) -> Array:
        """P(level > x, phase). A small tail keeps its digits.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        ndarray
            In the shape of x, with one more axis for the phases.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1])).joint_sf(0).round(12)
        array([0.25, 0.5 ])
        """
        return self._by_phase(x, 2, self._full, self.chain._alpha, 0.0)

    def sojourn_time(self) -> Continuous:
        """The time that a drop of fluid spends in the buffer, which serves in order of arrival.

        The queue needs `input_rates` and `output_rates`. With a capacity it is the time of the
        drops that get in, and the output rate must be the same in all phases.

        Returns
        -------
        distribution
            With an atom at 0 for the drops that find the buffer empty.

        Examples
        --------
        >>> import smc
        >>> fluid = smc.FluidQueue([[-1, 1], [1, -1]], input_rates=[0, 3], output_rates=2)
        >>> round(smc.stationary(fluid).sojourn_time().mean(), 12)
        1.0
        """
        inflow, outflow = self.chain.input_rates, self.chain.output_rates
        if inflow is None or outflow is None:
            raise InvalidOptionError(
                "the net rates do not say how long a drop stays. Build the queue as "
                "FluidQueue(generator, input_rates=..., output_rates=...)."
            )
        for name, rates in (("input_rates", inflow), ("output_rates", outflow)):
            if not self.chain._alpha.dot(rates):
                raise InvalidOptionError(f"no drop passes the buffer, since {name} has the mean 0.")
        return self._sojourn_time(inflow, outflow)

    def _diagnostics_of_sojourn(self) -> Diagnostics:
        """By Little's law, the mean sojourn time is the mean level over the throughput."""
        own = self.diagnostics
        return Diagnostics(own.method, lambda: 2 * own.error_estimate)

    def _kept(self, tol: float) -> NoReturn:
        raise InvalidOptionError(
            "the level of a fluid queue is continuous, so its states cannot be listed. Use "
            "joint_cdf, joint_pdf, joint_sf or expect."
        )

    def summary(self) -> dict[str, Any]:
        atoms = {"empty": self.empty}
        if self.chain.capacity is not None:
            atoms |= {"full": self.full, "loss_rate": self.loss_rate}
        return super().summary() | atoms

    def __repr__(self) -> str:
        full = "" if self.chain.capacity is None else f", P(full) = {self.full:.6g}"
        return (
            f"FluidDistribution(mean {self.mean():.6g}, standard deviation {self.std():.6g}, "
            f"P(empty) = {self.empty:.6g}{full}) of {self.chain!r}"
        )
