"""Krieger's table 6: Gauss-Seidel on the nearly decomposable central server model.

The step d is tiny after 100 sweeps, but it then shrinks by only r = 0.9999 a sweep, so the
estimated error e = d r / (1 - r) stays large. The paper's d is the largest absolute change of a
probability. smc stops on the largest relative change, which its trace holds; both are printed.

usage: python studies/krieger_table_6.py
"""

from typing import NamedTuple

import numpy as np

import smc
from smc import models

# Sweeps k, and the paper's d, r and e.
PAPER = {
    20: (7.2300e-4, 0.96818, 2.2002e-2),
    100: (1.2736e-6, 0.92055, 1.4758e-5),
    500: (1.6296e-6, 0.99990, 1.6176e-2),
    1000: (1.5505e-6, 0.99990, 1.5758e-2),
    5000: (1.0828e-6, 0.99992, 1.3238e-2),
    10000: (7.4970e-7, 0.99993, 1.1328e-2),
}
# The sweeps over which the rate of the absolute steps is taken.
SPAN = 10


class Row(NamedTuple):
    absolute: tuple[float, float, float]
    relative: tuple[float, float, float]


def stopped(chain: smc.FiniteChain, start: np.ndarray, sweeps: int) -> smc.ConvergenceError:
    """The error that holds the iterate and the trace after so many sweeps."""
    try:
        smc.stationary(chain, "gauss-seidel", start=start, max_iter=sweeps)
    except smc.ConvergenceError as error:
        return error
    raise RuntimeError(f"Gauss-Seidel converged within {sweeps} sweeps, unlike in the paper.")


def rows() -> dict[int, Row]:
    chain = models.central_server(customers=17, phases=3, p=0.9999)
    iterates = {0: np.ones(chain.states)}
    trace = stopped(chain, iterates[0], max(PAPER)).trace
    for k in sorted({k - back for k in PAPER for back in (SPAN + 1, SPAN, 1, 0)}):
        last = max(iterates)
        iterates[k] = stopped(chain, iterates[last], k - last).iterate

    def row(k: int) -> Row:
        earlier, step = (np.abs(iterates[j] - iterates[j - 1]).max() for j in (k - SPAN, k))
        rate = (step / earlier) ** (1 / SPAN)
        relative = trace.step[k - 1], trace.rate[k - 1], trace.error[k - 1]
        return Row((step, rate, step * max(1, rate / (1 - rate))), relative)

    return {k: row(k) for k in PAPER}


def main() -> None:
    titles = (f"{title + ': d, r, e':28}" for title in ("paper", "absolute", "relative (trace)"))
    print("sweeps", *titles, sep=" | ")
    for k, row in rows().items():
        cells = (f"{d:.2e}  {r:.5f}  {e:.2e} " for d, r, e in (PAPER[k], *row))
        print(f"{k:6}", *cells, sep=" | ")


if __name__ == "__main__":
    main()
