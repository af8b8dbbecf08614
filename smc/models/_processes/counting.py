"""What a Markovian process does during a general time: the blocks of an embedded chain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import gth_stationary
from smc._kernels.phase_type import count_events
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import Rule

MAX_STEPS = 2**22
MAX_WORK = 10**12  # multiplications

# So many mean times are longer than any process takes to mix.
_FAR = 1e30


class Counts(NamedTuple):
    """The blocks of an embedded chain, the steps that they took, and their estimated error."""

    blocks: Array
    steps: int
    error: float


class Counting:
    """The events of a BMAP, or the completions of a busy server, in a time with the cdf H.

    Notes
    -----
    With a rate θ above all those of the process, a step of the uniformised process has the matrices
    K_0 = I + D_0/θ and K_j = D_j/θ. The matrix of k events is A_k = Σ_n γ_n K_k(n), where γ_n is
    the probability of n steps, and K_k(n) is the coefficient of z^k in (Σ_j K_j z^j)^n. N steps
    cost at most N k m³ for each size of a batch.

    References
    ----------
    D. M. Lucantoni, New results on the single server queue with a batch Markovian arrival process,
    Stochastic Models 7, 1991.
    """

    def __init__(self, blocks: Array, time: GeneralTime) -> None:
        self.time, m = time, blocks.shape[1]
        # The margin keeps the steps from being periodic.
        self.rate = -float(blocks[0].diagonal().min()) * (1 if m == 1 else 1.125)
        self.jumps = blocks / self.rate
        self.jumps[0] += np.eye(m)
        phases = gth_stationary(self.jumps.sum(axis=0))[0]
        self._events_per_step = np.arange(len(blocks)) @ self.jumps.sum(axis=2) @ phases

    def partial_sums(self, g: Array) -> Array:
        """Row k is Σ_{j>=k} K_j g^(j-k)."""
        sums = self.jumps.copy()
        for k in reversed(range(len(sums) - 1)):
            sums[k] += sums[k + 1] @ g
        return sums

    def count(self, g: Array, limit: int, *, relative: bool = False) -> Counts:
        """A_0, ..., A_(limit-1), and then Σ_{k>=limit} A_k g^(k-limit).

        The steps after the last one count as that one. They change nothing if by then the count
        has passed `limit` and the phases have mixed. So steps are added until that is nearly so,
        or, unless the error must be `relative` to the last block, until the rest is unlikely.
        """
        jump_at_g = self.partial_sums(g)[0]
        mixed = gth_stationary(jump_at_g)[0]
        longest = self.rate * self.time.coarse_rule.nodes[-1]
        enough = min(2 * limit / self._events_per_step, longest + 40 * math.sqrt(longest))
        steps, found = min(int(enough + 200), MAX_STEPS), None
        while self._work(steps, limit) <= MAX_WORK:
            gamma = self.time.poisson_weights(self.rate, steps)
            # Terms are dropped that would show in neither the first block nor the last.
            negligible = 1e-22 * min(gamma[0], gamma[-1]) + 1e-305
            blocks, last = count_events(self.jumps, gamma, g, jump_at_g, limit, negligible)
            short = last[:-1].sum(axis=(0, 2)).max()
            unmixed = np.abs(last[-1] - np.outer(last[-1].sum(axis=1), mixed)).max()
            later_steps = gamma[-1] + self.time.steps_past(self.rate, steps)
            error = float((short + unmixed) * later_steps)
            found = Counts(blocks / blocks.sum(axis=(0, 2))[:, None], steps, error)
            doubt = error if relative and short + unmixed > 1e-13 else short * gamma[-1]
            if (error <= 1e-13 and doubt <= 1e-12 * blocks[-1].max()) or steps == MAX_STEPS:
                break
            steps = min(4 * steps, MAX_STEPS)
        if found is None or not found.error <= 1e-9:
            raise SizeLimitError(
                f"Counting up to {limit:,} events of a process with {len(g)} phases in this "
                f"general time would pass the limit of {MAX_STEPS:,} steps or {MAX_WORK:.0e} "
                "multiplications: the process has too many phases, or rates too far apart. Use a "
                "PhaseType for the time, such as fit_phase_type(mean, variance)."
            )
        return found

    def durations(self, limit: int, steps: int) -> Array:
        """Block k is the mean time during which k events have happened, by the phase at that time.

        The last block is for `limit` events or more. `steps` is that of `count`.
        """
        gamma = self.time.poisson_weights(self.rate, steps + 1)
        going_on = np.cumsum(gamma[:0:-1])[::-1].copy()  # P(more than n steps)
        going_on[-1] += self.time.steps_past(self.rate, steps + 1)
        stay = np.eye(self.jumps.shape[1])
        negligible = 1e-22 * min(going_on[-1], 1) + 1e-305
        blocks = count_events(self.jumps, going_on, stay, self.jumps.sum(0), limit, negligible)[0]
        return blocks * (self.time.mean / blocks.sum(axis=(0, 2)))[:, None]

    def _work(self, steps: int, limit: int) -> float:
        sizes, m = self.jumps.any(axis=(1, 2)).sum(), self.jumps.shape[1]
        counting = min(steps, 4 * limit / self._events_per_step + 1000)
        return float(counting * limit * sizes + steps) * m**3

    def integral(self, jump: Array, order: int) -> Array:
        """The first block row of ∫ exp(θ (jump - I) x) dH(x).

        `jump` is nonnegative and block upper triangular, and its diagonal blocks are stochastic, so
        the integrand grows like a power of x, of at most this `order`. Every node of the rule
        takes the fraction of its steps from the series, and the whole steps from repeated squares.
        Those keep their stochastic diagonal blocks, and so their accuracy, however long the tail.
        """
        m, size = self.jumps.shape[1], len(jump)
        # Oscillations of a process of m phases die out within about 2m² steps.
        rule = self.time.rule_for_steps(self.rate, 4 * m * m, order)
        nodes, weights = _lumped(rule, _FAR * self.time.mean, order)
        shares = np.log(weights) + order * np.log1p(nodes / self.time.mean)
        kept = np.flatnonzero(shares > shares.max() - 50)[-1] + 1
        fractions, steps = np.modf(self.rate * nodes[:kept])

        count = np.arange(24 + size // m)
        series = np.empty((len(count), m, size))  # the first block row of jump^n / n!
        series[0] = np.eye(m, size)
        power = term = np.eye(size)
        for n in count[1:]:
            term = term @ jump / n
            series[n], power = term[:m], power + term
        factors = (weights[:kept] * np.exp(-fractions))[:, None] * fractions[:, None] ** count
        steps, factors = _merged(steps, factors)
        rows = np.tensordot(factors, series, axes=1)
        power /= math.e
        while steps[-1]:
            for start in range(0, size, m):
                block = power[start : start + m, start : start + m]
                block /= block.sum(axis=1, keepdims=True)
            steps, odd = np.divmod(steps, 2)
            chosen = np.flatnonzero(odd)
            rows[chosen] = (rows[chosen].reshape(-1, size) @ power).reshape(-1, m, size)
            steps, rows = _merged(steps, rows)
            if steps[-1]:
                power = power @ power
        return rows[0].reshape(m, -1, m).swapaxes(0, 1)


def _lumped(rule: Rule, far: float, order: int) -> Rule:
    """The rule with one node at `far` for all past it, which keeps the moment of this order."""
    near = rule.nodes < far
    if near.all():
        return rule
    weight = np.exp(np.log(rule.weights[~near]) + order * np.log(rule.nodes[~near] / far)).sum()
    return Rule(np.append(rule.nodes[near], far), np.append(rule.weights[near], weight))


def _merged(steps: Array, rows: Array) -> tuple[Array, Array]:
    """The different values of the ascending `steps`, and the sum of the rows that have each."""
    first = np.flatnonzero(np.diff(steps, prepend=-1))
    return steps[first], np.add.reduceat(rows, first)


def block_toeplitz(series: Array) -> Array:
    """The upper triangular matrix that multiplies by this power series of (m, m) matrices."""
    count, m, _ = series.shape
    matrix = np.zeros((count, m, count, m))
    for i in range(count):
        matrix[i, :, i:] = series[: count - i].swapaxes(0, 1)
    return matrix.reshape(count * m, -1)
