"""`stationary`: from a chain or its solution to the distribution."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

from smc._core.arguments import require_choice
from smc._core.model import QueueingModel
from smc._registry import entry_of
from smc.chains._base import Chain
from smc.distribution._repeating import of_small_qbd
from smc.equations import Solution, solve
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from smc.chains import FiniteChain, FluidQueue, TreeLike
    from smc.chains._base import LevelChain
    from smc.distribution import FluidDistribution
    from smc.distribution._level import LevelDistribution
    from smc.distribution._tree import TreeDistribution
    from smc.finite import FiniteDistribution


@overload
def stationary(
    chain_or_solution: FiniteChain, method: str = ..., **options: Any
) -> FiniteDistribution: ...
@overload
def stationary(
    chain_or_solution: LevelChain, method: str = ..., **options: Any
) -> LevelDistribution: ...
@overload
def stationary(
    chain_or_solution: TreeLike, method: str = ..., **options: Any
) -> TreeDistribution: ...
@overload
def stationary(
    chain_or_solution: FluidQueue, method: str = ..., **options: Any
) -> FluidDistribution: ...
@overload
def stationary(chain_or_solution: Any, method: str = ..., **options: Any) -> Any: ...
def stationary(chain_or_solution: Any, method: str = "auto", **options: Any) -> Any:
    """The stationary distribution of a chain.

    Parameters
    ----------
    chain_or_solution
        Any chain, or the `Solution` of one. A `Queue` or a `Network` gives the distribution of its
        jobs at an arbitrary time.
    method : str, optional
        For a chain with levels, one of `smc.distribution.METHODS`: Ramaswami's formula, its FFT
        version, or ETAQA. For a finite chain, one of `smc.finite.METHODS`.
    **options
        Those of `solve` for a chain with levels, and of `smc.finite.stationary` for a finite one.
        A chain that has to be truncated takes ``tol``, the probability that may be left out.

    Returns
    -------
    LevelDistribution, TreeDistribution, FluidDistribution or FiniteDistribution

    Raises
    ------
    NotErgodicError
        If there is no stationary distribution, or more than one.

    Examples
    --------
    >>> import smc
    >>> print(smc.stationary(smc.MG1([[[0.6]], [[0.2]], [[0.1]], [[0.1]]])).sf(0).round(12))
    0.5
    """
    given = chain_or_solution
    # The commonest job of a study is not sent through the tables below.
    is_plain = type(method) is str and method == "auto" and not options
    if is_plain and (pi := of_small_qbd(given)) is not None:
        return pi
    if isinstance(given, QueueingModel):
        return given.solve(method, **options).distribution

    chain = given.chain if isinstance(given, Solution) else given
    if not isinstance(chain, Chain):
        remedy = "For a single matrix, use smc.FiniteChain(matrix)."
        if isinstance(given, str | os.PathLike):
            remedy = "Read a file with smc.load first."
        raise InvalidChainError(
            "stationary needs a chain, a solution, a queue or a network, not a "
            f"{type(given).__name__}. {remedy}"
        )
    distribution_of = chain._stationary_function()
    if options:
        _require_known(options, solve if entry_of(chain).has_equation else distribution_of)
    return distribution_of(given, method, **options)


def _require_known(options: dict[str, Any], function: Callable[..., Any]) -> None:
    import inspect

    parameters = list(inspect.signature(function).parameters.values())[2:]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return  # The function checks them itself.
    if not parameters:
        raise InvalidOptionError(f"this chain takes no options: leave out {next(iter(options))}.")
    for name in options:
        require_choice("an option", name, [each.name for each in parameters])
