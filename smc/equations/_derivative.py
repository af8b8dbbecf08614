"""Newton's linear equation, solved so that each entry is accurate for its own size."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from smc._types import Array
from smc.chains._checks import EPS

# Entries below this are too near underflow to have a relative error.
LEAST_ENTRY = 1e-290
# After 2^52 terms, rounding decides whether the series of Stein's equation converges.
MAX_SQUARINGS = 52
# The scale of both factors of a product, and the size from which scaling them pays.
LIFT, LIFTED_SIZE = 2.0**470, 32
ROUNDS, KRYLOV_STEPS = 5, 40
# Up to so many unknowns the system is factorised at once, and up to so many if GMRES fails.
DIRECT, DIRECT_FALLBACK = 300, 2500

# From a residual, divided by the size of each entry, and a tolerance to a change of the solution.
Correction = Callable[[Array, float], Array]


class Derivative:
    """The operator E ↦ E - Σ_j L_j E M_j, for nonnegative stacks `left` (L_j) and `right` (M_j).

    It is I - F'(X) for the fixed-point form X = F(X) of every equation here. A chain with levels
    has the powers M_j = X^j, and a tree has L_i = R_i and M_i = G_i.

    `x` is the point of the derivative. If `deflated`, the M_j are stochastic and the rows of E sum
    to zero, which takes away the root 1.

    Notes
    -----
    A Schur form would leave errors that are small only beside the largest entries. Here GMRES
    works on E divided by the size of each entry, and needs only products with nonnegative
    matrices: two for each term. Its preconditioner is Stein's equation E - L E M = Y, where L is
    the sum of the L_j and M a mean of the M_j. That has the same slow modes, and Smith's doubling
    sums its series. A small system is factorised, in the same scaling.

    References
    ----------
    Smith, "Matrix equation XA + BX = C", SIAM J. Appl. Math., 1968.
    """

    def __init__(self, left: Array, right: Array, x: Array, deflated: bool) -> None:
        self.x, self.deflated, self.terms = x, deflated, len(left)
        self.shares = x / np.maximum(x.sum(1, keepdims=True), LEAST_ENTRY)
        # In these orders of the axes, each side of the whole sum is one product.
        self.left = np.ascontiguousarray(left.transpose(1, 2, 0))
        self.right = np.ascontiguousarray(right.swapaxes(0, 1))
        total = self.left.sum(2)
        self.squares = self._squares(total, self._weights(total) @ self.right)

    def _weights(self, total: Array) -> Array:
        """The share of each L_j in their sum, weighted towards the slow modes of that."""
        visits, power = np.eye(len(total)) + total, total
        for _ in range(3):
            power = _product(power, power)
            visits += _product(visits, power)
        shares = np.tensordot(visits.T, self.left)
        if not shares.any():
            shares = self.left.sum((0, 1))
        return shares / max(shares.sum(), LEAST_ENTRY)

    def _squares(self, left: Array, right: Array) -> list[tuple[Array, Array]]:
        """L^N and M^N for N = 1, 2, 4, ..., as long as they add to the series."""
        squares: list[tuple[Array, Array]] = []
        while len(squares) < MAX_SQUARINGS and left.max() * right.max() > LEAST_ENTRY:
            if self.deflated:
                # Once all rows of M^N agree, it takes a matrix with zero row sums to zero.
                right = right / right.sum(1, keepdims=True)
                if (right.min(0) >= (1 - 1e-10) * right.max(0) - LEAST_ENTRY).all():
                    break
            squares.append((left, right))
            left, right = _product(left, left), _product(right, right)
        return squares

    def carried(self, e: Array) -> Array:
        """The sum of L_j E M_j."""
        m = len(e)
        moved = _product(e, self.right.reshape(m, -1))
        return _product(self.left.reshape(m, -1), moved.reshape(-1, m))

    def apply(self, e: Array) -> Array:
        return e - self.carried(e)

    def amplified(self, y: Array) -> Array:
        """The sum of L^n Y M^n: roughly the solution for the right-hand side Y."""
        for left, right in self.squares:
            y = y + _product(_product(left, y), right)
        return y

    def _expected_sizes(self, y: Array) -> Array:
        """Roughly the size of each entry of X + E, with exact zeros where the chain has them."""
        support = (self.x > 0) | (y > 0)
        while not support.all():
            reached = self.carried(support.astype(float)) > 0
            if support[reached].all():
                break
            support |= reached
        return np.maximum(np.maximum(self.x, self.amplified(np.abs(y))), LEAST_ENTRY) * support

    def solve(self, y: Array, tol: float = 1e-6, sizes: Array | None = None) -> Array:
        """The solution for the right-hand side Y, with each entry relative to that of `sizes`.

        It aims at a relative residual of `tol`, or less where slow modes amplify that.
        """
        sizes = self._expected_sizes(y) if sizes is None else sizes
        inverse_sizes = _reciprocals(sizes)
        if not sizes.any():
            return np.zeros_like(y)

        # The slow modes amplify what is left of the residual, and so the rounding of each round.
        amplification = (self.amplified(sizes) * inverse_sizes).max()
        goal = min(1e-2 / amplification, tol) * np.linalg.norm(y * inverse_sizes)
        floor = min(10 * EPS * amplification, 1e-2)

        def refined(correction: Correction) -> tuple[Array, float]:
            """The solution after a few rounds, and the relative residual that it leaves."""
            e, rest = np.zeros_like(y), y * inverse_sizes
            size = first = float(np.linalg.norm(rest))
            for _ in range(ROUNDS):
                if not size > max(goal, 4 * EPS * np.linalg.norm(e * inverse_sizes)):
                    break
                e += correction(rest, max(goal / size, floor))
                rest = self._centred(y - self.apply(e)) * inverse_sizes
                size = float(np.linalg.norm(rest))
            return e, size / (first or 1)

        # GMRES can fail where the M_j differ widely, since their mean then misses slow modes.
        count, ways = np.count_nonzero(sizes), [self._by_gmres, self._by_elimination]
        ways = ways[::-1] if count <= DIRECT else ways if count <= DIRECT_FALLBACK else ways[:1]
        best, least = y * np.nan, math.inf
        for way in ways:
            e, left = refined(way(sizes))
            if left < least:
                best, least = e, left
            if least <= max(tol, 1e-6):
                break
        return best

    def _by_gmres(self, sizes: Array) -> Correction:
        inverse_sizes = _reciprocals(sizes)

        def preconditioned(scaled: Array) -> Array:
            e = self._centred(scaled.reshape(sizes.shape) * sizes)
            return self._centred(self.amplified(e) * (sizes > 0))

        def operator(scaled: Array) -> Array:
            image = self.apply(preconditioned(scaled))
            if self.deflated:
                # The row sums pass unchanged, which keeps the operator nonsingular.
                image += (scaled.reshape(sizes.shape) * sizes).sum(1, keepdims=True) * self.shares
            return (image * inverse_sizes).ravel()

        return lambda rest, tol: preconditioned(gmres(operator, rest.ravel(), tol))

    def _by_elimination(self, sizes: Array) -> Correction:
        """With the matrix of the operator, which has a row for each entry that has a size."""
        rows, columns = unknowns = np.nonzero(sizes)
        scale = sizes[unknowns]
        system = self.deflated * np.equal.outer(rows, rows) * self.shares[rows, columns, None]
        for i in np.unique(rows):
            # Entry (i, j) gets Σ_t L_t[i, k] M_t[l, j] from entry (k, l).
            weights = np.tensordot(self.left[i], self.right, (1, 1))
            system[rows == i] -= weights[rows, columns][:, columns[rows == i]].T
        factors, pivots, _ = dgetrf(system * scale / scale[:, None] + np.eye(len(scale)))

        def correction(rest: Array, tol: float) -> Array:
            e = np.zeros_like(sizes)
            e[unknowns] = dgetrs(factors, pivots, rest[unknowns])[0] * scale
            return self._centred(e)

        return correction

    def _centred(self, e: Array) -> Array:
        """With zero row sums, if they are to be so."""
        return e - e.sum(1, keepdims=True) * self.shares if self.deflated else e


def _reciprocals(sizes: Array) -> Array:
    return (sizes > 0) / np.maximum(sizes, LEAST_ENTRY)


def _product(a: Array, b: Array) -> Array:
    """a b. Products of tiny entries would be subnormal and slow, so both factors are scaled up."""
    if len(a) < LIFTED_SIZE:
        return a @ b
    product = (a * LIFT) @ (b * LIFT)
    product[np.abs(product) < 1e-307 * LIFT**2] = 0
    return np.multiply(product, LIFT**-2, out=product)


def powers_of(x: Array, count: int) -> Array:
    """The stack X, X², ..., X^count."""
    m = len(x)
    powers = x
    while (known := powers.shape[1] // m) < count:
        higher = _product(powers[:, -m:], powers[:, : (count - known) * m])
        powers = np.hstack([powers, higher])
    return powers.reshape(m, count, m).swapaxes(0, 1)


def gmres(operator: Callable[[Array], Array], right: Array, tolerance: float) -> Array:
    """Solve operator(v) = right to a relative residual of `tolerance`, or as nearly as it can."""
    norm = float(np.linalg.norm(right))
    if not 0 < norm < math.inf:
        return right
    basis, hessenberg = np.empty((KRYLOV_STEPS + 1, len(right))), np.zeros((KRYLOV_STEPS + 1,) * 2)
    basis[0] = right / norm
    # The left null vector of the Hessenberg matrix. Its length is 1 over the relative residual.
    null = np.ones(KRYLOV_STEPS + 1)
    for k in range(1, KRYLOV_STEPS + 1):
        vector, column = operator(basis[k - 1]), hessenberg[: k + 1, k - 1]
        for _ in range(2):
            parts = basis[:k] @ vector
            vector -= parts @ basis[:k]
            column[:k] += parts
        column[k] = np.linalg.norm(vector)
        if not np.isfinite(column).all():
            return right * np.nan
        null[k] = -(null[:k] @ column[:k]) / column[k]
        if k == len(right) or not np.linalg.norm(null[: k + 1]) * tolerance < 1:
            break
        basis[k] = vector / column[k]
    weights = np.linalg.lstsq(hessenberg[: k + 1, :k], norm * np.eye(k + 1)[0], rcond=None)[0]
    return weights @ basis[:k]
