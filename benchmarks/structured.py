"""Large jobs on blocks with structure: `python -m benchmarks.structured [PART ...]`.

The parts are qbd, batches, pointwise, division and doubling. One BLAS thread. Our time includes
building the chain and certifying the answer.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

from line_solver.lib.thirdparty import smc as line
from threadpoolctl import threadpool_limits

import smc
from benchmarks.solvers import COLUMNS, LOAD, Row, measure
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from benchmarks.workloads import (
    dense_mg1,
    dense_qbd,
    map_erlang_1,
    map_map_1,
    sm_ph_1,
    two_queues,
)
from smc.equations._methods import pointwise_cr

# What each function that point-wise cyclic reduction calls counts as.
SHARES = {
    "values_at_roots": "Fourier transforms",
    "interpolate": "Fourier transforms",
    "values_at_angles": "Fourier transforms",
    "reduce_at": "BLAS at the roots",
    "horner_value": "BLAS on the way back",
    "divide_negated": "BLAS on the way back",
}


def qbd() -> None:
    table_head(*COLUMNS)
    for name, blocks, target in (
        ("map_map_1(16)", partial(map_map_1, 16), 2.5),
        ("two_queues(250)", partial(two_queues, 250), 2.5),
        ("map_erlang_1(16)", partial(map_erlang_1, 16), 6),
    ):
        measure(Row(name, blocks, smc.QBD, "auto", "qbd_cr", line.qbd_cr, target), 0.6)


def batches() -> None:
    table_head(*COLUMNS)
    blocks = partial(dense_mg1, 10, 1000, LOAD)
    measure(Row("dense_mg1(10, 1000)", blocks, smc.MG1, "auto", "mg1_ni", line.mg1_ni, 150), 0.6)
    for x in (1, 100):
        name, blocks = f"sm_ph_1({x}, 0)", partial(sm_ph_1, x, 0)
        peer = lambda row: line.gim1_r_dual(row, "A", "NI")  # noqa: E731
        measure(Row(name, blocks, smc.GIM1, "auto", "gim1_r_dual, NI", peer, 400), 0.6)


def pointwise() -> None:
    table_head(*COLUMNS)
    for seed in range(3):
        name, blocks = f"dense_mg1(64, 32), seed {seed}", partial(dense_mg1, 64, 32, LOAD, seed)
        measure(Row(name, blocks, smc.MG1, "cr", "mg1_cr", line.mg1_cr, 20), 0.3)


def division() -> None:
    """Where the time of point-wise cyclic reduction goes, seed by seed."""
    spent: Counter[str] = Counter()

    def timed(share: str, function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        spent[share] += time.perf_counter() - started  # type: ignore[assignment]
        return result

    shares = list(dict.fromkeys(SHARES.values()))
    table_head("Seed", "Time", "Steps", "Roots in all", *shares, "The rest")
    with ExitStack() as stack:
        for name, share in SHARES.items():
            wrapped = partial(timed, share, getattr(pointwise_cr, name))
            stack.enter_context(patch.object(pointwise_cr, name, wrapped))
        for seed in range(8):
            blocks = dense_mg1(64, 32, LOAD, seed)
            runs = []
            for _ in range(2):
                spent.clear()
                solution = timed("all", lambda given=blocks: smc.solve(smc.MG1(given), "cr"))
                runs.append([spent[share] for share in ("all", *shares)])
            whole, *parts = min(runs)
            cells = [f"{part / whole:.0%}" for part in (*parts, whole - sum(parts))]
            table_row(seed, duration(whole), solution.iterations, sum(solution.trace.roots), *cells)


def doubling() -> None:
    table_head("Workload", "`doubling`", "`cr`", "Times as long", "Target", "")
    chain = smc.QBD(*dense_qbd(32, LOAD))
    slow, fast = best_times([partial(smc.solve, chain, name) for name in ("doubling", "cr")], 0.3)
    verdict = "met" if slow <= 100 * fast else "missed"
    table_row(
        "`dense_qbd(32)`", duration(slow), duration(fast), f"**{slow / fast:.1f}**", 100, verdict
    )


if __name__ == "__main__":
    print(machine())
    with threadpool_limits(1):
        for part in (qbd, batches, pointwise, division, doubling):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
