"""A tree-like chain deep in its tree, where the mix of children decides whether it is stable.

With R_i = up[i] (-S)^-1, and u the left Perron vector of their sum, the deep nodes that are a
child i have the phases u R_i. Weighted by these, the down blocks become one, and u then solves
the equation of a QBD at the same decay rate.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from smc._core.graphs import strong_components
from smc._kernels.linalg import Monitor, Outcome, matmul
from smc._types import Array
from smc.chains import TreeLike
from smc.chains._checks import EPS
from smc.chains._skip_free import QBD
from smc.equations._trees.newton import STEPS_FROM_ZERO, Refined, refined, rounded
from smc.equations._trees.rates import (
    ACCELERATED_STEPS,
    TreeRates,
    accelerated,
    amplification,
    scaled_rates,
)
from smc.errors import ConvergenceError

SQUARINGS = 80
# A solution in doubles gives the drift if its residual is magnified by no more than this.
HARMLESS = 1e4


def depth_process(chain: TreeLike) -> QBD:
    """The QBD with the drift and the decay rate of the tree's depth."""

    def falling_by(down: Array) -> QBD:
        return QBD(down, chain.local, chain.up.sum(0), time=chain.time)

    if (chain.down == chain.down[0]).all():
        # The depth and the phase are a Markov chain of their own.
        return falling_by(chain.down[0])
    with np.errstate(all="ignore"):
        return _from_solution(scaled_rates(chain), falling_by)


def _from_solution(rates: TreeRates, falling_by: Callable[[Array], QBD]) -> QBD:
    """That QBD, which `falling_by` builds from the down block that a solution of the tree gives.

    A stable tree has one stochastic solution, and that is the easiest to find. Only the minimal
    solution gives the speed at which an unstable tree escapes.
    """

    def depth_at(fundamental: Array) -> QBD:
        return falling_by(_effective_down(rates, fundamental))

    def is_found(solution: Refined) -> bool:
        return solution.error < 1e-10

    for stochastic in (True, False):
        start = rates.first_guess(stochastic)
        x, outcome = accelerated(rates, stochastic, start, 4 * EPS, ACCELERATED_STEPS, Monitor())
        fundamental = rates.fundamental(x, stochastic)
        depth, (g, r, _) = depth_at(fundamental), rates.matrices(fundamental)
        if outcome == Outcome.CONVERGED and amplification(g, r).sum(1).max() < HARMLESS:
            return depth
        if stochastic and depth.recurrence == "transient":
            continue
        if is_found(solution := refined(rates, x, stochastic)):
            depth = depth_at(rounded(solution.fundamental))
            if not stochastic or depth.recurrence != "transient":
                return depth

    monitor = Monitor()
    solution = refined(rates, start, False, steps=STEPS_FROM_ZERO, monitor=monitor)
    if not is_found(solution):
        # At zero drift the minimal solution is a double root, unless its row sums are fixed.
        solution = refined(rates, solution.returns, True)
    if is_found(solution):
        return depth_at(rounded(solution.fundamental))
    raise ConvergenceError(
        "the drift of this tree-like chain was not found: its phases mix too slowly. "
        "smc.solve may still find G, whose rows sum to 1 unless the chain is transient.",
        trace=monitor.trace(),
    )


def _effective_down(rates: TreeRates, fundamental: Array) -> Array:
    """The one down block, in the chain's own unit of time."""
    # Where no deep node has a phase, the children count as often as they are entered.
    entered = rates.up.sum((1, 2))
    shares = np.outer(entered if entered.any() else entered + 1, np.ones(len(fundamental)))
    if np.isfinite(fundamental).all():
        r = matmul(rates.up.sum(0), fundamental)
        # Each communicating class has its own decay rate, and the slowest may be a transient one.
        links = csr_array(rates.local + rates.up.sum(0) + rates.down.sum(0) > 0)
        class_of, _ = strong_components(links)
        for label in np.unique(class_of):
            phases = class_of == label
            flows = _left_perron(r[np.ix_(phases, phases)]) @ rates.up[:, phases]
            masses = matmul(flows, fundamental)
            seen = phases & (masses.sum(0) > 0)
            shares[:, seen] = masses[:, seen]
    shares /= shares.sum(0) * rates.scales
    return (shares[:, :, None] * rates.down).sum(0)


def _left_perron(matrix: Array) -> Array:
    """By squaring, which keeps small entries accurate. The diagonal makes it aperiodic."""
    power = matrix + np.eye(len(matrix)) * max(matrix.sum(1).mean(), 1e-100)
    vector = np.zeros(len(matrix))
    for _ in range(SQUARINGS):
        power /= power.sum()
        power[power < 1e-150] = 0
        vector, previous = power.sum(0), vector
        settled = (np.abs(vector - previous) <= 1e-13 * vector).all()
        # A vector that stands still may only be moving slowly: the rows must be alike too.
        if settled and np.abs(power - np.outer(power.sum(1), vector)).sum() < 1e-12:
            break
        power = matmul(power, power)
    return vector
