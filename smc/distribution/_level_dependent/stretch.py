"""A finite run of repeating levels, halved by cyclic reduction.

Notes
-----
A segment of length n is the chain watched only in two levels n apart. It has moves A from the
bottom to the top, B back, and loops at both ends. Two segments, 1 below 2, join by the elimination
of the level between them, whose fundamental matrix N comes from GTH, with row sums -(B_1 + A_2) e:

    N = (-L - top loops_1 - bottom loops_2)^-1;    π_middle = π_bottom A_1 N + π_top B_2 N;
    A = A_1 N A_2;    bottom loops = bottom loops_1 + A_1 N B_1;
    B = B_2 N B_1;    top loops = top loops_2 + B_2 N A_2.

Halving a length gives at most two different lengths at each depth, so n levels of m phases cost
30 m³ log₂ n flops. Nothing is subtracted. A or B falls like ρ^n, and so has its own exponent.

References
----------
Ye and Li, "Folding algorithm: a computational method for finite QBD processes with
level-dependent transitions", IEEE Transactions on Communications 42, 1994.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._core.extended_range import Extended
from smc._kernels.linalg import gth_inverse
from smc.distribution._level_dependent.parts import Part, Weights, shift_matrix
from smc.errors import NotErgodicError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array

# Rounding moves the load by 1e-16, and so a probability that many levels away by 1e-16 a level.
MAX_NEAR_CRITICAL = 2**34


class Segment(NamedTuple):
    up: Extended
    down: Extended
    bottom_loops: Array
    top_loops: Array
    middle: Array  # (2 m, m): π_middle = [π_bottom, π_top] middle


def halves(length: int) -> tuple[int, int]:
    return length // 2, length - length // 2


def segments_of(down: Array, local: Array, up: Array, length: int) -> dict[int, Segment]:
    """The segment of this length and all that it is made of, by ascending length."""
    nothing = np.zeros_like(local)
    segments = {
        1: Segment(
            Extended.with_one_exponent(up),
            Extended.with_one_exponent(down),
            nothing,
            nothing,
            nothing,
        )
    }
    lengths = {n for s in range(length.bit_length()) for n in (length >> s, -(-length >> s))}
    for n in sorted(lengths - {1}):
        low, high = (segments[half] for half in halves(n))
        segments[n] = joined = _joined(low, local, high)
        is_balanced = abs(joined.up.exponents - joined.down.exponents) < 60
        is_exact = not (up.any() and down.any()) or (len(up) == 1 and up == down)
        if n > MAX_NEAR_CRITICAL and is_balanced and not is_exact:
            raise SizeLimitError(
                f"the repeating levels have a load so near 1 that more than {MAX_NEAR_CRITICAL:,} "
                f"of them cannot be solved to five digits, and there are {length:,}."
            )
    return segments


def _joined(low: Segment, local: Array, high: Segment) -> Segment:
    falls, rises = low.down.rounded(), high.up.rounded()
    fundamental = gth_inverse(local + low.top_loops + high.bottom_loops, (falls + rises).sum(1))
    if fundamental is None:
        raise NotErgodicError(
            "the chain has several closed classes: in some phase of the repeating blocks, the "
            "level is trapped. Add a move up or down."
        )
    from_bottom, from_top = (
        np.ldexp(moves.mantissas @ fundamental, max(int(moves.exponents), -2000))
        for moves in (low.up, high.down)
    )
    return Segment(
        up=_through(low.up, fundamental, high.up),
        down=_through(high.down, fundamental, low.down),
        bottom_loops=low.bottom_loops + from_bottom @ falls,
        top_loops=high.top_loops + from_top @ rises,
        middle=np.vstack([from_bottom, from_top]),
    )


def _through(first: Extended, fundamental: Array, second: Extended) -> Extended:
    if len(fundamental) == 1:
        # In this order A and B round alike, so a load of exactly 1 stays 1.
        product = first.mantissas * second.mantissas * fundamental
    else:
        product = first.mantissas @ fundamental @ second.mantissas
    return Extended.with_one_exponent(product, int(first.exponents + second.exponents))


class Stretch(Part):
    """The levels strictly between level `bottom` and the one a longest segment above it.

    `ends` has the probabilities of those two side by side, and `middles` each segment's matrix.
    """

    def __init__(self, bottom: int, ends: Array, middles: dict[int, Array], weights: Array) -> None:
        self._length, self._m = max(middles), len(weights)
        self.first, self.stop = bottom + 1, bottom + self._length
        self._ends, self._middles, self._weights = ends, middles, weights
        # The mass inside a segment is [π_bottom, π_top] inside[length].
        self._inside, m = {1: np.zeros(2 * self._m)}, self._m
        for length in sorted(middles):
            low, high = (self._inside[half] for half in halves(length))
            through_middle = middles[length] @ (low[m:] + weights + high[:m])
            self._inside[length] = np.append(low[:m], high[m:]) + through_middle
        self.mass = float(ends @ self._inside[self._length])

    def _bisect(self, levels: np.ndarray) -> tuple[Array, Array, Array]:
        """Each level, the mass up to it and the mass above it."""
        count, m = len(levels), self._m
        ends, lengths = np.tile(self._ends, (count, 1)), np.full(count, self._length)
        distances = levels - (self.first - 1)
        rows, up_to, above = np.empty((count, m)), np.zeros(count), np.zeros(count)
        for length in sorted(self._middles, reverse=True):
            if not (here := np.flatnonzero(lengths == length)).size:
                continue
            (low, high), pair = halves(length), ends[here]
            middle = pair @ self._middles[length]
            lower, upper = np.hstack([pair[:, :m], middle]), np.hstack([middle, pair[:, m:]])
            side, mass = np.sign(distances[here] - low), middle @ self._weights
            up_to[here] += (side >= 0) * (lower @ self._inside[low] + mass)
            above[here] += (side <= 0) * (upper @ self._inside[high]) + (side < 0) * mass
            rows[here], ends[here] = middle, np.where(side[:, None] < 0, lower, upper)
            lengths[here] = np.array([low, 0, high])[side + 1]
            distances[here] -= (side > 0) * low
        return rows * self._weights, up_to, above

    def rows(self, levels: np.ndarray) -> list[Array]:
        return list(self._bisect(levels)[0])

    def pmf(self, levels: np.ndarray) -> Array:
        return self._bisect(levels)[0].sum(1)

    def up_to(self, levels: np.ndarray) -> Array:
        return self._bisect(levels)[1]

    def above(self, levels: np.ndarray) -> Array:
        return self._bisect(levels)[2]

    def _sums_from_end(self, ends: Array, order: int, *, from_top: bool) -> Array:
        """Row r is Σ d^r π_k, where d is the distance of level k from the bottom or the top."""
        m, sums = self._m, np.zeros((order + 1, self._m))
        # For each length: Σ d^r [π_bottom, π_top] over its segments, with d of their nearer end.
        pairs = {length: np.zeros((order + 1, 2 * m)) for length in (1, *self._middles)}
        pairs[self._length][0] = ends
        for length in sorted(self._middles, reverse=True):
            (low, high), pair = halves(length), pairs[length]
            middle = pair @ self._middles[length]
            lower, upper = np.hstack([pair[:, :m], middle]), np.hstack([middle, pair[:, m:]])
            shift = shift_matrix(order, high if from_top else low)
            pairs[low] += shift @ lower if from_top else lower
            pairs[high] += upper if from_top else shift @ upper
            sums += shift @ middle
        return sums * self._weights

    def sums(self, order: int, origin: int, lowest: int) -> Array:
        sums = self._sums_from_end(self._ends, order, from_top=False)
        return shift_matrix(order, self.first - 1 - origin) @ sums

    def central(self, centre: int) -> Array:
        # What each end contributes lies near that end or is spread out, so little cancels.
        is_top = np.arange(2 * self._m) >= self._m
        low = self._sums_from_end(self._ends * ~is_top, 2, from_top=False).sum(1)
        high = self._sums_from_end(self._ends * is_top, 2, from_top=True).sum(1) * [1, -1, 1]
        from_bottom = shift_matrix(2, self.first - 1 - centre) @ low
        return from_bottom + shift_matrix(2, self.stop - centre) @ high

    def weighted(self, weights: Weights) -> Stretch:
        factors = self._weights * weights(self.first)
        return Stretch(self.first - 1, self._ends, self._middles, factors)
