"""Level-dependent chains against SciPy's `spsolve`, and building a network against solving it.

usage: python -m benchmarks.levels [spsolve] [scaling] [long] [network]

smc's time runs from the blocks to the mean, with all checks. `spsolve` is given the assembled
matrix of the same levels, with one probability fixed.
"""

import sys

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from smc import models

LEVELS, PHASES = 2000, 50


def retrials(m):
    """M/M/c with c = m - 1 servers and retrials. The level is the orbit."""
    busy, arrivals = np.arange(1.0, m), 0.97 * (m - 1)
    up = np.zeros((m, m))
    up[-1, -1] = arrivals
    local = arrivals * np.eye(m, k=1) + np.diag(busy, -1)
    return lambda k: (0.3 * k * np.eye(m, k=1), local, up)


def tandem(m):
    """A queue with impatient jobs that feeds a second one of m - 1 places."""
    local = 1.2 * np.eye(m, k=-1)
    return lambda k: (np.eye(m, k=1) + 1e-4 * k * np.eye(m), local, np.eye(m))


def environment(m):
    """Arrivals and impatience in a random environment, in which each phase leads to all."""
    rng = np.random.default_rng(1)
    local, up = 10 ** rng.uniform(-4, 0, (m, m)), np.diag(rng.uniform(0.5, 1.5, m))
    return lambda k: ((1 + 1e-4 * k) * np.eye(m), local, up)


def dense(m):
    """No block has a zero."""
    down, local, up = np.random.default_rng(1).random((3, m, m))
    return lambda k: ((1 + 1e-4 * k) * down, local, up)


def blocks_of(moves, levels):
    """Lists of the down, local and up blocks, with the diagonal filled in."""
    downs, locals_, ups = [], [], []
    for k in range(levels):
        down, local, up = moves(k)
        down, local, up = down * (k > 0), local.copy(), up * (k < levels - 1)
        np.fill_diagonal(local, 0)
        np.fill_diagonal(local, -(down + local + up).sum(1))
        downs.append(down), locals_.append(local), ups.append(up)
    return downs, locals_, ups


def mean_by_smc(blocks):
    return smc.stationary(smc.LevelDependentQBD(*blocks, levels=len(blocks[0]))).mean()


def by_spsolve(blocks):
    """A call that gives the mean level."""
    levels, m = len(blocks[0]), len(blocks[0][0])
    data = np.stack(blocks, axis=1).reshape(-1, m, m)[1:-1]
    columns = (np.arange(levels)[:, None] + [-1, 0, 1]).ravel()[1:-1]
    ends = (3 * np.arange(levels + 1) - 1).clip(0, len(columns))
    generator = sp.bsr_array((data, columns, ends)).tocsr()
    generator.eliminate_zeros()
    pi = smc.stationary(smc.LevelDependentQBD(*blocks, levels=levels)).levels(levels).ravel()
    fixed = pi.argmax()
    others = np.arange(len(pi)) != fixed
    matrix = sp.csc_array(generator[others][:, others].T)
    inflow = -generator[[fixed]].toarray()[0, others]

    def mean():
        masses = np.insert(spsolve(matrix, inflow), fixed, 1).reshape(levels, m).sum(1)
        return masses @ np.arange(levels) / masses.sum()

    return mean


def verdict(met):
    return "met" if met else "missed"


def against_spsolve(makers=(retrials, tandem, environment, dense)):
    table_head(f"{LEVELS:,} levels of {PHASES} phases", "smc", "spsolve", "Ratio", "Target")
    for make in makers:
        blocks = blocks_of(make(PHASES), LEVELS)
        theirs, means = by_spsolve(blocks), {}
        calls = [
            lambda b=blocks, found=means: found.update(smc=mean_by_smc(b)),
            lambda call=theirs, found=means: found.update(spsolve=call()),
        ]
        ours, other = best_times(calls, 0.5)
        assert abs(means["smc"] / means["spsolve"] - 1) < 1e-6, means
        target = f"5×: {verdict(other >= 5 * ours)}"
        table_row(make.__name__, duration(ours), duration(other), f"{other / ours:.1f}×", target)


def scaling():
    table_head("Levels of tandem", "Time", "For each level", "Target")
    first = None
    for levels in (500, 2000, 8000):
        blocks = blocks_of(tandem(PHASES), levels)
        (seconds,) = best_times([lambda b=blocks: mean_by_smc(b)], 0.5)
        first = first or seconds / levels
        target = f"linear, within 1.5×: {verdict(seconds / levels < 1.5 * first)}"
        table_row(f"{levels:,}", duration(seconds), duration(seconds / levels), target)


def long_buffer():
    table_head("M/M/1 with 10⁹ places", "Time to the mean")
    for load in (0.9, 1.0, 1.1):
        blocks = [0, 1, 1], [-load, -1 - load, -1], [load, load]

        def mean(blocks=blocks):
            chain = smc.LevelDependentQBD(*blocks, levels=10**9 + 1, repeats_from=1)
            return smc.stationary(chain).mean()

        table_row(f"load {load}", duration(*best_times([mean], 0.1)))


def series():
    stations = {
        name: models.Station(models.exponential(rate), capacity=37)
        for name, rate in (("a", 1.1), ("b", 1.2), ("c", 1.3))
    }
    routing = {"source": "a", "a": "b", "b": "c", "c": "exit"}
    return models.Network(stations, routing, sources={"source": models.poisson(1.0)})


def network():
    table_head("Three stations of 37 places", "Building", "Solving", "Ratio", "Target")
    chain = series().chain
    building, solving = best_times([lambda: series().chain, lambda: smc.stationary(chain)])
    target = f"0.5: {verdict(building <= solving / 2)}"
    cells = duration(building), duration(solving), f"{building / solving:.2f}", target
    table_row(f"{chain.states:,} states", *cells)


PARTS = {"spsolve": against_spsolve, "scaling": scaling, "long": long_buffer, "network": network}

if __name__ == "__main__":
    print(machine())
    with threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
