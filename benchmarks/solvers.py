"""G and R beside line-solver: `python -m benchmarks.solvers [WORD]` runs the rows with WORD.

One BLAS thread. Our time includes building the chain and certifying the answer.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from line_solver.lib.thirdparty import smc as line
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from benchmarks.workloads import dense_mg1, dense_qbd, sm_ph_1

LOAD = 0.95
COLUMNS = (
    "Workload", "Method", "Time", "In dgemm", "Residual", "Peer", "Its time", "Ratio", "Target", "",
)  # fmt: skip


class Row(NamedTuple):
    name: str
    blocks: Callable[[], np.ndarray]
    kind: type
    method: str
    peer_name: str
    peer: Callable[..., Any]
    target: float


def rows() -> Iterator[Row]:
    for x, y in ((1, 0), (100, 0), (1, 1), (100, 1)):
        name, blocks = f"sm_ph_1({x}, {y})", partial(sm_ph_1, x, y)
        peer = lambda row: line.gim1_r_dual(row, "A", "NI")  # noqa: E731
        yield Row(name, blocks, smc.GIM1, "auto", "gim1_r_dual, NI", peer, 200 if y else 400)
    for method, peer_name, target, sizes in (
        ("auto", "mg1_ni", 30, ((4, 64), (16, 64))),
        ("auto", "mg1_ni", 150, ((10, 1000),)),
        ("auto", "mg1_fi", 30, ((64, 32),)),
        ("cr", "mg1_cr", 20, ((4, 64), (16, 64), (64, 32))),
    ):
        for m, count in sizes:
            name, blocks = f"dense_mg1({m}, {count})", partial(dense_mg1, m, count, LOAD)
            yield Row(name, blocks, smc.MG1, method, peer_name, getattr(line, peer_name), target)
    for m, target in ((4, 8), (16, 5), (64, 3), (256, 2.5), (1024, 2.5)):
        blocks = partial(dense_qbd, m, LOAD)
        yield Row(f"dense_qbd({m})", blocks, smc.QBD, "auto", "qbd_cr", line.qbd_cr, target)


def measure(row: Row, seconds: float = 1.0) -> None:
    blocks = row.blocks()
    ours, theirs = ((*blocks,),) * 2 if row.kind is smc.QBD else ((blocks,), (np.hstack(blocks),))
    matrix = np.asfortranarray(blocks.sum(0))

    def solve() -> smc.Solution:
        return smc.solve(row.kind(*ours), row.method)

    solution = solve()
    if not solution.residual < 1e-13:
        raise SystemExit(f"{row.name}: the residual is {solution.residual:.1e}")
    time, peer_time, product = best_times(
        [solve, lambda: row.peer(*theirs), lambda: dgemm(1.0, matrix, matrix)], seconds
    )
    table_row(
        f"`{row.name}`",
        f"{row.method}: {solution.method}" if row.method == "auto" else row.method,
        duration(time),
        f"{time / product:.0f}",
        f"{solution.residual:.0e}",
        f"`{row.peer_name}`",
        duration(peer_time),
        f"**{peer_time / time:.1f}×**",
        f"{row.target}×",
        "met" if peer_time / time >= row.target else "missed",
    )


def main(word: str = "") -> None:
    print(machine())
    table_head(*COLUMNS)
    with threadpool_limits(1):
        for row in rows():
            if word in f"{row.name} {row.peer_name}":
                measure(row)


if __name__ == "__main__":
    main(*sys.argv[1:])
