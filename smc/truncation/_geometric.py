"""Wide repeating levels, solved as one sparse chain whose top is closed by a geometric tail.

Notes
-----
Far up, π_(k+1) = η π_k, where π_k is a multiple of the left Perron vector u of
up / η + local + η down, whose Perron root is 0. What rises from a level that has this shape comes
back in proportion to u down. So the levels up to there, with one more state for the rest, make a
finite chain. The distance of its top levels from u, and the effect of that distance on all levels,
show whether they were enough. G and R, which are dense, are never formed.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._core.graphs import members, strong_components
from smc._core.progress import Progress
from smc.chains._checks import EPS
from smc.truncation._elimination import on_class, several_classes

if TYPE_CHECKING:
    from smc._types import Array, Sparse
    from smc.chains._table_space import TableSpace

# The distance from u at which the levels count as geometric, and the number that is tried first.
_DISTANCE, _FIRST_GROUPS = 1e-10, 8
_MOST_RESTARTS, _MOST_SECANT_STEPS = 60, 20


class RepeatingBlocks(NamedTuple):
    """The sparse blocks of a group of repeating levels, with no diagonal."""

    down: Sparse
    local: Sparse
    up: Sparse

    @classmethod
    def of(cls, space: TableSpace) -> RepeatingBlocks:
        assert space.repeating is not None
        first, width = space.repeating
        start, stop = space.first_states([first, first + width]).tolist()
        moves, m = space.moves(np.arange(start, stop)), stop - start
        columns = moves.targets - (start - m)
        kept = columns != moves.sources + m
        entries = moves.rates[kept], (moves.sources[kept], columns[kept].astype(np.int32))
        rows = sp.csr_array(entries, shape=(m, 3 * m))
        return cls(rows[:, :m], rows[:, m : 2 * m], rows[:, 2 * m :])

    def phases(self) -> Array | None:
        """The stationary vector of the phases. None unless they all communicate."""
        rates = self.down + self.local + self.up
        if len(strong_components(rates)[1]) > 1:
            return None
        return on_class(rates, np.arange(rates.shape[0])).values.rounded()


class Perron(NamedTuple):
    decay: float
    vector: Array
    error: float  # of the decay, relative


def perron_pair(blocks: RepeatingBlocks, alpha: Array) -> Perron | None:
    """By the secant method on u up e = η u down e, with ARPACK for u. None if that fails."""
    from scipy.sparse.linalg import ArpackError, eigs

    if not alpha.min() > 1e-250:
        return None
    falls, stays, rises = (block.sum(1) for block in blocks)
    # Divided by α, the vector has entries of like size, and so each has a small relative error.
    scale, unscale = sp.diags_array(alpha), sp.diags_array(1 / alpha)
    down, local, up = (sp.csr_array(unscale @ block.T @ scale) for block in blocks)
    # The shift keeps the root away from 0, where ARPACK's relative test could never pass.
    total = falls + stays + rises
    local, ratios = local + sp.diags_array(total.max() - total), np.ones(len(alpha))

    def excess() -> float:
        return math.log((ratios * alpha) @ rises / ((ratios * alpha) @ falls))

    x, earlier = excess(), (0.0, excess())
    for _ in range(_MOST_SECANT_STEPS):
        matrix = up * math.exp(-x) + local + down * math.exp(x)
        try:
            _, vectors = eigs(matrix, 1, which="LR", v0=ratios, ncv=32, maxiter=_MOST_RESTARTS)
        except ArpackError:
            return None
        ratios = vectors[:, 0].real / (alpha @ vectors[:, 0].real)
        if not ratios.min() > 0:
            return None
        if abs(value := excess() - x) <= 32 * EPS or value == earlier[1]:
            return Perron(math.exp(x), ratios * alpha, abs(value) + 64 * EPS)
        x, earlier = x - value * (x - earlier[0]) / (value - earlier[1]), (x, value)
        if not -50 < x < 0:
            return None
    return None


class GeometricLevels(NamedTuple):
    """The levels that were solved. Each further group is `decay` times the one before."""

    probabilities: Array
    offsets: np.ndarray
    perron: Perron
    distance: float  # of the top group from the Perron vector
    method: str
    entry_error: float


def geometric_levels(
    space: TableSpace, blocks: RepeatingBlocks, perron: Perron, most_states: float, progress: bool
) -> GeometricLevels | None:
    """None if the levels would not become geometric within `most_states`."""
    assert space.repeating is not None
    (first, width), m = space.repeating, len(perron.vector)
    groups, known = _FIRST_GROUPS, np.zeros(0)
    with Progress(progress) as shown:
        while (size := int(space.first_states(first + groups * width))) <= most_states:
            shown.show("solving the repeating levels; states:", size, most_states)
            offsets = space.first_states(np.arange(first + groups * width + 1))
            rates = _closed(space, first + groups * width, perron.vector @ blocks.down)
            classes = members(*strong_components(rates))
            if len(classes) > 1:
                names = space.labels(np.array([each[0] for each in classes[:2]]))
                raise several_classes(*(f"state {name!r}" for name in names))
            vector = on_class(rates, classes[0], _continued(known, perron, size))
            known = vector.values.scaled()[:size]
            top = known[size - groups * m :].reshape(groups, m)
            if not top[-1].sum() > 1e-250:
                return None
            distances = np.abs(top / top.sum(1, keepdims=True) - perron.vector).sum(1)
            # The closure makes the last levels look better than they are.
            if not (distance := float(distances[-3:].max())) <= _DISTANCE:
                groups = _groups_needed(distances)
                continue
            # The closure moves a little flow between the phases, which can outweigh their own
            # rare changes. Closing with the shape that was found shows how much that matters.
            rates = _closed(space, first + groups * width, top[-3] / top[-3].sum() @ blocks.down)
            other = on_class(rates, classes[0], vector.values.scaled()).values.scaled()[:size]
            if (shift := _largest_shift(known, other, offsets)) <= _DISTANCE:
                method, error = vector[1:]
                return GeometricLevels(known, offsets, perron, distance, method, error + 2 * shift)
            groups = math.ceil(1.5 * groups)
    return None


def _largest_shift(known: Array, other: Array, offsets: np.ndarray) -> float:
    """The largest relative distance, in the 1-norm, between a level of one and of the other."""
    known, other = known / known.sum(), other / other.sum()
    masses, shifts = (np.add.reduceat(x, offsets[:-1]) for x in (known, np.abs(other - known)))
    return float((shifts / np.maximum(masses, 1e-250)).max())


def _groups_needed(distances: Array) -> int:
    count = len(distances)
    near, far = count // 4, 3 * count // 4 - 1
    fall = math.log(distances[near] / distances[far]) / (far - near)
    if not fall > 0:
        return 4 * count
    needed = far + 3 + 1.1 * math.log(distances[far] / _DISTANCE) / fall
    return math.ceil(min(max(needed, 1.25 * count), 16 * count))


def _closed(space: TableSpace, count: int, returns: Array) -> Sparse:
    """The lowest levels, and one state for all higher ones, which leads to the top group."""
    rows, m = space.lowest(count), len(returns)
    n, entered = rows.states, np.flatnonzero(returns).astype(np.int32)
    columns = np.append(np.minimum(rows.columns, n), n - m + entered)
    indptr = np.append(rows.indptr, len(columns)).astype(np.int32)
    matrix = sp.csr_array(
        (np.append(rows.rates, returns[entered]), columns, indptr), (n + 1, n + 1)
    )
    matrix.sum_duplicates()
    return matrix


def _continued(known: Array, perron: Perron, size: int) -> Array | None:
    """A first iterate, from the solution on fewer levels."""
    if not len(known):
        return None
    m = len(perron.vector)
    masses = known[-m:].sum() * perron.decay ** np.arange(1, (size - len(known)) // m + 2)
    return np.concatenate([known, np.outer(masses[:-1], perron.vector).ravel(), masses[-1:]])
