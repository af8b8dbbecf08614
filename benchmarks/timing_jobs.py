"""Transient distributions, hitting times and simulation on one thread, against their peers.

usage: python -m benchmarks.timing_jobs [transient] [hitting] [simulation] [large]
"""

import sys

import numpy as np
import scipy.sparse as sp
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


PARTS = {part.__name__: part for part in (transient, hitting, simulation, large)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for name, part in PARTS.items():
            if name in (sys.argv[1:] or PARTS):
                part()
