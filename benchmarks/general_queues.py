"""A quantile of the response time of M/G/1, against a plain inversion in NumPy.

The peer applies Abate and Whitt's Euler summation to the Pollaczek-Khinchine transform, inside
`scipy.optimize.brentq`. It gets the service time's transform in closed form, or else by a fixed
Gauss rule. The plain peer has the 8,000 terms that a corner of the density needs, or 30 with the
Gauss rule. The tuned peer has the fewest terms that give the same quantile to 1e-8, which it could
not know by itself. smc gets only the SciPy distribution, and is timed from a newly solved queue.
"""

import sys
import time
from functools import partial

import numpy as np
from scipy import optimize, special, stats
from threadpoolctl import threadpool_limits

from benchmarks.timing import best_times, duration, machine, table_head, table_row
from smc import models

LOAD, TARGET = 0.8, 5
QUANTILES = [0.5, 0.99]


def by_quadrature(service):
    edges = np.append(0, np.geomspace(1e-3, service.isf(1e-13), 120))
    points, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + points)).ravel()
    masses = (half * weights).ravel() * service.pdf(x)
    return lambda s: np.exp(-np.outer(s, x)) @ masses


LOGNORMAL, WEIBULL = stats.lognorm(1), stats.weibull_min(1.5)
# The distribution, its transform, and the terms of the plain peer.
SERVICES = {
    "uniform(1, 2)": (stats.uniform(1, 2), lambda s: (np.exp(-s) - np.exp(-3 * s)) / (2 * s), 8000),
    "gamma(2.5)": (stats.gamma(2.5), lambda s: (1 + s) ** -2.5, 8000),
    "gamma(0.5)": (stats.gamma(0.5), lambda s: (1 + s) ** -0.5, 8000),
    "lognorm(1)": (LOGNORMAL, by_quadrature(LOGNORMAL), 30),
    "weibull_min(1.5)": (WEIBULL, by_quadrature(WEIBULL), 30),
}


def plain_quantile(transform, mean, q, terms):
    rate, k = LOAD / mean, np.arange(terms + 12)
    signs, binomial = np.where(k, (-1.0) ** k, 0.5), special.comb(11, np.arange(12)) / 2**11

    def cdf(t):
        s = (25 + 2j * np.pi * k) / (2 * t)
        h = transform(s)
        sums = np.cumsum(signs * ((1 - LOAD) * h / (s - rate + rate * h)).real)
        return np.exp(12.5) / t * (sums[terms:] @ binomial)

    return optimize.brentq(lambda t: cdf(t) - q, mean / 2, 200 * mean, rtol=1e-10)


def our_time(service, q):
    best = np.inf
    for _ in range(15):
        result = models.Queue(models.poisson(LOAD / service.mean()), service).solve()
        started = time.perf_counter()
        quantile = result.response_time().ppf(q)
        best = min(best, time.perf_counter() - started)
    return best, quantile


def main():
    print(machine())
    table_head("Service", "Quantile", "smc", "smc / plain", "Target", "smc / tuned", "Differ by")
    for name, (service, transform, most) in SERVICES.items():
        for q in QUANTILES:
            own, quantile = our_time(service, q)
            peer, terms = partial(plain_quantile, transform, service.mean(), q), 15
            while terms < most and abs(peer(terms) / quantile - 1) > 1e-8:
                terms = min(2 * terms, most)
            plain, tuned = best_times([partial(peer, most), partial(peer, terms)], 0.3)
            table_row(
                name,
                q,
                duration(own),
                f"{own / plain:.2g}",
                f"at most {TARGET}",
                f"{own / tuned:.2g} ({terms} terms)",
                f"{abs(peer(terms) / quantile - 1):.0e}",
            )
    return 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
