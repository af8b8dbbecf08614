"""What all chains share: they are immutable, and rebuilt from their arguments when unpickled."""

from typing import Any, NoReturn

from smc._types import Array, Recurrence, Time
from smc.chains._phase_process import Walk


def _rebuild(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


class Chain:
    """Base of all chain classes. Constructors store attributes through `vars(self)`."""

    def _arguments(self) -> dict[str, Any]:
        """Keyword arguments that rebuild the chain, with None where a default was used."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments())

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one instead.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)


class LevelChain(Chain):
    """A chain on levels 0, 1, 2, ... whose blocks repeat above a boundary."""

    _blocks: Array
    _walk: Walk

    @property
    def blocks(self) -> Array:
        """The repeating blocks, as a read-only (K, m, m) array."""
        return self._blocks

    @property
    def phases(self) -> int:
        """The number m of phases in a level above the boundary."""
        return self._blocks.shape[1]

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._walk.time

    @property
    def drift(self) -> float:
        """Mean change of level per step or unit time. Negative means stable.

        If the phases form several closed classes, it is that of the least stable one.
        """
        return self._walk.drift

    @property
    def recurrence(self) -> Recurrence:
        """``"positive"``, ``"null"`` or ``"transient"``."""
        return self._walk.recurrence

    def __repr__(self) -> str:
        kind = "transient" if self.recurrence == "transient" else f"{self.recurrence} recurrent"
        return (
            f"{type(self).__name__}({len(self._blocks)} blocks of {self.phases} × {self.phases}, "
            f"{self.time} time, drift {self.drift:.6g}, {kind})"
        )
