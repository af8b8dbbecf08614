"""`stationary`: from a chain or its solution to the distribution."""

import inspect
from collections.abc import Callable
from typing import Any, overload

from smc import finite
from smc._core.choices import require_choice
from smc.chains import FiniteChain, NonSkipFree, TreeLike
from smc.chains._base import LevelChain
from smc.chains._skip_free import SkipFree
from smc.distribution._boundary import renewal_of
from smc.distribution._etaqa import EtaqaDistribution, require_etaqa
from smc.distribution._level import LevelDistribution
from smc.distribution._long_jumps import renewal_above_boundary
from smc.distribution._tree import TreeDistribution
from smc.equations import METHODS as SOLVER_METHODS
from smc.equations import Solution, solve
from smc.errors import InvalidChainError, InvalidOptionError, NotErgodicError

METHODS = ("auto", "ramaswami", "fft", "etaqa")


@overload
def stationary(
    chain_or_solution: FiniteChain, method: str = ..., **options: Any
) -> finite.FiniteDistribution: ...
@overload
def stationary(
    chain_or_solution: LevelChain, method: str = ..., **options: Any
) -> LevelDistribution: ...
@overload
def stationary(
    chain_or_solution: TreeLike, method: str = ..., **options: Any
) -> TreeDistribution: ...
@overload
def stationary(chain_or_solution: Any, method: str = ..., **options: Any) -> Any: ...
def stationary(chain_or_solution: Any, method: str = "auto", **options: Any) -> Any:
    """The stationary distribution of a chain.

    Parameters
    ----------
    chain_or_solution
        Any chain, or the `Solution` of one.
    method : str, optional
        For a chain with levels, one of `smc.distribution.METHODS`: Ramaswami's formula, its FFT
        version, or ETAQA. For a finite chain, one of `smc.finite.METHODS`.
    **options
        Those of `solve` for a chain with levels, and of `smc.finite.stationary` for a finite one.

    Returns
    -------
    LevelDistribution, TreeDistribution or FiniteDistribution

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
    if isinstance(given, FiniteChain):
        _require_known(options, finite.stationary)
        return finite.stationary(given, method, **options)
    chain = given.chain if isinstance(given, Solution) else given
    if not isinstance(chain, SkipFree | NonSkipFree | TreeLike):
        raise InvalidChainError(
            f"stationary needs a chain or a solution, not a {type(given).__name__}. "
            "For a single matrix, use smc.FiniteChain(matrix)."
        )
    if method not in METHODS and method in SOLVER_METHODS:
        raise InvalidOptionError(
            f"{method!r} is a method for G and R: use stationary(solve(chain, {method!r})). "
            f"The methods for the distribution are {', '.join(map(repr, METHODS))}."
        )
    require_choice("method", method, METHODS)
    _require_known(options, solve)
    if options and given is not chain:
        raise InvalidOptionError(
            f"{next(iter(options))} is an option of solve, but this chain is already solved."
        )
    if method == "etaqa":
        require_etaqa(chain)
    _require_stable(chain)
    solution = solve(chain, **options) if given is chain else given
    if isinstance(chain, TreeLike):
        return TreeDistribution(solution, method)
    if isinstance(chain, NonSkipFree):
        lowest, renewal = renewal_above_boundary(chain, solution)
        return LevelDistribution(solution, lowest[0], renewal, method, lowest[1:])
    if method == "etaqa":
        return EtaqaDistribution(solution, *renewal_of(chain, solution))
    return LevelDistribution(solution, *renewal_of(chain, solution), method)


def _require_known(options: dict[str, Any], function: Callable[..., Any]) -> None:
    for name in options:
        require_choice("an option", name, list(inspect.signature(function).parameters)[2:])


def _require_stable(chain: LevelChain | TreeLike) -> None:
    if chain.recurrence != "positive":
        kind = "null recurrent" if chain.recurrence == "null" else "transient"
        raise NotErgodicError(
            f"the chain is {kind}, with drift {chain.drift:.6g}, so it has no stationary "
            "distribution. The drift must be negative: lower the load.",
            chain.drift,
        )
