"""Which closed class a reducible chain ends in."""

import numpy as np

from smc._types import Array, Sparse
from smc.chains import FiniteChain
from smc.errors import ConvergenceError
from smc.finite._absorbing import AbsorbingSolver, Solved
from smc.finite._answer import rounding_error
from smc.finite._jumps import permuted, reached_from


def class_probabilities(chain: FiniteChain, rates: Sparse, start: Array) -> Solved:
    """For each communicating class, the probability that the chain ends in it.

    Notes
    -----
    With the generator T on the transient states and their rates R into the others, the first
    recurrent state has the distribution start (-T)^-1 R, apart from what starts there.
    """
    class_of, closed = chain._classes
    recurrent = closed[class_of]
    weights = np.bincount(class_of, start * recurrent, len(closed)).astype(float)
    passed = np.flatnonzero(reached_from(rates, start > 0) & ~recurrent).astype(np.int32)
    if not len(passed):
        return Solved(weights, "gth", rounding_error(chain.states, 0))
    rows = rates[passed]
    solver = AbsorbingSolver(permuted(rates, passed), rows @ recurrent.astype(float))
    try:
        times, method, error = solver.solve_row(start[passed])
        weights += np.bincount(class_of, (times @ rows) * recurrent, len(closed))
    except ConvergenceError:
        # The times are past the range of doubles, but the probabilities of hitting are not.
        method, error = "gth", 0.0
        for number in np.unique(class_of[rows.indices[recurrent[rows.indices]]]):
            hit = solver.solve_column(rows @ (class_of == number).astype(float))
            weights[number] += start[passed] @ hit.x
            method, error = hit.method, max(error, hit.error_estimate)
    return Solved(weights / weights.sum(), method, 2 * error)
