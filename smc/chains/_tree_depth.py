"""A tree-like chain deep in its tree, where the mix of children decides whether it is stable.

With R_i = up[i] (-S)^-1, and u the left Perron vector of their sum, the deep nodes that are a
child i have the phases u R_i. Weighted by these, the blocks down become one, and u then solves
the equation of a QBD at the same decay rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from smc._core.graphs import closed_classes, strong_components
from smc._kernels.linalg import Monitor, Outcome, gth_inverse, matmul
from smc._kernels.methods import TreeStep, accelerate, iterate
from smc._types import Array
from smc.chains._checks import EPS
from smc.errors import ConvergenceError

DEPTH, ACCELERATED_STEPS, PLAIN_STEPS = 20, 1000, 20_000
SQUARINGS = 80


class TreeRates(NamedTuple):
    """The blocks, with each row scaled so that the depth changes at a rate near 1.

    The diagonal of `local` is never read. The unknown is `returns`, the sum of up[i] G_i.
    """

    local: Array
    up: Array
    down: Array
    falls: Array  # the row sums of each block down
    climbs: Array  # the row sums of all blocks up
    scales: Array

    def step(self, stochastic: bool) -> TreeStep:
        return TreeStep(self.local, self.up, self.down, stochastic)

    def sojourn(self, returns: Array, stochastic: bool) -> Array:
        """(-S)^-1: the time in a node before its parent is reached. NaN if S is singular."""
        loss = self.falls if stochastic else self.falls + (self.climbs - returns.sum(1))
        inverse = gth_inverse(self.local + returns, loss)
        return np.full_like(returns, np.nan) if inverse is None else inverse

    def first_guess(self, stochastic: bool) -> Array:
        """The returns if every excursion ended as a single step down does, or if none ended."""
        if not stochastic:
            return np.zeros_like(self.local)
        down = self.down.mean(0)
        if len(closed_classes(self.local + self.up.sum(0) + down)[0]) < len(down):
            return self.up.sum(0)
        return np.outer(self.climbs, down.sum(0) / max(down.sum(), 1e-300))


def scaled_rates(local: Array, up: Array, down: Array) -> TreeRates:
    """Powers of two scale the rows exactly, and G stays as it is."""
    local = local - np.diag(local.diagonal())
    moves = down[0].sum(1) + up.sum((0, 2))
    scales = np.ldexp(1.0, np.minimum(-np.frexp(np.where(moves, moves, local.sum(1)))[1], 1000))
    local, up, down = (block * scales[:, None] for block in (local, up, down))
    return TreeRates(local, up, down, down[0].sum(1), up.sum((0, 2)), scales)


def accelerated(
    rates: TreeRates, stochastic: bool, start: Array, tol: float, steps: int, monitor: Monitor
) -> tuple[Array, Outcome]:
    """The returns by Anderson's acceleration of the fixed-point iteration."""
    step, depth = rates.step(stochastic), min(DEPTH, start.size)
    x, outcome, change = accelerate(step, start, depth, tol, steps, monitor, False, True)
    # Small entries decide the distribution when phases are weakly coupled.
    if outcome == Outcome.CONVERGED and tol < 1e-14 < change and monitor.count < steps:
        steps -= monitor.count
        x, outcome, _ = accelerate(step, x, depth, 1e-14, steps, monitor, True, True)
    return x, outcome


def effective_down(rates: TreeRates, stochastic: bool) -> Array:
    """The one block down, in the chain's own unit, from the stochastic or the minimal solution."""
    start = rates.first_guess(stochastic)
    returns, outcome = accelerated(rates, stochastic, start, 4 * EPS, ACCELERATED_STEPS, Monitor())
    if outcome != Outcome.CONVERGED and stochastic:
        step, monitor = rates.step(True), Monitor()
        returns, outcome = iterate(step, returns, 1e-13, PLAIN_STEPS, monitor)
        if outcome not in (Outcome.CONVERGED, Outcome.SINGULAR):
            raise ConvergenceError(
                "the drift of this tree-like chain was not found: its phases mix too slowly. "
                "smc.solve may still find G, whose rows sum to 1 unless the chain is transient.",
                trace=monitor.trace(),
            )
    sojourn = rates.sojourn(returns, stochastic)
    # Where no deep node has a phase, the children count as often as they are entered.
    entered = rates.up.sum((1, 2))
    shares = np.outer(entered if entered.any() else entered + 1, np.ones(len(sojourn)))
    if np.isfinite(sojourn).all():
        r = matmul(rates.up.sum(0), sojourn)
        # Each communicating class has its own decay rate, and the slowest may be a transient one.
        links = csr_array(rates.local + rates.up.sum(0) + rates.down.sum(0) > 0)
        class_of, _ = strong_components(links)
        for phases in class_of == np.unique(class_of)[:, None]:
            flows = _left_perron(r[np.ix_(phases, phases)]) @ rates.up[:, phases]
            masses = matmul(flows, sojourn)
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
