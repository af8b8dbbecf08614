"""G without iteration, when the block down, or the block up of a QBD, has rank at most one."""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import Outcome, evaluate, gth_inverse, matmul
from smc._kernels.methods import common_landing, g_from_decay
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem
from smc.errors import InvalidOptionError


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
    if equation.rank_one_block is None:
        raise InvalidOptionError(
            "method='explicit' needs a block of rank one: blocks[0], or either down or up of a "
            "QBD. This chain has none; use method='auto'."
        )
    if equation.rank_one_block == 2:
        log_decay = -equation.outer.log
        x = g_from_decay(equation.blocks, equation.row_defect, equation.stochastic, log_decay)
    elif equation.stochastic:
        x = common_landing(equation.blocks)
    else:
        x = _from_eigenvalue(equation)
    if x is None:
        return MethodResult(equation.blocks[0] * np.nan, Outcome.SINGULAR)
    return MethodResult(x, Outcome.CONVERGED)


def _from_eigenvalue(equation: Equation) -> Array | None:
    """G of rank one has G^k = ξ^(k - 1) G, which makes the equation linear."""
    masses, root = equation.masses, equation.inner
    rises = np.arange(1, len(masses) - 1)
    loss = equation.row_defect + masses[0] - np.expm1(root.log * rises) @ masses[2:]
    fundamental = gth_inverse(evaluate(equation.blocks[1:], root.value), loss)
    return None if fundamental is None else matmul(fundamental, equation.blocks[0])
