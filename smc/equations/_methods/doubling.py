"""The doubling method: the chain cut off above 1, 2, 4, ... levels.

The inverse N of such a section is never formed. It is known by its first and last block columns
and rows, from which the formula of Gohberg and Semencul applies it with FFTs. The upper half of
a doubled section is left through one level only, so these four follow from their halves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import divide_negated
from smc._types import Array
from smc.equations._methods.series import ToeplitzLike, product
from smc.equations._methods.squaring import until_solved
from smc.equations._problem import MethodResult, Problem

MAX_SECTION = 2**23  # levels × m²
MAX_LEVELS = 2**16


class Section(NamedTuple):
    """The edges of N, each as one block for each level."""

    first_column: Array
    last_column: Array
    first_row: Array
    last_row: Array

    def inverse(self) -> ToeplitzLike:
        identity = np.eye(self.first_column.shape[1])
        near = self.first_column @ divide_negated(-self.first_column[0], identity)
        far = self.last_column @ divide_negated(self.last_column[-1], identity)
        return ToeplitzLike(
            np.concatenate([near, _delayed(far)], 2),
            np.concatenate([self.first_row, _delayed(self.last_row)], 1),
        )


def doubling(problem: Problem) -> MethodResult:
    m = problem.equation.size
    levels = max(min(MAX_SECTION // m**2, MAX_LEVELS), 4)
    exhausted = f"it needs more than the limit of {levels:,} levels for blocks of {m} × {m}"
    return until_solved(_first_passages(problem.equation.blocks, levels), problem, exhausted)


def _first_passages(blocks: Array, max_levels: int) -> Iterator[Array]:
    sojourn = divide_negated(blocks[1], np.eye(blocks.shape[1]))[None]
    section = Section(sojourn, sojourn, sojourn, sojourn)
    yield sojourn[0] @ blocks[0]
    while 2 * len(section.first_column) <= max_levels:
        section = _doubled(section, blocks[0], blocks[2:])
        yield section.first_column[0] @ blocks[0]


def _delayed(stack: Array) -> Array:
    return np.concatenate([np.zeros_like(stack[:1]), stack[:-1]])


def _doubled(half: Section, down: Array, rises: Array) -> Section:
    first_column, last_column, first_row, last_row = half
    n, m, _ = first_column.shape
    inverse, falls = half.inverse(), first_column @ down

    # T holds the moves from the lower half to the upper: its block (i, j) is rises[n - 1 + j - i].
    columns = np.concatenate([falls, last_column], 2)
    crossed = inverse.times(product(rises, columns[::-1], n - 1, 2 * n - 1)[::-1])
    returns, to_top = crossed[..., :m], crossed[..., m:]
    # The visits to the top of the lower half, counting those by way of the upper half.
    visits = divide_negated(returns[-1] - np.eye(m), np.eye(m))
    from_top = visits @ last_row
    from_bottom = first_row + returns[0] @ from_top
    rows = np.concatenate([from_bottom, from_top], 1)
    onward = inverse.after(product(rows, rises, n - 1, 2 * n - 1))

    via_top = visits @ to_top[-1]
    return Section(
        np.concatenate([first_column + returns @ from_top[0], falls @ from_top[0]]),
        np.concatenate([to_top + returns @ via_top, last_column + falls @ via_top]),
        np.concatenate([from_bottom, onward[:, :m]]),
        np.concatenate([falls[-1] @ from_top, last_row + falls[-1] @ onward[:, m:]]),
    )
