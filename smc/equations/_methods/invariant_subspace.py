"""Invariant subspaces: the columns of [I; G; G²; ...] span that of the roots in the unit disk.

The map t = (z - 1) / (z + 1) takes those roots to the left half-plane. It is applied to the
companion pencil and not to the polynomial, whose binomial coefficients would cost about a digit
for every three blocks.

With M the transformed matrix, of size n = (K - 1) m, and [V_0; V_1; ...] any basis of its stable
subspace, G = V_1 V_0^-1. The three methods differ in how they find that basis.

Akar and Sohraby, "An invariant subspace approach in M/G/1 and G/M/1 type Markov chains",
Stochastic Models 13 (1997).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from smc._kernels.linalg import Outcome, divide_negated, matmul
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem
from smc.errors import InvalidOptionError, SizeLimitError

MAX_COMPANION = 4096
# The error that a step of the sign iteration leaves is about the square of its size.
SIGN_TOLERANCE, SIGN_LIMIT = 1e-9, 100
# Below this, steps that no longer shrink are rounding noise.
NOISE = 1e-5
_NOT_SEPARATED = "it could not separate the roots, as when G is periodic or the drift nearly zero"


def sign(problem: Problem) -> MethodResult:
    """The stable subspace as the range of I - sign(M).

    Notes
    -----
    M ← (M + M^-1) / 2 converges quadratically to sign(M). A step costs 2 n³ operations.
    """
    return _solve(problem, lambda matrix: _by_sign(matrix, problem, scaled=False))


def balzer(problem: Problem) -> MethodResult:
    """The same with Balzer's scaling, which shortens the start.

    Notes
    -----
    M ← w M + (1 - w) M^-1, where w = 1 / (1 + |det M|^(1 / n)). A step costs 2 n³ operations.
    """
    return _solve(problem, lambda matrix: _by_sign(matrix, problem, scaled=True))


def schur(problem: Problem) -> MethodResult:
    """The stable subspace from an ordered Schur form.

    Notes
    -----
    In M = Q T Q', with the eigenvalues of the left half-plane first, the basis is the first m
    columns of Q. It costs about 25 n³ operations in all.
    """
    return _solve(problem, lambda matrix: _by_schur(matrix, problem))


def _solve(
    problem: Problem, stable_basis: Callable[[Array], tuple[Array, Outcome]]
) -> MethodResult:
    equation, m = problem.equation, problem.equation.size
    _require_fit(equation, problem.settings.method)
    matrix = _cayley(equation.blocks)
    failed = MethodResult(equation.blocks[0] * np.nan, Outcome.DIVERGED, _NOT_SEPARATED)
    if not np.abs(matrix).max() < 1e13:
        return failed
    # Each closed class of phases has a root 1, of which a shift may have moved one.
    on_axis = len(equation.drifts)
    if problem.settings.shift in ("one", "double"):
        on_axis -= 1
    if on_axis > 0:
        # Those roots, at t = 0, move to t = 1 or -1: to the side on which they belong.
        null = _pivoted_basis(matrix if equation.drifts_up else matrix.T)[:, -on_axis:]
        matrix += (1 if equation.drifts_up else -1) * matmul(null, null.T)
    basis, outcome = stable_basis(matrix)
    if outcome == Outcome.DIVERGED or basis.shape[1] != m:
        return failed
    # G' = V_0'^-1 V_1'
    x = divide_negated(-basis[:m].T.copy(), basis[m : 2 * m].T.copy()).T.copy()
    return MethodResult(x, outcome)


def _require_fit(equation: Equation, name: str) -> None:
    if 0 in equation.drifts:
        raise InvalidOptionError(
            f"method={name!r} cannot work at zero drift: the root 1 is double, so no invariant "
            "subspace sets the roots of G apart. Use method='cr' or 'newton', with a shift."
        )
    if equation.may_drift_both_ways:
        raise InvalidOptionError(
            f"method={name!r} needs one direction of drift, but some classes of phases drift up "
            "and others down. Use method='cr'."
        )
    if (size := (len(equation.blocks) - 1) * equation.size) > MAX_COMPANION:
        raise SizeLimitError(
            f"method={name!r} needs a companion matrix of {size:,} rows, more than the limit of "
            f"{MAX_COMPANION:,}. Use method='auto'."
        )


def _cayley(blocks: Array) -> Array:
    """(A + B)^-1 (A - B), for the companion pencil A - z B; NaN if -1 is a root."""
    m = blocks.shape[1]
    size = (len(blocks) - 1) * m
    a, b = np.eye(size, k=m), np.eye(size)
    a[-m:], b[-m:, -m:] = -np.hstack(list(blocks[:-1])), blocks[-1]
    _, _, matrix, info = lapack.dgesv(a + b, a - b)
    return matrix * np.nan if info else matrix


def _pivoted_basis(matrix: Array) -> Array:
    """An orthogonal matrix whose first columns span the range, and last the left null space."""
    return linalg.qr(matrix, pivoting=True, check_finite=False)[0]


def _by_sign(matrix: Array, problem: Problem, scaled: bool) -> tuple[Array, Outcome]:
    """Newton's iteration for the matrix sign, `scaled` by the determinant as Balzer does."""
    size, previous, outcome = len(matrix), np.inf, Outcome.ITERATION_LIMIT
    for _ in range(problem.settings.iterations(SIGN_LIMIT)):
        factors, pivots, info = lapack.dgetrf(matrix)
        if info:
            return matrix, Outcome.DIVERGED
        weight = 0.5
        if scaled:
            weight = 1 / (1 + np.exp(np.log(np.abs(factors.diagonal())).mean()))
        inverse, _ = lapack.dgetri(factors, pivots, lwork=64 * size, overwrite_lu=True)
        step = (1 - weight) * (inverse - matrix)
        matrix = matrix + step
        change = float(np.abs(step).sum(1).max() / np.abs(matrix).sum(1).max())
        problem.monitor.record(change)
        if not np.isfinite(change):
            return matrix, Outcome.DIVERGED
        if change <= problem.settings.tolerance(SIGN_TOLERANCE) or previous <= change <= NOISE:
            outcome = Outcome.CONVERGED
            break
        previous = change
    projector = (np.eye(size) - matrix) / 2
    rank = round(projector.trace()) if outcome == Outcome.CONVERGED else problem.equation.size
    return _pivoted_basis(projector)[:, :rank], outcome


def _by_schur(matrix: Array, problem: Problem) -> tuple[Array, Outcome]:
    """An ordered Schur form. Its one entry in the trace is how far the basis is from invariant."""
    try:
        transformed, vectors, count = linalg.schur(matrix, sort="lhp", check_finite=False)
    except linalg.LinAlgError:
        return matrix, Outcome.DIVERGED
    basis = vectors[:, :count]
    if count == problem.equation.size:
        defect = matmul(matrix, basis) - matmul(basis, transformed[:count, :count])
        problem.monitor.record(np.abs(defect).sum(1).max())
    return basis, Outcome.CONVERGED
