"""A finite buffer as strips of half its height, a quarter, and so on. Nothing is subtracted.

An inflow is a row over the moving phases: the rate at which the level enters a strip, in a rising
phase at its bottom or in a falling phase at its top. It determines all that happens inside, and so
the inflows of the strip's two halves.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc._core.rates import check_size
from smc._kernels.fluid import Doubling
from smc.errors import ConvergenceError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._fluid_phases import MovingPhases

# In the lowest strips a phase changes with a chance below 2^-FINENESS. The trapezoidal rule, whose
# relative error is the square of that, is then exact to rounding.
FINENESS = 27


class Strips:
    """The strips of a buffer, for flows by moving phase. A flow is a density times |rate|.

    Attributes
    ----------
    whole : (n, n)
        From each way into the buffer's interior, the chances of each way out of it.

    Notes
    -----
    It takes 27 + log2(capacity × fastest rate of S) steps of the doubling that also finds Ψ, and
    keeps one matrix of each. Nothing is divided by the drift, so load 1 is no special case.
    A point of the
    buffer is then found by bisection, with one product of a vector and a matrix for each step.
    """

    def __init__(self, moving: MovingPhases, drift: float, capacity: float) -> None:
        n = len(moving.flows)
        self._capacity, self._rises = capacity, np.arange(n) < moving.rising
        # For each height from the whole buffer down, the crossings of a strip's middle.
        self._crossings: list[Array] = []
        self._thinnest = self.whole = np.eye(n)
        if not moving.moves_both_ways:
            return
        fastest = -moving.generator.diagonal().min()
        steps = FINENESS + max(math.ceil(math.log2(capacity) + math.log2(fastest)), 0)
        check_size("A finite buffer", n, steps)
        half = math.ldexp(capacity, -steps - 1)
        strip = Doubling(moving.generator, moving.rising, half, half)
        self._thinnest = strip.matrix()
        for _ in range(steps):
            if (crossings := strip.doubled(moving.flows, drift)) is None:
                raise ConvergenceError(
                    "the rates of this fluid queue span too many decades for floating point."
                )
            self._crossings.insert(0, crossings)
        self.whole = strip.matrix()

    def _halves(self, inflows: Array, crossings: Array) -> tuple[Array, Array]:
        """The inflows of the lower and of the upper half."""
        middle = inflows @ crossings
        return np.where(self._rises, inflows, middle), np.where(self._rises, middle, inflows)

    def _ends(self, inflows: Array) -> tuple[Array, Array]:
        """The flows at the bottom and at the top of the thinnest strips."""
        return self._halves(inflows, self._thinnest)

    def _mean_flows(self, inflows: Array) -> Array:
        return (inflows + inflows @ self._thinnest) / 2

    def around(self, inflow: Array, x: Array) -> tuple[Array, Array, Array]:
        """For each x: the integral of the flows below it, the flows at it, the integral above."""
        place, height = (x / self._capacity)[:, None], self._capacity
        own = np.tile(inflow, (len(x), 1))
        # The inflows of all strips of the current height on either side, times that height.
        sides = np.zeros((2, *own.shape))
        for crossings in self._crossings:
            lower, upper = self._halves(own, crossings)
            is_upper, height = place >= 0.5, height / 2
            sides = (sides + sides @ crossings) / 2
            sides[0] += lower * (height * is_upper)
            sides[1] += upper * (height * ~is_upper)
            own, place = np.where(is_upper, upper, lower), 2 * place - is_upper
        (below, above), (bottom, top) = self._mean_flows(sides), self._ends(own)
        flows = (1 - place) * bottom + place * top
        below += height * place * (bottom + flows) / 2
        above += height * (1 - place) * (flows + top) / 2
        return below, flows, above

    def moments(self, inflow: Array, order: int, *, from_top: bool = False) -> Array:
        """Row r is the integral of the flows times x^r, or times (capacity - x)^r."""
        height, sums = self._capacity, np.zeros((order + 1, len(inflow)))
        # Over all strips of the current height: inflow × height × (distance of the strip)^r.
        sums[0] = inflow * height
        for crossings in self._crossings:
            height /= 2
            nearer, farther = self._halves(sums / 2, crossings)[:: -1 if from_top else 1]
            sums = nearer + _shifted(farther, height)
        return _shifted(self._mean_flows(sums), height / 2)

    def reaching(self, inflow: Array, weights: Array, masses: Array, *, from_top: bool) -> Array:
        """Where the integral of flows · weights, from the bottom or the top, reaches `masses`."""
        # For each height, the mean of flows · weights over a strip, per unit of inflow.
        means = [(weights + self._thinnest @ weights) / 2]
        for crossings in self._crossings[:0:-1]:
            means.insert(0, (means[0] + crossings @ means[0]) / 2)
        own, left = np.tile(inflow, (len(masses), 1)), masses.copy()
        bottom, height = np.zeros(len(masses)), self._capacity
        for crossings, mean in zip(self._crossings, means, strict=False):
            height /= 2
            nearer, farther = self._halves(own, crossings)[:: -1 if from_top else 1]
            mass = height * (nearer @ mean)
            passes = left > mass
            left, bottom = left - mass * passes, bottom + height * (passes != from_top)
            own = np.where(passes[:, None], farther, nearer)
        share = np.minimum(left / np.maximum(height * (own @ means[-1]), 1e-308), 1)
        return bottom + height * (1 - share if from_top else share)


def _shifted(moments: Array, distance: float) -> Array:
    """The moments of x + `distance`, by Pascal's rule, in which no power overflows by itself."""
    moments = moments.copy()
    for r in range(1, len(moments)):
        moments[r:] += distance * moments[r - 1 : -1]
    return moments
