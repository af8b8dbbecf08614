"""From Ψ to the flows of a stable queue with an infinite buffer, without subtraction."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.linalg import gth_inverse, gth_stationary, matmul
from smc.errors import ConvergenceError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._fluid_phases import MovingPhases

# A rising phase with less flow than this is left out, and all are if none has that much.
LEAST_FLOW, LEAST_TOTAL_FLOW = 1e-300, 1e-285


class Tail(NamedTuple):
    """P(level > x, phase) = flows exp(K x) times, and P(level = 0, phase) = empty.

    Attributes
    ----------
    flows : (p,)
        The flows of the rising phases, which are all above 0.
    k : (p, p)
        K. Its diagonal is not read, since ``flows @ k == -starts`` implies it.
    starts : (p,)
        The rate at which the level leaves 0 in each rising phase.
    times : (p, m)
        The time in each phase that goes with a unit of rise, and with the fall that undoes it.
    empty : (m,)
    """

    flows: Array
    k: Array
    starts: Array
    times: Array
    empty: Array

    def reversed_rates(self) -> tuple[Array, Array]:
        """K in reversed time: the rates between the rising phases, and those of ending."""
        ratios = self.flows / self.flows[:, None]
        return np.multiply(self.k.T, ratios, order="C"), self.starts / self.flows

    def reversed_fundamental(self) -> Array:
        """The fundamental matrix of `reversed_rates`."""
        inverse = gth_inverse(*self.reversed_rates())
        if inverse is None:
            raise ConvergenceError("the mean level is too large for floating point.")
        return inverse


def tail_of(moving: MovingPhases, drift: float, psi: Array, k: Array, u: Array) -> Tail:
    """The tail for a negative `drift`.

    Notes
    -----
    Watched only while the buffer is empty, the falling phases have the generator U. The flow that
    they fail to take out is -drift, which gives the size of its stationary vector.
    """
    # Flows are taken as shares of the largest, so that the user's units cannot make them underflow.
    p, largest = moving.rising, max(moving.flows.tolist())
    flows, all_times = moving.flows[:p] / largest, moving.times * largest
    unused = -drift / largest * gth_stationary(np.ascontiguousarray(u))[0]
    starts, empty = unused.dot(moving.generator[p:, :p]), unused.dot(all_times[p:])
    times = all_times[:p] + matmul(psi, all_times[p:]) if p else all_times[:0]
    if p and min(flows.tolist()) >= LEAST_TOTAL_FLOW:
        return Tail(flows, k, starts, times, empty)
    if flows.max(initial=0) < LEAST_TOTAL_FLOW:
        # The level never rises. One phase that takes no time stands for that.
        return Tail(np.ones(1), -np.ones((1, 1)), np.ones(1), np.zeros((1, len(empty))), empty)
    kept = flows >= LEAST_FLOW
    # What came from the phases that are left out now starts at 0.
    starts = np.maximum(starts[kept] + flows[~kept] @ k[np.ix_(~kept, kept)], 1e-16 * LEAST_FLOW)
    return Tail(flows[kept], k[np.ix_(kept, kept)], starts, times[kept], empty)
