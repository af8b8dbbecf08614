"""How far a tree-like chain's G is from the minimal solution, without trusting its method."""

from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._trees.newton import Refined, rounded
from smc.equations._trees.rates import TreeRates, amplification


class TreeCertificate(NamedTuple):
    """All G_i and R_i, and an estimate from above of their error.

    It holds for the row sums of each G_i's error, and also relative to the largest row sum of G_i.
    """

    g: Array
    r: Array
    error: float


def bounded(rates: TreeRates, returns: Array, stochastic: bool) -> TreeCertificate:
    """A bound from the residual in doubles. It grows with the mean depth and the stiffness.

    The error Y of X solves Y - Σ R_i Y G_i = F(X) - X to first order, and that of G_i is N Y G_i.
    """
    returns = returns.clip(0)
    fundamental = rates.fundamental(returns, stochastic)
    g, r, image = rates.matrices(fundamental)
    rounding = _rounding(len(returns))
    sizes = np.abs(image - returns) + rounding * image
    if stochastic:
        # The diagonal of X is implied by the other entries, and so is that of its residual.
        np.fill_diagonal(sizes, 0)
        rows = 2 * sizes.sum(1)
    else:
        rows = sizes.sum(1) + 2 * EPS * rates.climbs
    growth = amplification(g, r)
    error = float((fundamental @ (growth @ rows)).max())
    # The terms of second order are about this share of the first.
    neglected = 2 * error * growth.sum(1).max()
    if not (neglected < 0.5 and fundamental.min() >= 0):
        return TreeCertificate(g, r, np.inf)
    error /= (1 - neglected) * _norm(g)
    return TreeCertificate(g.clip(0), r.clip(0), error + 2 * rounding)


def measured(rates: TreeRates, solution: Refined) -> TreeCertificate:
    """The certificate of a solution in double-double, once it is rounded."""
    g, r, _ = rates.matrices(rounded(solution.fundamental))
    return TreeCertificate(g, r, solution.error + _rounding(g.shape[1]))


def compared(answer: TreeCertificate, better: TreeCertificate) -> TreeCertificate:
    """`answer`, with the error that its distance from a better one shows."""
    distance = np.abs(answer.g - better.g).sum(2).max() / _norm(better.g)
    return answer._replace(error=float(np.fmin(answer.error, distance + better.error)))


def _norm(g: Array) -> float:
    return float(g.sum(2).max()) or 1.0


def _rounding(m: int) -> float:
    """The relative error of an entry of a product or inverse without subtraction."""
    return (3 + m**0.5) * EPS
