"""`stationary`: from a chain or its solution to the distribution."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

from smc._core.arguments import require_choice
from smc._core.model import QueueingModel
from smc._registry import MODEL_CLASSES, imported, kind_if_chain
from smc.chains._skip_free import QBD
from smc.distribution._boundary import renewal_of
from smc.distribution._level import LevelDistribution
from smc.equations import METHODS as SOLVER_METHODS
from smc.equations import Solution, solve
from smc.equations._small_qbd import small_qbd_path
from smc.errors import InvalidChainError, InvalidOptionError, NotErgodicError

if TYPE_CHECKING:
    from smc.chains import FiniteChain, TreeLike
    from smc.chains._base import LevelChain
    from smc.distribution._tree import TreeDistribution
    from smc.finite import FiniteDistribution

METHODS = ("auto", "ramaswami", "fft", "etaqa")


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
    # The commonest job of a study is not sent through the tables below.
    is_plain = type(given) is QBD and type(method) is str and method == "auto" and not options
    if is_plain and (solution := small_qbd_path(given)):
        level0, renewal = renewal_of(given, solution)
        return LevelDistribution(solution, level0, renewal, method)

    kind = kind_if_chain(given.chain if isinstance(given, Solution) else given)
    if isinstance(given, QueueingModel):
        return given.solve(method, **options).distribution
    if kind is None:
        remedy = "For a single matrix, use smc.FiniteChain(matrix)."
        if isinstance(given, str | os.PathLike):
            remedy = "Read a file with smc.load first."
        raise InvalidChainError(
            f"stationary needs a chain, a solution, a queue or a network, not "
            f"a {type(given).__name__}. {remedy}"
        )
    entry = MODEL_CLASSES[kind]
    distribution_of = imported(entry.stationary)
    if options:
        _require_known(options, solve if entry.has_equation else distribution_of)
    return distribution_of(given, method, **options)


def of_skip_free(given: Any, method: str, **options: Any) -> LevelDistribution:
    """Of a QBD, M/G/1 or GI/M/1 chain."""
    solution = _solved(given, method, options)
    # The chain of a queue with general service has infinitely many blocks, and sums them itself.
    if own := getattr(solution.chain, "_own_distribution", None):
        return own(solution)
    level0, renewal = renewal_of(solution.chain, solution)
    if method == "etaqa":
        from smc.distribution._etaqa import EtaqaDistribution

        return EtaqaDistribution(solution, level0, renewal)
    return LevelDistribution(solution, level0, renewal, method)


def of_non_skip_free(given: Any, method: str, **options: Any) -> LevelDistribution:
    """Of a chain with long jumps both ways."""
    from smc.distribution._long_jumps import renewal_above_boundary

    solution = _solved(given, method, options)
    lowest, renewal = renewal_above_boundary(solution.chain, solution)
    return LevelDistribution(solution, lowest[0], renewal, method, lowest[1:])


def of_tree(given: Any, method: str, **options: Any) -> TreeDistribution:
    """Of a tree-like chain."""
    from smc.distribution._tree import TreeDistribution

    return TreeDistribution(_solved(given, method, options), method)


def _solved(given: Any, method: str, options: dict[str, Any]) -> Solution:
    """The solution of a stable chain, once the request is found to make sense."""
    chain = given.chain if isinstance(given, Solution) else given
    if options and given is not chain:
        raise InvalidOptionError(
            f"{next(iter(options))} is an option of solve, but this chain is already solved."
        )
    if not (isinstance(method, str) and method == "auto"):
        _require_fit(method, chain)
    if chain.recurrence != "positive":
        raise _instability(chain)
    return solve(chain, **options) if given is chain else given


def _require_fit(method: str, chain: object) -> None:
    if method not in METHODS and method in SOLVER_METHODS:
        raise InvalidOptionError(
            f"{method!r} is a method for G and R: use stationary(solve(chain, {method!r})). "
            f"The methods for the distribution are {', '.join(map(repr, METHODS))}."
        )
    require_choice("method", method, METHODS)
    if method == "etaqa":
        from smc.distribution._etaqa import require_etaqa

        require_etaqa(chain)


def _require_known(options: dict[str, Any], function: Callable[..., Any]) -> None:
    import inspect

    parameters = list(inspect.signature(function).parameters.values())[2:]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return  # The function checks them itself.
    if not parameters:
        raise InvalidOptionError(f"this chain takes no options: leave out {next(iter(options))}.")
    for name in options:
        require_choice("an option", name, [each.name for each in parameters])


def _instability(chain: LevelChain | TreeLike) -> NotErgodicError:
    kind = "null recurrent" if chain.recurrence == "null" else "transient"
    message = f"the chain is {kind}, with drift {chain.drift:.6g}, so it has no stationary "
    message += "distribution. The drift must be negative: "
    # Blocks in the wrong order make a stable chain look transient.
    order = getattr(chain, "_order_of_blocks", "")
    if order and kind == "transient":
        message += f"check that the blocks up and down are not swapped ({order}), or "
    return NotErgodicError(message + "lower the load.", chain.drift)
