"""The automatic choice of a method for an irreducible chain that is no narrow band."""

import itertools
from collections.abc import Callable
from functools import cached_property

from smc._kernels.finite import Fronts
from smc._types import Array
from smc.errors import ConvergenceError, SizeLimitError
from smc.finite._answer import Answer, direct_answer
from smc.finite._direct import costs, gth
from smc.finite._direct.ordering import Ordering
from smc.finite._iterative.iteration import Iteration
from smc.finite._iterative.multilevel import Multilevel
from smc.finite._iterative.steps import by_sweeps, step_of
from smc.finite._iterative.vectors import Step
from smc.finite._jumps import JumpChain
from smc.finite._options import Options

# The mass takes many sweeps to cross a chain that is deeper than this.
_DEEP = 100
_REVIEW_AT_CYCLES = (50, 100, 200)


class Automatic:
    """Tries the methods from the cheapest on. An ordering or an iterate is handed to the next."""

    def __init__(self, chain: JumpChain, options: Options) -> None:
        self._chain, self._options = chain, options

    def answer(self) -> Answer:
        chain = self._chain
        small = costs.likely_within(chain, costs.ALWAYS_AFFORDABLE_FLOPS / 2)
        promising = costs.likely_within(chain, costs.affordable_flops(chain))
        iteration = None
        if not (small or (promising and chain.depth > _DEEP)):
            iteration = Iteration(chain, self._options)
            if (answer := by_sweeps(iteration, "the chain mixes fast")) is not None:
                return answer
        if (fronts := self._affordable(costs.USUAL_CYCLES)) is not None:
            return self._direct(gth.eliminate(chain, fronts), "elimination fills in little")
        return self._first_that_works(iteration or Iteration(chain, self._options))

    @cached_property
    def _ordering(self) -> Ordering:
        return Ordering(self._chain.graph)

    def _affordable(self, cycles: int) -> Fronts | None:
        """An order of elimination, if that takes no longer than so many multilevel cycles."""
        budget = costs.affordable_flops(self._chain, cycles)
        if not costs.likely_within(self._chain, budget):
            return None
        fronts = self._ordering.within(budget)
        return fronts if fronts is not None and costs.fits_in_memory(fronts) else None

    def _direct(self, pi: Array, reason: str) -> Answer:
        return direct_answer(pi, "gth", reason, self._chain.depth)

    def _multilevel_while_faster(self) -> Step:
        """Cycles that give up once elimination would cost less than twice what they have.

        How many cycles a chain needs cannot be told beforehand: weak couplings, for one, add none.
        """
        cycle, counter = Multilevel(self._chain), itertools.count()

        def step(y: Array) -> None:
            done = next(counter)
            if done in _REVIEW_AT_CYCLES and self._affordable(2 * done) is not None:
                raise ConvergenceError(f"method='multilevel' was given up after {done} cycles")
            cycle(y)

        return step

    def _first_that_works(self, iteration: Iteration) -> Answer:
        chain, options = self._chain, self._options
        last = "gmres" if options.blocks is None else "iad"
        methods: dict[str, Callable[[str], Answer]] = {
            "multilevel": lambda why: iteration.run(
                "multilevel", self._multilevel_while_faster(), why
            ),
            "gth": lambda why: self._direct(gth.sparse_gth(chain, self._ordering), why),
            last: lambda why: Iteration(chain, options).run(
                last, step_of(chain, last, options), why
            ),
        }
        reason, failures = "elimination would fill in too much", []
        for name, method in methods.items():
            try:
                return method(reason)
            except (ConvergenceError, SizeLimitError) as failure:
                failures.append(str(failure).partition(";")[0])
                reason = f"{name} failed"
        raise iteration.failure(
            f"no method solved this chain: {', '.join(failures)}; raise max_iter or tol, or give a "
            "partition"
        )
