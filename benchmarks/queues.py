"""Queues from their matrices to the mean length and 20 points of the distribution of a time.

The peers are in PyPI's line-solver: BuTools' MMAPPH1FCFS for one server, and for several the
faster of qsys_mapphc and, where the service is exponential, qsys_mapmc.

The parts are `one`, `several`, `small` and `wide`. The part `largest` takes two minutes, and runs
only if it is named.
"""

import resource
import sys
import time
from functools import partial

import numpy as np
from line_solver.api.qsys import qsys_mapmc, qsys_mapphc
from line_solver.lib.thirdparty.butools.queues import MMAPPH1FCFS
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from benchmarks.workloads import bursty
from smc import models

TIMES = np.linspace(1, 50, 20).tolist()
WAITS = np.linspace(0.1, 5, 20).tolist()


def workload(arrival_phases, service_phases, servers=1, load=0.9):
    n = service_phases
    return (
        *bursty(arrival_phases, load * servers, seed=0),
        np.eye(n)[0],
        n * (np.eye(n, k=1) - np.eye(n)),
    )


def our_response(d0, d1, initial, matrix):
    result = models.Queue(models.MAP(d0, d1), models.PhaseType(initial, matrix)).solve()
    return np.append(result.mean_queue_length(), result.response_time().cdf(TIMES))


def butools(d0, d1, initial, matrix):
    parts = [np.matrix(d0), np.matrix(d1)], [np.matrix(initial)], [np.matrix(matrix)]
    return np.hstack([np.ravel(x) for x in MMAPPH1FCFS(*parts, "ncMoms", 1, "stDistr", TIMES)])


def our_wait(d0, d1, initial, matrix, servers):
    queue = models.Queue(models.MAP(d0, d1), models.PhaseType(initial, matrix), servers=servers)
    result = queue.solve()
    return np.append(result.mean_queue_length(), result.waiting_time().sf(WAITS))


def mapphc(d0, d1, initial, matrix, servers):
    result = qsys_mapphc(d0, d1, initial, matrix, servers, num_w_moms=1, w_points=WAITS)
    return np.append(result.meanQueueLength, result.waitingTimeCCDF)


def mapmc(d0, d1, initial, matrix, servers):
    """The mean alone, since it has no points of the distribution."""
    return np.array([qsys_mapmc(d0, d1, -matrix[0, 0], servers).meanQueueLength])


def difference(ours, theirs):
    return f"{np.abs(ours[: len(theirs)] / theirs - 1).max():.0e}"


def one_server():
    table_head("MAP/PH/1, phases", "smc", "BuTools", "Ratio", "Target", "Difference")
    for sizes, target in [((2, 2), 10), ((4, 5), 10), ((16, 20), 30)]:
        calls = [partial(solver, *workload(*sizes)) for solver in (our_response, butools)]
        ours, theirs = best_times(calls, 0.5)
        verdict = f"{target}×, {'met' if theirs >= target * ours else 'missed'}"
        times = duration(ours), duration(theirs), f"{theirs / ours:.1f}×"
        table_row("{} × {}".format(*sizes), *times, verdict, difference(calls[0](), calls[1]()))


def answers(peer, arguments):
    """Whether it gives a result: the reduction in qsys_mapphc overflows on many bursty queues."""
    try:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(peer(*arguments)).all())
    except ValueError:
        return False


def several_servers():
    table_head("MAP/PH/c, phases", "Servers", "Load", "smc", "line-solver", "Ratio", "Difference")
    cases = [(2, 2, 2, 0.8), (2, 2, 4, 0.7), (2, 1, 300, 0.9), (2, 2, 8, 0.9), (4, 3, 4, 0.9)]
    for *sizes, servers, load in cases:
        arguments = *workload(*sizes, servers, load), servers
        peers = [mapphc, mapmc] if sizes[1] == 1 else [mapphc]
        peers = [peer for peer in peers if answers(peer, arguments)]
        calls = [partial(solver, *arguments) for solver in (our_wait, *peers)]
        ours, *theirs = best_times(calls, 0.3)
        compared = "fails", "", ""
        if peers:
            best = int(np.argmin(theirs))
            compared = (
                f"{duration(theirs[best])}, `qsys_{peers[best].__name__}`",
                f"{theirs[best] / ours:.1f}×",
                difference(calls[0](), calls[1 + best]()),
            )
        table_row("{} × {}".format(*sizes), servers, load, duration(ours), *compared)


