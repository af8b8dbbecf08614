"""One point's model, and what is derived from it at its first use."""

from functools import cached_property
from typing import Any, NoReturn

from smc._registry import entry_of, kind_if_chain
from smc.distribution import stationary
from smc.equations import solve
from smc.errors import InvalidChainError, NotErgodicError


class Point:
    """`built` is what the model returned; the options are those of [solver] and [stationary]."""

    def __init__(
        self, built: Any, model: str, solver: dict[str, Any], stationary: dict[str, Any]
    ) -> None:
        self.is_described = kind_if_chain(built) is None
        self.built = built
        self.chain = _chain_of(built, model) if self.is_described else built
        self.has_equation = entry_of(self.chain).has_equation
        self._solver, self._stationary = solver, stationary

    @cached_property
    def solution(self) -> Any:
        """G, R and U. For a chain that has no such equation, its distribution."""
        if self.has_equation:
            return solve(self.chain, **self._solver)
        return stationary(self.chain, **self._stationary | self._solver)

    @cached_property
    def distribution(self) -> Any:
        """The stationary distribution. Also with general service, a queue's is that at any time."""
        return stationary(self.solution, **self._stationary) if self.has_equation else self.solution

    @cached_property
    def result(self) -> Any:
        """The measures of the queue or network."""
        from smc.models import result_of

        return result_of(self.distribution)

    def refuse_if_unstable(self) -> None:
        """Raise `NotErgodicError` before a solver can fail on the chain for that very reason."""
        if self.has_equation and self.chain.recurrence != "positive":
            stationary(self.chain)


def _chain_of(built: Any, model: str) -> Any:
    from smc.models import DiscreteQueue, Network, Queue

    if not isinstance(built, Queue | DiscreteQueue | Network):
        raise InvalidChainError(
            f"{model} returned a {type(built).__name__}: it must return a chain, "
            "such as smc.QBD(down, local, up), a Queue or a Network."
        )
    return built.chain


class NoDistribution:
    """What a measure gets as the distribution of a chain that has none: only its `chain`."""

    def __init__(self, chain: Any, error: NotErgodicError) -> None:
        self._chain, self._error = chain, error
        self._asked: set[str] = set()

    @property
    def chain(self) -> Any:
        self._asked.add("chain")
        return self._chain

    @property
    def only_chain_was_used(self) -> bool:
        return self._asked == {"chain"}

    def __getattr__(self, name: str) -> NoReturn:
        self._asked.add(name)
        raise self._error
