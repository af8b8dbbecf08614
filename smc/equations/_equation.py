"""The one problem that every algorithm solves: the sum of C_k X^k = 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc._kernels.levels import generator_form, rank_one_block, relative_drift
from smc._kernels.linalg import row_sums
from smc._types import Array
from smc.equations._factors import Factors, find_factors
from smc.equations._transforms.roots import Root, find_root

# Below this relative drift, an unshifted method that subtracts can reach only half the digits.
NEARLY_NULL = 1e-6


@dataclass(eq=False)
class Equation:
    """Blocks C_0, C_1, ... in generator form, with rows scaled to rates near 1.

    Attributes
    ----------
    row_defect
        Minus the row sums of all blocks, before any shift.
    scales
        What each of the chain's rows was multiplied by.
    uniformisation_rate
        The rate that turns the chain's own rows into probabilities; 1 in discrete time.
    drifts
        A number with the sign of the drift, for each closed class of phases.
    alpha
        A left null vector of the sum of the blocks, where one is known.
    stochastic
        Whether the minimal solution is known to be stochastic.
    """

    blocks: Array
    row_defect: Array
    scales: Array
    uniformisation_rate: float
    drifts: list[float]
    alpha: Array | None
    irreducible: bool
    stochastic: bool
    is_shifted: bool = False

    @property
    def gth_row_defect(self) -> Array | None:
        """The row defect for a kernel; None, for pivoting, where a shift has left no rates."""
        return None if self.is_shifted else self.row_defect

    @property
    def size(self) -> int:
        return self.blocks.shape[1]

    @property
    def is_quadratic(self) -> bool:
        return len(self.blocks) == 3

    @property
    def drifts_up(self) -> bool:
        """Whether there are closed classes, and all of them are transient."""
        return bool(self.drifts) and min(self.drifts) > 0

    @property
    def may_drift_both_ways(self) -> bool:
        """Whether some phases drift up and others not. Rounding may make a null drift either."""
        return 0 in self.drifts or (
            len(self.drifts) > 1 and min(self.drifts) < 0 < max(self.drifts)
        )

    @cached_property
    def masses(self) -> Array:
        """The row sums of each block, (K, m)."""
        return row_sums(self.blocks)

    @cached_property
    def relative_drift(self) -> float:
        """Twice the drift over the variance of a jump: roughly the log of the roots' ratio."""
        if self.alpha is None:
            return 1.0
        return relative_drift(self.blocks, np.ascontiguousarray(self.alpha))

    # The structure is found once, for the policy and for the method that it chooses.

    @cached_property
    def rank_one_block(self) -> int | None:
        """0 if C_0 has rank at most one, or else 2 if the last of three blocks has."""
        return rank_one_block(self.blocks)

    @cached_property
    def factors(self) -> Factors | None:
        """Thin factors of the blocks in one direction, if they have low rank."""
        return find_factors(self.blocks) if self.irreducible and not self.is_shifted else None

    @property
    def is_critical(self) -> bool:
        """Whether the two roots nearest 1 almost meet, and no shift has parted them."""
        return not self.is_shifted and (0 in self.drifts or self.relative_drift < NEARLY_NULL)

    @cached_property
    def inner(self) -> Root:
        """The spectral radius of the minimal solution, and its eigenvector as `right`."""
        if min(self.drifts, default=1) > 0:
            return self._root(-1)
        return Root(0.0, np.ones(self.size) if self.stochastic else None)

    @cached_property
    def outer(self) -> Root:
        """The next root, whose inverse is the decay rate."""
        if max(self.drifts, default=-1) < 0:
            return self._root(1)
        return Root(0.0, None, self.alpha if min(self.drifts) >= 0 else None)

    def _root(self, direction: int) -> Root:
        return find_root(self.blocks, self.row_defect, 1, direction, self.relative_drift)


def equation_of(
    rates: Array,
    row_defect: Array,
    uniformisation_rate: float,
    drifts: list[float],
    alpha: Array | None,
    irreducible: bool,
) -> Equation:
    """The equation of blocks that change the level by k - 1, with the diagonal implied."""
    if len(rates) == 2:
        rates = np.concatenate([rates, np.zeros_like(rates[:1])])
    blocks, scales = generator_form(rates, row_defect)
    has_defect = any(row_defect.tolist())
    stochastic = not has_defect and max(drifts) <= 0
    alpha = None if alpha is None else alpha / scales
    row_defect = row_defect * scales if has_defect else row_defect
    return Equation(
        blocks, row_defect, scales, uniformisation_rate, drifts, alpha, irreducible, stochastic
    )


def _unchanged(matrix: Array) -> Array:
    return matrix


class TransformedEquation(NamedTuple):
    """An equation, and the maps between its solution and the user's G or R."""

    equation: Equation
    to_answer: Callable[[Array], Array] = _unchanged
    from_answer: Callable[[Array], Array] = _unchanged

    def then(
        self,
        equation: Equation,
        backward: Callable[[Array], Array],
        forward: Callable[[Array], Array],
    ) -> TransformedEquation:
        """An `equation` derived from this one; `backward` maps its solution here."""
        return TransformedEquation(
            equation,
            lambda x: self.to_answer(backward(x)),
            lambda answer: forward(self.from_answer(answer)),
        )
