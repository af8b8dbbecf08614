"""One point's model, and what is derived from it."""

from typing import Any, NoReturn

from smc._registry import CHAIN_CLASSES, kind_if_chain, kind_of
from smc.errors import InvalidChainError, NotErgodicError


class Point:
    """A chain, and what the evaluator has found for it so far.

    Attributes
    ----------
    built
        What the model returned: the chain, or a queue or network.
    distribution
        The stationary distribution. Also with general service, a queue's is that at any time.
    """

    __slots__ = ("_result", "built", "chain", "distribution", "has_equation")

    def __init__(self, built: Any, model: str) -> None:
        self.built = self.chain = built
        if (kind := kind_if_chain(built)) is None:
            self.chain = _chain_of(built, model)
            kind = kind_of(self.chain)
        self.has_equation = CHAIN_CLASSES[kind].has_equation
        self.distribution: Any = None
        self._result = None

    def result(self) -> Any:
        """The measures of the queue or network."""
        from smc.models import result_of

        if self._result is None:
            self._result = result_of(self.distribution)
        return self._result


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
