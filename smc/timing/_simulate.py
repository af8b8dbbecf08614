"""Random paths."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.progress import Progress
from smc._core.seeds import generator
from smc.chains import FiniteChain, FluidQueue, TreeLike
from smc.chains._space import space_of
from smc.chains._table_space import TableSpace
from smc.errors import SizeLimitError
from smc.timing._arguments import checked_chain
from smc.timing._fluid import fluid_path
from smc.timing._released import converted_path
from smc.timing._walkers import walker_for

if TYPE_CHECKING:
    from smc._types import Array
    from smc.timing._layout import Layout

MAX_PATH_STEPS = 10**9

# Random numbers are drawn for this many steps at a time.
_BLOCK = 2**15


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """A random path, as `smc.simulate` gives it: the start, and the state after each step.

    ``len(path)`` counts these, and ``numpy.asarray(path)`` is `states`.

    Attributes
    ----------
    chain : chain

    Examples
    --------
    >>> import smc
    >>> flip = smc.FiniteChain([[0, 1], [1, 0]], labels=["heads", "tails"])
    >>> path = smc.simulate(flip, "tails", 3)
    >>> path.states, path.labels
    (array([1, 0, 1, 0]), ['tails', 'heads', 'tails', 'heads'])
    """

    chain: Any
    # The states of a finite chain; their places in the `_layout`, if there is one; or else the
    # levels, the phases and, in a tree, the last indices.
    _columns: np.ndarray
    _times: Array | None
    _first_node: tuple[int, ...] = ()
    _layout: Layout | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(converted_path(state) if "_table" in state else state)

    @cached_property
    def states(self) -> np.ndarray:
        """The numbers of a finite chain's states, or a row (level, phase) for each state.

        With ``unbounded=(...)``, each row has those entries of the state.
        """
        if isinstance(self.chain, FiniteChain):
            return self._columns[0]
        if self._layout is None:
            return self._columns[:2].T
        if space_of(self.chain).has_levels:
            return np.column_stack([self.levels, self.phases])
        entries = [self._layout.labels.column(place) for place in self.chain.unbounded]
        return np.array(entries).T[self._columns[0]]

    @cached_property
    def times(self) -> np.ndarray:
        """When each state is entered: 0, then the times of the jumps, or 1, 2, ..."""
        return np.arange(len(self)) if self._times is None else self._times

    @property
    def levels(self) -> np.ndarray:
        """The level of each state. In a tree it is the depth."""
        self._require_levels()
        return self._columns[0] if self._layout is None else self._layout.levels[self._columns[0]]

    @property
    def phases(self) -> np.ndarray:
        """The phase of each state."""
        self._require_levels()
        return self._columns[1] if self._layout is None else self._layout.phases[self._columns[0]]

    def _require_levels(self) -> None:
        is_unbounded = self._layout is not None and not space_of(self.chain).has_levels
        if is_unbounded or isinstance(self.chain, FiniteChain):
            raise AttributeError("this chain has no levels and phases. Use states or labels.")

    @cached_property
    def labels(self) -> list[Any]:
        """The states as the chain names them: labels, (level, phase) or (node, phase)."""
        if isinstance(self.chain, FiniteChain):
            return _at(self.chain._states.take, self.states)
        if isinstance(self.chain, TreeLike):
            node, labels = self._first_node, []
            for depth, phase, branch in self._columns.T.tolist():
                node = (*node[: depth - 1], branch) if depth else ()
                labels.append((node, phase))
            return labels
        if self._layout is not None:
            return _at(self._layout.labels.take, self._columns[0])
        space = space_of(self.chain)
        assert isinstance(space, TableSpace)
        return _at(space.labels, space.first_states(self.levels) + self.phases)

    def __len__(self) -> int:
        return int(self._columns.shape[1])

    def __getitem__(self, index: Any) -> Any:
        return self.states[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.states, dtype) if copy else np.asarray(self.states, dtype)

    def __repr__(self) -> str:
        end = "" if self._times is None else f", to time {self._times[-1]:.6g}"
        return f"Path({len(self) - 1:,} steps{end})"


def _at(labels_of: Callable[[np.ndarray], Iterable[Any]], states: np.ndarray) -> list[Any]:
    """The label of each of `states`. That of a state which recurs is made once."""
    distinct, places = np.unique(states, return_inverse=True)
    labels = list(labels_of(distinct))
    return [labels[place] for place in places.tolist()]


def simulate(chain: Any, start: Any, steps: int, rng: Any = None, *, progress: bool = True) -> Any:
    """A random path of a chain.

    Parameters
    ----------
    chain : chain of any class
    start : state, array_like, dict or distribution
        As for `transient`. For a tree-like chain it is ``(node, phase)`` or ``(node, vector)``,
        where a node is a tuple of child indices, and the root is ``()`` or 0. A fluid queue
        starts from ``(level, phase)``.
    steps : int
        The number of steps; in continuous time, of jumps.
    rng : int or numpy.random.Generator, optional
        A seed, or a generator. By default the path differs from call to call.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    Path or FluidPath
        Of ``steps + 1`` states. In continuous time it ends early at a state that is never left.

    Notes
    -----
    Each step takes constant time, by the alias method. With the same seed, a longer path begins
    with the shorter one.

    References
    ----------
    M. D. Vose, A linear algorithm for generating random numbers with a given distribution, IEEE
    Transactions on Software Engineering 17, 1991.

    Examples
    --------
    >>> import numpy as np, smc
    >>> path = smc.simulate(smc.QBD(2, -3, 1), (0, 0), 10**6, rng=1)
    >>> round(float(np.average(path.levels[:-1], weights=np.diff(path.times))), 1)
    1.0
    """
    steps, random = whole_number("steps", steps), generator(rng)
    if steps > MAX_PATH_STEPS:
        raise SizeLimitError(f"steps is {steps:,}, past the limit of {MAX_PATH_STEPS:,}.")
    if isinstance(chain, FluidQueue):
        walk = partial(simulate, steps=steps, rng=random, progress=progress)
        return fluid_path(chain, start, walk)
    walker = walker_for(checked_chain(chain), start, steps)
    first = walker.first(random)
    columns = np.empty((len(first), steps + 1), np.int64)
    columns[:, 0] = first
    times = np.zeros(steps + 1) if chain.time == "continuous" else None
    rates, done = np.empty(min(steps, _BLOCK)), 0
    with Progress(progress) as shown:
        while done < steps:
            count = min(_BLOCK, steps - done)
            draws = random.random(count) if times is None else random.random((count, 2))
            choices = draws if times is None else np.ascontiguousarray(draws[:, 0])
            taken = walker.walk(choices, columns, done, rates[:count])
            if times is not None:
                entered = times[done : done + taken + 1]
                entered[1:] = -np.log1p(-draws[:taken, 1]) / rates[:taken]
                np.cumsum(entered, out=entered)
            done += taken
            if taken < count:
                columns = columns[:, : done + 1].copy()
                times = None if times is None else times[: done + 1].copy()
                break
            shown.show("simulation at step", done, steps)
    return Path(chain, columns, times, walker.first_node, walker.layout(columns))
