"""`solve` for a tree-like chain: its options, the choice of method, and the solution."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smc._core.arrays import as_stack
from smc._core.choices import require_choice
from smc._kernels.linalg import Monitor
from smc._types import Array
from smc.chains import TreeLike
from smc.chains._checks import EPS
from smc.chains._tree_depth import accelerated
from smc.equations._accuracy.residual import given_matrix, residual_of_tree
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, Certified, Solver, solver_of
from smc.equations._trees.certificate import TreeCertificate, certify_tree, spectral_radius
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
POLISHING_STEPS = 60


class TreeStrategy(NamedTuple):
    """A method for trees, and why it was chosen."""

    name: str
    reason: str
    costly: bool = False

    def __str__(self) -> str:
        return self.name


class TreeSolver(Solver):
    """Finds the returns X, the sum of up[i] G_i, from which all G_i and R_i follow."""

    chain: TreeLike

    @cached_property
    def problem(self) -> TreeProblem:
        """The equation as the methods take it. Each run replaces the monitor."""
        chain, settings = self.chain, self.settings
        start = None if settings.start is None else _checked_start(settings.start, chain)
        try:
            recurrent = chain.recurrence != "transient"
        except ConvergenceError:
            recurrent = False
        return TreeProblem(chain._rates, recurrent, settings, Monitor(), start)

    def strategies(self) -> list[TreeStrategy]:
        _require_fit(self.settings)
        if self.settings.method != "auto":
            return [TreeStrategy(self.settings.method, "it was asked for")]
        return [TreeStrategy(name, reason) for name, reason in _AUTOMATIC.items()]

    def iterate(self, strategy: TreeStrategy, monitor: Monitor) -> MethodResult:
        return TREE_METHODS[strategy.name](self.problem._replace(monitor=monitor))

    def certify(self, strategy: TreeStrategy, result: MethodResult) -> Certified:
        certificate, remarks = _examined(self.problem, result.x, polish=strategy.name == "newton")
        return Certified(certificate, certificate.error, remarks)

    def good_enough(self, strategy: TreeStrategy) -> float:
        return max(GOOD_ENOUGH, 100 * (self.settings.tol or 0))

    def solution(self, attempt: Attempt) -> Solution:
        chain, certificate = self.chain, attempt.certificate
        g, scales = certificate.g, chain._rates.scales
        return Solution(
            chain=chain,
            G=g,
            R=certificate.r * (scales / scales[:, None]),
            U=chain.local + (chain.up @ g).sum(0),
            residual=residual_of_tree(chain, g),
            error_estimate=certificate.error,
            method=attempt.strategy.name,
            reason=attempt.reason,
            trace=attempt.trace,
        )

    def last_iterate(self, result: MethodResult) -> Array:
        rates = self.chain._rates
        return rates.sojourn(result.x, self.problem.stochastic) @ rates.down

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        return residual_of_tree(chain, given_matrix(name, value, chain.phases, chain.children))

    def caudal(self) -> float:
        return solver_of(self.chain._depth, DEFAULTS).caudal()

    def decay(self, solution: Solution) -> float:
        return self.caudal() if solution.R is None else min(spectral_radius(solution.R), 1.0)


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
