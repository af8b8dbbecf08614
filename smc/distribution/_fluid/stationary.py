"""From a fluid queue, or from its solution, to its stationary distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smc._core.arguments import require_choice
from smc.distribution._fluid.finite_buffer import FiniteBuffer
from smc.distribution._fluid.infinite_buffer import InfiniteBuffer
from smc.equations import Solution, solve
from smc.errors import InvalidOptionError, NotErgodicError

if TYPE_CHECKING:
    from smc.distribution._fluid.distribution import FluidDistribution


def stationary(given: Any, method: str, **options: Any) -> FluidDistribution:
    """Of a `FluidQueue`. The options are those of `solve`."""
    require_choice("the method for a fluid queue", method, ("auto", "doubling"))
    solution = given if isinstance(given, Solution) else None
    chain = given if solution is None else solution.chain
    if options and (solution is not None or chain.capacity is not None):
        why = "a finite buffer needs no Psi" if solution is None else "this queue is already solved"
        raise InvalidOptionError(f"{next(iter(options))} is an option of solve, but {why}.")
    if chain.capacity is not None:
        return FiniteBuffer(chain, solution)
    if chain.recurrence != "positive":
        raise NotErgodicError(
            f"the fluid queue has the mean net rate {chain.drift:.6g}, so with an infinite buffer "
            "it has no stationary distribution. That rate must be negative: lower the load, or "
            "give a capacity.",
            chain.drift,
        )
    return InfiniteBuffer(solution or solve(chain, method, **options))
