"""Newton's method for a tree, with X and F(X) in double-double arithmetic.

When phases mix slowly or the load is near 1, F(X) - X is far smaller than the error of X, and
doubles cannot resolve it. Newton's linear system needs no more than doubles: its errors only slow
the convergence. Every entry is corrected relative to its own size.

A double-double matrix is an array whose last axis holds the leading and the trailing part.
"""

from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.methods import extended_inverse, extended_product, extended_sum
from smc._types import Array
from smc.equations._derivative import Derivative
from smc.equations._trees.rates import TreeRates

# From zero, each step at first only halves the error.
STEPS_FROM_ZERO, CORRECTIONS = 150, 25
# Smaller entries of X are judged on this absolute scale.
SMALLEST_ENTRY = 1e-280
# A step this small that no longer shrinks is rounding noise.
NOISE = 1e-13
# A linear system that amplifies more than this cannot be solved in doubles.
MAX_AMPLIFICATION = 1e15


class Refined(NamedTuple):
    """X, and N in double-double. `error` is relative to each entry of N, and may be infinite."""

    returns: Array
    fundamental: Array
    error: float
    outcome: Outcome


def refined(
    rates: TreeRates,
    start: Array,
    stochastic: bool,
    tol: float = 1e-17,
    steps: int = CORRECTIONS,
    monitor: Monitor | None = None,
) -> Refined:
    """The stochastic solution next to `start`, or else the minimal one.

    Notes
    -----
    A step solves Y - Σ R_i Y G_i = F(X) - X and adds Y to X. It costs 2 d products and an inverse
    in double-double, and the linear system. From zero, the iterates rise to the minimal solution.

    References
    ----------
    Bini, Latouche and Meini, "Solving nonlinear matrix equations arising in tree-like stochastic
    processes", 2003.
    """
    equation, pattern = _Equation(rates), rates.pattern()
    x = extended(np.where(pattern, np.fmax(start, SMALLEST_ENTRY), 0))
    fundamental, previous, outcome = extended(np.nan * start), np.inf, Outcome.ITERATION_LIMIT
    for _ in range(steps):
        if stochastic:
            x = equation.with_full_rows(x)
        if (found := equation.fundamental(x, stochastic)) is None:
            outcome = Outcome.SINGULAR
            break
        fundamental, image = found, equation.image(found)
        scale = np.where(pattern, np.maximum(x, image)[..., 0].clip(SMALLEST_ENTRY), 0.0)
        g, r, _ = rates.matrices(rounded(fundamental))
        derivative = Derivative(r, g, scale, stochastic)
        step, unsolved = _solved(derivative, rounded(extended_sum(image, -x)), 1e-10)

        # N changes by up to 2 m times the relative change of X, and with the row sums of X.
        change = 2 * len(x) * _relative(step, scale)
        if not stochastic:
            change += float((fundamental[..., 0] @ np.abs(step.sum(1))).max())
        if monitor is not None:
            monitor.record(change)
        if not np.isfinite(change):
            outcome = Outcome.SINGULAR
            break
        if change <= tol or 0.9 * previous <= change <= NOISE:
            growth = _amplification(derivative, scale, stochastic)
            error = 2 * change + 2 * len(x) * unsolved * growth if growth < np.inf else np.inf
            return Refined(rounded(x), fundamental, error, Outcome.CONVERGED)
        x, previous = extended_sum(x, extended(step)), change
        x[x[..., 0] < 0] = 0
    return Refined(rounded(x), fundamental, np.inf, outcome)


def sum_of_powers(rates: TreeRates, fundamental: Array) -> Array | None:
    """(I - R)^-1 for the sum R of the R_i, from N in double-double. None unless ρ(R) < 1."""
    up = extended(np.concatenate(rates.up, axis=1))
    r = extended_product(up, np.tile(fundamental, (len(rates.up), 1, 1)))
    inverse = extended_inverse(r, extended_sum(extended(np.ones((len(r), 1))), -_row_sums(r)))
    return None if inverse is None else rounded(inverse)


def extended(matrix: Array) -> Array:
    pairs = np.zeros((*matrix.shape, 2))
    pairs[..., 0] = matrix
    return pairs


def rounded(pairs: Array) -> Array:
    return pairs[..., 0].copy()


class _Equation:
    """The blocks of `TreeRates` in double-double."""

    def __init__(self, rates: TreeRates) -> None:
        self.local, self.up = extended(rates.local), extended(np.concatenate(rates.up, axis=1))
        self.falls, self.climbs = _row_sums(extended(rates.down[0])), _row_sums(self.up)
        # The down blocks get exactly the same row sums, which rounding had left apart.
        down = [_with_row_sums(extended(block), self.falls) for block in rates.down]
        self.down_transposed = np.concatenate([_transposed(block) for block in down])

    def with_full_rows(self, x: Array) -> Array:
        return _with_row_sums(_with_row_sums(x, self.climbs), self.climbs)

    def fundamental(self, x: Array, stochastic: bool) -> Array | None:
        row_defect = self.falls
        if not stochastic:
            row_defect = extended_sum(row_defect, extended_sum(self.climbs, -_row_sums(x)))
        return extended_inverse(extended_sum(self.local, x), row_defect)

    def image(self, fundamental: Array) -> Array:
        # The blocks stand on the left of each product, where zeros cost nothing.
        m = len(fundamental)
        g = extended_product(self.down_transposed, _transposed(fundamental)).reshape(-1, m, m, 2)
        return extended_product(self.up, np.ascontiguousarray(g.swapaxes(1, 2).reshape(-1, m, 2)))


def _transposed(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs.swapaxes(0, 1))


def _row_sums(pairs: Array) -> Array:
    return extended_product(pairs, extended(np.ones((pairs.shape[1], 1))))


def _with_row_sums(pairs: Array, sums: Array) -> Array:
    """Scale the rows, which leaves 1e-16 of what they missed `sums` by."""
    present = _row_sums(pairs)
    missing = rounded(extended_sum(sums, -present))
    shares = rounded(pairs) / np.where(present[..., 0] > 0, present[..., 0], 1)
    return extended_sum(pairs, extended(missing * shares))


def _solved(derivative: Derivative, given: Array, tol: float) -> tuple[Array, float]:
    """The solution of Newton's system, and the largest relative residual that it leaves."""
    solution = derivative.solve(given, tol, derivative.x)
    return solution, _relative(derivative.apply(solution) - given, derivative.x)


def _relative(step: Array, scale: Array) -> float:
    return float(np.max(np.abs(step[scale > 0]) / scale[scale > 0], initial=0))


def _amplification(derivative: Derivative, scale: Array, stochastic: bool) -> float:
    """By how much the linear system magnifies a residual; infinite if X is not to be trusted.

    A positive solution for a positive residual shows that X is the minimal solution.
    """
    probe = scale
    if stochastic:
        probe = scale * np.random.default_rng(0).standard_normal(scale.shape)
        sums = np.maximum(scale.sum(1, keepdims=True), SMALLEST_ENTRY)
        probe -= scale / sums * probe.sum(1, keepdims=True)
    response, unsolved = _solved(derivative, probe, 1e-6)
    growth = _relative(response, scale)
    is_sound = unsolved <= 0.5 and (stochastic or response.min() >= 0)
    return growth if is_sound and growth <= MAX_AMPLIFICATION else np.inf
