"""The stationary distribution of a tree-like chain, by node and by depth."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from smc._types import Array
from smc.distribution._boundary import normalised, only_stationary
from smc.distribution._fundamental_matrix import Ladder, total_by_pivoting, total_of
from smc.distribution._level import LevelDistribution
from smc.distribution._renewal import Renewal
from smc.equations import Solution
from smc.errors import InvalidOptionError


class TreeDistribution(LevelDistribution):
    """The stationary distribution of a tree-like chain, as `smc.stationary` gives it.

    The level is the depth: `level(k)` sums the nodes at depth k, and `pmf`, `mean` and all other
    measures of `LevelDistribution` are those of the depth.

    Examples
    --------
    >>> import smc
    >>> pi = smc.stationary(smc.TreeLike([[-7.0]], [[[1.0]], [[2.0]]], [[[4.0]], [[4.0]]]))
    >>> pi.node(()), pi.node((1, 0)), round(pi.mean(), 12)
    (array([0.25]), array([0.03125]), 3.0)
    """

    def __init__(self, solution: Solution, method: str) -> None:
        chain = solution.chain
        assert solution.G is not None and solution.R is not None and solution.U is not None
        r, returns = solution.R.sum(0), (chain.up @ solution.G).sum(0)
        falls = chain.down[0].sum(1)
        if chain._falls_alike:
            ladder = Ladder(solution.U + chain.down[0], falls)
            total = total_of(r, chain._depth, ladder, solution.error_estimate)
        else:
            total = total_by_pivoting(r, solution.error_estimate)
        root = only_stationary(chain.root + returns)
        root, renewal = normalised(root, Renewal((root @ r)[None], r[None], total))
        super().__init__(solution, root, renewal, method)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solution, self._method)

    def node(self, path: Iterable[int]) -> Array:
        """The probability of each phase in a node.

        Parameters
        ----------
        path : sequence of int
            The child taken at each step from the root, counted from 0. The root is ``()``.
        """
        r, vector = self.solution.R, self._level0.copy()
        assert r is not None
        if not np.iterable(path) or isinstance(path, str | bytes | set):
            raise InvalidOptionError(f"a node is a sequence of children, as (0, 1), not {path!r}.")
        for step, child in enumerate(path):
            if not (isinstance(child, Integral) and 0 <= int(child) < len(r)):
                raise InvalidOptionError(
                    f"step {step} of the path is {child!r}, but the children are numbered from 0 "
                    f"to {len(r) - 1}."
                )
            vector = vector @ r[int(child)]
        return vector
