"""`solve`: from a chain to its matrices."""

from dataclasses import replace
from typing import Any

import numpy as np

from smc._kernels.accuracy import r_and_u
from smc._kernels.linalg import largest_ratio
from smc._types import Array, Callback
from smc.chains import GIM1, QBD, NonSkipFree, TreeLike
from smc.chains._base import Chain
from smc.chains._skip_free import SkipFree
from smc.equations._accuracy.certificate import Certificate
from smc.equations._accuracy.residual import residual_of_r
from smc.equations._driver import checked_start, search, small_qbd_path
from smc.equations._equation import Equation
from smc.equations._settings import DEFAULTS, Settings, check
from smc.equations._solution import Solution
from smc.equations._transforms.duals import original_equation
from smc.equations._transforms.regrouping import as_mg1
from smc.equations._trees.solve import solve_tree
from smc.errors import ConvergenceError, InvalidChainError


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
    `max_down`, and a tree-like chain has one G and one R for each child.

    Parameters
    ----------
    chain : QBD, MG1, GIM1, NonSkipFree or TreeLike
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

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.

    Examples
    --------
    >>> import smc
    >>> smc.solve(smc.QBD([[4.0]], [[-7.0]], [[3.0]])).R
    array([[0.75]])
    """
    settings = Settings(method, shift, dual, gth, tol, max_iter, start, callback, max_roots)
    if start is None and settings == DEFAULTS:
        settings = DEFAULTS
    else:
        check(settings)
    # A diverging method overflows. That is found by the certificate, and not by a warning.
    with np.errstate(all="ignore"):
        if isinstance(chain, SkipFree):
            return _solve_skip_free(chain, settings)
        if isinstance(chain, NonSkipFree):
            return _solve_regrouped(chain, settings)
        if isinstance(chain, TreeLike):
            return solve_tree(chain, settings)
    raise InvalidChainError(
        f"solve needs a chain with levels, such as smc.QBD(...), not a {type(chain).__name__}."
        + " It has no G or R: call smc.stationary on it." * isinstance(chain, Chain)
    )


def _solve_regrouped(chain: NonSkipFree, settings: Settings) -> Solution:
    if settings.method == "ght":
        settings = settings._replace(max_down=chain.max_down)
    return replace(_solve_skip_free(as_mg1(chain), settings), chain=chain)


def _solve_skip_free(chain: SkipFree, settings: Settings) -> Solution:
    if settings.start is not None:
        settings = settings._replace(start=checked_start(settings.start, chain))
    original = original_equation(chain)
    quick = small_qbd_path(chain, original) if settings is DEFAULTS else None
    strategy, certificate, trace, remarks = quick or search(chain, original, settings)
    equation, answer = original.equation, certificate.answer
    g = r = u = None
    if isinstance(chain, GIM1):
        r, residual = answer, residual_of_r(chain, answer)
    else:
        g = answer
        residual = (
            largest_ratio(certificate.residuals, equation.scales) / equation.uniformisation_rate
        )
    if isinstance(chain, QBD):
        r, u = _r_and_u(chain, equation, certificate)
    return Solution(
        chain=chain,
        G=g,
        R=r,
        U=u,
        residual=residual,
        error_estimate=max(certificate.error, certificate.relative_error),
        method=strategy.name,
        shift=strategy.shift,
        dual=strategy.dual,
        reason="; ".join([strategy.reason, *remarks]),
        trace=trace,
    )


def _r_and_u(chain: QBD, equation: Equation, certificate: Certificate) -> tuple[Array, Array]:
    r, u = r_and_u(chain.blocks, certificate.returns, certificate.losses, equation.scales)
    if r is None:
        raise ConvergenceError(
            "G was found, but R is too large for floating point. Use a larger unit of time.",
            certificate.answer,
        )
    return r, u
