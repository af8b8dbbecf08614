"""From a distribution back to the model whose chain it solves."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

from smc._core.distribution import Distribution
from smc._core.states import StateDistribution
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc.distribution import LevelDistribution
    from smc.finite import FiniteDistribution

_Chain = TypeVar("_Chain")

_READERS: WeakKeyDictionary[Any, Callable[[Any], Any]] = WeakKeyDictionary()


def with_reader(chain: _Chain, reader: Callable[[Any], Any]) -> _Chain:
    """Note how a distribution of `chain` becomes a result. `reader` must not hold the chain."""
    _READERS[chain] = reader
    return chain


def result_of(distribution: LevelDistribution | FiniteDistribution) -> Any:
    """The measures of the queue or network whose `chain` has this stationary distribution.

    It serves the measures of a study, which are given only the distribution.

    Parameters
    ----------
    distribution : LevelDistribution or FiniteDistribution
        From ``smc.stationary(model.chain)``.

    Returns
    -------
    QueueResult, DiscreteQueueResult or NetworkResult

    Examples
    --------
    >>> import smc
    >>> from smc import models
    >>> chain = models.Queue(models.poisson(0.5), models.exponential(1.0)).chain
    >>> round(models.result_of(smc.stationary(chain)).mean_response_time(), 10)
    2.0
    """
    if not isinstance(distribution, Distribution) or not hasattr(distribution, "chain"):
        raise InvalidOptionError(
            f"result_of needs smc.stationary(chain), not a {type(distribution).__name__}."
        )
    if isinstance(distribution, StateDistribution) and not distribution._is_stationary:
        raise InvalidOptionError(
            "result_of needs the stationary distribution, since a queue's measures rest on "
            "formulas for the long run. Of a transient one, take mean() or state_measure."
        )
    if (model := distribution.chain._origin) is not None:
        return model._result_from(distribution)
    if distribution.chain not in _READERS:
        raise InvalidOptionError(
            "The chain of this distribution is not the `chain` of a Queue, a DiscreteQueue or a "
            "Network. A saved or copied chain forgets its model: build the model again."
        )
    return _READERS[distribution.chain](distribution)
