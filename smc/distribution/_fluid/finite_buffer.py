"""A finite buffer, at any load."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.distribution import Continuous
from smc._kernels.linalg import gth_stationary, matmul
from smc.distribution._fluid.distribution import FluidDistribution, Joint
from smc.distribution._fluid.strips import Strips
from smc.distribution._level import MAX_ORDER
from smc.errors import InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from collections.abc import Callable

    from smc._core.diagnostics import Diagnostics
    from smc._types import Array
    from smc.chains._fluid import FluidQueue
    from smc.chains._fluid_phases import MovingPhases
    from smc.equations import Solution

# Points are taken in batches of about this many entries, which stay in the cache.
BATCH = 2**15


class _BetweenAtoms(Continuous):
    """A distribution with two atoms, and between them the density flows(x unit) · weights."""

    _strips: Strips
    _inflow: Array
    _weights: Array
    _ends: tuple[float, float]  # the masses of the atoms
    _capacity: float
    _unit = 1.0  # the level that one unit of the random variable stands for

    def _in_batches(self, function: Callable[[Array], Array], points: Array) -> Array:
        size = max(BATCH // len(self._inflow), 256)
        starts = range(0, len(points), size)
        return np.concatenate([function(points[at : at + size]) for at in starts], axis=-1)

    def _parts(self, x: Array) -> Array:
        """Three rows: the mass between the atoms below x, its density, and the mass above x."""

        def of_batch(levels: Array) -> Array:
            return np.array(self._strips.around(self._inflow, levels)) @ self._weights

        return self._in_batches(of_batch, np.minimum(x * self._unit, self._capacity))

    def _support(self) -> tuple[float, float]:
        top = self._capacity / self._unit
        if self._inflow.any():
            return 0.0, top
        return (0.0, 0.0) if self._ends[0] else (top, top)

    def _atoms(self) -> tuple[Array, Array]:
        return np.array([0, self._capacity / self._unit]), np.array(self._ends)

    def _cdf(self, x: Array) -> Array:
        return np.minimum(self._ends[0] + self._parts(x)[0], 1)

    def _pdf(self, x: Array) -> Array:
        return self._parts(x)[1] * self._unit

    def _sf(self, x: Array) -> Array:
        return np.minimum(self._ends[1] + self._parts(x)[2], 1)

    def _moments(self, order: int, *, from_top: bool = False) -> Array:
        """Those up to `order` of the distance from one end."""
        if order > MAX_ORDER:
            raise SizeLimitError(f"the order {order} is past the limit of {MAX_ORDER} for moments.")
        with np.errstate(over="ignore", invalid="ignore"):
            inside = self._strips.moments(self._inflow, order, from_top=from_top) @ self._weights
            far_atom = np.cumprod([self._ends[not from_top], *[self._capacity] * order])
            moments = (inside + far_atom) / self._unit ** np.arange(order + 1.0)
        if not math.isfinite(moments[order]):
            raise SizeLimitError(f"the moment of order {order} is too large for floating point.")
        return moments

    def _moment(self, r: int) -> float:
        return float(self._moments(r)[r])

    def _variance(self) -> float:
        # Less cancels around the end that is nearer to the mean.
        from_top = self._moment(1) * self._unit > self._capacity / 2
        _, mean, square = self._moments(2, from_top=from_top)
        return max(float(square - mean**2), 0.0)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        # Each quantile comes from the side on which its probability is small, and so is exact.
        small, result = np.minimum(q, 1 - q), np.empty_like(q)
        for from_top in (False, True):
            if (chosen := ((q > 0.5) != tail) == from_top).any():
                result[chosen] = self._reaching(small[chosen], from_top)
        return result / self._unit

    def _reaching(self, masses: Array, from_top: bool) -> Array:
        """The levels by which these `masses` are reached from one end."""
        inside = masses - self._ends[from_top]

        def of_batch(wanted: Array) -> Array:
            return self._strips.reaching(self._inflow, self._weights, wanted, from_top=from_top)

        near, far = (self._capacity, 0.0) if from_top else (0.0, self._capacity)
        levels = np.where(inside > 0, self._in_batches(of_batch, inside.clip(0)), near)
        return np.where(masses >= 1 - self._ends[not from_top], far, levels)


class FiniteBuffer(_BetweenAtoms, FluidDistribution):
    """The atoms are stationary for the queue, watched only while it is empty or full.

    Notes
    -----
    At the capacity that chain is in a rising phase, and at 0 in a falling one. A change to a phase
    of the other kind enters the interior, which `Strips` says how it leaves.
    """

    _method = "doubling of strips"

    def __init__(
        self,
        chain: FluidQueue,
        solution: Solution | None,
        moving: MovingPhases | None = None,
        drift: float | None = None,
    ) -> None:
        assert chain.capacity is not None
        self.chain, self.solution, self._capacity = chain, solution, chain.capacity
        moving, drift = moving or chain._moving, chain._drift.value if drift is None else drift
        self._strips, p = Strips(moving, drift, chain.capacity), moving.rising
        # In this scale a flow times a height is about a probability, whatever the user's units.
        self._times = moving.times / moving.times.max()
        self._weights = self._times.sum(1)

        entering = moving.generator.copy()
        entering[:p, :p] = entering[p:, p:] = 0
        at_ends, _ = gth_stationary(
            (moving.generator - entering) + matmul(entering, self._strips.whole)
        )
        inflow = at_ends @ entering
        total = (at_ends + self._strips.moments(inflow, 0)[0]) @ self._weights
        at_ends, self._inflow = at_ends / total, inflow / total
        self._empty, self._full = at_ends[p:] @ self._times[p:], at_ends[:p] @ self._times[:p]
        self._ends = self.empty, self.full

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self.solution)

    def _joint(self, x: Array) -> Joint:
        def of_batch(levels: Array) -> Array:
            return (np.array(self._strips.around(self._inflow, levels)) @ self._times).swapaxes(
                1, 2
            )

        return Joint(*self._in_batches(of_batch, x).swapaxes(1, 2))

    def _second_run(self) -> FiniteBuffer:
        return FiniteBuffer(self.chain, None, *self._nudged())

    def _sojourn_time(self, input_rates: Array, output_rates: Array) -> Continuous:
        if output_rates.min() < output_rates.max():
            raise InvalidOptionError(
                "the sojourn time in a finite buffer needs one output rate for all phases. Its "
                "mean is pi.mean() over the mean input rate less pi.loss_rate, by Little's law."
            )
        return _SojournTime(self, input_rates, float(output_rates[0]))


class _SojournTime(_BetweenAtoms):
    """The level that an accepted drop finds, over the constant output rate."""

    def __init__(self, pi: FiniteBuffer, input_rates: Array, output_rate: float) -> None:
        self._pi, self._strips, self._inflow = pi, pi._strips, pi._inflow
        self._capacity, self._unit = pi._capacity, output_rate
        # A full buffer accepts only as much as leaves it.
        weights, ends = pi._times @ input_rates, (pi._empty @ input_rates, pi.full * output_rate)
        throughput = sum(ends) + self._strips.moments(self._inflow, 0)[0] @ weights
        self._weights = weights / throughput
        self._ends = float(ends[0] / throughput), float(ends[1] / throughput)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self._pi._diagnostics_of_sojourn()

    def __reduce__(self) -> tuple[Any, ...]:
        return FluidDistribution.sojourn_time, (self._pi,)

    def __repr__(self) -> str:
        return f"<sojourn time in a finite buffer: mean {self.mean():.6g}>"
