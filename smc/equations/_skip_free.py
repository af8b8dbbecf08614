"""Chains with levels, from top to bottom: state, transform, iterate, certify, map back."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from smc import chains
from smc._core.arguments import require_choice
from smc._core.arrays import as_matrix
from smc._kernels.accuracy import r_and_u
from smc._kernels.linalg import Monitor, Outcome, largest_ratio
from smc._types import Array
from smc.chains._base import LevelChain
from smc.chains._skip_free import GIM1, MG1, SkipFree
from smc.equations import _caudal, _policy
from smc.equations._accuracy import residual as residuals
from smc.equations._accuracy.certificate import Certificate, Certifier, RateCertifier
from smc.equations._accuracy.examination import examined
from smc.equations._accuracy.thresholds import SURE, small_bound
from smc.equations._equation import TransformedEquation
from smc.equations._policy import Strategy
from smc.equations._problem import MethodResult, Problem, spectral_radius
from smc.equations._settings import Settings
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, Certified, Solver
from smc.equations._transforms.duals import dual_equation, original_equation
from smc.equations._transforms.regrouping import as_mg1, regrouped
from smc.equations._transforms.shifts import shifted
from smc.errors import ConvergenceError, InvalidChainError, InvalidOptionError

# Without gth=True, a reduction may have dropped terms of entries below this.
DROPPED = 1e-130


class MG1Solver(Solver[Solution]):
    """Solves the sum of C_k G^k = 0. The other classes say how they differ from it."""

    unknown = "G"
    original_dual = "none"

    # 1. State the equation.

    @cached_property
    def skip_free(self) -> SkipFree:
        """The chain whose blocks make the equation."""
        return self.chain

    @cached_property
    def original(self) -> TransformedEquation:
        """The equation that answers are judged on."""
        return original_equation(self.skip_free)

    def strategies(self) -> Iterator[Strategy]:
        if self.settings.start is not None:
            self.settings = self.settings._replace(start=self._checked_start())
        return _policy.strategies(self.skip_free, self.original.equation, self.settings)

    def iterate(self, strategy: Strategy, monitor: Monitor) -> MethodResult:
        chain, method = self.skip_free, strategy.method

        # 2. Transform it: by a dual, then by a shift.
        dual = dual_equation(chain, self.original, strategy.dual, strategy.is_subtraction_free)
        transformed = shifted(dual, strategy.shift, strategy.receiver)
        start = self._start(dual, transformed) if method.takes_start else None

        # 3. Iterate, and undo the transforms.
        result = method.run(Problem(transformed.equation, self.settings, monitor, start))
        answer = transformed.to_answer(result.x)
        needs_large_entries = method.least_entry and result.outcome == Outcome.CONVERGED
        if needs_large_entries and not answer.min() >= method.least_entry * answer.mean():
            return MethodResult(answer, Outcome.DIVERGED, "some entries are too small for it")
        if not chain._phase_process.irreducible:
            # Rounding noise must not link classes of phases that the chain keeps apart.
            for closed in chain._phase_process.classes:
                others = np.setdiff1d(np.arange(chain.phases), closed.phases)
                answer[np.ix_(closed.phases, others)] = 0
        return MethodResult(answer, result.outcome, result.remark)

    # 4. Certify the answer.

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.skip_free, self.original)

    def certify(self, strategy: Strategy, result: MethodResult) -> Certified:
        certificate, remarks = examined(result, strategy, self.certifier, self.settings)
        return Certified(certificate, certificate.relative_error, remarks)

    def good_enough(self, strategy: Strategy) -> float:
        equation = self.original.equation
        error = max(_policy.good_enough(equation, self.settings), small_bound(equation.size))
        # No other method would do better than one that subtracts nothing.
        return max(error, _policy.CLOSE) if strategy.is_subtraction_free else error

    # 5. Map it back to the chain's matrices.

    def solution(self, attempt: Attempt) -> Solution:
        strategy, certificate = attempt.strategy, attempt.certificate
        solution = Solution(
            chain=self.chain,
            **self.matrices_from(certificate),
            residual=self.residual_from(certificate),
            error_estimate=max(certificate.error, certificate.relative_error),
            method=strategy.name,
            shift=strategy.shift,
            dual=strategy.dual,
            reason=attempt.reason,
            trace=attempt.trace,
        )
        vars(solution)["_has_accurate_entries"] = self.has_accurate_entries(strategy, certificate)
        return solution

    def has_accurate_entries(self, strategy: Strategy, certificate: Certificate) -> bool:
        """Whether each entry of the answer is known to be accurate for its own size."""
        if self.certifier.confirms_entries(certificate):
            return True
        # A reduction that subtracts nothing keeps them so, unless it stops early or drops some.
        is_safe = strategy.is_subtraction_free and strategy.dual == self.original_dual
        if not is_safe or not self.certifier.has_rates or self.settings.tol:
            return False
        x = self.original.from_answer(certificate.answer)
        dropped = certificate.entry_residual > SURE or x[x < DROPPED].any()
        return bool(self.settings.gth or not dropped)

    def matrices_from(self, certificate: Certificate) -> dict[str, Any]:
        return {self.unknown: certificate.answer}

    def residual_from(self, certificate: Certificate) -> float:
        equation = self.original.equation
        return largest_ratio(certificate.residuals, equation.scales) / equation.uniformisation_rate

    # What needs no iteration.

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        g = residuals.given_matrix(name, value, chain.phases)
        return residuals.residual_of_g(chain, chain.blocks, g)

    def caudal(self) -> float:
        return _caudal.rate_from_log(-self.original.equation.outer.log)

    def decay(self, solution: Solution) -> float:
        chain = self.chain
        if chain._phase_process.irreducible or chain.recurrence != "positive":
            return self.caudal()
        phases = _caudal.visited_phases(chain.blocks, *self.boundary_links())
        if len(phases) == chain.phases:
            return self.caudal()
        if len(phases) == 0:
            return 0.0
        return _caudal.caudal(self.chain_of(chain.blocks[:, phases[:, None], phases]))

    def boundary_links(self) -> tuple[Array, Array, Array]:
        """The rates within the boundary, from it to any other level, and from any back to it."""
        boundary = self.chain._boundary
        return boundary.local, boundary.up.sum(0), boundary.down.sum(0)

    def chain_of(self, blocks: Array) -> LevelChain:
        """A chain of this kind with other blocks."""
        return MG1(blocks, time=self.chain.time)

    def _checked_start(self) -> str | Array:
        """The user's start, as one of its names or as a private matrix."""
        start, name, m = self.settings.start, self.unknown, self.skip_free.phases
        if isinstance(start, str):
            require_choice("start", start, ("zero", "identity"))
            return start
        if isinstance(start, Solution):
            start = start.arrays().get(name)
            if start is None:
                raise InvalidOptionError(
                    f"start is a solution without {name}, which this chain needs."
                )
        try:
            matrix = np.array(as_matrix("start", start, (m, m)), order="C")
        except InvalidChainError as error:
            raise InvalidOptionError(str(error)) from None
        if not np.isfinite(matrix).all():
            raise InvalidOptionError(f"start must be a guess at {name}, but has NaN or infinity.")
        return matrix

    def _start(self, dual: TransformedEquation, transformed: TransformedEquation) -> Array | None:
        """The user's start, in the coordinates of the `transformed` equation."""
        start, m = self.settings.start, dual.equation.size
        if start is None:
            return None
        if isinstance(start, str):
            if start == "zero":
                return np.zeros((m, m))
            start = dual.to_answer(np.eye(m) * spectral_radius(dual.equation))
        return np.ascontiguousarray(transformed.from_answer(start))


