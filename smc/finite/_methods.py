"""Runs a method by name on an irreducible chain, and makes the automatic choice."""

import itertools

import numpy as np

from smc._kernels.finite import Fronts
from smc._kernels.linalg import Monitor
from smc._types import Array, Indices, Sparse
from smc.errors import ConvergenceError, SizeLimitError
from smc.finite._answer import Answer, band_answer, direct_answer, rounding_error
from smc.finite._direct import costs, gth
from smc.finite._direct.banded import banded_gth
from smc.finite._direct.ordering import Ordering
from smc.finite._iterative import splitting
from smc.finite._iterative.iad import AggregationDisaggregation
from smc.finite._iterative.iteration import iterate
from smc.finite._iterative.krylov import Krylov
from smc.finite._iterative.multilevel import Multilevel
from smc.finite._iterative.partition import strongly_coupled, weakly_coupled
from smc.finite._iterative.periodic import aperiodic
from smc.finite._iterative.relaxation import Relaxation
from smc.finite._iterative.vectors import Step
from smc.finite._jumps import JumpChain
from smc.finite._options import DEFAULT_TOL, SMOOTHERS, Options

# Below 1, so that a periodic chain converges.
_DAMPING = 0.9
_REVIEW_AT_CYCLES = (50, 100, 200)
_LARGEST_FOUND_BLOCK = 2000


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


def _step(chain: JumpChain, name: str, options: Options) -> Step:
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


def _default_max_iter(chain: JumpChain, name: str) -> int:
    if name in SMOOTHERS:
        most = 10**6 if name in ("power", "jacobi") else 10**5
        return int(np.clip(3e10 / chain.rates.nnz, 10**4, most))
    return 5000 if name == "iad" else 300


def _first_iterate(chain: JumpChain, start: Array | None) -> Array:
    if start is None:
        return np.ones(chain.size)
    given = start > 0
    logs = np.log(start[given]) + np.log(chain.exit_rates[given])
    # A sweep can wipe out a vector that has zeros.
    y = np.full(chain.size, 1e-16 * np.exp(logs.min() - logs.max()))
    y[given] = np.exp(logs - logs.max())
    return y


def _iterative(
    chain: JumpChain, name: str, options: Options, reason: str, step: Step | None = None
) -> Answer:
    monitor, y = Monitor(options.callback), _first_iterate(chain, options.start)
    max_iter = options.max_iter or _default_max_iter(chain, name)
    step = step or _step(chain, name, options)
    pi, error = iterate(chain, name, step, y, options.tol, max_iter, monitor)
    error = max(error, rounding_error(chain.size, chain.depth))
    return Answer(pi, name, reason, error, monitor.trace())


def _affordable(chain: JumpChain, cycles: int) -> Fronts | None:
    """An order of elimination, if that takes no longer than so many multilevel cycles."""
    fronts = Ordering(chain.graph).within(costs.affordable_flops(chain, cycles))
    return fronts if fronts is not None and costs.fits_in_memory(fronts) else None


def _multilevel_while_faster(chain: JumpChain) -> Step:
    """Multilevel cycles that give up once elimination would cost less than twice what they have.

    How many cycles a chain needs cannot be told beforehand: weak couplings, for one, add none.
    """
    cycle, counter = Multilevel(chain), itertools.count()

    def step(y: Array) -> None:
        done = next(counter)
        if done in _REVIEW_AT_CYCLES and _affordable(chain, 2 * done) is not None:
            raise ConvergenceError(f"method='multilevel' was given up after {done} cycles")
        cycle(y)

    return step


def _automatic(chain: JumpChain, options: Options) -> Answer:
    if (fronts := _affordable(chain, costs.USUAL_CYCLES)) is not None:
        pi = gth.eliminate(chain, fronts)
        return direct_answer(pi, "gth", "elimination fills in little", chain.depth)
    reason = "elimination would fill in too much"
    failures: dict[str, ConvergenceError | SizeLimitError] = {}
    for name in ("multilevel", "gth", "gmres" if options.blocks is None else "iad"):
        try:
            if name == "multilevel":
                return _iterative(chain, name, options, reason, _multilevel_while_faster(chain))
            return _named(chain, name, options, reason)
        except (ConvergenceError, SizeLimitError) as failure:
            # Its traceback would keep the method's arrays alive.
            failures[name], reason = failure.with_traceback(None), f"{name} failed"
    causes = ", ".join(str(each).partition(";")[0] for each in failures.values())
    first = failures["multilevel"]
    raise ConvergenceError(
        f"no method solved this chain: {causes}; raise max_iter or tol, or give a partition",
        getattr(first, "iterate", None),
        getattr(first, "trace", None),
    )


def _named(chain: JumpChain, name: str, options: Options, reason: str) -> Answer:
    if name == "gth":
        return direct_answer(
            gth.sparse_gth(chain, Ordering(chain.graph)), name, reason, chain.depth
        )
    if name == "lu":
        return direct_answer(gth.block_lu(chain, options.blocks), name, reason, chain.depth)
    return _iterative(chain, name, options, reason)


def run(chain: JumpChain, options: Options) -> Answer:
    """The answer of the method that `options` names."""
    if options.method in ("auto", "gth") and (pi := banded_gth(chain)) is not None:
        return band_answer(pi, options.method)
    if options.method == "auto":
        return _automatic(chain, options)
    return _named(chain, options.method, options, "it was asked for")


def solve_rates(rates: Sparse, start: Array | None = None, tol: float = DEFAULT_TOL) -> Answer:
    """The automatic choice, without checks, for the rates of an irreducible chain.

    The diagonal is not read. `start` is a first iterate, which may have zeros.
    """
    if rates.shape[0] == 1:
        return direct_answer(np.ones(1), "gth", "the closed class is a single state")
    return run(JumpChain(rates), Options("auto", tol, start=start))
