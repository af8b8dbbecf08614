"""Finds blocks of low rank, as zero rows and columns also give, and iterates on thin factors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from smc._kernels.linalg import matmul
from smc._kernels.methods import LowRankDown, LowRankUp, Map, proportional_rows
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._methods.functional import level_sojourn

# Thin factors pay from this size on, at up to this share of it.
LEAST_SIZE, LARGEST_SHARE = 24, 1 / 3
NEGLIGIBLE = 1e-13


class Factors(NamedTuple):
    """C_0 = L V if `of_down`, or else [C_2, C_3, ...] = L V, for a stochastic V.

    Attributes
    ----------
    left, right
        L (m, r), and V (r, m) or (r, (K - 2) m).
    exact
        Whether L is nonnegative and L V is right entry by entry, and not only in norm.
    """

    of_down: bool
    left: Array
    right: Array
    exact: bool

    def __str__(self) -> str:
        blocks = "one-step block has" if self.of_down else "blocks of the other direction have"
        return f"the {blocks} rank {len(self.right)}"


class ThinIteration(NamedTuple):
    """A map on a thin factor of G, its start, and the way from that factor to G."""

    step: Map
    start: Array
    expand: Callable[[Array], Array]


# Both the policy and the method ask for the factors.
_FOUND: WeakKeyDictionary[Equation, Factors | None] = WeakKeyDictionary()


def find_factors(equation: Equation) -> Factors | None:
    """Factors of C_0, or common ones of C_2, C_3, ..., if either has low rank."""
    if equation.size < LEAST_SIZE or equation.is_shifted or not equation.irreducible:
        return None
    if equation not in _FOUND:
        blocks = equation.blocks
        _FOUND[equation] = _factors(blocks[:1], of_down=True) or _factors(blocks[2:], of_down=False)
    return _FOUND[equation]


def _factors(blocks: Array, of_down: bool) -> Factors | None:
    m = blocks.shape[1]
    limit = int(LARGEST_SHARE * m)
    if _rank_is_plainly_above(blocks[0], limit):
        return None
    row = blocks.swapaxes(0, 1).reshape(m, -1)
    exact = _repeated_lines(row, limit)
    found = exact or _spanning_rows(row, limit)
    if found is None or not len(found[1]):
        return None
    left, right = found
    masses = right.sum(1)
    left, right = np.multiply(left, masses, order="C"), np.divide(right, masses[:, None], order="C")
    return Factors(of_down, left, right, exact is not None)


def _rank_is_plainly_above(block: Array, limit: int) -> bool:
    """Two tests, for sparse and for dense blocks, that each cost a small part of a product."""
    # Rows that start in different columns are independent. A zero row seems to start in the first.
    if np.count_nonzero(np.bincount((block != 0).argmax(1))[1:]) > limit:
        return True
    pivots = np.abs(lapack.dgetrf(block[: limit + 1, : limit + 1])[0].diagonal())
    return bool(pivots.min() > 1e-9 * pivots.max())


def _repeated_lines(row: Array, limit: int) -> tuple[Array, Array] | None:
    """Nonnegative factors, if the rows or the columns are multiples of a few.

    Phase-type times, which restart alike however they end, give such blocks.
    """
    best = None
    if by_rows := proportional_rows(row, limit):
        multiples, leaders = by_rows
        best, limit = (multiples, row[leaders]), max(len(leaders) - 1, 0)
    if by_columns := proportional_rows(row.T, limit):
        multiples, leaders = by_columns
        best = row[:, leaders], multiples.T
    return best


def _spanning_rows(row: Array, limit: int) -> tuple[Array, Array] | None:
    """Coefficients of any sign, and the rows that a pivoted QR of a random sketch picks."""
    masses = row.sum(1)
    sketch = matmul(row, np.random.default_rng(0).random((row.shape[1], limit + 1)) - 0.5)
    sketch /= np.where(masses > 0, masses, 1)[:, None]
    triangle, order, _, _, _ = lapack.dgeqp3(sketch.T)
    diagonal = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(diagonal > NEGLIGIBLE * diagonal[0]))
    if not 0 < rank <= limit:
        return None
    order = order.astype(np.intp) - 1
    coefficients = np.empty((len(row), rank))
    coefficients[order] = lapack.dtrtrs(triangle[:rank, :rank], np.triu(triangle[:rank]))[0].T
    coefficients[np.abs(coefficients) < NEGLIGIBLE] = 0
    chosen = order[:rank]
    return coefficients * (masses[:, None] / masses[chosen]), row[chosen]


def thin_iteration(equation: Equation, factors: Factors) -> ThinIteration | None:
    """The U-based iteration of a stochastic equation, on the thin factor.

    Notes
    -----
    With K = (-C_1)^-1 found once, G = Z V for a down block of low rank, and G = K C_0 + K L Y
    for up blocks of low rank. The unknown Z or Y has m r entries, and a step costs O(m² r) for
    each block. It starts from the G whose rows are all where the steps down land on average.
    """
    blocks, m, sojourn = equation.blocks, equation.size, level_sojourn(equation)
    if sojourn is None or equation.alpha is None:
        return None
    left, right = matmul(sojourn, factors.left), factors.right
    if factors.of_down:
        landing = equation.alpha @ factors.left
        return ThinIteration(
            LowRankDown(
                matmul(sojourn, blocks[2]), blocks[3:], sojourn, left, right, factors.exact
            ),
            np.full(left.shape, landing / landing.sum()),
            lambda z: matmul(z, right),
        )
    landing, first = equation.alpha @ blocks[0], matmul(sojourn, blocks[0])
    rises = np.ascontiguousarray(right.reshape(len(right), -1, m).swapaxes(0, 1))
    return ThinIteration(
        LowRankUp(rises, first, left, factors.exact),
        np.full((len(right), m), landing / landing.sum()),
        lambda y: first + matmul(left, y),
    )
