"""`solve` for a fluid queue."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor
from smc.equations import _policy
from smc.equations._accuracy.thresholds import small_bound
from smc.equations._riccati.doubling import bounded, compared, doubling
from smc.equations._riccati.tail import tail_of
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._solution import Solution
from smc.equations._solve import solve
from smc.equations._solver import Attempt, Certified, Solver
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc.chains._fluid import FluidQueue
    from smc.equations._problem import MethodResult


class FluidStrategy(NamedTuple):
    """The one method for Ψ, and why it runs."""

    reason: str
    costly: bool = False

    def __str__(self) -> str:
        return "doubling"


_STRATEGIES = {
    "auto": [FluidStrategy("without subtraction it is fast and safe on a fluid queue")],
    "doubling": [FluidStrategy("it was asked for")],
}


class FluidSolver(Solver[Solution]):
    """Finds Ψ, K and U. They belong to the infinite buffer, whatever the capacity."""

    chain: FluidQueue
    matrices = ""

    def strategies(self) -> list[FluidStrategy]:
        if self.settings is not DEFAULTS:
            _require_fit(self.settings)
        return _STRATEGIES[self.settings.method]

    def iterate(self, strategy: FluidStrategy, monitor: Monitor) -> MethodResult:
        return doubling(self.chain._moving, self.chain.drift <= 0, self.settings, monitor)

    def certify(self, strategy: FluidStrategy, result: MethodResult) -> Certified:
        moving, drift = self.chain._moving, self.chain.drift
        certificate = bounded(moving, result.x, drift)
        if not certificate.error <= self.good_enough(strategy):
            certificate = compared(moving, certificate, drift)
        return Certified(certificate, certificate.error, [result.remark] if result.remark else [])

    def good_enough(self, strategy: FluidStrategy) -> float:
        if self.settings.tol:
            return _policy.acceptable(self.settings)
        return 10 * small_bound(self.chain.phases)

    def solution(self, attempt: Attempt) -> Solution:
        certificate = attempt.certificate
        return Solution(
            chain=self.chain,
            Psi=certificate.psi,
            K=certificate.k,
            U=certificate.u,
            residual=certificate.residual,
            error_estimate=certificate.error,
            method=str(attempt.strategy),
            reason=attempt.reason,
            trace=attempt.trace,
        )

    def caudal(self) -> float:
        return self.decay(solve(self.chain)) if self.chain.drift < 0 else 1.0

    def decay(self, solution: Solution) -> float:
        """The factor exp(-η) per unit of level, where -η is the eigenvalue of K nearest 0."""
        if not self.chain.drift < 0:
            return 1.0
        matrices = solution.arrays()
        tail = tail_of(
            self.chain._moving, self.chain.drift, matrices["Psi"], matrices["K"], matrices["U"]
        )
        if not tail.times.any():
            return 0.0
        return math.exp(-1 / np.abs(np.linalg.eigvals(tail.reversed_fundamental())).max())


def _require_fit(settings: Settings) -> None:
    if settings.method not in _STRATEGIES:
        raise InvalidOptionError(
            f"method={settings.method!r} does not solve a fluid queue. Use 'auto' or 'doubling'."
        )
    for option, given in (
        ("shift", settings.shift not in ("auto", "none")),
        ("dual", settings.dual not in ("auto", "none")),
        ("start", settings.start is not None),
        ("max_roots", settings.max_roots is not None),
    ):
        if given:
            raise InvalidOptionError(
                f"a fluid queue takes no {option}: doubling has no use for it. Leave it out."
            )
