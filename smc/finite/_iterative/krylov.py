"""GMRES and BiCGSTAB, preconditioned by an incomplete LU factorisation."""

import numpy as np

from smc._kernels.finite import Factors
from smc._types import Array
from smc.finite._iterative.multilevel import Multilevel
from smc.finite._iterative.vectors import FLOOR, ROUNDING, SIGNIFICANT, rescale
from smc.finite._jumps import JumpChain

_BASIS = 40
_BICGSTAB_STEPS = 200
_REDUCTION = 1e-3
# Restarts that may pass without halving the least imbalance so far.
_PATIENCE = 6
# Keeps the last pivot positive where the incomplete factors happen to be complete.
_ROW_DEFECT = 1e-9


class Krylov:
    """One restart per call.

    Each restart solves for relative corrections to the current vector, so that the norm which
    the method reduces weighs small probabilities like large ones. Incomplete factors know nothing
    of weak couplings: once a restart gains little, an aggregation cycle follows each one.
    Restarts also amplify rounding errors in the weights of weakly coupled sets, so the cycles go
    on alone once both together gain nothing.

    Notes
    -----
    A restart solves d (I - P) = y P - y to three digits, preconditioned from the right by ILU(0),
    and sets y ← y + d. A step costs two or four multiply-adds per transition, and GMRES also
    orthogonalises against up to 40 vectors.

    References
    ----------
    Y. Saad, Iterative Methods for Sparse Linear Systems, SIAM, 2003.
    """

    def __init__(self, chain: JumpChain, method: str) -> None:
        self._chain, self._split, self._method = chain, chain.multisplitting, method
        self._aggregate: Multilevel | None = None
        self._imbalance = self._least = np.inf
        self._idle = 0
        self._factors = Factors(chain.outgoing, chain.outgoing, np.full(chain.size, _ROW_DEFECT))

    def _smooth(self, y: Array) -> None:
        for backward in (False, True):
            self._split.sweep(y, FLOOR, backward=backward)

    def __call__(self, y: Array) -> None:
        if self._aggregate is not None and self._idle > _PATIENCE:
            self._aggregate(y)
            return
        self._smooth(y)
        scale = np.maximum(y, SIGNIFICANT)
        residual = (self._split.product(y) - y) / scale
        imbalance = np.abs(residual).max()
        if self._aggregate is None and not ROUNDING < imbalance < self._imbalance / 2:
            self._aggregate = Multilevel(self._chain)
        self._imbalance, self._idle = imbalance, self._idle + 1
        if imbalance < self._least / 2:
            self._least, self._idle = imbalance, 0
        if imbalance > ROUNDING:
            self._restart(y, scale, residual)
            self._smooth(y)
        if self._aggregate is not None:
            rescale(y)
            self._aggregate(y)

    def _restart(self, y: Array, scale: Array, residual: Array) -> None:
        from scipy.sparse import linalg

        def correction(residual: Array) -> Array:
            result = residual.ravel() * scale
            self._factors.divide(result)
            return result

        def effect(residual: Array) -> Array:
            change = correction(residual)
            return (change - self._split.product(change)) / scale

        operator = linalg.LinearOperator((len(y), len(y)), effect, dtype=float)
        size = np.linalg.norm(residual)
        # A breakdown or a step limit only ends the restart; the caller judges convergence.
        with np.errstate(all="ignore"):
            if self._method == "gmres":
                solution, _ = linalg.gmres(
                    operator, residual / size, rtol=_REDUCTION, restart=_BASIS, maxiter=1
                )
            else:
                solution, _ = linalg.bicgstab(
                    operator, residual / size, rtol=_REDUCTION, maxiter=_BICGSTAB_STEPS
                )
            better = y + size * correction(solution)
        if np.isfinite(better).all():
            np.maximum(np.abs(better), 1e-6 * y, out=y)
