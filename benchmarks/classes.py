"""Queues with several classes, from their matrices to 20 points of one class's distribution.

The peer is the port of BuTools in PyPI's line-solver. It lists the most urgent class last. The
class that is measured is the least urgent one, whose distribution costs both sides the most.
"""

from functools import partial

import numpy as np
from line_solver.lib.thirdparty.butools import queues as butools
from threadpoolctl import threadpool_limits

from benchmarks.timing import best_times, duration, machine, table_head, table_row
from benchmarks.workloads import bursty
from smc import models

TIMES = np.linspace(1, 50, 20).tolist()
JOBS = 20
PEERS = {
    "fcfs": butools.MMAPPH1FCFS,
    "priority": butools.MMAPPH1NPPR,
    "preemptive-priority": butools.MMAPPH1PRPR,
}


def workload(classes, arrival_phases, service_phases, load=0.8):
    """A bursty stream whose phases favour different classes, and unequal Erlang times."""
    d0, d1 = bursty(arrival_phases, 1.0, seed=0)
    shares = np.random.default_rng(1).random((classes, arrival_phases, 1)) + 0.2
    marks, n = d1 * shares / shares.sum(axis=0), service_phases
    means = np.linspace(1, 2, classes)
    means *= load / (means @ list(models.MarkedMAP(d0, dict(enumerate(marks))).rates.values()))
    return d0, marks, np.eye(n)[0], [n / mean * (np.eye(n, k=1) - np.eye(n)) for mean in means]


def ours(discipline, measure, d0, marks, initial, matrices):
    services = {k: models.PhaseType(initial, matrix) for k, matrix in enumerate(matrices)}
    arrivals = models.MarkedMAP(d0, dict(enumerate(marks)))
    result, last = models.Queue(arrivals, services, discipline=discipline).solve(), len(marks) - 1
    if measure == "length":
        return result.queue_length(last).pmf(range(JOBS))
    return result.response_time(last).cdf(TIMES)


def theirs(discipline, measure, d0, marks, initial, matrices):
    blocks = [np.matrix(block) for block in (d0, *marks[::-1])]
    services = [np.matrix(initial)] * len(marks), [np.matrix(each) for each in matrices[::-1]]
    asked = ("ncDistr", JOBS) if measure == "length" else ("stDistr", TIMES)
    return np.ravel(PEERS[discipline](blocks, *services, *asked, "classes", [1]))


class WholeSizes:
    """NumPy for the port of MMAPPH1PRPR, which fails unless its vector of sizes holds integers."""

    def __getattr__(self, name):
        return partial(np.empty, dtype=int) if name == "empty" else getattr(np, name)


def row(discipline, measure, sizes, target):
    calls = [partial(each, discipline, measure, *workload(*sizes)) for each in (ours, theirs)]
    names = discipline, measure, "{} × {} × {}".format(*sizes)
    answers = []
    own, peer = best_times([calls[0], lambda: answers.append(calls[1]())], 0.3)
    verdict = f"{target}×, {'met' if peer >= target * own else 'missed'}" if target else ""
    difference = np.abs(calls[0]() - answers[0]).max()
    ratio = f"{peer / own:.1f}×"
    table_row(*names, duration(own), duration(peer), ratio, verdict, f"{difference:.0e}")


def main():
    butools.prprio.np = WholeSizes()
    print(machine())
    columns = "Discipline", "Distribution", "Classes × arrival × service phases"
    table_head(*columns, "smc", "BuTools", "Ratio", "Target", "Difference")
    for measure in ("response", "length"):
        for sizes in [(2, 2, 2), (3, 4, 4), (4, 8, 5)]:
            row("fcfs", measure, sizes, 10)
    for discipline in ("priority", "preemptive-priority"):
        for sizes in [(2, 2, 2), (3, 2, 3)]:
            row(discipline, "response", sizes, 50)
            row(discipline, "length", sizes, 50)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
