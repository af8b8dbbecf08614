"""What is left of a general time X after n steps of a Poisson process with the rate θ.

With γ_j for the probability of j steps within X, and z = 1 - s / θ,

    θ ∫ P(n steps in u) E[exp(-s (X - u)); X > u] du = Σ_{j>n} γ_j z^(j-n-1).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.polynomial import polyval

from smc._kernels.uniformisation import mixed_poisson
from smc._types import Array
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import Rule
from smc.models._queues.general.table import poisson_end

# For the transforms, γ is known for so many times the steps that are asked for.
SPAN = 14


def near_and_far(time: GeneralTime, rate: float, count: int, order: int) -> tuple[Array, Rule]:
    """γ of the shorter times, up to where it ends, and a rule for the mean steps of the others.

    Those are so long that they surely take more than `count` steps, and so have closed forms.
    """
    nodes, weights = time.rule_for_steps(rate, count, order)
    means = rate * nodes
    near = means <= 8 * count + 1600
    length = max(int(poisson_end(means[near].max(initial=0))), count + 1)
    return mixed_poisson(means[near], weights[near], length), Rule(means[~near], weights[~near])


def sums_above(terms: Array) -> Array:
    """Entry n is the sum of the terms after the n-th."""
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0)


def overshoot_series(time: GeneralTime, rate: float, count: int, order: int) -> Array:
    """[n, r] is the coefficient of (-s · mean)^r, for n < count: E C(N - n - 1, r) / (θ mean)^r."""
    gamma, far = near_and_far(time, rate, count, order)
    unit, series = rate * time.mean, np.empty((count, order + 1))
    # C(N - a, r) = Σ_i C(N, i) C(-a, r - i), and a Poisson N has E C(N, i) = mean^i / i!.
    logs, shifts, of_far = np.log(far.weights), [np.ones(count)], []
    for r in range(order + 1):
        gamma = sums_above(gamma) / (unit if r else 1)
        of_far.append(np.exp(logs + r * np.log(far.nodes / unit)).sum() / math.factorial(r))
        series[:, r] = gamma[:count] + np.dot(of_far, shifts[::-1])
        shifts.append(-shifts[-1] * (np.arange(count) + r + 1) / ((r + 1) * unit))
    return series


def overshoot_transforms(gamma: Array, count: int, z: np.ndarray, h: np.ndarray) -> np.ndarray:
    """[n, k] is φ_n = Σ_{j>n} γ_j z_k^(j-n-1) for n < count, given the transform h = Σ γ_j z^j.

    `gamma` has SPAN · count entries and then the rest. The recursion φ_(n-1) = γ_n + z φ_n runs
    backwards where the rest cannot show, and otherwise forwards, where errors then grow little.
    """
    with np.errstate(divide="ignore"):
        falls = -np.log(np.abs(z))
        is_backward = (falls >= 0) & (np.log(gamma[-1]) - falls * (len(gamma) - count) < -39)
    result = np.empty((count, len(z)), complex)

    def backwards(z: np.ndarray, fall: float) -> Iterator[np.ndarray]:
        later = np.trim_zeros(gamma[count:], "b")[: int(40 / max(fall, 1e-9)) + 1]
        phi = polyval(z, np.append(later, 0))
        for n in reversed(range(count)):
            yield phi
            phi = gamma[n] + z * phi

    def forwards(z: np.ndarray, phi: np.ndarray) -> Iterator[np.ndarray]:
        for n in range(count):
            yield (phi := (phi - gamma[n]) / z)

    if is_backward.any():
        result[::-1, is_backward] = list(backwards(z[is_backward], falls[is_backward].min()))
    if not is_backward.all():
        result[:, ~is_backward] = list(forwards(z[~is_backward], h[~is_backward]))
    return result
