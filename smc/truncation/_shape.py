"""Where a window must reach, from how the flow of probability falls off inside it.

Notes
-----
For a direction d, the flow out of the states with d·x near b is about what would escape through a
face at d·x = b. Its logarithm is extended along a line until it meets the tolerance. The faces of
many directions make a polytope: a strip for the shortest queue, a triangle for queues in series.
The shape only decides the cost. Whoever uses a window judges it by what does escape.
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
# The fall is measured between these shares of the way from the mode to the edge.
_NEAR, _FAR = 0.6, 0.88
_BINS, _SAMPLE, _MOST_PAIRED = 2048, 2**14, 6


class Flows(NamedTuple):
    """The flow out of each state of a window, and that along each move that leaves it."""

    inside: Array
    exits: Array
    tol: float


def needed_bound(inside: Array, outside: Array, flows: Flows, factor: float) -> float:
    """The bound on d·x for the next window, from d·x of the states and of the exits' targets.

    The distance from the mode to the edge grows by a factor of at most `factor`.
    """
    lowest, edge = float(inside.min()), float(inside.max())
    width = max(1.0, (edge - lowest) / _BINS)
    by_bin = np.bincount(((inside - lowest) / width).astype(np.intp), flows.inside) / width
    envelope = np.maximum.accumulate(by_bin[::-1])[::-1]
    mode, last = int(by_bin.argmax()), len(by_bin) - 1
    near, far = (mode + int(share * (last - mode)) for share in (_NEAR, _FAR))
    entered = float(outside.max(initial=lowest, where=flows.exits > flows.tol))
    if envelope[far] < flows.tol:
        return max(lowest + width * np.count_nonzero(envelope >= flows.tol), entered)
    span, needed = width * max(last - mode, last / 2, 4), math.inf
    if envelope[near] > envelope[far] > 0 < flows.tol:
        fall = (math.log(envelope[near]) - math.log(envelope[far])) / (far - near)
        bins = far + (math.log(envelope[far]) - math.log(flows.tol)) / max(fall, 1e-300)
        needed = 1 + (lowest + width * (bins + 1) - edge) / span
    if needed > factor:
        # The next window is the least from which one more step is expected to do.
        needed = min(max(1.15 * needed / factor, factor**0.5), factor)
    return max(edge + (needed - 1) * span, entered)


def length_factor(levels: np.ndarray) -> float:
    """The factor on lengths that multiplies by GROWTH the states of a window with these levels."""
    nearer_half = np.count_nonzero(2 * levels <= levels.min() + levels.max())
    return float(GROWTH ** (1 / min(max(math.log2(len(levels) / nearer_half), 1), 4)))


def wide_entries(x: Array, declared: list[int]) -> list[int]:
    """The columns of the coordinates `x` that count as lengths. The last column is the level."""
    spans = np.ptp(x[:, :-1], axis=0)
    return [i for i, span in enumerate(spans) if span >= WIDE_ENTRY or (i in declared and span)]


def directions(x: Array, weights: Array, wide: list[int]) -> Array:
    """The normals of the faces, as rows: the level, the `wide` entries, and combinations."""
    unit = np.eye(x.shape[1])
    rows = [unit[-1], *unit[wide]]
    if 1 < len(wide) <= _MOST_PAIRED:
        rows += [unit[i] + sign * unit[j] for i, j in combinations(wide, 2) for sign in (1, -1)]
    if len(wide) > 1:
        rows += list(_fitted_directions(x[:, wide], weights) @ unit[wide])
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


def faces(x: Array, outside: Array, flows: Flows, wide: list[int]) -> tuple[Array, Array]:
    """The normals and the bounds of the next polytope."""
    normals, factor = directions(x, flows.inside, wide), length_factor(x[:, -1])
    bounds = [needed_bound(x @ normal, outside @ normal, flows, factor) for normal in normals]
    return normals, np.array(bounds) + 1e-6
