"""The moments of a passage down, with the levels above a window summed up exactly."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.chains import QBD
from smc.equations import solve
from smc.errors import ConvergenceError
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._jumps import compressed, selected, sources
from smc.timing._evolution.dynamics import remainder
from smc.timing._hitting import restricted
from smc.timing._levels import Start, window_of
from smc.timing._passage.finite import FinitePassage, finite_or_refused, moment_from, one_step_later

_DOUBLINGS = 64


class Excursions:
    """The Taylor coefficients G_r of G(s) = E[e^(sT); phase], for the time T to fall one level.

    The repeating levels from `first` on are taken in groups of `width`, so that they are a QBD.

    Notes
    -----
    With U = A_0 + A_1 G_0, the equation A_-1 + (A_0 + s) G + A_1 G² = 0 gives

        (-U) G_r - A_1 G_r G_0 = G_(r-1) + A_1 Σ_(0<j<r) G_j G_(r-j).

    In discrete time G_(r-1) becomes Σ_(j≥1) H_(r-j) / j!, with H = A_-1 + A_0 G + A_1 G². Each
    equation is a Stein equation X = C + N A_1 X G_0, with N = (-U)^-1, whose series of nonnegative
    terms is summed by doubling (Smith, 1968), in O(m³) flops a step.

    References
    ----------
    G. Latouche and V. Ramaswami, Introduction to Matrix Analytic Methods in Stochastic Modeling,
    SIAM, 1999.
    """

    def __init__(self, chain: Any, first: int, width: int) -> None:
        window = window_of(chain, first, first + 3 * width)
        size = window.offsets[width]
        blocks = np.hsplit(window.rates[size : 2 * size].toarray(), 3)
        self._down, self._local, self._up = map(np.ascontiguousarray, blocks)
        self._discrete = chain.time == "discrete"
        leaving = np.sum(blocks, axis=(0, 2))
        generator = self._local - np.diag(leaving)
        self.G = [np.asarray(solve(QBD(self._down, generator, self._up, time="continuous")).G)]
        self._stay = remainder(leaving)
        self._before_last_step = [self.G[0]]  # H_r

    @cached_property
    def _visits(self) -> Array:
        """N, for a chain that surely comes down."""
        inverse = gth_inverse(self._local + self._up @ self.G[0], self._down.sum(axis=1))
        if inverse is None:
            raise ConvergenceError("the repeating levels have phases that never lead down.")
        return inverse

    def coefficient(self, r: int) -> Array:
        G, up = self.G, self._up
        while (order := len(G)) <= r:
            mixed = up @ sum((G[j] @ G[order - j] for j in range(1, order)), np.zeros_like(up))
            source = one_step_later(self._before_last_step) if self._discrete else G[-1]
            G.append(self._stein(self._visits @ (source + mixed), r))
            if self._discrete:
                within = self._local @ G[-1] + self._stay[:, None] * G[-1]
                self._before_last_step.append(within + mixed + up @ (G[0] @ G[-1] + G[-1] @ G[0]))
        return G[r]

    def _stein(self, total: Array, r: int) -> Array:
        """Σ_k (N A_1)^k total G_0^k."""
        left, right = self._visits @ self._up, self.G[0]
        for _ in range(_DOUBLINGS):
            with np.errstate(over="ignore", invalid="ignore"):
                more = left @ total @ right
                total = finite_or_refused(total + more, r)
            if (more.sum(axis=1) <= 1e-17 * total.sum(axis=1)).all():
                return total
            left, right = left @ left, right @ right
            right /= right.sum(axis=1, keepdims=True)
        raise ConvergenceError("the chain is too close to null recurrence for its moments.")


class ClosedWindow:
    """A window whose moves above its top come back to its top group of levels, by G(s).

    It has the levels above `to` and below `high`, of which the top `width` must repeat.
    """

    def __init__(self, chain: Any, start: Start, to: int, high: int, width: int) -> None:
        self._excursions = Excursions(chain, high, width)
        window = window_of(chain, to + 1, high + width)
        G = self._excursions.G[0]
        size = len(window.below) - len(G)
        self._time = chain.time
        self._inner, self._up = window.rates[:size, :size], window.rates[:size, size:]
        rising = np.flatnonzero(np.diff(self._up.indptr))
        returns = sp.coo_array(self._up[rising] @ G)
        places = rising[returns.row], size - len(G) + returns.col
        censored = compressed(self._inner + sp.csr_array((returns.data, places), (size, size)))
        self._censored = selected(censored, sources(censored) != censored.indices)
        self._exits, self._start = window.below[:size], window.vector(start)[:size]
        self._stay = remainder(window.rates[:size].sum(axis=1) + self._exits)

    def chance_of_missing(self, *, drifts_up: bool) -> float:
        """The probability of never coming down to the target."""
        lost = np.zeros(len(self._exits))
        if drifts_up:
            lost = self._up @ np.maximum(1 - self._excursions.G[0].sum(axis=1), 0)
        passage = FinitePassage(
            self._censored, self._exits, self._start, 0, self._time, escapes=lost
        )
        return passage.missing + passage.chance_of(passage.escapes)

    @cached_property
    def _kept(self) -> np.ndarray:
        return FinitePassage(self._censored, self._exits, self._start, 0, self._time).kept

    @cached_property
    def _system(self) -> AbsorbingSystem:
        rates, _ = restricted(self._censored, self._kept)
        return AbsorbingSystem(EliminationPlan(rates), self._exits[self._kept])

    def moment(self, r: int) -> float:
        """As in FinitePassage, where u(s) above the window is G(s) u(s) of its top."""
        G, top = self._excursions.coefficient, slice(-self._up.shape[1], None)
        u = [self._kept.astype(float)]
        onward = u.copy()
        for order in range(1, r + 1):
            above = self._up @ sum(G(j) @ u[order - j][top] for j in range(1, order + 1))
            source = (one_step_later(onward) if self._time == "discrete" else u[-1]) + above
            new = np.zeros(len(source))
            new[self._kept] = self._system.solve_column(finite_or_refused(source[self._kept], r))
            u.append(finite_or_refused(new, r))
            onward.append(
                self._inner @ new + self._stay * new + self._up @ (G(0) @ new[top]) + above
            )
        return moment_from(self._start, u[r], r)
