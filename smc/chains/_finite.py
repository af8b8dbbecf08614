"""Finite chains, given by a dense or a sparse matrix."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arrays import as_real, frozen
from smc._core.graphs import members, reachable, strong_components
from smc._core.labels import is_frame, square_by_label
from smc._core.lookup import Labels, as_labels
from smc._core.moves import Moves, event_names, sorted_csr
from smc._core.periods import cyclic_classes
from smc._core.rates import ROUNDING
from smc._core.search import more_than_one
from smc._kernels.finite import only_moves, sum_moves
from smc._types import Array, Indices, Sparse, Time
from smc.chains._base import Chain
from smc.chains._checks import checked_time
from smc.chains._finite_checks import checked_matrix, read_only
from smc.chains._finite_names import checked_rewards, checked_sets
from smc.errors import InvalidChainError, NotErgodicError


class FiniteChain(Chain):
    """A Markov chain on the states 0, ..., n − 1.

    Parameters
    ----------
    matrix : (n, n) array_like or sparse matrix
        Transition probabilities, whose rows sum to 1, or a generator, whose rows sum to 0.
        It is copied, and a sparse one stays sparse. The columns of a pandas ``DataFrame`` are
        matched to its rows by label, and its labels become those of the states.
    labels : sequence, optional
        What each state stands for. Partitions and measures are functions of these.
    time : {"discrete", "continuous"}, optional
        By default the row sums decide.
    normalise : bool, optional
        Scale each row to sum to 1, as for counts, and make the state of an empty row absorbing; in
        continuous time, set the diagonal. Without it, only rows that are off by the rounding of
        four or more printed digits are repaired, with a warning.
    sets : dict, optional
        Named sets of states, which can be the targets of passages. Each is given by the numbers of
        its states, by one truth value for each state, or by a predicate of the label.
    rewards : dict, optional
        Named state rewards. Each is one number for each state, or a function of the label.

    Raises
    ------
    InvalidChainError
        Naming the row or the label at fault.

    Examples
    --------
    >>> import smc
    >>> chain = smc.FiniteChain([[-1, 1, 0], [0, -2, 2], [0, 3, -3]], labels=["new", "up", "down"])
    >>> chain
    FiniteChain(3 states, dense, continuous time)
    >>> [members.tolist() for members in chain.closed_classes]
    [[1, 2]]
    >>> smc.stationary(chain).pi
    array([0. , 0.6, 0.4])
    """

    _matrix: Array | Sparse
    _exit_rates: Array
    _labels: Labels | None
    _rule_moves: Moves | None = None  # if the chain comes from rules
    _sets: dict[str, Indices]
    _rewards: dict[str, Array]
    _time: Time

    def __init__(
        self,
        matrix: Any,
        *,
        labels: Iterable[Any] | None = None,
        time: Time | None = None,
        normalise: bool = False,
        sets: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(matrix, str | os.PathLike):
            raise InvalidChainError(f"to read a chain from a file, use smc.load({str(matrix)!r}).")
        if is_frame(matrix):
            matrix, own_labels = _of_frame(matrix)
            labels = own_labels if labels is None else labels
        labels = _as_labels(labels)
        try:
            matrix, exit_rates, time = checked_matrix(matrix, checked_time(time), bool(normalise))
        except InvalidChainError as error:
            raise InvalidChainError(_with_labels(str(error), labels)) from None
        if labels is not None and len(labels) != len(exit_rates):
            raise InvalidChainError(
                f"labels has {len(labels)} entries, but the matrix has {len(exit_rates)} states. "
                "Give one label per state."
            )
        vars(self).update(
            _matrix=matrix, _exit_rates=frozen(exit_rates), _labels=labels, _time=time
        )
        vars(self).update(
            _sets={} if sets is None else checked_sets(sets, self._states),
            _rewards={} if rewards is None else checked_rewards(rewards, self._states),
        )

    @classmethod
    def _from_moves(
        cls, moves: Moves, labels: Labels, time: Time, like: Sparse | None = None
    ) -> FiniteChain:
        """The chain of moves whose rates have been checked. It fills in the diagonal.

        `like` is a matrix that probably has the same pattern.
        """
        matrix, exit_rates = (
            moves.assembled(time) if like is None else moves.assembled_like(like, time)
        )
        fastest = int(exit_rates.argmax())
        if time == "discrete" and exit_rates[fastest] > 1 + ROUNDING:
            raise more_than_one(labels[fastest], exit_rates[fastest])
        if exit_rates[fastest] >= 1e300:
            raise InvalidChainError(f"The rates out of state {labels[fastest]!r} reach 1e300.")
        if time == "discrete" and exit_rates[fastest] > 1 + 1e-15:
            matrix.data /= np.repeat(exit_rates.clip(1), np.diff(matrix.indptr))
            exit_rates = exit_rates.clip(max=1)
        chain = object.__new__(cls)
        vars(chain).update(
            _matrix=read_only(matrix),
            _exit_rates=frozen(exit_rates),
            _labels=labels,
            _time=time,
            _rule_moves=moves,
            _sets={},
            _rewards={},
        )
        return chain

    def __reduce__(self) -> tuple[Any, ...]:
        moves = self._rule_moves
        return *super().__reduce__(), None if moves is None else {"_rule_moves": moves}

    @property
    def matrix(self) -> Array | Sparse:
        """The matrix, read-only: an ndarray, or a ``csr_array`` if it was given sparse."""
        own = self._matrix
        if isinstance(own, np.ndarray):
            return own
        # A new wrapper each time, since SciPy replaces even read-only arrays on assignment.
        return sp.csr_array((own.data, own.indices, own.indptr), shape=own.shape)

    @property
    def labels(self) -> Sequence[Any] | None:
        """The label of each state, or None.

        For a large chain from rules it is a sequence that makes each label when it is read.
        """
        return None if self._labels is None else self._labels.plain

    @property
    def _states(self) -> Labels:
        """The labels with their lookup, or else the numbers of the states."""
        return as_labels(range(self.states)) if self._labels is None else self._labels

    @property
    def sets(self) -> Mapping[str, Indices]:
        """The sorted numbers of the states in each named set."""
        return MappingProxyType(self._sets)

    @property
    def rewards(self) -> Mapping[str, Array]:
        """The reward of each state, for each name."""
        return MappingProxyType(self._rewards)

    @property
    def events(self) -> tuple[Any, ...]:
        """The events that the chain's rules name, in the order in which they were met."""
        return () if self._rule_moves is None else event_names(self._rule_moves.events)

    @property
    def _moves(self) -> Moves:
        """The moves that the rules gave, or else the positive entries of the matrix."""
        if self._rule_moves is not None:
            return self._rule_moves
        entries = sp.coo_array(self._matrix)
        kept = entries.data > 0
        return Moves.listed(self.states, entries.row[kept], entries.col[kept], entries.data[kept])

    def scaled(self, factors: Mapping[Any, float]) -> FiniteChain:
        """The chain in which the rates of some events are multiplied. Nothing is searched again.

        Parameters
        ----------
        factors : dict
            ``{event: factor}``. A factor of 0 removes the event's moves, but no state.

        Returns
        -------
        FiniteChain
            With the same states, labels and events. In discrete time, the probability of staying
            put makes up for the change.

        Examples
        --------
        >>> import smc
        >>> def machine(up):
        ...     yield (False, 1.0, "failure") if up else (True, 3.0, "repair")
        >>> chain = smc.models.explore([True], machine)
        >>> smc.stationary(chain.scaled({"repair": 3})).pi
        array([0.9, 0.1])
        """
        like = None if self._rule_moves is None else self._matrix
        chain = FiniteChain._from_moves(self._moves.scaled(factors), self._states, self._time, like)
        vars(chain).update(_labels=self._labels, _sets=self._sets, _rewards=self._rewards)
        return chain

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._time

    @property
    def states(self) -> int:
        """The number n of states."""
        return len(self._exit_rates)

    @property
    def communicating_classes(self) -> list[Indices]:
        """The sets of states that lead to each other, in the order of their first states."""
        class_of, closed = self._classes
        return members(class_of, np.ones_like(closed))

    @property
    def closed_classes(self) -> list[Indices]:
        """The communicating classes that are never left. All other states are transient."""
        return members(*self._classes)

    @property
    def period(self) -> int:
        """The steps after which the chain's distribution repeats in the long run.

        It is 1 for an aperiodic chain and in continuous time. Of several closed classes, it is the
        least common multiple of their periods.
        """
        return math.lcm(*(len(self._cycle(members)) for members in self.closed_classes))

    @property
    def cyclic_classes(self) -> list[Indices]:
        """The `period` sets of recurrent states that the chain visits in turn."""
        closed = self.closed_classes
        if len(closed) > 1:
            raise NotErgodicError(
                f"the chain has {len(closed):,} closed classes, each with cyclic classes of its "
                "own. Make a FiniteChain of the rows and columns of one of closed_classes."
            )
        return self._cycle(closed[0])

    @property
    def _has_one_closed_class(self) -> bool:
        return np.count_nonzero(self._classes[1]) == 1

    def _cycle(self, members: Indices) -> list[Indices]:
        if self.time == "continuous" or len(members) == 1:
            return [members]
        return cyclic_classes(sp.csr_array(self._matrix), members)

    def _rates(self) -> Sparse:
        """The positive entries off the diagonal."""
        matrix = self._matrix
        if isinstance(matrix, np.ndarray):
            matrix = sp.csr_array(matrix)
        return sorted_csr(only_moves(matrix, sum_moves(matrix)[1]), matrix.shape)

    @cached_property
    def _classes(self) -> tuple[Indices, np.ndarray]:
        """The number of each state's class, and whether each class is closed."""
        graph = self._matrix
        if isinstance(graph, np.ndarray):
            # If all states communicate, a dense matrix is spared the conversion to a graph.
            linked, first = graph > 0, np.arange(self.states) == 0
            if reachable(linked, first).all() and reachable(linked.T, first).all():
                return np.zeros(self.states, np.int32), np.ones(1, bool)
        return strong_components(sp.csr_array(graph))

    def arguments(self) -> dict[str, Any]:
        return {
            "matrix": self.matrix,
            "labels": self.labels,
            "time": self.time,
            "sets": dict(self._sets) or None,
            "rewards": dict(self._rewards) or None,
        }

    def summary(self) -> dict[str, Any]:
        return {"time": self.time, "states": self.states}

    def __repr__(self) -> str:
        stored = "dense" if isinstance(self._matrix, np.ndarray) else f"{self._matrix.nnz} entries"
        return f"FiniteChain({self.states} states, {stored}, {self.time} time)"


