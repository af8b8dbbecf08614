"""Queues with general times by brute force, in extended precision, and by closed forms."""

import math

import mpmath
import numpy as np
from scipy import stats

from smc import models

LONG = np.longdouble
BURSTY = models.mmpp([[-0.02, 0.02], [0.1, -0.1]], [0.4, 2])


def disguised_erlang(phases, mean):
    """An Erlang distribution that smc does not recognise as one."""
    return stats.gengamma(phases, 1, scale=mean / phases)


def stationary(moves):
    """By GTH elimination, which ignores the diagonal."""
    moves = np.array(moves, LONG)
    for k in range(len(moves) - 1, 0, -1):
        rows, columns = np.flatnonzero(moves[:k, k]), np.flatnonzero(moves[k, :k])
        moves[rows, k] /= moves[k, :k].sum()
        moves[np.ix_(rows, columns)] += np.outer(moves[rows, k], moves[k, columns])
    pi = np.ones(len(moves), LONG)
    for k in range(1, len(moves)):
        pi[k] = pi[:k] @ moves[:k, k]
    return pi / pi.sum()


def erlang_service(arrivals, phases, mean, capacity):
    """[k, i] of MAP/Ek/1/K: k jobs and arrival phase i. The state counts the phases of work."""
    (d0, d1), count, m = arrivals.blocks.astype(LONG), capacity * phases + 1, arrivals.phases
    jobs = -(-np.arange(count) // phases)
    moves = np.kron(np.eye(count), d0) + np.kron(np.diag(jobs == capacity), d1)
    moves += np.kron(np.eye(count, k=phases) * (jobs < capacity)[:, None], d1)
    moves += np.kron(np.eye(count, k=-1), np.eye(m)) * (LONG(phases) / LONG(mean))
    work = stationary(moves).reshape(count, m)
    return np.vstack([work[:1], work[1:].reshape(capacity, phases, m).sum(axis=1)])


def erlang_gaps(phases, mean, servers, top):
    """[k, i] of Ek/M/c with service rate 1, truncated at `top` jobs."""
    count, jobs = (top + 1) * phases, np.arange(top + 1).repeat(phases)
    moves = np.eye(count, k=1, dtype=LONG) * (LONG(phases) / LONG(mean))
    moves += np.eye(count, k=-phases) * np.minimum(jobs, servers)[:, None]
    return stationary(moves).reshape(top + 1, phases)


def crommelin(arrivals, d, servers, top):
    """[k, i] of BMAP/D/c from N' = (N - c)^+ + arrivals, truncated at `top` jobs."""
    blocks, m = arrivals.blocks.astype(LONG), arrivals.phases
    np.fill_diagonal(blocks[0], 0)
    leaving = blocks.sum(axis=(0, 2))
    blocks[0] += np.diag(leaving.max() - leaving)
    term = np.zeros((top + 1, m, m), LONG)
    term[0] = np.eye(m) * np.exp(-leaving.max() * d)
    counts = term.copy()
    for n in range(1, int(3 * leaving.max() * d) + 200):
        earlier, term = term, np.zeros_like(term)
        for size, block in enumerate(blocks):
            term[size:] += earlier[: top + 1 - size] @ block * (LONG(d) / n)
        counts += term
    moves = np.zeros((top + 1, top + 1, m, m), LONG)
    for k in range(top + 1):
        moves[k, max(k - servers, 0) :] = counts[: top + 1 - max(k - servers, 0)]
    return stationary(moves.swapaxes(1, 2).reshape((top + 1) * m, -1)).reshape(top + 1, m)


def erlang_a(rate, servers, leaving, top):
    """M/M/c+M with service rate 1, as a birth-death chain."""
    k = np.arange(1, top + 1).astype(LONG)
    ratios = rate / (np.minimum(k, servers) + leaving * (k - servers).clip(0))
    mode = np.count_nonzero(ratios >= 1)
    pi = np.concatenate([np.cumprod(1 / ratios[:mode][::-1])[::-1], [1], np.cumprod(ratios[mode:])])
    return pi / pi.sum()


def takacs_cdf(rate, mean, over_sums, t):
    """P(W <= t) in M/G/1 is (1 - ρ) Σ_n E[(λ (S_n - t))^n exp(λ (t - S_n)) / n!; S_n <= t].

    `over_sums(n, f, t)` is E[f(S_n); S_n <= t], for services of at least 1.
    """
    rate, t = mpmath.mpf(rate), mpmath.mpf(t)
    terms = (
        over_sums(n, lambda x, n=n: (rate * (x - t)) ** n * mpmath.exp(rate * (t - x)), t)
        / math.factorial(n)
        for n in range(int(t) + 1)
    )
    return (1 - rate * mean) * sum(terms)


def two_values(first, second, p):
    """The sums of a service that is `second` with the probability p, and otherwise `first`."""

    def over_sums(n, f, t):
        sums = [(k, mpmath.mpf(first) * (n - k) + mpmath.mpf(second) * k) for k in range(n + 1)]
        q = mpmath.mpf(p)
        return sum(math.comb(n, k) * q**k * (1 - q) ** (n - k) * f(x) for k, x in sums if x <= t)

    return over_sums


def uniform_1_2(n, f, t):
    """The sums of services that are uniform from 1 to 2, by the Irwin-Hall density."""
    if n == 0:
        return f(mpmath.mpf(0))
    return sum(
        (-1) ** k
        * math.comb(n, k)
        * mpmath.quad(
            lambda x, k=k: f(x) * (x - n - k) ** (n - 1), [n + k, t], method="gauss-legendre"
        )
        for k in range(n + 1)
        if n + k < t
    ) / math.factorial(n - 1)


def moments_from_sf(time, edges):
    """The first two moments, by a Gauss rule between these edges."""
    points, weights = np.polynomial.legendre.leggauss(14)
    half = np.diff(edges)[:, None] / 2
    x = np.asarray(edges)[:-1, None] + half * (1 + points)
    tail = time.sf(x) * half * weights
    return [tail.sum(), 2 * (x * tail).sum()]
