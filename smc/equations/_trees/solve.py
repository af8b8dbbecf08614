"""`solve` for a tree-like chain: its options, the choice of method, and the solution."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smc._core.arguments import require_choice
from smc._core.arrays import as_stack
from smc._core.graphs import closed_classes
from smc._kernels.linalg import Monitor
from smc._types import Array
from smc.chains import TreeLike
from smc.chains._checks import EPS
from smc.equations._accuracy.residual import given_matrix, residual_of_tree
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, Certified, Solver, solver_of
from smc.equations._trees.certificate import bounded, compared, measured
from smc.equations._trees.depth import depth_process
from smc.equations._trees.methods import TREE_METHODS, TreeProblem, extended_newton
from smc.equations._trees.newton import refined
from smc.equations._trees.rates import TreeRates, scaled_rates
from smc.errors import ConvergenceError, InvalidChainError, InvalidOptionError

# An answer is refined in double-double if its bound is above this times the number of phases.
SURE = 1e-13


class TreeStrategy(NamedTuple):
    """A method for trees, and why it was chosen."""

    name: str
    run: Callable[[TreeProblem], MethodResult]
    reason: str
    costly: bool = False

    def __str__(self) -> str:
        return self.name


_AUTOMATIC = [
    TreeStrategy("anderson", TREE_METHODS["anderson"], "it is the cheapest method for a tree"),
    TreeStrategy("newton", extended_newton, "it converges from zero on every tree"),
]


class TreeSolver(Solver[Solution]):
    """Finds the returns X, the sum of up[i] G_i, from which all G_i and R_i follow."""

    chain: TreeLike
    depth_process = staticmethod(depth_process)

    @cached_property
    def rates(self) -> TreeRates:
        return scaled_rates(self.chain)

    @cached_property
    def problem(self) -> TreeProblem:
        """The equation as the methods take it. Each run replaces the monitor."""
        chain, settings = self.chain, self.settings
        start = None if settings.start is None else _checked_start(settings.start, chain)
        try:
            recurrent = chain.recurrence != "transient"
        except ConvergenceError:
            recurrent = False
        return TreeProblem(self.rates, recurrent, settings, Monitor(), start)

    def strategies(self) -> list[TreeStrategy]:
        _require_fit(self.settings)
        name = self.settings.method
        if name == "auto":
            return _AUTOMATIC
        return [TreeStrategy(name, TREE_METHODS[name], "it was asked for")]

    def iterate(self, strategy: TreeStrategy, monitor: Monitor) -> MethodResult:
        return strategy.run(self.problem._replace(monitor=monitor))

    def certify(self, strategy: TreeStrategy, result: MethodResult) -> Certified:
        rates, recurrent, tol = self.problem.rates, self.problem.recurrent, self.settings.tol
        certificate = bounded(rates, result.x, recurrent)
        remarks = [result.remark] if result.remark else []
        if certificate.error > self.good_enough(strategy):
            monitor = Monitor()
            better = measured(rates, refined(rates, result.x, recurrent, monitor=monitor))
            if recurrent and self.chain.recurrence == "null":
                # A drift that counts as zero may be slightly positive.
                better = better._replace(error=better.error + 64 * EPS)
            if tol is not None:
                certificate = compared(certificate, better)
            elif better.error < certificate.error:
                certificate = better
                remarks.append(f"refined by {monitor.count} Newton steps in double-double")
        return Certified(certificate, certificate.error, remarks)

    def good_enough(self, strategy: TreeStrategy) -> float:
        return max(SURE * self.chain.phases, 100 * (self.settings.tol or 0))

    def solution(self, attempt: Attempt) -> Solution:
        chain, certificate = self.chain, attempt.certificate
        g, scales = certificate.g, self.rates.scales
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
        rates = self.rates
        return rates.fundamental(result.x, self.problem.stochastic) @ rates.down

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        return residual_of_tree(chain, given_matrix(name, value, chain.phases, chain.children))

    def caudal(self) -> float:
        return solver_of(self.chain._depth, DEFAULTS).caudal()

    def decay(self, solution: Solution) -> float:
        if solution.R is None:
            return self.caudal()
        r = solution.R.sum(0)
        with suppress(ConvergenceError):
            if self.chain.recurrence == "positive":
                r = r * _visited_phases(self.chain)
        return min(float(np.abs(np.linalg.eigvals(r)).max()), 1.0)


def _visited_phases(chain: TreeLike) -> NDArray[np.bool_]:
    """Which phases the chain keeps visiting below its root."""
    returns, up = scaled_rates(chain).pattern(), chain.up.sum(0) > 0
    at_root = np.concatenate(closed_classes(chain.root.clip(0) + returns))
    links, visited = (chain.local > 0) | returns | up, up[at_root].any(0)
    while (reached := links[visited].any(0) & ~visited).any():
        visited |= reached
    return visited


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
