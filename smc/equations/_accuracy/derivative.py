"""Newton's linear equation, solved so that each entry is accurate for its own size."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from smc._kernels.linalg import gth_inverse
from smc._kernels.methods import stars
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation

# Entries below this are too near underflow to have a relative error.
LEAST_ENTRY = 1e-290
# After 2^52 terms, rounding decides whether the series of Stein's equation converges.
MAX_SQUARINGS = 52
# The scale of both factors of a product, and the size from which scaling them pays.
LIFT, LIFTED_SIZE = 2.0**470, 32
ROUNDS, KRYLOV_STEPS = 5, 40


class Derivative:
    """The operator E ↦ E - sum of W_j E X^j over j >= 1, at a nonnegative X.

    With S_j the sum over k >= j of C_k X^(k - j), and U = S_1, W_j is (-U)^-1 S_(j + 1) >= 0.
    If `deflated`, X is stochastic and the rows of E sum to zero, which takes away the root 1.

    Notes
    -----
    A Schur form of X would leave errors that are small only beside the largest entries. Here GMRES
    works on E divided by the size of each entry, and needs only products with nonnegative
    matrices: 2 K of them a step. Its preconditioner is Stein's equation E - W E X̄ = Y, where W
    is the sum of the W_j and X̄ their mean power of X. That has the same slow modes, and Smith's
    doubling sums its series.

    References
    ----------
    Smith, "Matrix equation XA + BX = C", SIAM J. Appl. Math., 1968.
    """

    def __init__(self, equation: Equation, x: Array, deflated: bool) -> None:
        m, masses = len(x), equation.masses
        self.x, self.deflated = x, deflated
        partial = stars(equation.blocks[1:], x)
        losses = equation.row_defect + masses[0]
        if not deflated:
            losses += masses[2:].sum(0) - partial[1] @ x.sum(1)
        sojourn = gth_inverse(partial[0], losses)
        self.sojourn = np.full((m, m), np.nan) if sojourn is None else sojourn

        # factors[i, l, j] is W_(j + 1)[i, l], and powers[l, j, i] is X^(j + 1)[l, i].
        self.terms = len(partial) - 1
        self.factors = np.ascontiguousarray((self.sojourn @ partial[1:]).transpose(1, 2, 0))
        self.powers = _powers(x, self.terms)
        total = self.factors.sum(2)
        self.squares = self._squares(total, self._depths(total) @ self.powers)

    def _depths(self, total: Array) -> Array:
        """The share of each W_j in their sum, weighted towards the slow modes of that."""
        visits, power = np.eye(len(total)) + total, total
        for _ in range(3):
            power = _product(power, power)
            visits += _product(visits, power)
        shares = np.tensordot(visits.T, self.factors)
        if not shares.any():
            shares = self.factors.sum((0, 1))
        return shares / max(shares.sum(), LEAST_ENTRY)

    def _squares(self, left: Array, right: Array) -> list[tuple[Array, Array]]:
        """W^N and X̄^N for N = 1, 2, 4, ..., as long as they add to the series."""
        squares: list[tuple[Array, Array]] = []
        while len(squares) < MAX_SQUARINGS and left.max() * right.max() > LEAST_ENTRY:
            if self.deflated:
                # Once all rows of X̄^N agree, it takes a matrix with zero row sums to zero.
                right = right / right.sum(1, keepdims=True)
                if (right.min(0) >= (1 - 1e-10) * right.max(0) - LEAST_ENTRY).all():
                    break
            squares.append((left, right))
            left, right = _product(left, left), _product(right, right)
        return squares

    def carried(self, e: Array) -> Array:
        """The sum of W_j E X^j."""
        m = len(e)
        moved = _product(e, self.powers.reshape(m, -1))
        return _product(self.factors.reshape(m, -1), moved.reshape(-1, m))

    def apply(self, e: Array) -> Array:
        return e - self.carried(e)

    def amplified(self, y: Array) -> Array:
        """The sum of W^n Y X̄^n: roughly the solution for the right-hand side Y."""
        for left, right in self.squares:
            y = y + _product(_product(left, y), right)
        return y

    def solve(self, y: Array) -> Array:
        """The solution for the right-hand side Y, with exact zeros where the chain has them."""
        support = (self.x > 0) | (y > 0)
        while not support.all():
            reached = self.carried(support.astype(float)) > 0
            if support[reached].all():
                break
            support |= reached
        sizes = np.maximum(np.maximum(self.x, self.amplified(np.abs(y))), LEAST_ENTRY) * support
        inverse_sizes = support / np.maximum(sizes, LEAST_ENTRY)

        def preconditioned(scaled: Array) -> Array:
            e = self._centred(scaled.reshape(y.shape) * sizes)
            return self._centred(self.amplified(e) * support)

        def operator(scaled: Array) -> Array:
            image = self.apply(preconditioned(scaled))
            if self.deflated:
                # The row sums pass unchanged, which keeps the operator regular.
                image += (scaled.reshape(y.shape) * sizes).sum(1, keepdims=True) * self.x
            return (image * inverse_sizes).ravel()

        # The slow modes amplify what is left of the residual, and so the rounding of each round.
        amplification = (self.amplified(sizes) * inverse_sizes).max()
        floor = min(10 * EPS * amplification, 1e-2)
        e, rest = np.zeros_like(y), (y * inverse_sizes).ravel()
        goal = min(1e-2 / amplification, 1e-6) * np.linalg.norm(rest)
        for _ in range(ROUNDS):
            size = np.linalg.norm(rest)
            if not size > max(goal, 4 * EPS * np.linalg.norm(e * inverse_sizes)):
                break
            e += preconditioned(gmres(operator, rest, max(goal / size, floor)))
            rest = (self._centred(y - self.apply(e)) * inverse_sizes).ravel()
        return e if np.isfinite(rest).all() else y * np.nan

    def _centred(self, e: Array) -> Array:
        """With zero row sums, if they are to be so."""
        return e - e.sum(1, keepdims=True) * self.x if self.deflated else e


def _product(a: Array, b: Array) -> Array:
    """a b. Products of tiny entries would be subnormal and slow, so both factors are scaled up."""
    if len(a) < LIFTED_SIZE:
        return a @ b
    product = (a * LIFT) @ (b * LIFT)
    product[np.abs(product) < 1e-307 * LIFT**2] = 0
    return np.multiply(product, LIFT**-2, out=product)


def _powers(x: Array, count: int) -> Array:
    """X, X², ..., X^count side by side, as (m, count, m)."""
    m = len(x)
    powers = x
    while (known := powers.shape[1] // m) < count:
        higher = _product(powers[:, -m:], powers[:, : (count - known) * m])
        powers = np.hstack([powers, higher])
    return powers.reshape(m, count, m)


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
