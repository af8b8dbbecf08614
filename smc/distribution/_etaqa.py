"""ETAQA: level 0, level 1 and the sum of all others from one linear system, and moments."""

from collections.abc import Callable
from math import comb

import numpy as np
from scipy.linalg import lapack

from smc._kernels.linalg import matmul
from smc._kernels.methods import partial_sums
from smc._types import Array
from smc.chains import MG1, QBD
from smc.distribution._error import error_of_mean, mean_of
from smc.distribution._renewal import Renewal
from smc.distribution._renewal_distribution import RenewalDistribution
from smc.equations import Solution
from smc.errors import ConvergenceError, InvalidOptionError

# ETAQA subtracts, so its results are held against sums that do not, to this relative accuracy.
AGREEMENT = 1e-8


def require_etaqa(chain: object) -> None:
    """Refuse a chain that the method does not fit."""
    if not isinstance(chain, QBD | MG1):
        raise InvalidOptionError(
            f"method='etaqa' is for QBD and MG1 chains, not for a {type(chain).__name__}. "
            "Use method='auto', whose aggregate() gives the same three vectors."
        )
    if len(chain._phase_process.classes) > 1:
        raise InvalidOptionError(
            "method='etaqa' needs one closed class of phases, but this chain has "
            f"{len(chain._phase_process.classes)}. Use method='auto'."
        )


class EtaqaDistribution(RenewalDistribution):
    """Its aggregate probabilities and moments are ETAQA's; other levels are Ramaswami's.

    Notes
    -----
    With G known, the balance equations of level 0, of level 1 and of all higher levels together
    close into one system of n + 2m unknowns. Each moment then takes one system of m unknowns, from
    the balance equations weighted by a power of the level. The cost is O(K m³ + (n + 2m)³).

    References
    ----------
    Riska and Smirni, "MAMSolver: a matrix analytic methods tool", section 2.
    """

    def __init__(
        self, solution: Solution, level0: Array, renewal: Renewal, assumptions: tuple[str, ...] = ()
    ) -> None:
        self._checks = level0, renewal
        chain, n, m = solution.chain, len(level0), solution.chain.phases
        self._blocks, self._ups = _generator(chain.blocks), chain._boundary.up
        found = _divide_row(np.eye(n + 2 * m)[-1], self._system(solution)).clip(0)
        first, second, self._rest = np.split(found, [n, n + m])
        super().__init__(solution, first, renewal.after_first(), "etaqa", second[None], assumptions)
        self._require_agreement("probabilities", first, level0)
        above = np.append(renewal.entries[0], self._renewal.moments(0))
        self._require_agreement("probabilities", found[n:], above)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.solution, *self._checks, self._assumptions)

    def _estimator(self) -> Callable[[], float]:
        solution, (level0, renewal) = self.solution, self._checks
        ramaswami = mean_of([level0], renewal)
        distance = abs(self.mean() - ramaswami) / (ramaswami or 1)
        return lambda: distance + error_of_mean(solution, [level0], renewal)

    def _system(self, solution: Solution) -> Array:
        """The balance of the three sets of levels, with one column given to the total mass."""
        chain, blocks, ups = solution.chain, self._blocks, self._ups
        g, down = np.ascontiguousarray(solution.G), chain._boundary.down[0]
        partial = partial_sums(blocks[1:], g)
        far, farther = (matmul(partial[j:].sum(0), g) for j in (1, 2))
        direct = matmul(partial_sums(ups, g)[2:].sum(0), g)
        local = chain.boundary_local - np.diag(chain.boundary_local.diagonal())
        local -= np.diag(local.sum(1) + ups.sum((0, 2)))
        system = np.block(
            [
                [local, ups[0] - direct, ups[1:].sum(0) + direct],
                [down, blocks[1] - farther, blocks[2:].sum(0) + farther],
                [np.zeros_like(down), blocks[0] - far, blocks[1:].sum(0) + far],
            ]
        )
        system[:, -1] = 1
        return system

    def _sums(self, order: int, lowest: int) -> Array:
        # An overflow is reported by `_moments`.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._sums_by_balance(order, lowest)

    def _sums_by_balance(self, order: int, lowest: int) -> Array:
        """From the balance of the levels above 1, weighted by the powers of the level."""
        blocks, level1 = self._blocks, self._middle[0]
        powers = np.arange(order + 2)[:, None]
        jumps = matmul((np.arange(len(blocks)) - 1.0) ** powers, blocks.reshape(len(blocks), -1))
        jumps = jumps.reshape(order + 2, *blocks.shape[1:])
        sources = np.zeros((order + 2, len(level1)))
        for flows in (self._level0 @ self._ups, level1 @ blocks[1:]):
            sources += matmul(np.arange(1.0, len(flows) + 1) ** powers, flows)
        # The sum of the blocks is singular: the next power's total stands in for one column.
        system = np.column_stack([jumps[0][:, :-1], jumps[1].sum(1)])
        sums = [self._rest]
        for r in range(1, order + 1):
            known, following = (
                sources[q] + sum(float(comb(q, s)) * sums[s] @ jumps[q - s] for s in range(r))
                for q in (r, r + 1)
            )
            sums.append(_divide_row(-np.append(known[:-1], following.sum() / (r + 1)), system))
        found = np.array(sums).clip(0)
        for got, want in zip(found + level1, super()._sums(order, 1), strict=True):
            if np.isfinite(want).all():
                self._require_agreement("moments", got, want)
        return found + level1 if lowest == 1 else found

    def _require_agreement(self, what: str, got: Array, want: Array) -> None:
        allowed = max(AGREEMENT, 100 * self.solution.error_estimate) * want.sum()
        # A sum that is exactly zero comes out as rounding noise.
        if not np.abs(got - want).sum() <= (allowed or 1e-15):
            raise ConvergenceError(
                f"ETAQA's {what} have fewer than eight correct digits for this chain, as happens "
                "at loads very near 0 or 1 and with weakly coupled phases. Use method='auto'."
            )


def _generator(blocks: Array) -> Array:
    """The blocks with the diagonal that makes their rows sum to zero."""
    blocks = blocks.copy()
    np.fill_diagonal(blocks[1], 0)
    np.fill_diagonal(blocks[1], -blocks.sum((0, 2)))
    return blocks


def _divide_row(row: Array, system: Array) -> Array:
    """row system^-1, with the columns scaled so that the unit of time does not steer the pivots."""
    scales = 1 / np.maximum(np.abs(system).max(0), 1e-300)
    system, row = system * scales, row * scales
    factors, pivots, x, info = lapack.dgesv(system.T, row)
    if info:
        return x * np.nan
    # A step of refinement restores the small entries of a light load.
    return x + lapack.dgetrs(factors, pivots, row - x @ system)[0]
