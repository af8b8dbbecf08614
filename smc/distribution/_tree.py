"""The stationary distribution of a tree-like chain, by node and by depth."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from smc._core.arguments import is_whole, whole_number
from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.chains._checks import EPS
from smc.distribution._boundary import normalised, only_stationary
from smc.distribution._error import rounding_error
from smc.distribution._renewal import Renewal
from smc.distribution._renewal_distribution import RenewalDistribution
from smc.equations import Solution
from smc.equations._trees.newton import refined, rounded, sum_of_powers
from smc.equations._trees.rates import TreeRates, scaled_rates
from smc.errors import ConvergenceError, InvalidOptionError

# Doubles serve while the relative error of the probabilities is estimated to stay below this.
SURE = 1e-10


class TreeDistribution(RenewalDistribution):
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

    _variable = "depth"

    def __init__(self, solution: Solution, method: str) -> None:
        chain = solution.chain
        rates = scaled_rates(chain)
        with np.errstate(all="ignore"):
            returns = (rates.up @ solution.arrays()["G"]).sum(0)
            fundamental, total, self._error = _fundamental_matrices(rates, returns)
        # Back from the scaled rows to the chain's own unit of time.
        scales = rates.scales
        _, steps, returns = rates.matrices(fundamental)
        self._steps, total = (matrix * (scales / scales[:, None]) for matrix in (steps, total))
        r = self._steps.sum(0)
        root = only_stationary(chain.root + returns / scales[:, None])
        root, renewal = normalised(root, Renewal((root @ r)[None], r[None], total))
        super().__init__(solution, root, renewal, method)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solution, self._method)

    def _estimator(self) -> Callable[[], float]:
        # The mean is a ratio of sums with (I - R)^-2 and (I - R)^-1, in which nothing cancels.
        error = 4 * self._error + rounding_error(self.chain.phases)
        return lambda: error

    def _kept(self, tol: float) -> NoReturn:
        raise InvalidOptionError(
            "the states of a tree cannot be listed, since their number grows exponentially with "
            "the depth. Use node(path), or level(depth)."
        )

    def _probability(self, state: Any) -> float:
        if not (isinstance(state, tuple) and len(state) == 2 and np.iterable(state[0])):
            raise InvalidOptionError(f"a state of a tree is (path, phase), not {state!r}.")
        row = self.node(state[0])
        return float(row[whole_number("the phase", state[1], most=len(row) - 1)])

    def node(self, path: Iterable[int]) -> Array:
        """The probability of each phase in a node.

        Parameters
        ----------
        path : sequence of int
            The child taken at each step from the root, counted from 0. The root is ``()``.

        Returns
        -------
        (m,) ndarray
            The root's probabilities times ``R[i]`` for each child i of the path.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.TreeLike([[-7.0]], [[[1.0]], [[2.0]]], [[[4.0]], [[4.0]]]))
        >>> pi.node([1, 1])
        array([0.0625])
        """
        r, vector = self._steps, self._level0.copy()
        if not np.iterable(path) or isinstance(path, str | bytes | set):
            raise InvalidOptionError(f"a node is a sequence of children, as (0, 1), not {path!r}.")
        for step, child in enumerate(path):
            # In a binary tree, False and True name the children.
            if not ((is_whole(child) or isinstance(child, bool)) and 0 <= child < len(r)):
                raise InvalidOptionError(
                    f"step {step} of the path is {child!r}, but the children are numbered from 0 "
                    f"to {len(r) - 1}."
                )
            vector = vector @ r[int(child)]
        return vector


def _fundamental_matrices(rates: TreeRates, returns: Array) -> tuple[Array, Array, float]:
    """N and (I - R)^-1, and an estimate of the relative error of their entries.

    A relative residual in X is magnified on the way to X, and once more in (I - R)^-1.
    """
    fundamental = rates.fundamental(returns, True)
    g, r, image = rates.matrices(fundamental)
    residual = np.abs(image - returns) / np.maximum(image, 1e-280)
    np.fill_diagonal(residual, 0)
    step = r.sum(0)
    total, growth = gth_inverse(step, 1 - step.sum(1)), np.inf
    if total is not None:
        # Both bound 1 / (1 - ρ(R)).
        growth = min(total.trace() - len(total) + 1, total.sum(1).max())
        rounding = EPS * max(step.sum(1).max(), 1)
        # The error of X has zero row sums, so each G_i shrinks it by what its rows have in common.
        growth_in_x = min(growth, 1 / g.min(1).sum(1).min())
        if (error := (residual.max() + rounding) * growth_in_x * growth) <= SURE:
            return fundamental, total, float(error)
    solution = refined(rates, image, True, tol=max(1e-15 / growth, 1e-26))
    accurate = sum_of_powers(rates, solution.fundamental) if solution.error < 1 else None
    if accurate is None or not solution.error * accurate.trace() <= 1e-9:
        raise ConvergenceError(
            "the depths cannot be summed to eight digits: the tree is too close to unstable, or "
            "stays too long in phases that overload it. Lower their load."
        )
    return rounded(solution.fundamental), accurate, float(solution.error * accurate.trace())
