"""Runs a method by name on an irreducible chain."""

import numpy as np

from smc._types import Array, Sparse
from smc.finite._answer import ASKED_FOR, Answer, band_answer, direct_answer
from smc.finite._automatic import Automatic
from smc.finite._direct import gth
from smc.finite._direct.banded import banded_gth
from smc.finite._direct.ordering import Ordering
from smc.finite._iterative.iteration import Iteration
from smc.finite._iterative.steps import by_sweeps, step_of
from smc.finite._jumps import JumpChain
from smc.finite._options import DEFAULT_TOL, Options


def run(chain: JumpChain, options: Options) -> Answer:
    """The answer of the method that `options` names."""
    name = options.method
    if name in ("auto", "gth") and (pi := banded_gth(chain)) is not None:
        return band_answer(pi, name)
    if name == "auto":
        return Automatic(chain, options).answer()
    if name == "gth":
        pi = gth.sparse_gth(chain, Ordering(chain.graph))
        return direct_answer(pi, name, ASKED_FOR, chain.depth)
    if name == "lu":
        return direct_answer(gth.block_lu(chain, options.blocks), name, ASKED_FOR, chain.depth)
    iteration = Iteration(chain, options)
    if name == "bicgstab" and (answer := by_sweeps(iteration, ASKED_FOR)) is not None:
        return answer
    return iteration.run(name, step_of(chain, name, options), ASKED_FOR)


def solve_rates(rates: Sparse, start: Array | None = None, tol: float = DEFAULT_TOL) -> Answer:
    """The automatic choice, without checks, for the rates of an irreducible chain.

    The diagonal is not read. `start` is a first iterate, which may have zeros.
    """
    if rates.shape[0] == 1:
        return direct_answer(np.ones(1), "gth", "the closed class is a single state")
    return run(JumpChain(rates), Options("auto", tol, start=start))
