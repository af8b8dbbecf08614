"""Small jobs from end to end: `python -m benchmarks.whole_jobs [mean|start]`.

`mean` goes from the blocks of a QBD to its mean level, with construction, checks and certificate,
beside fifteen lines of NumPy that check nothing. `start` times whole processes beside one that
only imports scipy.linalg. One BLAS thread.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import duration, machine, table_head, table_row
from benchmarks.workloads import dense_qbd, map_erlang_1, map_map_1

LOAD = 0.95
SEEDS = (0, 1, 2)
CALLS_IN_A_TURN = 6
ROUNDS = 15
FIRST_SOLVE = """
import smc
down, local, up = [[2, 1], [0, 3]], [[-5, 1], [1, -6]], [[1, 0], [1, 1]]
smc.stationary(smc.QBD(down, local, up)).mean()
"""
# A fresh process that times a QBD of 100 phases. Unless it is told to keep it, it leaves out the
# one allocation by which `smc._core.arrays` makes the C library keep its freed memory.
REPEATED_SOLVES = """
import sys, timeit, numpy as np, smc._kernels.levels
from unittest.mock import patch
with patch("numpy.empty", np.empty if sys.argv[1] == "keep" else lambda size: None):
    import smc._core.arrays
blocks = np.random.default_rng(0).random((3, 100, 100)) * [[[1]], [[1]], [[0.95]]]
blocks /= blocks.sum((0, 2))[:, None]
print(min(timeit.repeat(lambda: smc.stationary(smc.QBD(*blocks)).mean(), number=1, repeat=100)))
"""
# What the `smc` command runs.
HELP = "import sys; from smc.cli import main; sys.exit(main(['--help']))"


def plain_mean(blocks: np.ndarray) -> float:
    """The mean level by logarithmic reduction in NumPy, with no checks: the baseline to beat."""
    down, local, up = blocks
    unit, inv = np.eye(len(down)), np.linalg.inv
    stay = inv(unit - local)
    falls, rises = stay @ down, stay @ up
    g, climb = falls.copy(), rises.copy()
    while abs(1 - g.sum(1)).max() > 1e-13:
        stay = inv(unit - rises @ falls - falls @ rises)
        falls, rises = stay @ falls @ falls, stay @ rises @ rises
        g += climb @ falls
        climb = climb @ rises
    r = up @ inv(unit - local - up @ g)
    total = inv(unit - r)
    balance = local + down + r @ down - unit
    balance[:, 0] = total.sum(1)
    return inv(balance)[0] @ r @ total @ total.sum(1)


def our_mean(blocks: np.ndarray, **boundary: Any) -> float:
    return smc.stationary(smc.QBD(*blocks, **boundary)).mean()


def jobs() -> Iterator[tuple[str, np.ndarray, dict[str, Any], float | None]]:
    """A name, the blocks, the boundary's arguments and the target."""
    for m, target in ((4, 8), (16, 5), (64, 4)):
        for seed in SEEDS:
            yield f"`dense_qbd({m})`, seed {seed}", dense_qbd(m, LOAD, seed), {}, target
    for m in (4, 16):
        down, local, up = blocks = dense_qbd(m, LOAD)
        boundary = {"boundary_local": down + local, "boundary_up": up, "boundary_down": down}
        yield f"`dense_qbd({m})`, boundary given", blocks, boundary, None
    for structured in (map_map_1, map_erlang_1):
        for n in (2, 4):
            yield f"`{structured.__name__}({n})`, {n * n} phases", structured(n, 0.9), {}, None
    # The up block has rank one with Erlang arrivals, and the down block with Erlang service.
    stages = np.array([np.eye(4), 3.6 * np.eye(4, k=1), 3.6 * np.eye(4, k=-3)]) / 4.6
    yield "E4/M/1, 4 phases", stages, {}, 6
    stages = np.array([4 * np.eye(4, k=-3), 4 * np.eye(4, k=1), 0.9 * np.eye(4)]) / 4.9
    yield "M/E4/1, 4 phases", stages, {}, 6


def paired_times(*calls: Callable[[], object], seconds: float = 1.0) -> np.ndarray:
    """A row for each call: its least time in each of many short turns.

    A shared machine changes speed by a factor of two within a second, so only neighbouring turns
    can be compared.
    """
    turns: list[list[float]] = []
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        turns.append([min(timeit.repeat(call, number=1, repeat=CALLS_IN_A_TURN)) for call in calls])
    return np.array(turns).T


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def blocks_to_mean() -> None:
    table_head("Blocks to mean", "Time", "`plain_mean`", "Ratio", "Target", "")
    for name, blocks, boundary, target in jobs():
        ours, plain = partial(our_mean, blocks, **boundary), partial(plain_mean, blocks)
        if not abs(ours() / plain() - 1) < 1e-8:
            raise SystemExit(f"{name}: the means are {ours()} and {plain()}")
        our_times, plain_times = paired_times(ours, plain)
        our_time, plain_time = median(our_times), median(plain_times)
        ratio = median(plain_times / our_times)
        goal = ("", "") if target is None else (f"{target}×", verdict(ratio >= target))
        table_row(name, duration(our_time), duration(plain_time), f"**{ratio:.1f}×**", *goal)


def process_time(program: str, environment: dict[str, str]) -> float:
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program], env=environment, check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - started


def whole_processes() -> None:
    """The median ratio over rounds in which the processes take turns."""
    programs = ("import scipy.linalg", FIRST_SOLVE, HELP)
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode: here a first round, not timed, writes it.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "OPENBLAS_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        rounds = [[process_time(each, environment) for each in programs] for _ in range(ROUNDS + 1)]
    baseline, first_solve, command_help = np.array(rounds[1:]).T
    table_head("Whole process", "Time", "`import scipy.linalg`", "Ratio", "At most", "")
    for name, times, target in (
        ("`import smc` and a first solve", first_solve, 1.15),
        ("`smc --help`", command_help, 0.5),
    ):
        ratio = median(times / baseline)
        durations = duration(median(times)), duration(median(baseline))
        table_row(name, *durations, f"**{ratio:.2f}**", target, verdict(ratio <= target))


def kept_memory() -> None:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    kept, returned = (
        float(
            subprocess.check_output([sys.executable, "-c", REPEATED_SOLVES, word], env=environment)
        )
        for word in ("keep", "return")
    )
    table_head("Repeated solves", "Freed memory kept", "Returned to the system", "Ratio")
    table_row("100 dense phases", duration(kept), duration(returned), f"**{returned / kept:.2f}×**")


def main(part: str = "") -> None:
    print(machine())
    if part != "start":
        with threadpool_limits(1):
            blocks_to_mean()
    if part != "mean":
        whole_processes()
        kept_memory()


if __name__ == "__main__":
    main(*sys.argv[1:])
