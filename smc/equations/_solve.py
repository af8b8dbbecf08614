"""`solve`, and the one loop that serves every class of chains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc.equations import _policy
from smc.equations._settings import checked_settings
from smc.equations._small_qbd import small_qbd_path
from smc.equations._solver import Attempt, Solver, repeating_part, solver_of
from smc.errors import ConvergenceError, InvalidOptionError, SizeLimitError, SMCError

if TYPE_CHECKING:
    from smc._types import Callback
    from smc.chains._base import Chain
    from smc.equations._problem import MethodResult
    from smc.equations._solution import Solution

ENDINGS = {
    Outcome.ITERATION_LIMIT: "it reached the iteration limit (max_iter)",
    Outcome.DIVERGED: "it diverged",
    Outcome.SINGULAR: "it met a singular matrix",
    Outcome.STALLED: "it stalled",
}


def solve(
    chain: Chain,
    method: str = "auto",
    *,
    shift: str = "auto",
    dual: str = "auto",
    gth: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
    start: Any = None,
    callback: Callback | None = None,
    max_roots: int | None = None,
) -> Solution:
    """Find the minimal nonnegative G, R and U of a chain, and certify them.

    G solves ``G = sum(blocks[k] @ G**k)`` and R solves ``R = sum(R**k @ blocks[k])``; in
    continuous time the sums are zero. A non-skip-free chain has the G of its levels in groups of
    `max_down`, and a tree-like chain has one G and one R for each child. A fluid queue has Psi, K
    and U, and takes only the method "doubling".

    Parameters
    ----------
    chain : QBD, MG1, GIM1, NonSkipFree, TreeLike or FluidQueue
        Or a level-dependent chain with `repeats_from`. The solution is then that of the QBD of
        its repeating blocks.
    method : str, optional
        One of `smc.equations.METHODS`. "auto" chooses from size, structure and drift, and falls
        back on a safer method if it cannot certify the answer.
    shift : {"auto", "none", "one", "tau", "double"}, optional
        Move the root 1, the root next to it, or both, away from the unit circle.
    dual : {"auto", "none", "ramaswami", "bright", "both"}, optional
        The dual chain that is solved in place of this one.
    gth : bool, optional
        Subtract nothing, so that small entries are accurate relative to their own size.
    tol : float, optional
        Stop at this error. The default is working precision.
    max_iter : int, optional
        The iteration limit of each method that is tried.
    start : array_like, Solution, "zero" or "identity", optional
        A guess at G, or at R for a GI/M/1 chain. "identity" is ρ(G) times the identity.
    callback : callable, optional
        Called as ``callback(iteration, error)`` after each iteration.
    max_roots : int, optional
        The limit on roots of unity in point-wise cyclic reduction.

    Returns
    -------
    Solution

    Raises
    ------
    InvalidOptionError
        If the options cannot work together or on this chain.
    ConvergenceError
        If no answer could be certified to 1e-8, or to 1000 times `tol` if that is more.

    Notes
    -----
    The chain is stated as one equation, the sum of C_k X^k = 0. A strategy transforms that by a
    dual and a shift, and runs a method on it. The answer is certified on the original equation,
    and the next strategy is tried unless its error is small.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.

    Examples
    --------
    >>> import smc
    >>> smc.solve(smc.QBD([[4.0]], [[-7.0]], [[3.0]])).R
    array([[0.75]])
    """
    no_choice = (
        type(method) is type(shift) is type(dual) is str and method == shift == dual == "auto"
    )
    no_option = gth is False and tol is max_iter is start is callback is max_roots is None
    if no_choice and no_option and (solution := small_qbd_path(chain)):
        return solution
    chain, _ = repeating_part(chain)
    settings = checked_settings(method, shift, dual, gth, tol, max_iter, start, callback, max_roots)
    # A diverging method overflows. That is found by the certificate, and not by a warning.
    with np.errstate(all="ignore"):
        solver = solver_of(chain, settings)
        return solver.solution(best_attempt(solver))


def best_attempt(solver: Solver[Solution]) -> Attempt:
    """Try the strategies until an answer is good enough; failing that, take the best."""
    settings = solver.settings
    best: Attempt | None = None
    failures: list[str] = []
    refusal: SMCError | None = None
    last: tuple[MethodResult, Monitor] | None = None
    for strategy in solver.strategies():
        if strategy.costly and best and best.error <= _policy.CLOSE:
            break

        # Transform and iterate.
        monitor = Monitor(settings.callback)
        try:
            result = solver.iterate(strategy, monitor)
        except (InvalidOptionError, SizeLimitError) as unfit:
            refusal = refusal or unfit
            continue
        last = result, monitor
        if result.outcome != Outcome.CONVERGED:
            failures.append(
                f"{strategy} failed after {monitor.count} iterations: {_ending(result)}"
            )
            continue

        # Certify.
        certificate, error, remarks = solver.certify(strategy, result)
        if best is None or error < best.error:
            best = Attempt(strategy, certificate, error, monitor.trace(), remarks + failures)
        if error <= solver.good_enough(strategy):
            break
        size = f"as large as {error:.0e}" if error < 1 else "of any size"
        failures.append(f"{strategy} gave an answer whose error may be {size}")

    if best and best.error <= _policy.acceptable(settings):
        return best
    if last is None:
        assert refusal is not None
        raise refusal
    if settings.are_default_but_for_start():
        remedy = "The chain is too ill-conditioned for its size; a larger tol accepts less."
    else:
        remedy = "Try the default options."
    result, monitor = last
    message = f"{'; '.join(dict.fromkeys(failures))}. {remedy}"
    raise ConvergenceError(message, solver.last_iterate(result), monitor.trace())


def _ending(result: MethodResult) -> str:
    if result.remark and result.outcome == Outcome.DIVERGED:
        return result.remark
    return ENDINGS[result.outcome]
