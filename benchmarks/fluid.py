"""Fluid queues from their matrices to 20 points of the level's distribution.

The peer is the port of BuTools' FluidQueue in PyPI's line-solver. One BLAS thread.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from line_solver.lib.thirdparty.butools.queues import FluidQueue
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row

LOAD = 0.9
Model = tuple[np.ndarray, np.ndarray, np.ndarray]


def _at_load(moves: np.ndarray, inflow: np.ndarray) -> Model:
    generator = moves - np.diag(moves.sum(1))
    mean = smc.stationary(smc.FiniteChain(generator)).pi @ inflow
    return generator, inflow, np.full(len(inflow), mean / LOAD)


def on_off(phases: int) -> Model:
    """The number of sources that are on."""
    on = np.arange(float(phases))
    return _at_load(np.diag(0.41 * on[:0:-1], 1) + np.diag(on[1:], -1), on)


def dense(phases: int) -> Model:
    rng = np.random.default_rng(phases)
    return _at_load(rng.random((phases, phases)) / phases, rng.random(phases))


def ours(
    points: np.ndarray, generator: np.ndarray, inflow: np.ndarray, outflow: np.ndarray
) -> np.ndarray:
    return smc.stationary(smc.FluidQueue(generator, inflow - outflow)).cdf(points)


def butools(points: np.ndarray, generator: np.ndarray, *rates: np.ndarray) -> np.ndarray:
    diagonals = (np.matrix(np.diag(each)) for each in rates)
    return np.ravel(FluidQueue(np.matrix(generator), *diagonals, "flDistr", points))


def jobs() -> Iterator[tuple[str, Model, int]]:
    for phases in (5, 10, 20, 100, 200, 400):
        for build in (on_off, dense):
            yield f"`{build.__name__}({phases})`", build(phases), 8 if phases <= 20 else 3


def main() -> None:
    print(machine())
    table_head("Model to 20 points", "Time", "BuTools", "Ratio", "Target", "Largest difference")
    for name, model, target in jobs():
        generator, inflow, outflow = model
        pi = smc.stationary(smc.FluidQueue(generator, inflow - outflow))
        points = np.linspace(0, pi.isf(1e-3 * pi.sf(0)), 21)[1:]
        calls = [partial(job, points, *model) for job in (ours, butools)]
        difference = np.abs(calls[0]() - calls[1]()).max()
        our_time, peer_time = best_times(calls, 0.3)
        ratio = f"**{peer_time / our_time:.1f}×**"
        times = duration(our_time), duration(peer_time)
        table_row(name, *times, ratio, f"{target}×", f"{difference:.0e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
