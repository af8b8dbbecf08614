"""Where a window must reach, from how the flow of probability falls off inside it.

Notes
-----
Far from the mode, the logarithm of a probability falls like a power of the distance: the first
for queues, and the second for populations. So each exit tells how far along the line from the mode
its flow will have fallen to the tolerance. The next window is a polytope around those points: a
strip for the shortest queue, a triangle for queues in series. The shape only decides the cost.
Whoever uses a window judges it by what does escape.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from smc._types import Array

# One step multiplies the states by at most about this.
GROWTH = 6
# An entry that has no declared bound and spans fewer values is a phase, and gets no face.
WIDE_ENTRY = 24
# Along the levels, the fall is measured between these shares of the way from the mode to the edge.
_NEAR, _FAR = 0.6, 0.88
# An exit with this share of the largest flow shows that the mode may lie outside.
_PRESSED = 0.05
_LONG_FALL = 7  # in natural logarithms
_SAMPLE, _MOST_PAIRED = 2**14, 6


class Flows(NamedTuple):
    """The flow out of each state of a window, and that along each move that leaves it."""

    inside: Array
    exits: Array
    sources: np.ndarray  # of the exits
    tol: float


def length_factor(levels: np.ndarray) -> float:
    """The factor on lengths that multiplies by GROWTH the states of a window with these levels."""
    nearer_half = np.count_nonzero(2 * levels <= levels.min() + levels.max())
    return float(GROWTH ** (1 / min(max(math.log2(len(levels) / nearer_half), 1), 4)))


def _planned(needed: float, most: float) -> float:
    """The factor on lengths: the `needed` one, or the least from which one more step should do."""
    return needed if needed <= 1.15 * most else min(max(1.15 * needed / most, most**0.5), most)


def _share_now(needed: float, most: float) -> float:
    """The share of the way that the next window goes."""
    return (_planned(needed, most) - 1) / (needed - 1) if needed > 1 else 1.0


def further_levels(inside: np.ndarray, outside: np.ndarray, flows: Flows, most: float) -> float:
    """How many levels to add on one side, where they count outward from 0.

    `inside` has the level of each state, and `outside` that of each exit's target. The distance
    from the mode to the edge grows by at most the factor `most`.
    """
    by_level = np.bincount(inside, flows.inside)
    envelope = np.maximum.accumulate(by_level[::-1])[::-1]
    mode, last = int(by_level.argmax()), len(by_level) - 1
    near, far = (mode + int(share * (last - mode)) for share in (_NEAR, _FAR))
    entered = int(outside.max(initial=0, where=flows.exits > flows.tol)) - last
    span, needed = max(last - mode, last / 2, 4), math.inf
    if envelope[far] < flows.tol:
        return entered
    if envelope[near] > envelope[far] > 0 < flows.tol:
        fall = (math.log(envelope[near]) - math.log(envelope[far])) / (far - near)
        level = far + 1 + (math.log(envelope[far]) - math.log(flows.tol)) / max(fall, 1e-300)
        needed = 1 + (level - last) / span
    return max((_planned(needed, most) - 1) * span, entered)


def wide_entries(x: Array, declared: list[int]) -> list[int]:
    """The columns of the coordinates `x` that count as lengths. The last column is the level."""
    spans = np.ptp(x[:, :-1], axis=0)
    return [i for i, span in enumerate(spans) if span >= WIDE_ENTRY or (i in declared and span)]


def faces(x: Array, outside: Array, flows: Flows, wide: list[int]) -> tuple[Array, Array]:
    """The normals and the bounds of the next polytope.

    `x` has the coordinates of the states, and `outside` those of the exits' targets.
    """
    ends, exits = _ends(x, outside), flows.exits
    normals = _directions(x, flows.inside, wide, [i for i in wide if not ends[1, i]])
    if not exits.any():
        exits = np.ones(len(exits))
    # The tolerance is shared by the exits that carry the flow.
    tol = max(min(flows.tol * (exits.max() / exits.sum()), exits.max() / 8), 5e-324)
    is_heavy = exits >= tol
    heavy, sources, exits = outside[is_heavy], flows.sources[is_heavy], exits[is_heavy]
    most, peak = length_factor(x[:, -1]), flows.inside.max()
    if exits.max() > _PRESSED * peak:
        steps = _within(heavy - x.mean(0), ends)
        heights = np.log(exits) - math.log(tol)
        factors = 1 + 1.5 * (most - 1) * heights / heights.max()
    else:
        mode = x[flows.inside.argmax()]
        steps = _within(heavy - mode, ends)
        # The mode often stands out from the line by a constant factor, which is no fall.
        falls = np.log(peak) - np.log(np.maximum(flows.inside[sources], 1e-300))
        falls = np.maximum(falls - 0.5, falls / 2) + 0.1
        needed = falls + np.log(exits) - math.log(tol)
        power = _power(x - mode, flows.inside, (exits / exits.sum()) @ steps, falls.min())
        factors = (needed / falls) ** (1 / power)
        # A fall that has been measured over several powers of ten can be extended further.
        most *= 1.3 if falls.min() > _LONG_FALL else 1
        typical = float(exits / exits.sum() @ factors)
        factors = 1 + (np.minimum(factors, 1.1 * typical) - 1) * _share_now(typical, most)
    steps *= (factors - 1)[:, None]
    # The exits also move outward together. A window that ends in a narrow tip would drop the
    # moves that lead back from it, and so trap the weight there.
    shift = np.maximum(normals @ (exits / exits.sum() @ steps), 0)
    likely = x[flows.inside >= tol]
    bounds = [
        ((heavy + steps) @ normals.T).max(0),
        (heavy @ normals.T).max(0) + shift,
        (likely @ normals.T).max(0, initial=-math.inf),
    ]
    return normals, np.max(bounds, axis=0) + 1e-6


def _ends(x: Array, outside: Array) -> np.ndarray:
    """Whether each column has met the lower end of its range (row 0), and the upper end (row 1).

    No exit passes such an end, and states of most levels lie at it.
    """
    levels, ends = x[:, -1], np.zeros((2, x.shape[1]), bool)
    for i in range(x.shape[1] - 1):
        for row, sign in enumerate((-1, 1)):
            values = sign * x[:, i]
            if (sign * outside[:, i]).max() <= (end := values.max()):
                ends[row, i] = 2 * np.ptp(levels[values == end]) > np.ptp(levels)
    return ends


def _within(steps: Array, ends: np.ndarray) -> Array:
    """The steps without the entries that would pass an end."""
    return steps * ~np.where(steps > 0, ends[1], ends[0])


def _power(x: Array, flows: Array, direction: Array, fall: float) -> float:
    """The γ with which the logarithm of the flows falls like (direction · x)^γ, up to `fall`."""
    lengths, peak = x @ direction, flows.max()
    near, far = (lengths[flows >= peak * math.exp(-share * fall)].max() for share in (0.35, 0.8))
    if fall < 6 or not far > near > 0:
        return 1.0
    return min(max(math.log(0.8 / 0.35) / math.log(far / near), 0.95), 1.8)


def _directions(x: Array, weights: Array, wide: list[int], mixed: list[int]) -> Array:
    """The normals of the faces, as rows: the level, the `wide` entries, and mixtures of `mixed`.

    An entry with a capacity is not mixed, since a slanted face would make a narrow tip with it.
    """
    unit = np.eye(x.shape[1])
    rows = [unit[-1], *unit[wide]]
    if 1 < len(mixed) <= _MOST_PAIRED:
        rows += [unit[i] + sign * unit[j] for i, j in combinations(mixed, 2) for sign in (1, -1)]
    if len(mixed) > 1:
        rows += list(_fitted_directions(x[:, mixed], weights) @ unit[mixed])
    normals = np.array(rows)
    return np.vstack([normals, -normals])


def _fitted_directions(x: Array, weights: Array) -> Array:
    """The principal axes of the distribution, and the direction in which its logarithm falls."""
    present = np.flatnonzero(weights > 1e-200 * weights.max())
    present = present[:: 1 + len(present) // _SAMPLE]
    x, weights = x[present], weights[present] / weights[present].sum()
    centred = x - weights @ x
    axes = np.linalg.eigh(centred.T * weights @ centred)[1].T
    terms = np.column_stack([centred, np.ones(len(x))])
    gradient = np.linalg.lstsq(terms, np.log(weights), rcond=None)[0][:-1]
    rows = np.vstack([axes, gradient]) if gradient.any() else axes
    return rows / np.abs(rows).max(1, keepdims=True)
