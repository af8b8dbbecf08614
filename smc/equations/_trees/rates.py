"""The equation X = F(X) for the returns X, the sum of up[i] G_i.

F(X) is the sum of up[i] N down[i], where N = (-local - X)^-1 is the time spent in a node before
its parent is reached. Then G_i = N down[i] and R_i = up[i] N.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smc._core.graphs import closed_classes
from smc._kernels.linalg import Monitor, Outcome, divide_negated, gth_inverse, matmul
from smc._kernels.methods import TreeStep, accelerate
from smc._types import Array
from smc.chains import TreeLike

# Anderson's acceleration keeps this many steps, and takes at most that many.
HISTORY, ACCELERATED_STEPS = 20, 1000


class TreeRates(NamedTuple):
    """The blocks, with each row scaled so that the depth changes at a rate near 1.

    Wherever `stochastic` is passed, it says that every excursion to a child ends. The rows of X
    then sum to `climbs`, and N follows from its other entries without subtraction.
    """

    local: Array  # with a zero diagonal
    up: Array
    down: Array
    falls: Array  # the row sums of each down block
    climbs: Array  # the row sums of all up blocks together
    scales: Array

    def step(self, stochastic: bool) -> TreeStep:
        """The map F."""
        return TreeStep(self.local, self.up, self.down, stochastic)

    def fundamental(self, returns: Array, stochastic: bool) -> Array:
        """N, or NaN if it does not exist."""
        row_defect = self.falls if stochastic else self.falls + (self.climbs - returns.sum(1))
        inverse = gth_inverse(self.local + returns, row_defect)
        return np.full_like(returns, np.nan) if inverse is None else inverse

    def matrices(self, fundamental: Array) -> tuple[Array, Array, Array]:
        """All G_i, all R_i and F(X), from N."""
        d, m, _ = self.up.shape
        g = np.array([matmul(fundamental, down) for down in self.down])
        r = matmul(self.up.reshape(d * m, m), fundamental).reshape(d, m, m)
        return g, r, matmul(np.concatenate(self.up, axis=1), g.reshape(d * m, m))

    def first_guess(self, stochastic: bool) -> Array:
        """The returns if every excursion ended as a single step down does, or if none ended."""
        if not stochastic:
            return np.zeros_like(self.local)
        down = self.down.mean(0)
        if len(closed_classes(self.local + self.up.sum(0) + down)[0]) < len(down):
            return self.up.sum(0)
        return np.outer(self.climbs, down.sum(0) / max(down.sum(), 1e-300))

    def pattern(self) -> NDArray[np.bool_]:
        """Where the minimal solution is positive: the iteration from zero, on signs alone."""
        returns, reach = np.zeros_like(self.local), np.eye(len(self.local))
        up, down = np.sign(self.up), np.sign(self.down)
        while True:
            wider = np.sign(reach + self.local + returns)
            wider = np.sign(matmul(wider, wider))
            image = np.sign((up @ wider @ down).sum(0))
            if np.array_equal(wider, reach) and np.array_equal(image, returns):
                return returns > 0
            returns, reach = image, wider


def scaled_rates(chain: TreeLike) -> TreeRates:
    """Powers of two scale the rows exactly, and G stays as it is."""
    local, up, down = chain.local - np.diag(chain.local.diagonal()), chain.up, chain.down
    moves = down[0].sum(1) + up.sum((0, 2))
    _, exponents = np.frexp(np.where(moves > 0, moves, local.sum(1)))
    scales = np.ldexp(1.0, np.minimum(-exponents, 1000))
    local, up, down = (block * scales[:, None] for block in (local, up, down))
    return TreeRates(local, up, down, down[0].sum(1), up.sum((0, 2)), scales)


def amplification(g: Array, r: Array) -> Array:
    """A matrix that takes the absolute row sums of F(X) - X to those of the error of X.

    It is (I - γ R)^-1, with R the sum of the R_i and γ the largest row sum of a G_i. It is infinite
    unless the powers of γ R die out, which only the minimal solution allows.
    """
    identity = np.eye(r.shape[1])
    inverse = divide_negated(r.sum(0) * g.sum(2).max() - identity, identity)
    return np.abs(inverse) if inverse.sum(1).min() > 0.5 else np.full_like(inverse, np.inf)


def accelerated(
    rates: TreeRates, stochastic: bool, start: Array, tol: float, steps: int, monitor: Monitor
) -> tuple[Array, Outcome]:
    """The returns by Anderson's acceleration of X ← F(X), at 2 d products and an inverse a step."""
    step, history = rates.step(stochastic), min(HISTORY, start.size)
    x, outcome, change = accelerate(step, start, history, tol, steps, monitor, False, True)
    # Small entries decide the distribution when phases are weakly coupled.
    if outcome == Outcome.CONVERGED and tol < 1e-14 < change and monitor.count < steps:
        steps -= monitor.count
        entrywise, ending, _ = accelerate(step, x, history, 1e-14, steps, monitor, True, True)
        x = entrywise if ending == Outcome.CONVERGED else x
    return x, outcome
