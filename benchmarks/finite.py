"""Finite chains on one thread, construction included, against SciPy's direct solvers.

usage: python -m benchmarks.finite [million] [dense] [sparse] [bands] [species] [methods]
"""

import resource
import sys
from functools import reduce
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import duration
from benchmarks.workloads import impatient_customers, mutual_overflow, tandem


def best(function, *arguments):
    """The least time of up to seven calls, and the result."""
    times = []
    while len(times) < 7 and sum(times) < 1:
        start = perf_counter()
        result = function(*arguments)
        times.append(perf_counter() - start)
    return min(times), result


def ours(matrix, method="auto"):
    return smc.stationary(smc.FiniteChain(matrix), method)


def million():
    seconds, result = best(ours, tandem(3, 99))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"tandem(3, 99): {seconds:.1f} s, peak {peak / 1e9:.2f} GB, {result}")


def dense():
    matrix = np.random.default_rng(0).random((2000, 2000))
    matrix /= matrix.sum(axis=1, keepdims=True)
    mine, theirs = best(ours, matrix, "gth")[0], best(lu_factor, matrix)[0]
    print(f"dense GTH, n = 2000: {mine:.3f} s, lu_factor {theirs:.3f} s, ratio {mine / theirs:.2f}")


def against_spsolve(name, generator):
    """Print both times, and return ours over the peer's."""
    mine, result = best(ours, generator)
    # Fixing the likeliest state is the peer's best case: no dense row, and no overflow.
    mode = result.pi.argmax()
    rest = np.arange(len(result.pi)) != mode
    system = generator[rest][:, rest].T.tocsc()
    theirs, x = best(spsolve, system, -generator[[mode]].toarray()[0, rest])
    gap = np.abs(np.insert(x, mode, 1) / (1 + x.sum()) - result.pi).sum()
    print(
        f"{name}: {result.method} {duration(mine)}, spsolve {duration(theirs)}, "
        f"{theirs / mine:.1f} times as fast, difference {gap:.0e}"
    )
    return mine / theirs


def sparse():
    for name, generator in [
        ("impatient_customers()", impatient_customers()),
        ("mutual_overflow(210, 210, ...)", mutual_overflow(210, 210, (120, 80, 130, 70))),
        ("tandem(3, 39)", tandem(3, 39)),
    ]:
        against_spsolve(name, generator)


def with_diagonal(rates):
    rates = sp.csr_array(rates)
    return sp.csr_array(rates - sp.diags_array(rates.sum(axis=1)))


def immigration_death(states, birth, death):
    deaths, births = death * np.arange(1.0, states), np.full(states - 1, float(birth))
    return sp.diags_array([deaths, births], offsets=[-1, 1])


def batches(states, below, above, decades):
    """A full band that drifts down, with each state's rates on a scale of its own."""
    rng = np.random.default_rng(0)
    offsets = [k for k in range(-below, above + 1) if k]
    weights = [1 / below**2 if k < 0 else 0.7 / above**2 for k in offsets]
    rates = [
        w * rng.uniform(0.5, 1, states - abs(k)) for k, w in zip(offsets, weights, strict=True)
    ]
    speeds = sp.diags_array(10 ** rng.uniform(0, decades, states))
    return speeds @ sp.diags_array(rates, offsets=offsets)


def verdict(what, ratio, target):
    print(f"{what}: {ratio:.2f}, target at most {target}, {'met' if ratio <= target else 'missed'}")


def bands():
    erlang = immigration_death
    chains = {
        "Erlang loss, 1e3 states": lambda: erlang(1000, 900, 1),
        "Erlang loss, 2e3 states": lambda: erlang(2000, 1800, 1),
        "Erlang loss, 1e4 states": lambda: erlang(10**4, 9000, 1),
        "Erlang loss, 1e6 states": lambda: erlang(10**6, 9e5, 1),
        "band 3 + 5 over 12 decades, 5e5 states": lambda: batches(5 * 10**5, 3, 5, 12),
        "band 30 + 30, 5e4 states": lambda: batches(5 * 10**4, 30, 30, 0),
        "grid 20 wide, 2e5 states": lambda: sp.kronsum(erlang(20, 1, 9), erlang(10**4, 9e3, 1)),
        "grid 60 wide, 6e4 states": lambda: sp.kronsum(erlang(60, 9, 1), erlang(1000, 900, 1)),
    }
    ratios = [against_spsolve(name, with_diagonal(build())) for name, build in chains.items()]
    verdict("bands, the largest time over that of spsolve", max(ratios), 1)


def species():
    """Master equations of independent species, whose time scales differ."""
    ratios = []
    for size, rates in [
        (22, [(10, 1), (0.05, 0.01), (2000, 100)]),
        (30, [(5, 1), (5e-6, 1e-6), (2e6, 1e5)]),
        (12, [(10, 1), (0.05, 0.01), (2000, 100), (1e-4, 1e-4)]),
    ]:
        parts = [immigration_death(size, *each) for each in rates]
        generator = with_diagonal(reduce(sp.kronsum, parts))
        mine, result = best(ours, generator)
        named = {name: best(ours, generator, name)[0] for name in ("multilevel", "gth")}
        fastest = min(named, key=named.get)
        ratios.append(mine / named[fastest])
        print(
            f"{len(rates)} species, {len(result.pi)} states: auto ({result.method}) {mine:.2f} s, "
            f"fastest {fastest} {named[fastest]:.2f} s"
        )
    verdict("species, the largest time of auto over that of the fastest method", max(ratios), 3)


def methods():
    generator = mutual_overflow()
    for method in smc.finite.METHODS:
        seconds, result = best(ours, generator, method)
        print(
            f"mutual_overflow(), {method}: {result.iterations} iterations, {1e3 * seconds:.1f} ms, "
            f"blocking {result.pi[-1]:.12f}"
        )


# The peak of memory is that of the process, so the part that reports it comes first.
PARTS = {part.__name__: part for part in (million, dense, sparse, bands, species, methods)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for name, part in PARTS.items():
            if name in (sys.argv[1:] or PARTS):
                part()