def _of_frame(frame: Any) -> tuple[Array, Sequence[Any] | None]:
    """A DataFrame's matrix, and its labels unless they are the states' own numbers."""
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O" and any(isinstance(cell, str) for cell in frame[name]):
            raise InvalidChainError(
                f"the column {name!r} holds text. If it names the rows, use "
                f"frame.set_index({name!r}); for a list of transitions, use frame.pivot."
            )
    values = as_real("matrix", frame.astype(object).to_numpy(na_value=np.nan))
    matrix, labels = square_by_label(values, frame.index.tolist(), frame.columns.tolist())
    return matrix, None if list(labels) == list(range(len(labels))) else labels


def _with_labels(message: str, labels: Sequence[Any] | None) -> str:
    """The message, with the label beside the number of each row and column."""

    def labelled(found: re.Match[str]) -> str:
        if labels is None or int(found[1]) >= len(labels):
            return found[0]
        return f"{found[0]} (state {labels[int(found[1])]!r:.60})"

    return re.sub(r"\b(?:row|column) (\d+)", labelled, message)


def _as_labels(labels: Any) -> Labels | None:
    if labels is None:
        return None
    if isinstance(labels, np.ndarray):
        labels = list(map(tuple, labels.tolist())) if labels.ndim > 1 else labels.tolist()
    if not isinstance(labels, Iterable) or isinstance(labels, set | frozenset):
        raise InvalidChainError(
            f"labels must be a sequence with one label per state, not a {type(labels).__name__}."
        )
    return as_labels(labels)
