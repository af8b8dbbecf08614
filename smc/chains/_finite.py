"""Finite chains, given by a dense or a sparse matrix."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arrays import frozen
from smc._core.graphs import members, strong_components
from smc._types import Array, Indices, Sparse, Time
from smc.chains._base import Chain
from smc.chains._checks import checked_time
from smc.chains._finite_checks import checked_matrix
from smc.errors import InvalidChainError


class FiniteChain(Chain):
    """A Markov chain on the states 0, ..., n − 1.

    Parameters
    ----------
    matrix : (n, n) array_like or sparse matrix
        Transition probabilities, whose rows sum to 1, or a generator, whose rows sum to 0.
        It is copied, and a sparse one stays sparse.
    labels : sequence, optional
        What each state stands for. Partitions and measures are functions of these.
    time : {"discrete", "continuous"}, optional
        By default the row sums decide.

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
    _labels: Sequence[Any] | None
    _time: Time

    def __init__(
        self, matrix: Any, *, labels: Iterable[Any] | None = None, time: Time | None = None
    ) -> None:
        matrix, exit_rates, time = checked_matrix(matrix, checked_time(time))
        vars(self).update(
            _matrix=matrix,
            _exit_rates=frozen(exit_rates),
            _labels=_checked_labels(labels, len(exit_rates)),
            _time=time,
        )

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
        """The label of each state, or None."""
        return self._labels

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

    def _rates(self) -> Sparse:
        """The positive entries off the diagonal."""
        rates = sp.csr_array(self._matrix, copy=True)
        rows = np.repeat(np.arange(self.states, dtype=np.int32), np.diff(rates.indptr))
        rates.data[rows == rates.indices] = 0
        rates.eliminate_zeros()
        return rates

    @cached_property
    def _classes(self) -> tuple[Indices, np.ndarray]:
        """The number of each state's class, and whether each class is closed."""
        graph = self._matrix
        if isinstance(graph, np.ndarray):
            linked = graph > 0
            if _all_reached(linked) and _all_reached(linked.T):
                return np.zeros(self.states, np.int32), np.ones(1, bool)
        return strong_components(self._rates())

    def _arguments(self) -> dict[str, Any]:
        return {"matrix": self.matrix, "labels": self.labels, "time": self.time}

    def _facts(self) -> dict[str, Any]:
        return {"time": self.time, "states": self.states}

    def __repr__(self) -> str:
        stored = f"{self._matrix.nnz} entries" if sp.issparse(self._matrix) else "dense"  # type: ignore[union-attr]
        return f"FiniteChain({self.states} states, {stored}, {self.time} time)"


def _all_reached(linked: np.ndarray) -> bool:
    """Whether state 0 leads to all others. It spares a dense matrix the conversion to a graph."""
    latest = np.arange(len(linked)) == 0
    unseen = ~latest
    while latest.any() and unseen.any():
        latest = linked[latest].any(axis=0) & unseen
        unseen &= ~latest
    return not unseen.any()


def _checked_labels(labels: Any, states: int) -> Sequence[Any] | None:
    if labels is None:
        return None
    if isinstance(labels, np.ndarray):
        labels = list(map(tuple, labels.tolist())) if labels.ndim > 1 else labels.tolist()
    if not isinstance(labels, Iterable) or isinstance(labels, set | frozenset):
        raise InvalidChainError(
            f"labels must be a sequence with one label per state, not a {type(labels).__name__}."
        )
    labels = labels if isinstance(labels, range) else tuple(labels)
    if len(labels) != states:
        raise InvalidChainError(
            f"labels has {len(labels)} entries, but the matrix has {states} states. "
            "Give one label per state."
        )
    return labels
