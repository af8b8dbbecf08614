"""What all chains share: they are immutable, and rebuilt from their arguments when unpickled."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from smc._core.arrays import is_sparse
from smc._core.measures import Measure
from smc._core.model import Model
from smc._registry import class_of, entry_of, imported, kind_of

if TYPE_CHECKING:
    from smc._core.model import QueueingModel
    from smc._types import Array, Recurrence, Time
    from smc.chains._phase_process import PhaseProcess

_OF_A_CHAIN = {
    "pi": Measure("distribution", "whole"),
    "drift": Measure("chain", "attribute"),
    "decay": Measure("solution", "attribute"),
}


def _rebuild(cls: Any, arguments: dict[str, Any], attributes: dict[str, Any] | None = None) -> Any:
    """A user's subclass may have any constructor, so only that of smc's own class is called."""
    chain = cls.__new__(cls)
    class_of(kind_of(chain)).__init__(chain, **arguments)
    vars(chain).update(attributes or {})
    return chain


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) or is_sparse(value)


class Chain(Model):
    """Base of all chain classes. Constructors store attributes through `vars(self)`.

    A class gives `arguments` and `summary`, and has an entry in `smc/_registry.py`.
    """

    # The queue or network that built this chain. It is set by `QueueingModel._adopt`.
    _origin: QueueingModel | None = None

    # If the chain does not follow its model's time, the calls in time warn with this sentence.
    _time_caveat: str | None = None

    def _stationary_function(self) -> Callable[..., Any]:
        """What `stationary` calls. A chain that knows more than its class may name another."""
        return imported(entry_of(self).stationary)

    def arrays(self) -> dict[str, Any]:
        """The matrices of the chain by name, a default boundary included.

        Returns
        -------
        dict
            Dense or sparse arrays. Pictures, reports and ``smc info`` show these.

        Examples
        --------
        >>> import smc
        >>> smc.QBD(2, -3, 1).arrays()["boundary_local"]
        array([[-1.]])
        """
        return {name: value for name, value in self.arguments().items() if _is_array(value)}

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        return super().measures() | _OF_A_CHAIN

    def __reduce__(self) -> tuple[Any, ...]:
        arguments, own_class = self.arguments(), class_of(kind_of(self))
        if type(self) is own_class:
            return _rebuild, (own_class, arguments, self._pickled_origin())
        rebuilt = own_class(**arguments)
        added = {
            name: value
            for name, value in vars(self).items()
            if name not in vars(rebuilt) and name not in dir(own_class)
        }
        return _rebuild, (type(self), arguments, added | self._pickled_origin())

    def _pickled_origin(self) -> dict[str, Any]:
        """The way back to the model, unless that holds a lambda: the chain can go without it."""
        if self._origin is None:
            return {}
        try:
            pickle.dumps(self._origin)
        except (pickle.PicklingError, AttributeError, TypeError):
            return {}
        return {"_origin": self._origin}

    def __setattr__(self, name: str, value: object) -> None:
        own_class = class_of(kind_of(self))
        # A user's subclass may note things of its own, such as its parameters, once.
        if type(self) is own_class or name in dir(own_class) or name in vars(self):
            self.__delattr__(name)
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one instead.")

    def _repr_html_(self) -> str:
        from smc._core.summaries import chain_lines, html_table

        return html_table(type(self).__name__, chain_lines(self))


class LevelChain(Chain):
    """A chain on levels 0, 1, 2, ... whose blocks repeat above a boundary."""

    _blocks: Array
    _phase_process: PhaseProcess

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
        return self._phase_process.time

    @property
    def drift(self) -> float:
        """Mean change of level per step or unit time. Negative means stable.

        If the phases form several closed classes, it is that of the least stable one.
        """
        return self._phase_process.drift

    @property
    def recurrence(self) -> Recurrence:
        """``"positive"``, ``"null"`` or ``"transient"``."""
        return self._phase_process.recurrence

    def arrays(self) -> dict[str, Any]:
        # Each argument is an attribute too, which holds the default where none was given.
        named = {name: getattr(self, name) for name in self.arguments()}
        return {name: value for name, value in named.items() if _is_array(value)} | {
            "blocks": self._blocks
        }

    @property
    def _boundary_name(self) -> str:
        """The word by which summaries say whether the user gave a boundary."""
        arguments = self.arguments()
        given = any(arguments[name] is not None for name in arguments if "boundary" in name)
        return "given" if given else "reflecting"

    def summary(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "blocks": len(self._blocks),
            "phases": self.phases,
            "boundary": self._boundary_name,
            "drift": self.drift,
            "recurrence": self.recurrence,
        }

    def __repr__(self) -> str:
        from smc._core.summaries import RECURRENCE

        kind = RECURRENCE[self.recurrence]
        return (
            f"{type(self).__name__}({len(self._blocks)} blocks of {self.phases} × {self.phases}, "
            f"{self.time} time, {self._boundary_name} boundary, drift {self.drift:.6g}, {kind})"
        )
