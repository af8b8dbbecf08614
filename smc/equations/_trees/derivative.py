"""Newton's linear system of a tree-like chain: Y minus the sum of R_i Y G_i is given.

GMRES solves it with 2 d products of m × m matrices a step. It is preconditioned by the equation
Y - R Y G with the sum R of the R_i and a mean G of the G_i, which repeated squaring solves, and
which has the same slow directions: the G_i have the same row sums.
"""

from functools import cached_property

import numpy as np

from smc._kernels.linalg import matmul
from smc._types import Array
from smc.chains._tree_depth import TreeRates

RESTART, RESTARTS = 40, 10
# The preconditioner sums up to 2^SQUARINGS terms of its series.
SQUARINGS = 16


class Derivative:
    """The fixed-point map and its derivative, where the time in a node is `sojourn`.

    With `deflated`, it acts on the Y whose rows sum to zero, and the G_i lose their eigenvalue 1.
    """

    def __init__(self, rates: TreeRates, sojourn: Array, deflated: bool = False) -> None:
        d, m, _ = rates.up.shape
        self.r = matmul(rates.up.reshape(d * m, m), sojourn).reshape(d, m, m)
        self.g = np.array([matmul(sojourn, down) for down in rates.down])
        self.image = np.sum(list(map(matmul, rates.up, self.g)), axis=0)
        self._right = self.g - self.g.mean((0, 1)) if deflated else self.g

    def _apply(self, y: Array) -> Array:
        result = y.copy()
        for r, g in zip(self.r, self._right, strict=True):
            result -= matmul(matmul(r, y), g)
        return result

    @cached_property
    def _squares(self) -> list[tuple[Array, Array]]:
        weights = self.r.sum((1, 2)) + 1e-300
        r, g = self.r.sum(0), np.average(self._right, 0, weights)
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

    def _precondition(self, y: Array) -> Array:
        for r, g in self._squares:
            y = y + matmul(matmul(r, y), g)
        return y

    def solve(self, given: Array, tol: float) -> tuple[Array, float]:
        """Y, and the relative residual that was reached in the Frobenius norm."""
        # Only trees need this, and it is slow to import.
        from scipy.sparse.linalg import LinearOperator, gmres

        if not (scale := np.abs(given).max()):
            return given, 0.0
        shape, target = given.shape, given / scale

        def preconditioned(vector: Array) -> Array:
            return self._apply(self._precondition(vector.reshape(shape))).ravel()

        operator = LinearOperator((given.size, given.size), preconditioned, dtype=float)
        found, y, reached = np.zeros(given.size), np.zeros(shape), np.inf
        for _ in range(RESTARTS):
            found, _ = gmres(operator, target.ravel(), found, rtol=tol, restart=RESTART, maxiter=1)
            y, previous = self._precondition(found.reshape(shape)), reached
            reached = float(np.linalg.norm(self._apply(y) - target) / np.linalg.norm(target))
            if not tol < reached < previous / 2:
                break
        return y * scale, reached
