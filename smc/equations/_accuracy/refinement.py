"""Small entries of G and R decide tails and rare phases, and most methods lose them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from smc._core.notices import warn
from smc._types import Array
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of
from smc.errors import ConvergenceError, SizeLimitError

if TYPE_CHECKING:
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


def with_accurate_entries(solution: Solution) -> Solution:
    """`solution`, or a refinement of it whose entries are all accurate for their size.

    Where there is none to be had, it warns and returns `solution`.
    """
    if solution._has_accurate_entries or relative_error(solution) > CHOSEN_ERROR:
        return solution
    with np.errstate(all="ignore"):
        for refined in _refinements(solution, solver_of(solution.chain, DEFAULTS)):  # type: ignore[arg-type]
            if refined._has_accurate_entries:
                return refined
    name = "R" if solution.G is None else "G"
    warn(
        f"the small entries of {name} could not be confirmed to be accurate for their size, so "
        f"probabilities below about {1e8 * solution.error_estimate:.0e} may have fewer than eight "
        "correct digits. Fewer phases or shorter jumps would bring them within reach.",
        RuntimeWarning,
    )
    return solution


def _refinements(solution: Solution, solver: MG1Solver) -> Iterator[Solution]:
    """Candidates, the cheapest first."""
    from smc.equations._accuracy.certificate import Certificate
    from smc.equations._accuracy.examination import is_within_reach_of_newton
    from smc.equations._methods.cyclic_reduction import quadratic_size
    from smc.equations._policy import Strategy
    from smc.equations._solve import solve

    def reduced() -> Iterator[Solution]:
        if certifier.has_rates:
            with suppress(ConvergenceError, SizeLimitError):
                yield solve(solution.chain, gth=True)

    def corrected(start: Array) -> Iterator[Solution]:
        from smc.equations._accuracy.newton import EXTENDED_NEWTON

        if found := certifier.corrected(start, entrywise=True):
            certificate: Certificate = found[0]
            reason = "small entries were refined"
            strategy = Strategy("newton", EXTENDED_NEWTON, "none", "none", reason)
            error = certificate.relative_error
            yield solver.solution(Attempt(strategy, certificate, error, solution.trace, []))

    certifier, matrix = solver.certifier, np.ascontiguousarray(_matrix(solution))
    equation = certifier.equation
    reduces_first = equation.is_quadratic or quadratic_size(equation) <= CHEAPLY_REGROUPED
    if reduces_first:
        yield from reduced()
    if is_within_reach_of_newton(equation):
        yield from corrected(matrix)
        yield from corrected(np.zeros_like(matrix))
    if not reduces_first:
        yield from reduced()
