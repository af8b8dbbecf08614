"""From a distribution back to the model whose chain it solves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smc._core.states import StateDistribution
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc.distribution import LevelDistribution
    from smc.finite import FiniteDistribution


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
    if not isinstance(distribution, StateDistribution):
        raise InvalidOptionError(
            f"result_of needs smc.stationary(chain), not a {type(distribution).__name__}."
        )
    if not distribution._is_stationary:
        raise InvalidOptionError(
            "result_of needs the stationary distribution, since a queue's measures rest on "
            "formulas for the long run. Of a transient one, take mean() or state_measure."
        )
    if (model := distribution.chain._origin) is None:
        raise InvalidOptionError(
            "The chain of this distribution is not the `chain` of a Queue, a DiscreteQueue or a "
            "Network. A saved or copied chain forgets its model: build the model again."
        )
    return model._result_from(distribution)
