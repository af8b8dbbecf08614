"""Random paths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.progress import Progress
from smc._core.seeds import generator
from smc.chains import FiniteChain, TreeLike
from smc.errors import SizeLimitError
from smc.timing._walkers import FiniteWalker, LevelWalker, TreeWalker

if TYPE_CHECKING:
    from smc._types import Array
    from smc.timing._levels import LevelTable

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
    _columns: np.ndarray  # the states; or the levels, the phases and, in a tree, the last indices
    _times: Array | None
    _first_node: tuple[int, ...] = ()
    _table: LevelTable | None = None  # if it has the labels

    @property
    def states(self) -> np.ndarray:
        """The numbers of a finite chain's states; otherwise a row (level, phase) for each."""
        return self._columns[0] if isinstance(self.chain, FiniteChain) else self._columns[:2].T

    @cached_property
    def times(self) -> np.ndarray:
        """When each state is entered: 0, then the times of the jumps, or 1, 2, ..."""
        return np.arange(len(self)) if self._times is None else self._times

    @property
    def levels(self) -> np.ndarray:
        """The level of each state. In a tree it is the depth."""
        return self._with_levels()[0]

    @property
    def phases(self) -> np.ndarray:
        """The phase of each state."""
        return self._with_levels()[1]

    def _with_levels(self) -> np.ndarray:
        if isinstance(self.chain, FiniteChain):
            raise AttributeError("a finite chain has no levels and phases. Use states or labels.")
        return self._columns

    @cached_property
    def labels(self) -> list[Any]:
        """The states as the chain names them: labels, (level, phase) or (node, phase)."""
        if isinstance(self.chain, FiniteChain):
            names = self.chain.labels or range(self.chain.states)
            return [names[state] for state in self.states.tolist()]
        if isinstance(self.chain, TreeLike):
            node, labels = self._first_node, []
            for depth, phase, branch in self._columns.T.tolist():
                node = (*node[: depth - 1], branch) if depth else ()
                labels.append((node, phase))
            return labels
        if self._table is not None:
            rows = self._table.offsets[self.levels] + self.phases
            return [self._table.labels[row] for row in rows.tolist()]
        pairs = list(map(tuple, self.states.tolist()))
        if not hasattr(self.chain, "_labels_at"):
            return pairs
        by_level = {
            level: self.chain._labels_at(level) for level in np.unique(self.levels).tolist()
        }
        return [by_level[level][phase] for level, phase in pairs]

    def __len__(self) -> int:
        return int(self._columns.shape[1])

    def __getitem__(self, index: Any) -> Any:
        return self.states[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.states, dtype) if copy else np.asarray(self.states, dtype)

    def __repr__(self) -> str:
        end = "" if self._times is None else f", to time {self._times[-1]:.6g}"
        return f"Path({len(self) - 1:,} steps{end})"


def simulate(chain: Any, start: Any, steps: int, rng: Any = None, *, progress: bool = True) -> Path:
    """A random path of a chain.

    Parameters
    ----------
    chain : chain of any class
    start : state, array_like, dict or distribution
        As for `transient`. For a tree-like chain it is ``(node, phase)`` or ``(node, vector)``,
        where a node is a tuple of child indices, and the root is ``()`` or 0.
    steps : int
        The number of steps; in continuous time, of jumps.
    rng : int or numpy.random.Generator, optional
        A seed, or a generator. By default the path differs from call to call.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    Path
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
    walker: FiniteWalker | LevelWalker | TreeWalker
    if isinstance(chain, FiniteChain):
        walker = FiniteWalker(chain, start)
    elif isinstance(chain, TreeLike):
        walker = TreeWalker(chain, start, steps)
    else:
        walker = LevelWalker(chain, start)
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
                stretch = times[done : done + taken + 1]
                stretch[1:] = -np.log1p(-draws[:taken, 1]) / rates[:taken]
                np.cumsum(stretch, out=stretch)
            done += taken
            if taken < count:
                columns = columns[:, : done + 1].copy()
                times = None if times is None else times[: done + 1].copy()
                break
            shown.show("simulation at step", done, steps)
    if isinstance(walker, TreeWalker):
        return Path(chain, columns, times, _first_node=walker.first_node)
    if isinstance(walker, LevelWalker) and walker.table.labels is not None:
        return Path(chain, columns, times, _table=walker.table)
    return Path(chain, columns, times)