class QBDSolver(MG1Solver):
    """Solves for G, and adds U = local + up G and R = up (-U)^-1."""

    matrices = "GRU"

    def matrices_from(self, certificate: Certificate) -> dict[str, Any]:
        scales = self.original.equation.scales
        r, u = r_and_u(self.chain.blocks, certificate.returns, certificate.losses, scales)
        if r is None:
            raise ConvergenceError(
                "G was found, but R is too large for floating point. Use a larger unit of time.",
                certificate.answer,
            )
        return {"G": certificate.answer, "R": r, "U": u}

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        if name == "G":
            return super().residual(name, value)
        matrix = residuals.given_matrix(name, value, chain.phases)
        if name == "U":
            return residuals.residual_of_u(chain, matrix)
        return residuals.residual_of_r(chain, chain.blocks[::-1].copy(), matrix)


class GIM1Solver(MG1Solver):
    """Solves the sum of R^k C_k = 0. Its `original` is the Ramaswami dual, of M/G/1 type."""

    unknown = matrices = "R"
    original_dual = "ramaswami"

    @cached_property
    def certifier(self) -> Certifier:
        return RateCertifier(self.chain, self.original)

    def residual_from(self, certificate: Certificate) -> float:
        # The residual of the dual maps back as its solution does.
        equation = self.original.equation
        residual = self.original.to_answer(certificate.residual / equation.scales[:, None])
        return largest_ratio(residual.sum(1)) / equation.uniformisation_rate

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        r = residuals.given_matrix(name, value, chain.phases)
        return residuals.residual_of_r(chain, chain.blocks, r)

    def caudal(self) -> float:
        return _caudal.rate_from_log(self.original.equation.inner.log)

    def chain_of(self, blocks: Array) -> LevelChain:
        return GIM1(blocks, time=self.chain.time, substochastic=self.chain.substochastic)


class NonSkipFreeSolver(MG1Solver):
    """Solves the M/G/1 chain that takes `max_down` levels as one."""

    def __init__(self, chain: Any, settings: Settings) -> None:
        super().__init__(chain, settings._replace(max_down=chain.max_down))

    @cached_property
    def skip_free(self) -> SkipFree:
        return as_mg1(self.chain)

    def residual(self, name: str, value: Any) -> float:
        chain = self.chain
        blocks = regrouped(chain.blocks, chain.max_down, chain.max_down)
        g = residuals.given_matrix(name, value, blocks.shape[1])
        return residuals.residual_of_g(chain, blocks, g)

    def caudal(self) -> float:
        return _caudal.rate_from_log(_caudal.log_rate_of_long_jumps(self.chain))

    def boundary_links(self) -> tuple[Array, Array, Array]:
        chain, depth, m = self.chain, self.chain.max_down, self.chain.phases
        within = chain.boundary[:, :depth].swapaxes(1, 2).reshape(depth * m, depth * m)
        up = chain.boundary[:, depth:].sum(1).reshape(depth * m, m)
        # Level i is reached by the falls of max_down - i levels or more.
        return within, up, np.hstack(list(chain.blocks[:depth].cumsum(0)))

    def chain_of(self, blocks: Array) -> LevelChain:
        return chains.NonSkipFree(blocks, self.chain.max_down, time=self.chain.time)
