"""Large finite chains against Storm: the whole job, from the model to its measure.

usage: python -m benchmarks.large [storm] [auto] [threads] [hitting] [larger] [ten-million]

The first four run by default. Times are CPU seconds on one thread, except in `threads`.
`larger` and `ten-million` take minutes, and the latter several GB.
"""

import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import geometric_mean
from time import perf_counter, process_time

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import gmres
from threadpoolctl import threadpool_limits

import smc
from benchmarks import large_models
from smc import models

SMALLER = {"kanban": 3, "polling": 12, "tandem": 255, "cluster": 64}
STATED = {"kanban": 4, "polling": 14, "tandem": 511, "cluster": 128}
LARGER = {"kanban": 5, "polling": 16, "tandem": 767, "cluster": 256}


def verdict(what, ratio, *, least=0, most=np.inf):
    target = f"at least {least}" if least else f"at most {most}"
    print(f"{what}: {ratio:.2f}, target {target}, {'met' if least <= ratio <= most else 'missed'}")


def timed(function, *arguments, clock=process_time, **options):
    start = clock()
    result = function(*arguments, **options)
    return clock() - start, result


def built(name, size):
    model = large_models.FINITE[name](size)
    return models.explore([model.initial], model.rules, max_states=2 * 10**7)


def our_job(name, size):
    """Seconds to build, seconds to solve and measure, the measure, the states, and peak bytes."""
    with threadpool_limits(1):
        smc.stationary(built(name, 2), "multilevel")  # Imports are no part of either job.
        build, chain = timed(built, name, size)
        measure = large_models.FINITE[name](size).measure
        solve, value = timed(lambda: models.state_measure(smc.stationary(chain), measure))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return build, solve, value, chain.states, peak * (1 if sys.platform == "darwin" else 1024)


def storm_job(name, size):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm warns about PRISM's syntax.
    return large_models.storm(name, size)


def in_a_new_process(job, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def against_storm(sizes):
    ratios = []
    for name, size in sizes.items():
        build, solve, value, states, _ = in_a_new_process(our_job, name, size)
        their_build, their_solve, their_value = in_a_new_process(storm_job, name, size)
        ratios.append((their_build + their_solve) / (build + solve))
        what = (
            f"{name}({size}), {states:,} states: smc {build:.2f} + {solve:.2f} s, "
            f"Storm {their_build:.2f} + {their_solve:.2f} s, "
            f"difference {abs(their_value / value - 1):.0e}, ratio"
        )
        verdict(what, ratios[-1], least=1)
    verdict("geometric mean", geometric_mean(ratios), least=1.8)


def storm():
    against_storm(SMALLER)
    against_storm(STATED)


def larger():
    against_storm(LARGER)


def seconds_of(chain, method):
    """The better of two runs. A named method that gives up takes for ever."""
    try:
        return min(timed(smc.stationary, chain, method)[0] for _ in range(2))
    except smc.ConvergenceError:
        if method == "auto":
            raise
        return np.inf


def auto():
    """Beside the named methods that can compete. Elimination can only on the plane grid."""
    for name, size in (SMALLER | {"line3": 39}).items():
        chain = built(name, size)
        methods = ["auto", "multilevel", "bicgstab", "gmres", "sor"][: 3 if name == "tandem" else 5]
        with threadpool_limits(1):
            seconds = {
                method: seconds_of(chain, method)
                for method in methods + ["gth"] * (name == "tandem")
            }
        mine, fastest = seconds.pop("auto"), min(seconds, key=seconds.get)
        what = f"{name}({size}): auto {mine:.2f} s, {fastest} {seconds[fastest]:.2f} s, ratio"
        verdict(what, mine / seconds[fastest], most=2)


def threads():
    """The median over pairs of runs, since neighbours meet the same load on a shared machine."""
    chain, seconds = built("kanban", 4), {1: [], 2: []}
    for count in (1, 2) * 7:
        with threadpool_limits(count):
            seconds[count].append(timed(smc.stationary, chain, clock=perf_counter)[0])
    one, two, ratio = map(np.median, (seconds[1], seconds[2], np.divide(seconds[1], seconds[2])))
    verdict(f"kanban(4): one thread {one:.2f} s, two {two:.2f} s, ratio", ratio, least=1.4)


def hitting():
    """Whether station 1 of a polling system is served before station 2, beside SciPy's GMRES."""
    model = large_models.polling(13)

    def rules(state):
        return () if state[1] and state[0] < 2 else model.rules(state)

    chain = models.explore([model.initial], rules)
    goal = np.array([state[:2] == (0, 1) for state in chain.labels])

    def by_gmres():
        free = chain.matrix.diagonal() < 0
        rows = sp.diags_array(1 / chain.matrix.diagonal()[free]) @ chain.matrix[free]
        return gmres(rows[:, free], -(rows @ goal.astype(float)), rtol=1e-13, restart=60)[0]

    with threadpool_limits(1):
        (mine, ours), (theirs, x) = timed(smc.hitting_probabilities, chain, goal), timed(by_gmres)
    print(
        f"hitting_probabilities, {chain.states:,} states: {mine:.2f} s, GMRES {theirs:.2f} s, "
        f"{theirs / mine:.1f} times as fast, difference {abs(ours[0] / x[0] - 1):.0e}"
    )


def ten_million():
    costs = []
    for size in (99, 215):
        build, solve, _, states, peak = in_a_new_process(our_job, "line3", size)
        costs.append((build + solve) / states)
        print(f"line3({size}), {states:,} states: {build:.1f} + {solve:.1f} s, {peak / 1e9:.2f} GB")
    verdict("GB at the peak", peak / 1e9, most=8)
    verdict("cost a state, over that at a tenth of the size", costs[1] / costs[0], most=2)


DEFAULT = {part.__name__: part for part in (storm, auto, threads, hitting)}
PARTS = DEFAULT | {"larger": larger, "ten-million": ten_million}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or DEFAULT:
        PARTS[part]()
