"""Cyclic and logarithmic reduction. More than three blocks are regrouped into three."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import Outcome
from smc._kernels.methods import Reduction, ScaledReduction
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem
from smc.equations._transforms.regrouping import regrouped
from smc.errors import SizeLimitError

MAX_REGROUPED = 4096
# Smaller entries are dropped: their products are subnormal, and a hundred times slower.
FLOOR = 1e-150
# After 1100 doublings even a rate of 1e-308 has had its effect.
UNSHIFTED_LIMIT, SHIFTED_LIMIT, SCALED_LIMIT = 1100, 100, 14
# The scaled reduction ends at a remainder that is about as large as its rounding errors.
SCALED_TOLERANCE = 1e-14
SCALED_REMARK = "with a change of variable before each step"


class Shortcuts(NamedTuple):
    """Which steps of subtraction-free cyclic reduction are replaced by cheaper work.

    The last steps always are, as soon as each entry of the remainder is bracketed narrowly.
    """

    strip_levels: int = 0  # so many levels of banded blocks are censored out at the start
    bandwidth: int = 0
    thin_tail: bool = False  # whether to end on thin factors, once the blocks have low rank


# What a run has used: the levels of its strip, whether a bracket ended it, and the rank of its
# thin factors.
Taken = tuple[int, bool, int]


def remarks_on(taken: Taken) -> list[str]:
    """The shortcuts in words."""
    levels, bracketed, rank = taken
    words = (
        f"a strip of {levels} banded levels was censored out first",
        "ended by bracketing the remainder",
        f"ended on factors of rank {rank}",
    )
    return [text for text, is_used in zip(words, (levels, bracketed, rank), strict=True) if is_used]


def strip_levels(m: int, bandwidth: int) -> int:
    """The highest strip whose factors fit in three blocks. A higher one costs what it saves."""
    levels, groups = 1, -(-m // bandwidth)
    while 2 * groups * (levels + 1) * (levels + 2) * bandwidth**2 <= 3 * m * m:
        levels += 1
    return levels


def quadratic_size(equation: Equation) -> int:
    """The size of the blocks after regrouping."""
    return (len(equation.blocks) - 2) * equation.size


def cyclic(
    problem: Problem, shortcuts_for: Callable[[Array], Shortcuts] | None = None
) -> MethodResult:
    """Cyclic reduction for A_-1 + A_0 G + A_1 G² = 0.

    Notes
    -----
    With K = (-A_0)^-1, and starting from H = A_0, each step censors out every other level::

        H += A_1 K A_-1;        A_0 += A_1 K A_-1 + A_-1 K A_1;
        A_-1 = A_-1 K A_-1;     A_1 = A_1 K A_1.

    In the limit G = (-H)^-1 A_-1, for the first A_-1. A step costs 14 m³ operations, and
    convergence is quadratic. Without a shift nothing is subtracted, and every entry of G has a
    small relative error. `shortcuts_for(blocks)` then names the steps that are left out. Without
    it, as when the method is asked for by name, the steps are those of the paper.

    References
    ----------
    Bini and Meini, "On the solution of a nonlinear matrix equation arising in queueing problems",
    SIAM J. Matrix Anal. Appl. 17 (1996).
    """
    return _reduce(problem, Reduction.cyclic, shortcuts_for)


def scaled_cyclic(problem: Problem) -> MethodResult:
    """Shifted cyclic reduction that spreads out the roots near 1 before each step.

    Notes
    -----
    If W solves a quadratic equation, so does (W - a I)(I - a W)^-1, and its blocks cost m²
    operations. With a = 0.85, 0.43, 0.10, ... four or five steps do what takes ten or more without.
    Errors are small only beside the largest entries. The shifted blocks are overwritten.
    """
    settings = problem.settings
    tol, limit = settings.tolerance(SCALED_TOLERANCE), settings.iterations(SCALED_LIMIT)
    x, outcome = ScaledReduction(problem.equation.blocks).run(tol, limit, problem.monitor)
    return MethodResult(x, outcome, SCALED_REMARK)


def logarithmic(problem: Problem) -> MethodResult:
    """Logarithmic reduction for A_-1 + A_0 G + A_1 G² = 0.

    Notes
    -----
    Starting from G = L = (-A_0)^-1 A_-1 and T = H = (-A_0)^-1 A_1, each step is::

        K = (I - L H - H L)^-1;    L = K L²;    H = K H²;    G += T L;    T = T H.

    It costs 18 m³ operations, and convergence is quadratic.

    References
    ----------
    Latouche and Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes",
    J. Appl. Probab. 30 (1993).
    """
    return _reduce(problem, Reduction.logarithmic, None)


def _reduce(
    problem: Problem,
    kind: Callable[..., tuple[Array, Outcome]],
    shortcuts_for: Callable[[Array], Shortcuts] | None,
) -> MethodResult:
    equation, settings = problem.equation, problem.settings
    blocks, row_defect, m = equation.blocks, equation.gth_row_defect, equation.size
    width = len(blocks) - 2
    if width > 1:
        if width * m > MAX_REGROUPED:
            raise SizeLimitError(
                f"method='lr' and gth=True regroup this chain into a QBD with {width * m:,} "
                f"phases, more than the limit of {MAX_REGROUPED:,}. Use the default options."
            )
        blocks = regrouped(blocks, 1, width)
        if row_defect is not None:
            row_defect = np.tile(row_defect, width)
    # The dual of phases that do not all communicate has entries of negligible weight that matter.
    exact = settings.gth or not equation.irreducible
    reduction = Reduction(
        blocks,
        row_defect,
        stochastic=equation.stochastic,
        entrywise=row_defect is not None and (exact or settings.tol is None),
        mixed=equation.may_drift_both_ways,
        floor=0 if exact else FLOOR,
        shortcuts=None if shortcuts_for is None else shortcuts_for(blocks),
    )
    limit = settings.iterations(SHIFTED_LIMIT if row_defect is None else UNSHIFTED_LIMIT)
    x, outcome = kind(reduction, settings.tolerance(EPS), limit, problem.monitor)
    remarks = remarks_on(reduction.shortcuts_taken)
    if width > 1:
        x, remarks = x[:m, -m:].copy(), [f"regrouped into {width * m} phases", *remarks]
    return MethodResult(x, outcome, "; ".join(remarks))
