"""The stationary vector of some levels, by the elimination that suits their blocks.

Notes
-----
Block elimination runs from the top level, on dense or on banded blocks. Where the levels are wide
and sparse, a state cannot get to the level below, or long jumps leave no narrow band, the solver of
finite chains takes all levels as one sparse matrix.

References
----------
Gaver, Jacobs and Latouche, "Finite birth-and-death models in randomly changing environments",
Advances in Applied Probability 16, 1984.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._core.extended_range import Extended
from smc._core.graphs import closed_classes, members, strong_components
from smc._kernels.level_dependent import band_and_border, eliminate, eliminate_banded, propagate
from smc._kernels.linalg import gth_stationary
from smc.chains._level_matrix import MAX_SQUARES, WIDE_LEVEL, LevelMatrix
from smc.errors import NotErgodicError

if TYPE_CHECKING:
    from smc._types import Array, Indices, Sparse

# Groups of levels larger than this may be mostly empty, and then sparse elimination is cheaper.
_LARGE_GROUP = 256
_LEAST_BANDED = 32  # phases


class Vector(NamedTuple):
    """A multiple of a stationary vector."""

    values: Extended
    method: str = "elimination"
    entry_error: float = 0.0  # the relative error of an entry, beyond that of block elimination


def groups_of(matrix: LevelMatrix, top_states: int = 1) -> Indices:
    """The offsets of groups of levels, such that each move ends in its own group or a neighbour.

    The last group has all the states that lead outside, and at least `top_states`.
    """
    if not matrix.jumps:
        return matrix.offsets
    ends = matrix.level_of(matrix.sources()), matrix.level_of(matrix.columns)
    # reach[k] is the highest level that is linked to level k or to one below it.
    reach = np.arange(matrix.levels)
    np.maximum.at(reach, np.minimum(*ends), np.maximum(*ends))
    reaches, offsets = np.maximum.accumulate(reach).tolist(), matrix.offsets.tolist()
    starts, level = [0], 1
    while level < matrix.levels and reaches[level - 1] < matrix.levels:
        if starts[-1] < offsets[level] <= matrix.states - top_states:
            starts.append(offsets[level])
            level = max(reaches[level - 1], level)
        level += 1
    return np.array([*starts, matrix.states], np.int32)


def stationary_of(matrix: LevelMatrix, returns: Array | None = None) -> Vector:
    """With small relative errors in all entries. The moves that lead outside are dropped.

    `returns`, which is (n, n) for the last n states, takes their place.
    """
    if (vector := by_levels(matrix, returns)) is not None:
        return vector
    rates = matrix.sparse()[:, : matrix.states]
    if returns is not None:
        from scipy.sparse import csr_array

        i, j = np.nonzero(returns - np.diag(returns.diagonal()))
        start = matrix.states - len(returns)
        rates = rates + csr_array((returns[i, j], (start + i, start + j)), rates.shape)
    classes = members(*strong_components(rates))
    if len(classes) > 1:
        raise several_classes(*(matrix.name(states[0]) for states in classes[:2]))
    return on_class(rates, classes[0])


def on_class(rates: Sparse, states: np.ndarray, start: Array | None = None) -> Vector:
    """By the solver of finite chains, on one closed class. `start` is a first iterate."""
    from smc.finite._methods import solve_rates

    pi = np.zeros(rates.shape[0])
    if len(states) < len(pi):
        rates, start = rates[states][:, states], None if start is None else start[states]
    answer = solve_rates(rates, start if start is not None and start.any() else None)
    pi[states] = answer.pi
    return Vector(Extended.of(pi), answer.method, answer.error_estimate)


def by_levels(matrix: LevelMatrix, returns: Array | None = None) -> Vector | None:
    """By block elimination. None if that does not suit the levels, or fails."""
    if matrix.states == 1:
        return Vector(Extended.of(np.ones(1)))
    offsets = groups_of(matrix, 1 if returns is None else len(returns))
    sizes = offsets[1:] - offsets[:-1]
    found, largest = None, int(sizes.max())
    if returns is None and largest > _LEAST_BANDED and len(sizes) > 1 and len(matrix.rates):
        band, border = band_and_border(matrix.indptr, matrix.columns, offsets)
        if band + border <= largest // 4:
            found = _by_bands(matrix, offsets, band, border)
    if found is None and _suits_dense_blocks(matrix, sizes.astype(float)):
        found = _by_blocks(matrix, offsets, np.zeros((1, 1)) if returns is None else returns)
    records = None if found is None else propagate(found[0], offsets, *found[1:])
    return None if records is None else Vector(Extended.from_records(records))


def _suits_dense_blocks(matrix: LevelMatrix, sizes: Array) -> bool:
    largest, squares = WIDE_LEVEL, sizes @ sizes
    if matrix.jumps:
        largest = min(max(_LARGE_GROUP, 8 * np.diff(matrix.offsets).max()), WIDE_LEVEL)
    is_filled = squares < 20 * len(matrix.rates)
    return bool(squares <= MAX_SQUARES and (sizes.max() <= largest or is_filled))


# Level 0, which states rise, and the rising rows of R_1, R_2, ...
_Eliminated = tuple["Array", np.ndarray, "Array"]


def _by_blocks(matrix: LevelMatrix, offsets: Indices, returns: Array) -> _Eliminated | None:
    eliminated = eliminate(matrix.indptr, matrix.columns, matrix.rates, offsets, returns)
    if eliminated is None or not np.isfinite(eliminated[0]).all():
        return None
    lowest, rising, steps = eliminated
    level0, connected = gth_stationary(lowest)
    if not connected:
        # GTH takes a rate that has all but underflowed for none, and may stop in the wrong class.
        classes = closed_classes(lowest)
        if len(classes) > 1 or not np.array_equal(classes[0], np.flatnonzero(level0)):
            return None
    return level0, rising, steps


def _by_bands(matrix: LevelMatrix, offsets: Indices, band: int, border: int) -> _Eliminated | None:
    from scipy.sparse import csr_array

    eliminated = eliminate_banded(*matrix[:3], offsets, band, border)
    if eliminated is None or not np.isfinite(eliminated[0]).all():
        return None
    excursions, rising, steps = eliminated
    m = int(offsets[1])
    columns: np.ndarray
    risers, (i, j) = np.flatnonzero(rising[:m]), np.nonzero(excursions)
    entries = slice(matrix.indptr[m])
    rows, columns = (
        np.append(matrix.sources(0, m), risers[i]),
        np.append(matrix.columns[entries], j),
    )
    rates, kept = (
        np.append(matrix.rates[entries], excursions[i, j]),
        (columns < m) & (rows != columns),
    )
    lowest = csr_array((rates[kept], (rows[kept], columns[kept])), shape=(m, m))
    classes = members(*strong_components(lowest))
    if len(classes) > 1:
        return None
    level0 = on_class(lowest, classes[0]).values.rounded()
    # A rising state whose probability has underflowed may still carry the mass higher up.
    if not level0[np.intersect1d(risers, classes[0])].all():
        return None
    return level0, rising, steps


def several_classes(first: str, second: str) -> NotErgodicError:
    """The error for two states, given by name, that never reach each other."""
    return NotErgodicError(
        f"the chain has several closed classes: {first} and {second} never reach each other. "
        "Solve each class on its own."
    )
