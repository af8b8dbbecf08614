"""Newton's linear system of a tree-like chain: Y minus the sum of R_i Y G_i is given.

A small system is factorised. A large one goes to GMRES, with 2 d products of m × m matrices a
step. That is preconditioned by the Stein equation Y - R Y G with the sum R of the R_i and a mean G
of the G_i, which repeated squaring solves, and which has the same slow directions: the G_i have
the same row sums.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from smc._kernels.linalg import matmul
from smc._types import Array

# Up to so many unknowns the system is factorised at once, and up to so many if GMRES fails.
DIRECT, DIRECT_FALLBACK = 300, 2500
RESTART, RESTARTS = 40, 10
# The preconditioner sums up to 2^SQUARINGS terms of its series.
SQUARINGS = 16


class Derivative:
    """I - F'(X), for the G_i and R_i at X.

    Each entry of Y is found relative to that of `scale`, and is zero where that is zero.

    With `stochastic`, the rows of Y and of the given matrix sum to zero. The system is then shifted
    by adding Y's row sums, spread in proportion to `scale`. That changes no such Y, and keeps the
    system regular at load 1.
    """

    def __init__(self, g: Array, r: Array, scale: Array, stochastic: bool = False) -> None:
        self._g, self._r = g, r
        self._unknowns = np.nonzero(scale)
        self._scale = scale[self._unknowns]
        self._shift = stochastic * scale / np.maximum(scale.sum(1, keepdims=True), 1e-300)
        self._is_direct = len(self._scale) <= DIRECT

    def solve(self, given: Array, tol: float) -> tuple[Array, float]:
        """Y, and the largest entry of the residual that it leaves, relative to `scale`."""
        target = self._packed(given)
        if not target.any():
            return np.zeros_like(given), 0.0
        if self._is_direct:
            y = self._unpacked(dgetrs(*self._factors, target)[0])
        else:
            y = self._by_gmres(target, tol)
        left = float(np.abs(self._packed(self._apply(y)) - target).max())
        failed = not left <= max(tol, 1e-6) * np.linalg.norm(target)
        if failed and not self._is_direct and len(target) <= DIRECT_FALLBACK:
            self._is_direct = True
            return self.solve(given, tol)
        return y, left

    def _packed(self, matrix: Array) -> Array:
        return matrix[self._unknowns] / self._scale

    def _unpacked(self, vector: Array) -> Array:
        matrix = np.zeros_like(self._shift)
        matrix[self._unknowns] = vector * self._scale
        return matrix

    def _apply(self, y: Array) -> Array:
        result = y + y.sum(1, keepdims=True) * self._shift
        for r, g in zip(self._r, self._g, strict=True):
            result -= matmul(matmul(r, y), g)
        return result

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        rows, columns = self._unknowns
        system = np.equal.outer(rows, rows) * self._shift[rows, columns, None]
        for r, g in zip(self._r, self._g, strict=True):
            system -= r[rows][:, rows] * g.T[columns][:, columns]
        system = system * self._scale / self._scale[:, None] + np.eye(len(rows))
        return dgetrf(system)[:2]

    @cached_property
    def _squares(self) -> list[tuple[Array, Array]]:
        weights = self._r.sum((1, 2)) + 1e-300
        r, g = self._r.sum(0), np.average(self._g, 0, weights)
        squares: list[tuple[Array, Array]] = []
        while len(squares) < SQUARINGS:
            left, right = np.abs(r).sum(1).max(), np.abs(g).sum(1).max()
            if not 0.1 < left * right < 1e8:
                break
            # Balancing keeps one factor from overflowing as the other dies out.
            r, g = r * np.sqrt(right / left), g * np.sqrt(left / right)
            r[np.abs(r) < 1e-150], g[np.abs(g) < 1e-150] = 0, 0
            squares.append((r, g))
            r, g = matmul(r, r), matmul(g, g)
        return squares

    def _precondition(self, vector: Array) -> Array:
        y = self._unpacked(vector)
        for r, g in self._squares:
            y = y + matmul(matmul(r, y), g)
        return self._unpacked(self._packed(y))

    def _by_gmres(self, target: Array, tol: float) -> Array:
        # Only large trees need this, and it is slow to import.
        from scipy.sparse.linalg import LinearOperator, gmres

        def preconditioned(vector: Array) -> Array:
            return self._packed(self._apply(self._precondition(vector)))

        size = np.abs(target).max()
        target = target / size
        operator = LinearOperator((len(target), len(target)), preconditioned, dtype=float)
        found, reached = np.zeros(len(target)), np.inf
        for _ in range(RESTARTS):
            found, _ = gmres(operator, target, found, rtol=tol, restart=RESTART, maxiter=1)
            previous = reached
            reached = float(np.linalg.norm(preconditioned(found) - target) / np.linalg.norm(target))
            if not tol < reached < previous / 2:
                break
        return self._precondition(found) * size
