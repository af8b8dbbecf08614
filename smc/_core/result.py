"""The interface of all that smc computes. Files, studies, pictures and commands use only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from smc.trace import Trace

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics
    from smc._core.distribution import Distribution
    from smc._core.model import QueueingModel
    from smc._types import Array


class Result(ABC):
    """A solution, a distribution, or the measures of a queue or a network.

    A result is a value: it never changes, threads may share it, and an interrupt leaves it whole.
    """

    # The iterations of the method. It is empty unless the result comes straight from an iteration.
    trace: Trace = Trace()

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error, the probability left out, and what was assumed."""

    def summary(self) -> dict[str, Any]:
        """The main facts and figures, by name.

        Returns
        -------
        dict
            Numbers, words, and short lists and dicts of them. It starts with the diagnostics.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).summary()["mean"]
        1.0
        """
        diagnostics = self.diagnostics
        return {
            "method": diagnostics.method,
            "error_estimate": diagnostics.error_estimate,
            "truncation_error": diagnostics.truncation_error,
            "assumptions": list(diagnostics.assumptions),
        }

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        """The vectors and matrices of the result, by the names under which `smc.save` stores them.

        Parameters
        ----------
        levels : int, optional
            How many levels of a distribution to give. By default all but a tail of mass 1e-12.

        Returns
        -------
        dict of ndarray

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).arrays(levels=3)["pi"]
        array([0.5  , 0.25 , 0.125])
        """
        return {}


class QueueingResult(Result):
    """The stationary measures of a queue or a network."""

    # The stationary distribution of the model's chain or, if it has none, of the jobs present.
    distribution: Any

    @property
    @abstractmethod
    def model(self) -> QueueingModel:
        """The queue or network that was solved."""

    @abstractmethod
    def distributions(self) -> dict[str, Distribution]:
        """The distributions that a report draws, by their titles.

        Returns
        -------
        dict

        Examples
        --------
        >>> from smc import models
        >>> result = models.Queue(models.poisson(1), models.exponential(2)).solve()
        >>> round(result.distributions()["response time"].mean(), 10)
        1.0
        """
