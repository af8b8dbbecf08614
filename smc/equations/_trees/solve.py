"""`solve` for a tree-like chain: its options, the choice of method, and the solution."""

from typing import Any

import numpy as np

from smc._core.arrays import as_stack
from smc._core.choices import require_choice
from smc._kernels.linalg import Monitor, Outcome
from smc._types import Array
from smc.chains import TreeLike
from smc.chains._checks import EPS
from smc.chains._tree_depth import accelerated
from smc.equations._accuracy.residual import residual_of_tree
from smc.equations._driver import ENDINGS, POLISHING_STEPS
from smc.equations._policy import acceptable
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._solution import Solution
from smc.equations._trees.certificate import TreeCertificate, certify_tree
from smc.equations._trees.methods import TREE_METHODS, TreeProblem
from smc.errors import ConvergenceError, InvalidChainError, InvalidOptionError

_AUTOMATIC = {
    "anderson": "it is the cheapest method for a tree",
    "newton": "it converges quadratically",
    "cr": "it subtracts least",
}
# With method="auto", no further method is tried at this error.
GOOD_ENOUGH = 1e-11
# Newton's answer is polished if its row sums are within this of 1, as rounding leaves them.
ROUNDING = 1e-6


def solve_tree(chain: TreeLike, settings: Settings) -> Solution:
    _require_fit(settings)
    start = None if settings.start is None else _checked_start(settings.start, chain)
    try:
        recurrent = chain.recurrence != "transient"
    except ConvergenceError:
        recurrent = False
    methods = _AUTOMATIC if settings.method == "auto" else {settings.method: "it was asked for"}
    best: Solution | None = None
    failures: list[str] = []
    for name, reason in methods.items():
        problem = TreeProblem(chain._rates, recurrent, settings, Monitor(settings.callback), start)
        returns, outcome, _ = TREE_METHODS[name](problem)
        count = problem.monitor.count
        if outcome != Outcome.CONVERGED:
            failures.append(f"{name} failed after {count} iterations: {ENDINGS[outcome]}")
            continue
        certificate, remarks = _examined(problem, returns, polish=name == "newton")
        if best is None or certificate.error < best.error_estimate:
            reason = "; ".join([reason, *remarks, *failures])
            best = _solution(
                chain, certificate, method=name, reason=reason, monitor=problem.monitor
            )
        if certificate.error <= max(GOOD_ENOUGH, 100 * (settings.tol or 0)):
            break
        size = f"as large as {certificate.error:.0e}" if certificate.error < 1 else "of any size"
        failures.append(f"{name} gave an answer whose error may be {size}")
    if best and best.error_estimate <= acceptable(settings):
        return best
    remedy = "Try the default options."
    if start is None and settings._replace(callback=None) == DEFAULTS:
        remedy = "The chain is too ill-conditioned; a larger tol accepts less."
    last = chain._rates.sojourn(returns, problem.stochastic) @ chain._rates.down
    raise ConvergenceError(f"{'; '.join(failures)}. {remedy}", last, problem.monitor.trace())


def _examined(
    problem: TreeProblem, returns: Array, polish: bool
) -> tuple[TreeCertificate, list[str]]:
    rates, remarks = problem.rates, []
    lost = np.abs(rates.climbs - returns.sum(1)).max()
    if polish and problem.recurrent and problem.settings.tol is None and 16 * EPS < lost < ROUNDING:
        monitor = Monitor()
        returns, _ = accelerated(rates, True, returns, 4 * EPS, POLISHING_STEPS, monitor)
        remarks.append(f"polished by {monitor.count} fixed-point steps")
    return certify_tree(rates, returns, problem.recurrent), remarks


def _solution(
    chain: TreeLike, certificate: TreeCertificate, method: str, reason: str, monitor: Monitor
) -> Solution:
    g, scales = certificate.g, chain._rates.scales
    return Solution(
        chain=chain,
        G=g,
        R=certificate.r * (scales / scales[:, None]),
        U=chain.local + (chain.up @ g).sum(0),
        residual=residual_of_tree(chain, g),
        error_estimate=certificate.error,
        method=method,
        reason=reason,
        trace=monitor.trace(),
    )


def _require_fit(settings: Settings) -> None:
    if settings.method not in ("auto", *TREE_METHODS):
        raise InvalidOptionError(
            f"method={settings.method!r} does not solve a tree-like chain. These do: "
            f"{', '.join(map(repr, TREE_METHODS))}."
        )
    for option, given in (
        ("shift", settings.shift not in ("auto", "none")),
        ("dual", settings.dual not in ("auto", "none")),
        ("gth", settings.gth),
    ):
        if given:
            raise InvalidOptionError(
                f"a tree-like chain takes no {option}={getattr(settings, option)!r}. Leave it "
                "out: the default start has the effect of a shift, and the inverses are GTH's."
            )


def _checked_start(start: Any, chain: TreeLike) -> Array:
    d, m = chain.children, chain.phases
    if isinstance(start, str):
        require_choice("start", start, ("zero", "identity"))
        stochastic = start == "identity" and chain.recurrence != "transient"
        return np.tile(np.eye(m) * stochastic, (d, 1, 1))
    if isinstance(start, Solution) and (start := start.G) is None:
        raise InvalidOptionError("start is a solution without G, which this chain needs.")
    try:
        stack = as_stack("start", start, (m, m))
    except InvalidChainError as error:
        raise InvalidOptionError(str(error)) from None
    if len(stack) not in (1, d) or not np.isfinite(stack).all():
        raise InvalidOptionError(f"start must hold one or {d} finite guesses at a child's G.")
    stack = stack.clip(0)
    stack /= np.maximum(stack.sum(2, keepdims=True), 1)
    return np.tile(stack, (d // len(stack), 1, 1))
