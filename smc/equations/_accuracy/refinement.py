"""Small entries of G and R decide tails and rare phases, and most methods lose them."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, cast

import numpy as np

from smc._core.notices import warn
from smc._types import Array
from smc.equations._methods.cyclic_reduction import quadratic_size
from smc.equations._policy import Strategy, is_within_reach_of_newton
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solve import solve
from smc.equations._solver import Attempt, solver_of
from smc.errors import ConvergenceError, SizeLimitError, UnverifiedWarning

if TYPE_CHECKING:
    from smc.chains._base import LevelChain
    from smc.equations._skip_free import MG1Solver

# A larger error means that the user chose a loose tolerance.
CHOSEN_ERROR = 1e-8
# Up to this regrouped size, cyclic reduction costs less than a few of Newton's steps.
CHEAPLY_REGROUPED = 100


def _matrix(solution: Solution) -> Array:
    matrix = solution.R if solution.G is None else solution.G
    assert matrix is not None
    return matrix


def relative_error(solution: Solution) -> float:
    """The error estimate, over the largest entry where that is above 1."""
    if solution.G is not None:
        return solution.error_estimate
    return solution.error_estimate / max(float(_matrix(solution).max()), 1)


class _SmallEntriesWarning(UnverifiedWarning, RuntimeWarning):
    """Programs may filter it as either of its bases."""


def with_accurate_entries(solution: Solution) -> Solution:
    """`solution`, or a refinement of it whose entries are all accurate for their size.

    Where there is none to be had, it warns, and the result has that among its assumptions.
    """
    if solution._has_accurate_entries or solution._assumptions:
        return solution
    if relative_error(solution) > CHOSEN_ERROR:
        return solution
    solver = cast("MG1Solver", solver_of(solution.chain, DEFAULTS))
    with np.errstate(all="ignore"):
        certifier = solver.certifier
        # A solution that was read from a file has not been looked at yet.
        if certifier.confirms_entries(certifier.bounded(np.ascontiguousarray(_matrix(solution)))):
            return _marked(solution, _has_accurate_entries=True)
        if _reduction_is_cheap(solver):
            refined = _by_reduction(solver) or _by_newton(solver, solution)
        else:
            refined = _by_newton(solver, solution) or _by_reduction(solver)
    if refined is not None:
        return _marked(refined, _has_accurate_entries=True)
    doubt = (
        f"The small entries of {solver.unknown} could not be confirmed to be accurate for their "
        f"size, so probabilities below about {1e8 * solution.error_estimate:.0e} may have fewer "
        "than eight correct digits."
    )
    warn(f"{doubt} Use fewer phases or shorter jumps.", _SmallEntriesWarning)
    return _marked(solution, _assumptions=(doubt,))


def _marked(solution: Solution, **findings: object) -> Solution:
    marked = copy(solution)
    vars(marked).update(findings)
    return marked


def entry_error(solution: Solution) -> float:
    """An estimate of the largest error of an entry of G or R, relative to that entry."""
    certifier = cast("MG1Solver", solver_of(solution.chain, DEFAULTS)).certifier
    return certifier.bounded(np.ascontiguousarray(_matrix(solution))).entry_error


def best_solution(chain: LevelChain) -> Solution | None:
    """A solution whose entries are as accurate as rounding allows, or None if none is in reach."""
    solver = cast("MG1Solver", solver_of(chain, DEFAULTS))
    if _reduction_is_cheap(solver):
        return _by_reduction(solver) or _by_newton(solver, solve(chain))
    return _by_newton(solver, solve(chain)) or _by_reduction(solver)


def _reduction_is_cheap(solver: MG1Solver) -> bool:
    equation = solver.certifier.equation
    return equation.is_quadratic or quadratic_size(equation) <= CHEAPLY_REGROUPED


def _by_reduction(solver: MG1Solver) -> Solution | None:
    """Cyclic reduction that subtracts nothing and drops nothing."""
    if not solver.certifier.has_rates:
        return None
    try:
        solution = solve(solver.chain, gth=True)
    except (ConvergenceError, SizeLimitError):
        return None
    return solution if solution._has_accurate_entries else None


def _by_newton(solver: MG1Solver, solution: Solution) -> Solution | None:
    """Newton's method in extended precision: from the solution, or else from zero."""
    from smc.equations._methods.extended_newton import EXTENDED_NEWTON

    if not is_within_reach_of_newton(solver.certifier.equation):
        return None
    matrix = np.ascontiguousarray(_matrix(solution))
    for start in (matrix, np.zeros_like(matrix)):
        if found := solver.certifier.corrected(start, entrywise=True):
            certificate, _ = found
            strategy = Strategy("newton", EXTENDED_NEWTON, "none", "none", "it mends small entries")
            error = certificate.relative_error
            return solver.solution(Attempt(strategy, certificate, error, solution.trace, []))
    return None
