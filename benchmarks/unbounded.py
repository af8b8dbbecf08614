"""Infinite models that smc truncates by itself, beside the best truncation by hand.

usage: python -m benchmarks.unbounded [rules] [blocks] [small] [MODEL ...]

A truncation by hand is the same rules with the least bounds that give the mean to 1e-9, solved as a
finite chain. Each job runs from the rules to the mean in a process of its own, whose CPU time and
growth of peak memory are shown. The error is against a closed form or a known value, or else
against the truncation by hand.
"""

import multiprocessing
import resource
import sys
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

import smc
from benchmarks.large_models import retrial, two_queues
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from smc import models


class Job(NamedTuple):
    initial: tuple
    rules: object
    measure: object
    extent: dict  # the arguments of explore that say what has no bound
    inside: object  # whether a state is within the truncation by hand
    truth: float | None = None


def shortest_queue(servers, load):
    def rules(state):
        least = min(state)
        share = servers * load / state.count(least)
        for i, jobs in enumerate(state):
            if jobs == least:
                yield (*state[:i], jobs + 1, *state[i + 1 :]), share
            if jobs:
                yield (*state[:i], jobs - 1, *state[i + 1 :]), 1.0

    return rules


def gene(state):
    """mRNA is made at the rate 20 and decays at 1. Each makes protein at 10, which decays."""
    mrna, protein = state
    yield (mrna + 1, protein), 20.0
    yield (mrna - 1, protein), 1.0 * mrna
    yield (mrna, protein + 1), 10.0 * mrna
    yield (mrna, protein - 1), 0.5 * protein


def erlang_retrials(servers=20):
    """MAP/E3/20 with retrials: (orbit, arrival phase, servers in each of three stages)."""
    d0, d1 = np.diag([-1.35164, -0.04387]), np.array([[1.34265, 0.00899], [0.02443, 0.01944]])
    rates = (8 / models.MAP(d0, d1).rate * d1).tolist()

    def rules(state):
        orbit, phase, a, b, c = state
        is_free = a + b + c < servers
        for new in (0, 1):
            target = (orbit, new, a + 1, b, c) if is_free else (orbit + 1, new, a, b, c)
            yield target, rates[phase][new]
        if is_free and orbit:
            yield (orbit - 1, phase, a + 1, b, c), 1.0 * orbit
        yield (orbit, phase, a - 1, b + 1, c), 3.0 * a
        yield (orbit, phase, a, b - 1, c + 1), 3.0 * b
        yield (orbit, phase, a, b, c - 1), 3.0 * c

    return rules


def first(state):
    return state[0]


BOTH, LEVEL = {"unbounded": (0, 1)}, {"level": 0}
JOBS = {
    "jsq2": lambda: Job(
        *two_queues("jsq", 0.98),
        BOTH,
        lambda s: s[0] <= 1190 and abs(s[0] - 2 * s[1]) <= 21,
        49.96911611679,
    ),
    "jsq3": lambda: Job(
        (0, 0, 0),
        shortest_queue(3, 0.9),
        sum,
        {"unbounded": (0, 1, 2)},
        lambda s: sum(s) <= 228 and max(s) - min(s) <= 16,
    ),
    "tandem": lambda: Job(
        *two_queues("tandem", 0.97), BOTH, lambda s: s[0] <= 875, 2 * 0.97 / 0.03
    ),
    "priority": lambda: Job(
        *two_queues("priority", 0.95), BOTH, lambda s: s[0] <= 490 and s[1] <= 32, 19.0
    ),
    "gene": lambda: Job(
        (0, 0), gene, lambda s: s[1], BOTH, lambda s: s[0] <= 55 and s[1] <= 830, 400.0
    ),
    "erlang": lambda: Job((0,) * 5, erlang_retrials(), first, LEVEL, lambda s: s[0] <= 27),
    "retrial": lambda: Job(*retrial(2000), LEVEL, lambda s: s[0] <= 560 and s[1] >= 1600),
}
TITLES = {
    "jsq2": "Shortest of two queues at load 0.98",
    "jsq3": "Shortest of three queues at 0.9",
    "tandem": "Two queues in series at 0.97",
    "priority": "Two priority classes at 0.95",
    "gene": "mRNA and protein",
    "erlang": "MAP/E3/20 with retrials",
    "retrial": "M/M/2000 with retrials",
}


def automatic(job):
    pi = smc.stationary(models.explore([job.initial], job.rules, **job.extent), progress=False)
    return models.state_measure(pi, job.measure)


def by_hand(job, start):
    def rules(state):
        return [move for move in job.rules(state) if move[1] and job.inside(move[0])]

    return models.state_measure(smc.stationary(models.explore([start], rules)), job.measure)


