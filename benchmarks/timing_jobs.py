"""The calls in time on one thread, against their peers.

usage: python -m benchmarks.timing_jobs [transient] [hitting] [simulation] [large] [day] [matrices]
"""

import math
import sys
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm, inv, solve
from scipy.sparse.linalg import expm_multiply
from threadpoolctl import threadpool_limits

import smc
from benchmarks.finite import best, immigration_death, with_diagonal
from benchmarks.timing import best_times, duration, table_head, table_row
from benchmarks.workloads import impatient_customers, mutual_overflow, tandem


def verdict(met):
    return "met" if met else "missed"


def transient():
    """Our time includes building the chain."""
    generator = tandem(2, 299, 0.85)
    transposed, start = sp.csr_array(generator.T), np.eye(1, generator.shape[0])[0]
    found = {}

    def ours():
        found["ours"] = smc.transient(smc.FiniteChain(generator), 0, 100).pi

    def theirs():
        found["theirs"] = expm_multiply(100 * transposed, start)

    mine, peer = best_times([ours, theirs], 0.6)
    gap = np.abs(found["ours"] - found["theirs"]).sum()
    table_head("Transient", "smc", "`expm_multiply`", "Faster by", "Difference", "Target")
    target = f"8, within 1e-10: {verdict(peer >= 8 * mine and gap <= 1e-10)}"
    name = "`tandem(2, 299, 0.85)`, empty to time 100"
    table_row(name, duration(mine), duration(peer), f"{peer / mine:.1f}", f"{gap:.0e}", target)


def hitting():
    table_head("Hitting times of state 0", "smc", "Stationary, `gth`", "Ratio", "Target")
    for name, generator in [
        ("`tandem(2, 299)`", tandem(2, 299)),
        ("`tandem(3, 19)`", tandem(3, 19)),
        ("`impatient_customers()`", impatient_customers()),
        ("`mutual_overflow()`", mutual_overflow()),
        ("Birth-death, 200,000 states", tandem(1, 199_999, 0.9999)),
    ]:
        mine, peer = best_times(
            [
                lambda q=generator: smc.hitting_times(smc.FiniteChain(q), [0]),
                lambda q=generator: smc.stationary(smc.FiniteChain(q), "gth"),
            ],
            0.2,
        )
        target = f"1.5: {verdict(mine <= 1.5 * peer)}"
        table_row(name, duration(mine), duration(peer), f"{mine / peer:.2f}", target)


def simulation():
    """Both chains are built beforehand, and QuantEcon's code is compiled beforehand."""
    try:
        from quantecon import MarkovChain
    except ImportError:
        print("\nsimulation: quantecon is not installed")
        return
    table_head("A million steps", "smc", "QuantEcon", "Faster by", "Target")
    dense = {size: np.random.default_rng(0).random((size, size)) for size in (3, 1000)}
    matrices = {f"Dense, {n:,} states": P / P.sum(1, keepdims=True) for n, P in dense.items()}
    generator = tandem(2, 299)
    matrices["`tandem(2, 299)`, uniformised"] = sp.csr_matrix(sp.eye_array(90_000) + generator / 3)
    for name, matrix in matrices.items():
        ours, theirs = smc.FiniteChain(matrix), MarkovChain(matrix)
        theirs.simulate(10, init=0)
        mine, peer = best_times(
            [
                lambda chain=ours: smc.simulate(chain, 0, 10**6, rng=1),
                lambda chain=theirs: chain.simulate(10**6 + 1, init=0, random_state=1),
            ],
            0.3,
        )
        target = f"1: {verdict(mine <= peer)}"
        table_row(name, duration(mine), duration(peer), f"{peer / mine:.1f}", target)


def call_centre(calls_per_hour):
    """110 agents, callers who hang up at half the rate of service, and 300 lines."""

    def rules(calls):
        yield calls + 1, 100.0 * calls_per_hour * (calls < 300), "arrival"
        yield calls - 1, calls_per_hour * (min(calls, 110) + 0.5 * max(calls - 110, 0))

    return smc.models.explore([0], rules)


def demand(hour):
    return 1 + 0.3 * math.sin(2 * math.pi * hour / 24)


