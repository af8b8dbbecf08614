"""Cyclic and logarithmic reduction. More than three blocks are regrouped into three."""

from collections.abc import Callable

import numpy as np

from smc._kernels.linalg import Outcome
from smc._kernels.methods import Reduction
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem
from smc.equations._transforms.regrouping import regrouped
from smc.errors import SizeLimitError

MAX_REGROUPED = 4096
# Up to this size, waiting for the smallest entries to settle costs next to nothing.
ALWAYS_ENTRYWISE = 128
# Smaller entries are dropped: their products are subnormal, and a hundred times slower.
FLOOR = 1e-150
# After 1100 doublings even a rate of 1e-308 has had its effect.
UNSHIFTED_LIMIT, SHIFTED_LIMIT, CENTRED_LIMIT = 1100, 100, 14
# A centre nearer 1 saves no more steps, and costs digits.
CENTRE = 0.8


def quadratic_size(equation: Equation) -> int:
    """The size of the blocks after regrouping."""
    return (len(equation.blocks) - 2) * equation.size


def cyclic(problem: Problem) -> MethodResult:
    return _reduce(problem, Reduction.cyclic)


def centred_cyclic(problem: Problem) -> MethodResult:
    """Shifted cyclic reduction in a variable that spreads out the roots near 1.

    It needs about seven steps where the usual kind needs twelve, but its errors are small only
    beside the largest entries.
    """
    reduction = Reduction(problem.equation.blocks, None, False, False, False, 0, CENTRE)
    tol, limit = (
        problem.settings.tolerance(8 * problem.equation.size * EPS),
        problem.settings.iterations(CENTRED_LIMIT),
    )
    return MethodResult(
        *reduction.cyclic(tol, limit, problem.monitor), f"in a variable centred at {CENTRE}"
    )


def logarithmic(problem: Problem) -> MethodResult:
    return _reduce(problem, Reduction.logarithmic)


def _reduce(problem: Problem, kind: Callable[..., tuple[Array, Outcome]]) -> MethodResult:
    equation, settings = problem.equation, problem.settings
    blocks, row_defect, m = equation.blocks, equation.gth_row_defect, equation.size
    width = len(blocks) - 2
    if width > 1:
        if width * m > MAX_REGROUPED:
            raise SizeLimitError(
                f"method='lr' and gth=True regroup this chain into a QBD with {width * m:,} "
                f"phases, more than the limit of {MAX_REGROUPED:,}. Use the default options."
            )
        blocks, row_defect = (
            regrouped(blocks, 1, width),
            None if row_defect is None else np.tile(row_defect, width),
        )
    # The dual of phases that do not all communicate has faint entries that matter.
    exact = settings.gth or not equation.irreducible
    entrywise = row_defect is not None and (
        exact or (settings.tol is None and m <= ALWAYS_ENTRYWISE)
    )
    reduction = Reduction(
        blocks,
        row_defect,
        equation.stochastic,
        entrywise,
        equation.may_drift_both_ways,
        FLOOR * (not exact),
    )
    limit = settings.iterations(SHIFTED_LIMIT if row_defect is None else UNSHIFTED_LIMIT)
    x, outcome = kind(reduction, settings.tolerance(EPS), limit, problem.monitor)
    if width == 1:
        return MethodResult(x, outcome)
    return MethodResult(x[:m, -m:].copy(), outcome, f"regrouped into {width * m} phases")
