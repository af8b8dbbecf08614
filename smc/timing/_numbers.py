"""Numbers and arrays that carry their diagnostics, and the labels of their states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from smc._core.labels import named
from smc._core.optional import optional
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics
    from smc._core.lookup import Labels
    from smc._types import Array


class Number(float):
    """A float with `diagnostics`."""

    diagnostics: Diagnostics

    def __new__(cls, value: float, diagnostics: Diagnostics) -> Self:
        self = super().__new__(cls, value)
        self.diagnostics = diagnostics
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Number, (float(self), self.diagnostics)


class Numbers(np.ndarray):
    """An ndarray with `diagnostics`. Its slices, and what is computed from it, are plain arrays."""

    # NumPy's views and copies lack these, since their entries may have moved or changed.
    _diagnostics: Diagnostics | None = None
    _labels: Labels | None = None

    @classmethod
    def _of(cls, values: Array, diagnostics: Diagnostics, labels: Labels | None = None) -> Self:
        self = values.view(cls)
        self._diagnostics, self._labels = diagnostics, labels
        return self

    @property
    def diagnostics(self) -> Diagnostics:
        """What ran, and an estimate from above of the error of the entries."""
        if self._diagnostics is None:
            raise AttributeError("only the array that smc returned has diagnostics, not a copy.")
        return self._diagnostics

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._diagnostics is None:
            return np.array, (np.asarray(self),)
        return self._of, (np.asarray(self), self._diagnostics, self._labels)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class StateArray(Numbers):
    """An ndarray with an entry for each state of a finite chain, or for each pair of states.

    Square brackets count positions, as in any array, and `at` goes by label.

    Attributes
    ----------
    diagnostics : Diagnostics
    labels : sequence
        The label of each state, or its number if the chain has no labels.

    Examples
    --------
    >>> import smc
    >>> machine = smc.FiniteChain([[-1, 1], [4, -4]], labels=["up", "down"])
    >>> times = smc.hitting_times(machine, ["up"])
    >>> times, times.at("down")
    (array([0.  , 0.25]), 0.25)
    """

    @property
    def labels(self) -> Labels:
        """The label of each state, or its number if the chain has no labels."""
        if self._labels is None:
            raise AttributeError(
                "only the array that smc returned has labels: the entries of a view or a copy may "
                "have moved. Use to_pandas() to compute with labels."
            )
        return self._labels

    def at(self, *states: Any) -> float:
        """The entry of a state, by its label.

        Parameters
        ----------
        *states
            One state; for a matrix, the state of the row and that of the column.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> machine = smc.FiniteChain([[-1, 1], [4, -4]], labels=["up", "down"])
        >>> smc.mean_passage_times(machine).at("down", "up")
        0.25
        """
        if len(states) != self.ndim:
            wanted = "one state" if self.ndim == 1 else "two states"
            raise InvalidOptionError(f"at takes {wanted} here. Write a state's tuple in brackets.")
        return float(self[tuple(map(self._position, states))])

    def _position(self, state: Any) -> int:
        found = self.labels.matching(state)
        if len(found) != 1:
            count = f"{len(found)} states have" if found else "no state has"
            raise InvalidOptionError(
                f"{count} the label {state!r}. The first labels are {named(self.labels[:5])}."
            )
        return found[0]

    def to_pandas(self) -> Any:
        """The entries with their labels.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Tuples of one length give a MultiIndex.

        Examples
        --------
        >>> import smc
        >>> machine = smc.FiniteChain([[-1, 1], [4, -4]], labels=["up", "down"])
        >>> smc.hitting_times(machine, ["up"]).to_pandas().to_dict()
        {'up': 0.0, 'down': 0.25}
        """
        pandas, labels = optional("pandas", "to_pandas"), list(self.labels)
        lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
        index = pandas.Index(labels, tupleize_cols=len(lengths) == 1 and 0 not in lengths)
        values = np.array(self)
        if self.ndim == 1:
            return pandas.Series(values, index)
        return pandas.DataFrame(values, index, index)
