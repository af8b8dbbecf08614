"""The stationary vector of a cut, whose moves out of the top are replaced by returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._core.graphs import closed_classes, members, strong_components
from smc._kernels.level_dependent import eliminate, propagate
from smc._kernels.linalg import gth_stationary
from smc.chains._cut import MAX_SQUARES, Cut
from smc.errors import NotErgodicError

if TYPE_CHECKING:
    from smc._types import Array, Indices, Sparse

# Groups of levels larger than this may be mostly empty, and then sparse elimination is cheaper.
_LARGE_GROUP = 256


class Extended(NamedTuple):
    """A vector in extended-range floating point: mantissas times 2^exponents."""

    mantissas: Array
    exponents: np.ndarray

    def scaled(self) -> Array:
        """As doubles, with the largest near 1."""
        shifts = self.exponents - self.exponents[self.mantissas > 0].max()
        return np.ldexp(self.mantissas, shifts.clip(-2000, 0).astype(np.int32))

    def logarithms(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.mantissas) + self.exponents * np.log(2)


def groups_of(cut: Cut, top_states: int = 1) -> Indices:
    """The offsets of groups of levels, such that each move ends in its own group or a neighbour.

    The last group has all the states that leave the cut, and at least `top_states`.
    """
    if not cut.jumps:
        return cut.offsets
    ends = cut.level_of(cut.sources()), cut.level_of(cut.columns)
    # reach[k] is the highest level that is linked to level k or to one below it.
    reach = np.arange(cut.levels)
    np.maximum.at(reach, np.minimum(*ends), np.maximum(*ends))
    reaches, offsets = np.maximum.accumulate(reach).tolist(), cut.offsets.tolist()
    starts, level = [0], 1
    while level < cut.levels and reaches[level - 1] < cut.levels:
        if starts[-1] < offsets[level] <= cut.states - top_states:
            starts.append(offsets[level])
            level = max(reaches[level - 1], level)
        level += 1
    return np.array([*starts, cut.states], np.int32)


def stationary_of(cut: Cut, returns: Array | None = None) -> Extended:
    """A multiple of the stationary vector, with small relative errors in all entries.

    `returns`, which is (n, n) for the last n states, takes the place of the moves out of the cut.
    Without it, those end in the top states that lead down, in proportion to their rates down.

    Notes
    -----
    Block elimination from the top level, as in the kernel. Where a state cannot get to the level
    below, or long jumps leave no narrow band, sparse GTH elimination solves the whole cut.

    References
    ----------
    Gaver, Jacobs and Latouche, "Finite birth-and-death models in randomly changing environments",
    Advances in Applied Probability 16, 1984.
    """
    offsets = groups_of(cut, 1 if returns is None else len(returns))
    if returns is None and cut.ended:
        returns = np.zeros((1, 1))
    if _is_banded(cut, offsets):
        if returns is None:
            closure = np.outer(*_exits_and_entries(cut, int(offsets[-2])))
        found = _by_blocks(cut, offsets, closure if returns is None else returns)
        if found is not None:
            return found
    return _by_sparse_elimination(cut, _closed_matrix(cut, int(offsets[-2]), returns))


def _is_banded(cut: Cut, offsets: Indices) -> bool:
    if not cut.jumps:
        return True
    sizes = np.diff(offsets).astype(float)
    wide = sizes.max() > max(_LARGE_GROUP, 8 * np.diff(cut.offsets).max())
    return bool(sizes @ sizes <= MAX_SQUARES and (not wide or sizes @ sizes < 20 * len(cut.rates)))


def _exits_and_entries(cut: Cut, first: int) -> tuple[Array, Array]:
    """For the states from `first` on: the rates out of the cut, and the chances of a return."""
    top, size = slice(cut.indptr[first], None), cut.states - first
    sources, columns, rates = cut.sources(first), cut.columns[top], cut.rates[top]
    exits = np.bincount(sources - first, rates * (columns >= cut.states), size).astype(float)
    falls = np.bincount(sources - first, rates * (columns < first), size)
    return exits, falls / falls.sum() if falls.any() else np.full(size, 1 / size)


def _by_blocks(cut: Cut, offsets: Indices, returns: Array) -> Extended | None:
    eliminated = eliminate(cut.indptr, cut.columns, cut.rates, offsets, returns)
    if eliminated is None or not np.isfinite(eliminated[0]).all():
        return None
    lowest, rising, steps = eliminated
    level0, connected = gth_stationary(lowest)
    if not connected:
        # GTH takes a rate that has all but underflowed for none, and may stop in the wrong class.
        classes = closed_classes(lowest)
        if len(classes) > 1 or not np.array_equal(classes[0], np.flatnonzero(level0)):
            return None
    vector = propagate(level0, offsets, rising, steps)
    return None if vector is None else Extended(*vector)


def _closed_matrix(cut: Cut, first: int, returns: Array | None) -> Sparse:
    """The moves of the cut with its returns. Those of rank one pass through one more state."""
    from scipy.sparse import csr_array, vstack

    moves, n = cut.matrix(), cut.states
    if returns is None:
        exits, entries = _exits_and_entries(cut, first)
        onward = np.zeros((1, n + 1))
        onward[0, first:n] = exits.max() * entries
        return csr_array(vstack([moves, csr_array(onward)]))
    i, j = np.nonzero(returns - np.diag(returns.diagonal()))
    start = n - len(returns)
    return csr_array(moves[:, :n] + csr_array((returns[i, j], (start + i, start + j)), (n, n)))


def _by_sparse_elimination(cut: Cut, moves: Sparse) -> Extended:
    from scipy.sparse import diags_array

    from smc.chains import FiniteChain
    from smc.finite import stationary

    classes = members(*strong_components(moves))
    if len(classes) > 1:
        raise several_classes(cut, classes[0][0], classes[1][0])
    generator = moves - diags_array(moves.sum(1))
    pi = stationary(FiniteChain(generator, time="continuous"), "gth").pi[: cut.states]
    mantissas, exponents = np.frexp(pi)
    return Extended(mantissas, exponents.astype(np.int64))


def several_classes(cut: Cut, first: int, second: int) -> NotErgodicError:
    """The error for two states that never reach each other."""
    return NotErgodicError(
        f"the chain has several closed classes: {cut.name(first)} and {cut.name(second)} never "
        "reach each other. Solve each class on its own."
    )
