"""G without iteration, when the block down, or the block up of a QBD, has rank at most one."""

from __future__ import annotations

import numpy as np

from smc._kernels.levels import rank_is_at_most_one
from smc._kernels.linalg import Outcome, evaluate, gth_inverse, matmul
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem
from smc.equations._quadratic import g_from_r
from smc.errors import InvalidOptionError


def is_explicit(equation: Equation) -> bool:
    """Whether `explicit` applies."""
    blocks = equation.blocks
    return rank_is_at_most_one(blocks[0]) or (len(blocks) == 3 and rank_is_at_most_one(blocks[2]))


def explicit(problem: Problem) -> MethodResult:
    """G in closed form.

    Notes
    -----
    If C_0 has rank one, so has G. If G is also stochastic, each of its rows is a normalised row of
    C_0. Otherwise G^k = ξ^(k - 1) G for its eigenvalue ξ, and::

        G = (-(C_1 + ξ C_2 + ξ² C_3 + ...))^-1 C_0.

    If C_2 of a QBD has rank one, then R = C_2 (-(C_1 + C_0 / η))^-1 for the next root η, and G
    follows from R. Beside that root, the cost is O(K m² + m³) operations.

    References
    ----------
    Riska and Smirni, "MAMSolver: a matrix analytic methods tool", section 3.
    """
    equation = problem.equation
    if not is_explicit(equation):
        raise InvalidOptionError(
            "method='explicit' needs a block of rank one: blocks[0], or either down or up of a "
            "QBD. This chain has none; use method='auto'."
        )
    down = equation.blocks[0]
    if equation.stochastic and rank_is_at_most_one(down):
        landing = down.sum(0)
        return MethodResult(np.tile(landing / landing.sum(), (len(down), 1)), Outcome.CONVERGED)
    masses = equation.masses
    if rank_is_at_most_one(down):
        # G^k = ξ^(k - 1) G, so the equation is linear.
        root, rises = equation.inner, np.arange(1, len(masses) - 1)
        loss = equation.row_defect + masses[0] - np.expm1(root.log * rises) @ masses[2:]
        sojourn = gth_inverse(evaluate(equation.blocks[1:], root.value), loss)
        x = None if sojourn is None else matmul(sojourn, down)
    else:
        # Likewise R² = R / η.
        log_decay = -equation.outer.log
        loss = equation.row_defect + masses[2] - np.expm1(log_decay) * masses[0]
        sojourn = gth_inverse(equation.blocks[1] + np.exp(log_decay) * down, loss)
        x = None if sojourn is None else g_from_r(equation, matmul(equation.blocks[2], sojourn))
    return (
        MethodResult(down * np.nan, Outcome.SINGULAR)
        if x is None
        else MethodResult(x, Outcome.CONVERGED)
    )