def measured(name, is_automatic):
    """The mean, the CPU seconds, and the megabytes by which the peak memory grew."""
    job = JOBS[name]()
    automatic(Job(*two_queues("tandem", 0.1), BOTH, None))  # loads the modules
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    with threadpool_limits(1):
        start = job.initial if job.inside(job.initial) else (0, 1900)
        mean = automatic(job) if is_automatic else by_hand(job, start)
    seconds = time.process_time() - started
    return mean, seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def from_rules(names):
    table_head("Model", "smc", "By hand", "Time", "Memory", "Error", "Target")
    for name in names:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            ours, theirs = (pool.apply(measured, (name, each)) for each in (True, False))
        truth = JOBS[name]().truth or theirs[0]
        assert abs(theirs[0] / truth - 1) < 2e-9 > abs(ours[0] / truth - 1), (ours, theirs)
        cells = [f"{duration(each[1])}, {each[2]:.0f} MB" for each in (ours, theirs)]
        ratios = [f"{ours[i] / max(theirs[i], 1e-9):.1f}×" for i in (1, 2)]
        target = "at most 4×" if theirs[1] >= 0.3 and name != "retrial" else "none"
        table_row(TITLES[name], *cells, *ratios, f"{abs(ours[0] / truth - 1):.0e}", target)


def retrial_blocks(servers, levels, load=0.95, retry=0.1):
    """Lists of the sparse down, local and up blocks."""
    m, rate = servers + 1, load * servers
    shift = sp.eye_array(m, k=1, format="csr")
    moves = rate * shift + sp.diags_array(np.arange(1.0, m), offsets=-1)
    full = sp.csr_array(([rate], ([servers], [servers])), shape=(m, m))
    downs, ups = [retry * k * shift for k in range(levels)], [full] * (levels - 1) + [0 * full]
    locals_ = [
        sp.csr_array(moves - sp.diags_array((down + moves + up).sum(1)))
        for down, up in zip(downs, ups, strict=True)
    ]
    return downs, locals_, ups


def from_blocks(servers=2000, levels=560):
    table_head(f"M/M/{servers} with retrials, sparse blocks", "smc", "spsolve", "Ratio", "Target")
    downs, locals_, ups = blocks = retrial_blocks(servers, levels)
    m, means = servers + 1, {}
    rows = [
        sp.hstack([sp.csr_array((m, k * m)), *row, sp.csr_array((m, (levels - 1 - k) * m))])
        for k, row in enumerate(zip(downs, locals_, ups, strict=True))
    ]
    generator, fixed = sp.vstack(rows, format="csr")[:, m:-m], int(0.95 * servers)
    generator.eliminate_zeros()
    others = np.arange(levels * m) != fixed
    matrix = sp.csc_array(generator[others][:, others].T)
    inflow = -generator[[fixed]].toarray()[0, others]

    def ours():
        means["smc"] = smc.stationary(smc.LevelDependentQBD(*blocks, levels=levels)).mean()

    def theirs():
        masses = np.insert(spsolve(matrix, inflow), fixed, 1).reshape(levels, m).sum(1)
        means["spsolve"] = masses @ np.arange(levels) / masses.sum()

    fast, slow = best_times([ours, theirs], 0.5)
    assert abs(means["smc"] / means["spsolve"] - 1) < 1e-6, means
    table_row(f"{levels} levels", duration(fast), duration(slow), f"{slow / fast:.1f}×", "10×")


def small():
    table_head("M/M/3 at load 0.8", "look_ahead=False", "By hand at 200", "Ratio", "Target")

    def rules(state, most=10**9):
        (jobs,) = state
        if jobs < most:
            yield (jobs + 1,), 2.4
        if jobs:
            yield (jobs - 1,), min(jobs, 3.0)

    def ours():
        return smc.stationary(models.explore([(0,)], rules, level=0, look_ahead=False)).mean()

    def theirs():
        pi = smc.stationary(models.explore([(0,)], lambda state: rules(state, 200)))
        return models.state_measure(pi, first)

    assert abs(ours() / theirs() - 1) < 1e-12
    unbounded, finite = best_times([ours, theirs])
    cells = duration(unbounded), duration(finite), f"{unbounded / finite:.1f}×"
    table_row("From the rules to the mean", *cells, "at most 3×")


if __name__ == "__main__":
    print(machine())
    parts = sys.argv[1:] or ["rules", "blocks", "small"]
    if names := [name for name in JOBS if name in parts or "rules" in parts]:
        from_rules(names)
    with threadpool_limits(1):
        if "blocks" in parts:
            from_blocks()
        if "small" in parts:
            small()
