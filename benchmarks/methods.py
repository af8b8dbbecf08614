"""The methods side by side: for G, for long tables of levels, for long jumps and for trees."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from benchmarks.workloads import dense_mg1, dense_qbd
from studies.trees import stack_queue


def methods() -> None:
    chains = smc.QBD(*dense_qbd(32, 0.95)), smc.MG1(dense_mg1(16, 32, 0.95))
    table_head("Method", "QBD, m = 32", "Iterations", "M/G/1, m = 16, K = 32", "Iterations")
    for method in smc.equations.METHODS:
        if method != "explicit":
            calls = [partial(smc.solve, chain, method) for chain in chains]
            times, counts = best_times(calls, 0.2), [call().iterations for call in calls]
            table_row(f"`{method}`", duration(times[0]), counts[0], duration(times[1]), counts[1])


def tables() -> None:
    def levels(solution: smc.Solution, method: str) -> None:
        smc.stationary(solution, method).levels(20_000)

    table_head("m", "K", "`ramaswami`", "`fft`", "`auto`")
    for m, count in ((4, 16), (4, 1024), (16, 256)):
        solution = smc.solve(smc.MG1(dense_mg1(m, count, 0.99)))
        calls = [partial(levels, solution, method) for method in ("ramaswami", "fft", "auto")]
        table_row(m, count, *map(duration, best_times(calls, 0.3)))


def long_jumps() -> None:
    names = "auto", "cr", "natural", "ght"
    table_head("m", "Jumps", *(f"`{name}`" for name in names))
    for m, down, up in ((4, 4, 4), (8, 32, 32)):
        blocks = np.random.default_rng(0).random((down + 1 + up, m, m))
        blocks[down + 1 :] *= 0.9
        chain = smc.NonSkipFree(blocks / blocks.sum((0, 2))[:, None], down)
        calls = [partial(smc.solve, chain, name) for name in names]
        table_row(m, f"−{down} to +{up}", *map(duration, best_times(calls, 0.3)))


def trees() -> None:
    def solve(m: int, method: str, start: str | None) -> None:
        # A new chain each time, so that finding its drift counts.
        smc.solve(stack_queue(m, 5, 0.95), method, start=start)

    ways = ("auto", None), ("newton", None), ("cr", None), ("natural", None), ("natural", "zero")
    table_head("m", *(f"`{name}` from zero" if start else f"`{name}`" for name, start in ways))
    for m in (20, 100):
        table_row(m, *map(duration, best_times([partial(solve, m, *way) for way in ways], 0.3)))


if __name__ == "__main__":
    print(machine())
    with threadpool_limits(1):
        for part in (methods, tables, long_jumps, trees):
            part()