def day():
    """The distribution at each hour, from empty. SciPy gets the loosest tolerance that gives 1e-9.

    The error is the largest over the hours of the sum over the states, against LSODA at its limit.
    """
    table_head("A day of 110 agents", "smc", "Error", "`solve_ivp`", "Time", "Faster by", "Target")
    for name, rate in [("Calls of an hour", 1), ("Calls of five minutes", 12)]:
        chain, hours = call_centre(rate), np.arange(1.0, 25)
        fixed = sp.csr_array(chain.scaled({"arrival": 0}).matrix.T)
        arrivals = sp.csr_array(chain.matrix.T) - fixed

        def forward(t, pi, fixed=fixed, arrivals=arrivals):
            return fixed @ pi + demand(t) * (arrivals @ pi)

        def jacobian(t, _, fixed=fixed, arrivals=arrivals):
            return sp.csc_array(fixed + demand(t) * arrivals)

        def theirs(tol, method, forward=forward, hours=hours, **options):
            start, tolerances = np.eye(1, 301)[0], {"rtol": tol, "atol": tol / 1000}
            return solve_ivp(forward, (0, 24), start, method, hours, **tolerances, **options).y.T

        def ours(chain=chain, hours=hours):
            return [each.pi for each in smc.transient(chain, 0, hours, scale={"arrival": demand})]

        truth = theirs(1e-13, "LSODA", lband=1, uband=1)
        error = np.abs(ours() - truth).sum(axis=1).max()
        peers = {
            "LSODA": partial(theirs, method="LSODA"),
            "BDF, sparse Jacobian": partial(theirs, method="BDF", jac=jacobian),
            "LSODA, told the band": partial(theirs, method="LSODA", lband=1, uband=1),
        }
        if rate == 1:  # With short calls an explicit method takes several seconds.
            peers["RK45"] = partial(theirs, method="RK45")
        for method, peer in peers.items():
            tol = 1e-9
            while np.abs(peer(tol) - truth).sum(axis=1).max() > 1e-9:
                tol /= 3
            mine, other = best_times([ours, partial(peer, tol)], 0.2)
            target = f"3, within 1e-9: {verdict(other >= 3 * mine and error <= 1e-9)}"
            times = duration(other), f"{other / mine:.1f}"
            table_row(name, duration(mine), f"{error:.0e}", method, *times, target)


def by_fundamental_matrix(generator):
    """Kemeny and Snell's formula for the mean passage times."""
    size = len(generator)
    pi = solve((generator + 1).T, np.ones(size))
    fundamental = inv(pi - generator)
    return (fundamental.diagonal() - fundamental) / pi


def matrices():
    """Our time includes building the chain."""
    table_head("Whole matrix", "States", "smc", "SciPy", "Ratio", "Difference", "Target")
    for size in (100, 1000):
        dense = np.random.default_rng(0).random((size, size)) / size
        np.fill_diagonal(dense, dense.diagonal() - dense.sum(axis=1))
        for kind, q in ("dense", dense), ("birth-death", tandem(1, size - 1, 0.999).toarray()):
            for name, ours, theirs in [
                (
                    "`transition_matrix`",
                    lambda q=q: smc.transition_matrix(smc.FiniteChain(q), 10),
                    lambda q=q: expm(10 * q),
                ),
                (
                    "`mean_passage_times`",
                    lambda q=q: smc.mean_passage_times(smc.FiniteChain(q)),
                    lambda q=q: by_fundamental_matrix(q),
                ),
            ]:
                truth = theirs()
                gap = np.abs(ours() - truth).max() / truth.max()
                mine, peer = best_times([ours, theirs], 0.1)
                cells = duration(mine), duration(peer), f"{mine / peer:.2f}", f"{gap:.0e}"
                table_row(f"{name}, {kind}", f"{size:,}", *cells, f"3: {verdict(mine <= 3 * peer)}")


def large():
    """These have no peer."""
    stiff = sp.kronsum(immigration_death(100, 5e6, 1e6), immigration_death(100, 1e-2, 1e-3))
    table_head("From empty", "States", "Method", "Time", "Error bound")
    for name, generator, times in [
        ("`tandem(3, 99)`, to time 100", tandem(3, 99), [100]),
        ("`tandem(2, 299, 0.85)`, 101 times to 100", tandem(2, 299, 0.85), np.arange(101)),
        ("Two species, rates 1e6 and 1e-3, to time 2,000", with_diagonal(stiff), [2000]),
    ]:
        seconds, results = best(smc.transient, smc.FiniteChain(generator), 0, times)
        last = results[-1]
        table_row(
            name, f"{len(last.pi):,}", last.method, duration(seconds), f"{last.error_bound:.0e}"
        )


PARTS = {part.__name__: part for part in (transient, hitting, simulation, large, day, matrices)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for name, part in PARTS.items():
            if name in (sys.argv[1:] or PARTS):
                part()
