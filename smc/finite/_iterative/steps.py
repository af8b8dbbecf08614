"""Puts together one iteration of each iterative method."""

import numpy as np

from smc._types import Indices
from smc.errors import ConvergenceError
from smc.finite._answer import Answer
from smc.finite._iterative import splitting
from smc.finite._iterative.bicgstab import AcceleratedSweeps, flows_from_the_mode
from smc.finite._iterative.iad import AggregationDisaggregation
from smc.finite._iterative.iteration import Iteration
from smc.finite._iterative.krylov import Krylov
from smc.finite._iterative.multilevel import Multilevel
from smc.finite._iterative.partition import strongly_coupled, weakly_coupled
from smc.finite._iterative.periodic import aperiodic
from smc.finite._iterative.relaxation import Relaxation
from smc.finite._iterative.vectors import Step
from smc.finite._jumps import JumpChain
from smc.finite._options import Options

# Below 1, so that a periodic chain converges.
_DAMPING = 0.9
_LARGEST_FOUND_BLOCK = 2000
# Sweeps that end on a larger step may have left the tails too small by many decades.
_SETTLED_STEP = 1e-2


def _blocks(chain: JumpChain, options: Options) -> Indices:
    if options.blocks is not None:
        return options.blocks
    blocks = weakly_coupled(chain)
    if blocks is not None and np.bincount(blocks).max() <= _LARGEST_FOUND_BLOCK:
        return blocks
    return strongly_coupled(chain, np.sqrt(chain.size))


def _sweeping(chain: JumpChain, name: str, options: Options, blocks: Indices | None) -> Step:
    omega = options.omega
    if name == "power":
        return splitting.power(chain, omega or _DAMPING)
    if name == "jacobi":
        return splitting.jacobi(chain, omega or _DAMPING)
    if name != "block-sor":
        sweep = splitting.point_sweep(chain, backward=name == "backward-gauss-seidel")
        return Relaxation(sweep, omega if name == "sor" else 1.0)
    if blocks is None:
        blocks = _blocks(chain, options)
    if blocks.max() == 0:
        # The one block is singular; with its last state apart, a sweep solves the chain.
        blocks = (np.arange(chain.size) == chain.size - 1).astype(np.int32)
    return Relaxation(splitting.BlockSweep(chain, blocks, options.splitting), omega)


def step_of(chain: JumpChain, name: str, options: Options) -> Step:
    """One iteration of the method with this name."""
    if name == "multilevel":
        return Multilevel(chain)
    if name in ("gmres", "bicgstab"):
        return Krylov(chain, name)
    if name == "iad":
        blocks = _blocks(chain, options)
        smoother = aperiodic(chain, _sweeping(chain, options.smoother, options, blocks))
        sweeps = 2 if options.smoother == "block-sor" else 16
        return AggregationDisaggregation(chain, blocks, smoother, sweeps)
    return aperiodic(chain, _sweeping(chain, name, options, None))


def by_sweeps(iteration: Iteration, reason: str) -> Answer | None:
    """The answer of accelerated sweeps, if they are fast and pass the check at once.

    Otherwise `iteration` is left with the better of their iterate and its own first one.
    """
    chain, options, first = iteration.chain, iteration.options, iteration.y.copy()
    if options.start is None:
        iteration.y = flows_from_the_mode(chain)
    try:
        sweeps = AcceleratedSweeps(chain, options.tol)
        return iteration.run("bicgstab", sweeps, reason, is_trial=True)
    except ConvergenceError:
        if not (iteration.steps and iteration.steps[-1] < _SETTLED_STEP):
            iteration.y = first
        return None
