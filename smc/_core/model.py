"""The interface of all that users state. Files, studies, pictures and commands use only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

from smc._core.measures import OF_A_DISTRIBUTION, Measure

if TYPE_CHECKING:
    from smc._core.result import QueueingResult

_Chain = TypeVar("_Chain")


class Model(ABC):
    """A chain, a process, a queue or a network. Its class has an entry in `smc/_registry.py`."""

    # What a saved copy lacks, as the end of the warning that `save` then gives.
    _lost_in_files = ""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this model again. They are what `smc.save` stores.

        Returns
        -------
        dict
            With None where a default was used.

        Examples
        --------
        >>> import smc
        >>> smc.QBD(**smc.QBD(2, -3, 1).arguments()).drift
        -1.0
        """

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The main facts, by name: the kind of time, the sizes, and the drift or the load.

        Returns
        -------
        dict
            Numbers and words.

        Examples
        --------
        >>> import smc
        >>> smc.QBD(2, -3, 1).summary()["recurrence"]
        'positive'
        """

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        """The measures that a study can ask of such a model by name.

        Returns
        -------
        dict
            The keys are the names.

        Examples
        --------
        >>> import smc
        >>> "sf" in smc.QBD.measures()
        True
        """
        return dict(OF_A_DISTRIBUTION)


class QueueingModel(Model):
    """A queue or a network: a model in the user's own terms, which builds its own chain."""

    @property
    @abstractmethod
    def chain(self) -> Any:
        """The chain whose stationary distribution is that of the jobs at an arbitrary time."""

    @abstractmethod
    def solve(self, method: str = "auto", **options: Any) -> QueueingResult:
        """Find the stationary measures. The arguments are those of `smc.stationary`."""

    @abstractmethod
    def _result_from(self, distribution: Any) -> QueueingResult:
        """The measures, given the stationary distribution of `chain`."""

    def _require_stable(self) -> None:
        """Raise NotErgodicError, in the model's own terms, if it is known to be overloaded."""

    def _adopt(self, chain: _Chain) -> _Chain:
        """Let a newly built `chain` lead back to this model, also after pickling.

        The chain gets a copy of the model that does not hold it, so that the two form no cycle
        and a study frees each chain at once. A subclass therefore caches its chain as `_chain`.
        """
        copy = object.__new__(type(self))
        vars(copy).update({name: value for name, value in vars(self).items() if name != "_chain"})
        vars(chain)["_origin"] = copy
        return chain