def our_mean(d0, d1, initial, matrix, servers):
    queue = models.Queue(models.MAP(d0, d1), models.PhaseType(initial, matrix), servers=servers)
    return queue.solve().mean_queue_length()


def small_jobs():
    table_head("Job", "smc", "Beside it", "Ratio", "Target")
    three, one = best_times([partial(our_mean, *workload(2, 2, c, 0.8), c) for c in (3, 1)], 0.5)
    verdict = f"at most 2.5, {'met' if three <= 2.5 * one else 'missed'}"
    beside = f"{duration(one)}, one server"
    table_row("MAP/PH/3 to its mean", duration(three), beside, f"{three / one:.1f} times", verdict)
    arguments = *workload(2, 2, 2, 0.8), 2
    ours, theirs = best_times([partial(each, *arguments) for each in (our_wait, mapphc)], 0.5)
    verdict = f"10×, {'met' if theirs >= 10 * ours else 'missed'}"
    beside = f"{duration(theirs)}, line-solver"
    table_row("MAP/PH/2 to the wait", duration(ours), beside, f"{theirs / ours:.1f}×", verdict)


def wide_queue(servers, phases, load):
    arrivals = models.mmpp([[-1, 1], [2, -2]], np.array([0.8, 1.4]) * load * servers)
    return models.Queue(arrivals, models.erlang(phases, phases), servers=servers)


def timed(call):
    started = time.process_time()
    return call(), time.process_time() - started


def wide():
    """Beside the same chain with dense blocks, from which G and R are computed."""
    table_head("Queue", "Phases", "Sparse blocks", "Dense blocks", "Ratio", "Target", "Difference")
    mean, ours = timed(lambda: wide_queue(16, 4, 0.99).solve().mean_queue_length())
    chain = wide_queue(16, 4, 0.99).chain
    blocks = [[each(k) for k in range(18)] for each in (chain.down, chain.local, chain.up)]
    pi, dense = timed(lambda: smc.stationary(smc.LevelDependentQBD(*blocks, repeats_from=17)))
    verdict = f"8×, {'met' if dense >= 8 * ours else 'missed'}"
    times = duration(ours), duration(dense), f"{dense / ours:.1f}×"
    table_row(
        "MMPP/E4/16 at load 0.99", "1,938", *times, verdict, f"{abs(mean / pi.mean() - 1):.0e}"
    )


def largest():
    """The difference is that of the mean of the wait's distribution from Little's law."""
    table_head("Queue", "Phases", "Length", "20 points of the wait", "Peak memory", "Difference")
    for servers, phases in [(10, 8), (40, 4)]:
        queue = wide_queue(servers, phases, 0.9)
        result, solving = timed(queue.solve)
        _, waiting = timed(lambda result=result: result.waiting_time().sf(np.array(WAITS) / 2))
        miss = abs(result.waiting_time().mean() / result.mean_waiting_time() - 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        memory = f"{peak:.1f} GB; 4 GB {'met' if peak < 4 else 'missed'}"
        name = f"MMPP/E{phases}/{servers} at load 0.9"
        size = f"{len(result.distribution.level(servers)):,}"
        table_row(name, size, duration(solving), duration(waiting), memory, f"{miss:.0e}")


PARTS = {"one": one_server, "several": several_servers, "small": small_jobs, "wide": wide}


def main(*parts):
    print(machine())
    for part in parts or PARTS:
        (PARTS | {"largest": largest})[part]()


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
