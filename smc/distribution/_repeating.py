"""From a chain whose blocks repeat, or from its solution, to its stationary distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smc._core.arguments import require_choice
from smc.chains._skip_free import QBD
from smc.distribution._boundary import renewal_of
from smc.distribution._renewal_distribution import RenewalDistribution
from smc.equations import METHODS as SOLVER_METHODS
from smc.equations import Solution, solve
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.equations._small_qbd import small_qbd_path
from smc.errors import InvalidOptionError, NotErgodicError

if TYPE_CHECKING:
    from smc.chains import NonSkipFree, TreeLike
    from smc.chains._skip_free import SkipFree
    from smc.distribution._level import LevelDistribution
    from smc.distribution._tree import TreeDistribution

METHODS = ("auto", "ramaswami", "fft", "etaqa")


def of_small_qbd(given: Any) -> LevelDistribution | None:
    """The distribution of a small, stable QBD with default options; None for anything else."""
    if type(given) is QBD and (solution := small_qbd_path(given)):
        level0, renewal = renewal_of(given, solution)
        return RenewalDistribution(solution, level0, renewal, "auto")
    return None


def of_skip_free(given: Any, method: str, **options: Any) -> LevelDistribution:
    """Of a QBD, M/G/1 or GI/M/1 chain."""
    solution = solved(given, method, options)
    # The chain of a queue with general service has infinitely many blocks, and sums them itself.
    if own := solution.chain._own_distribution:
        return own(solution)
    accurate = with_accurate_entries(solution)
    level0, renewal = renewal_of(solution.chain, accurate)
    if method == "etaqa":
        from smc.distribution._etaqa import EtaqaDistribution

        return EtaqaDistribution(solution, level0, renewal, accurate._assumptions)
    return RenewalDistribution(solution, level0, renewal, method, None, accurate._assumptions)


def of_non_skip_free(given: Any, method: str, **options: Any) -> LevelDistribution:
    """Of a chain with long jumps both ways."""
    from smc.distribution._long_jumps import renewal_above_boundary

    solution = solved(given, method, options)
    accurate = with_accurate_entries(solution)
    lowest, renewal = renewal_above_boundary(solution.chain, accurate)
    return RenewalDistribution(
        solution, lowest[0], renewal, method, lowest[1:], accurate._assumptions
    )


def of_tree(given: Any, method: str, **options: Any) -> TreeDistribution:
    """Of a tree-like chain."""
    from smc.distribution._tree import TreeDistribution

    return TreeDistribution(solved(given, method, options), method)


def solved(given: Any, method: str, options: dict[str, Any]) -> Solution:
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


def _instability(chain: SkipFree | NonSkipFree | TreeLike) -> NotErgodicError:
    kind = "null recurrent" if chain.recurrence == "null" else "transient"
    message = f"the chain is {kind}, with drift {chain.drift:.6g}, so it has no stationary "
    message += "distribution. The drift must be negative: "
    # Blocks in the wrong order make a stable chain look transient.
    order = chain._order_of_blocks
    if order and kind == "transient":
        message += f"check that the blocks up and down are not swapped ({order}), or "
    return NotErgodicError(message + "lower the load.", chain.drift)
