"""The queue length of BMAP/G/1 at an arbitrary time, however heavy the tail of the service."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial

from smc._core.arguments import whole_number
from smc._core.arrays import frozen
from smc._core.diagnostics import Diagnostics
from smc._kernels.linalg import gth_inverse, gth_stationary
from smc._kernels.methods import partial_sums
from smc._types import Array
from smc.distribution import LevelDistribution
from smc.distribution._renewal import Renewal
from smc.distribution._renewal_distribution import RenewalDistribution
from smc.equations import Solution
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import ConvergenceError, SizeLimitError
from smc.models._processes.counting import block_toeplitz
from smc.models._queues.arrival_view import cdf_of
from smc.models._queues.general.series import require_order
from smc.models._queues.general.system import MarkovianArrivals

MAX_BLOCKS = 2**16


class _Truncation(NamedTuple):
    """Ramaswami's formula with the first so many `blocks`, which is exact for the levels below."""

    blocks: int
    levels: RenewalDistribution
    beyond: Array  # the mass that a level sends past those blocks, with all that follows from it
    missing: float  # the order of that mass


class QueueLength(LevelDistribution):
    """The number of jobs, and the arrival phase, of a BMAP/G/1 queue at an arbitrary time.

    Notes
    -----
    With Ā_k = Σ_{j>=k} A_j G^(j-k) and the stationary vector g of G, Ramaswami's formula is

        p_0 = (1 - ρ) g,    p_k = p_0 Ā_k + Σ_{j=1..k} p_j Ā_(k-j+1).

    Level k needs only k blocks, so they are made as they are asked for, at a cost that grows like
    k². Moments need none: the derivatives of Ā(z) = Σ Ā_(k+1) z^k at 1 are integrals over the
    service time. Only the mass past the last block is found by subtraction.
    """

    _variable = "number of jobs"

    def __init__(self, solution: Solution, system: MarkovianArrivals) -> None:
        self.solution, self.chain, self._method = solution, solution.chain, "ramaswami"
        self.system, self.g = system, stochastic_g(solution)
        self.partial_jumps = system.counting.partial_sums(self.g)
        self.idle = frozen((1 - system.load) * gth_stationary(self.partial_jumps[0])[0])
        # Each entry of these depends on its key alone, and is added in one assignment.
        self._series_by_order: dict[int, tuple[Array, Array]] = {}
        self._truncations: dict[int, _Truncation] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solution, self.system)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.system.length_diagnostics(self)

    def ladder_series(self, before: Array, marked: Array) -> Array:
        """The series in u of ∫ ∫ exp(B(u) y) C(u) exp(D[G] (x - y)) dy dH(x), over 0 < y < x.

        `before` and `marked` are those of I + B/θ and of C/θ. The inner integral is the corner of
        the exponential of [[B, C], [0, D[G]]] (Van Loan, 1978).
        """
        count = len(before)
        after = np.kron(np.eye(count), self.partial_jumps[0])
        jump = np.block([[block_toeplitz(before), block_toeplitz(marked)], [0 * after, after]])
        with np.errstate(over="ignore", invalid="ignore"):
            series = self.system.counting.integral(jump, count)[count:]
        if not np.isfinite(series).all():
            raise SizeLimitError(
                f"the moment of order {count - 1} is too large for floating point."
            )
        return series

    def sum_of_powers(self, ladder: Array) -> Array:
        """(I - ladder)^-1, without subtraction: the stationary phase α has α (I - ladder) = p_0."""
        phase = self.system.arrivals._phase
        ratios = phase / phase[:, None]
        inverse = gth_inverse(np.multiply(ladder.T, ratios, order="C"), self.idle / phase)
        if inverse is None:
            raise ConvergenceError("The queue is too close to unstable to sum its levels.")
        return np.multiply(inverse.T, ratios, order="C")

    def has_moment(self, order: int) -> bool:
        """Whether the moment of this order is finite. It needs one more of the service time."""
        require_order(order)
        return bool(self.system.time.moment(order + 1) < math.inf)

    def _series(self, order: int) -> tuple[Array, Array]:
        """The coefficients of Ā(e^u), and of Y(u) = Σ_{k>=1} p_k e^((k-1)u), up to u^order."""
        if order not in self._series_by_order:
            jumps, orders = self.system.counting.jumps, np.arange(order + 1)[:, None]
            powers = np.arange(float(len(jumps))) ** orders / factorial(orders)
            ladder = self.ladder_series(
                np.tensordot(powers, jumps, axes=1),
                np.tensordot(powers[:, :-1], self.partial_jumps[1:], axes=1),
            )
            # Y = (p_0 + Y) Ā
            total = self.sum_of_powers(ladder[0])
            waiting = self.idle @ ladder
            for r in range(order + 1):
                waiting[r] += np.einsum("ki,kij->j", waiting[:r], ladder[r:0:-1])
                waiting[r] = waiting[r] @ total
            self._series_by_order[order] = ladder, waiting
        return self._series_by_order[order]

    def _moments(self, order: int, lowest: int = 1) -> Array:
        if not self.has_moment(order):
            raise SizeLimitError(
                f"the moment of order {order} is infinite, as is that of order {order + 1} of the "
                "service time."
            )
        sums = _times_exp(self._series(order)[1]) * factorial(np.arange(order + 1))[:, None]
        return sums if lowest == 1 else (sums - self.level(1)).clip(0)

    def _moment(self, r: int) -> float:
        return float(self._moments(r)[r].sum()) if self.has_moment(r) else math.inf

    def mean_number_waiting(self) -> float:
        return float(self._series(1)[1][1].sum()) if self.has_moment(1) else math.inf

    @cached_property
    def _ladder(self) -> tuple[Array, Array]:
        """Ā(1), and (I - Ā(1))^-1."""
        ladder = self._series(0)[0][0]
        return ladder, self.sum_of_powers(ladder)

    def _truncated(self, blocks: Array) -> _Truncation:
        count, (ladder, total) = len(blocks) - 1, self._ladder
        missing = float(blocks[-1].sum(axis=1).max()) * count
        blocks = blocks[: max(np.flatnonzero(blocks.any(axis=(1, 2)))[-1] + 1, 3)]
        partial = partial_sums(np.ascontiguousarray(blocks[1:]), self.g)
        fundamental = gth_inverse(partial[0].copy(), blocks[0].sum(axis=1))
        if fundamental is None:
            raise ConvergenceError("In some arrival phase the queue never gets shorter.")
        beyond = (ladder - partial.sum(axis=0)).clip(0) if missing > 1e-14 else 0 * ladder
        all_steps = np.eye(len(total)) + (partial[1:].sum(axis=0) + beyond) @ total
        renewal = Renewal(self.idle @ partial @ fundamental, partial[1:] @ fundamental, all_steps)
        levels = RenewalDistribution(self.solution, self.idle, renewal, "ramaswami")
        return _Truncation(count, levels, beyond @ total, missing * float(total.sum(axis=1).max()))

    def _truncation(self, count: int) -> _Truncation:
        if count not in self._truncations:
            blocks = self.chain.blocks
            if count != len(blocks) - 1:
                blocks = self.system.counting.count(self.g, count).blocks
            self._truncations[count] = self._truncated(blocks)
        return self._truncations[count]

    def _reaching(self, level: int) -> _Truncation:
        """A truncation for this level.

        Past it lies so much that subtraction finds it, or too little to show. Or else it is at
        twice the level.
        """
        found = self._truncation(len(self.chain.blocks) - 1)
        while 2 * level > found.blocks and found.missing > 0:
            if level < found.blocks and found.missing > 1e-7:
                break
            if found.missing < 1e-14 and found.missing <= 1e-12 * found.levels.sf(level):
                break
            if found.blocks >= MAX_BLOCKS or (level >= MAX_BLOCKS and self._outlasts(found, level)):
                raise SizeLimitError(
                    f"level {level:,} is past the limit of {MAX_BLOCKS // 2:,} for a queue whose "
                    "service time has so long a tail. Moments have no such limit."
                )
            factor = 2 if level < 2 * found.blocks else 4
            found = self._truncation(min(factor * found.blocks, MAX_BLOCKS))
        return found

    def _outlasts(self, found: _Truncation, level: int) -> bool:
        """Whether services that bring more jobs than the most blocks would show at this level."""
        nodes, weights = self.system.time.coarse_rule
        longest = weights[nodes * self.system.rate > MAX_BLOCKS].sum()
        return bool(longest > 1e-12 * found.levels.sf(level))

    def level(self, k: int) -> Array:
        return self._reaching(whole_number("the level", k)).levels.level(k)

    def levels(self, count: int) -> Array:
        return self._reaching(whole_number("count", count) - 1).levels.levels(count)

    level.__doc__, levels.__doc__ = (
        LevelDistribution.level.__doc__,
        LevelDistribution.levels.__doc__,
    )

    def _masses(self, levels: np.ndarray, weights: Array) -> Array:
        return self._reaching(int(levels.max())).levels._masses(levels, weights)

    def _masses_above(self, levels: np.ndarray, weights: Array) -> Array:
        found = self._reaching(highest := int(levels.max()))
        masses = found.levels._masses_above(levels, weights)
        if found.beyond.any():
            masses += np.cumsum(found.levels.levels(highest + 1) @ (found.beyond @ weights))[levels]
        return masses

    def _pmf(self, levels: np.ndarray) -> Array:
        return self._reaching(int(levels.max())).levels._pmf(levels)

    def _sf(self, levels: np.ndarray) -> Array:
        return np.minimum(self._masses_above(levels, np.ones(len(self.g))), 1)

    def _cdf(self, levels: np.ndarray) -> Array:
        return cdf_of(self, levels)

    def _quantile_bound(self, q: float, *, tail: bool) -> int:
        level = 16
        while self.sf(level) > q if tail else self.cdf(level) < q:
            level *= 2
        return level


def stochastic_g(solution: Solution) -> Array:
    """G with accurate small entries, and with rows that sum to 1."""
    found: Any = with_accurate_entries(solution).G
    g = np.maximum(found, 0, order="C")
    return g / g.sum(axis=1, keepdims=True)


def _times_exp(series: Array) -> Array:
    """The product of a power series in u with e^u."""
    weights = 1 / factorial(np.arange(len(series)))
    products = [np.tensordot(weights[r::-1], series[: r + 1], axes=1) for r in range(len(series))]
    return np.array(products)
