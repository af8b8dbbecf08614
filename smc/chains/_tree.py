"""Chains whose levels are the nodes of a tree."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arrays import as_matrix, as_stack, by_label, frozen, require_size_of_blocks
from smc._registry import entry_of, imported
from smc._types import Array, Recurrence, Time
from smc.chains._base import Chain
from smc.chains._checks import check_rows, checked_time, match_row_sums, rounding_of_falls
from smc.chains._phase_process import checked_phase_process
from smc.chains._repeating import RepeatingBlocks
from smc.chains._skip_free import QBD
from smc.errors import InvalidChainError


class TreeLike(Chain, RepeatingBlocks):
    """A tree-like chain: from a node it moves to one of d children, to its parent, or stays.

    A node is a path of child indices, such as the classes of the customers on a stack.

    Parameters
    ----------
    local : (m, m) array_like
        The moves within a node.
    up : (d, m, m) array_like
        ``up[i]`` leads to child i.
    down : (d, m, m) array_like
        ``down[i]`` leads from a child i to its parent. All have the same row sums.
    root : (m, m) array_like, optional
        The moves within the root. The default reflects: it is `local` plus the mean of `down`.
    time : {"discrete", "continuous"}, optional
        By default the row sums, 1 or 0, decide.
    normalise : bool, optional
        Rescale rows that do not sum as they should: see `QBD`.

    Raises
    ------
    InvalidChainError
        Naming the block and row at fault.

    Examples
    --------
    Two classes of customers on one stack:

    >>> import smc
    >>> smc.TreeLike([[-7.0]], up=[[[1.0]], [[2.0]]], down=[[[4.0]], [[4.0]]]).drift
    -1.0
    """

    _order_of_blocks = "TreeLike takes local, up, down"
    _local: Array
    _up: Array
    _down: Array
    _root: Array
    _has_root: bool
    _time: Time

    def __init__(
        self,
        local: ArrayLike,
        up: ArrayLike,
        down: ArrayLike,
        *,
        root: ArrayLike | None = None,
        time: Time | None = None,
        normalise: bool = False,
    ) -> None:
        local, up, down, root = by_label(local, up, down, root)
        require_size_of_blocks("local, up and down", 3, local)
        local = np.array(as_matrix("local", local), order="C")
        shape = (len(local), len(local))
        up, down = as_stack("up", up, shape), as_stack("down", down, shape)
        if len(up) != len(down):
            raise InvalidChainError(
                f"up has {len(up)} blocks and down has {len(down)}, but each child needs one of "
                "each. Repeat a block that several children share."
            )
        as_printed = np.hstack([local, *up, *down])
        rises = [(f"up[{i}]", block) for i, block in enumerate(up)]
        copies = [(label, block.copy()) for label, block in rises]
        parts = [("local", local), ("down[0]", down[0]), *rises]
        place = "local + down[0] + the sum of up"
        time, _ = check_rows(parts, 0, checked_time(time), place, normalise=normalise)
        falls, climbs = down[0].sum(1), up.sum(0)
        outflow = falls + climbs.sum(1) + (local - np.diag(local.diagonal())).sum(1)
        _match_falls(as_printed, down, rounding_of_falls(falls, outflow, 2 * len(local)), normalise)
        # This refuses phases in which the depth never changes again.
        name = ("down", "local", "up").__getitem__
        checked_phase_process(
            np.array([down.mean(0), local, climbs]), 1, time, name, "down + local + up"
        )

        vars(self)["_has_root"] = root is not None
        if root is None:
            root = local + down.mean(0)
        else:
            root = np.array(as_matrix("root", root, shape), order="C")
            place = "root + the sum of up"
            check_rows([("root", root), *copies], 0, time, place, normalise=normalise)
            # A repair may have scaled `up` in one way beside local, and in another beside root.
            if time == "discrete" and not np.array_equal([block for _, block in copies], up):
                root *= ((1 - climbs.sum(1)) / np.maximum(root.sum(1), 1e-300)).clip(0)[:, None]
        vars(self).update(_local=frozen(local), _up=frozen(up), _down=frozen(down))
        vars(self).update(_root=frozen(root), _time=time)

    @property
    def local(self) -> Array:
        """Moves within a node, (m, m)."""
        return self._local

    @property
    def up(self) -> Array:
        """Moves to each child, (d, m, m)."""
        return self._up

    @property
    def down(self) -> Array:
        """Moves from each child to its parent, (d, m, m)."""
        return self._down

    @property
    def root(self) -> Array:
        """Moves within the root, (m, m)."""
        return self._root

    @property
    def phases(self) -> int:
        """The number m of phases in a node."""
        return len(self._local)

    @property
    def children(self) -> int:
        """The number d of children of a node."""
        return len(self._up)

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._time

    @property
    def drift(self) -> float:
        """Mean change of depth per step or unit time. Negative means stable.

        The blocks of `down` count as often as their children occur deep in the tree. Unless they
        are all equal, finding that takes about as long as solving the chain.
        """
        return self._depth.drift

    @property
    def recurrence(self) -> Recurrence:
        """``"positive"``, ``"null"`` or ``"transient"``."""
        return self._depth.recurrence

    @cached_property
    def _depth(self) -> QBD:
        """A QBD with the drift and the decay rate of the depth. Finding it is the solver's work."""
        return imported(entry_of(self).solver).depth_process(self)

    def arguments(self) -> dict[str, Any]:
        blocks = {"local": self._local, "up": self._up, "down": self._down}
        return blocks | {"root": self._root if self._has_root else None, "time": self._time}

    @property
    def _boundary_name(self) -> str:
        return "given" if self._has_root else "reflecting"

    def summary(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "children": self.children,
            "phases": self.phases,
            "boundary": self._boundary_name,
            "drift": self.drift,
            "recurrence": self.recurrence,
        }

    def __repr__(self) -> str:
        children = "1 child" if self.children == 1 else f"{self.children} children"
        return (
            f"{type(self).__name__}({children}, blocks of {self.phases} × {self.phases}, "
            f"{self.time} time, {self._boundary_name} boundary)"
        )


def _match_falls(as_printed: Array, down: Array, allowance: Array, normalise: bool) -> None:
    """Give all down blocks the row sums of the first, if rounding explains the difference."""
    falls, printed = down[0].sum(1), None
    if (np.abs(down.sum(2) - falls) > allowance).any() and np.isfinite(as_printed).all():
        from smc._core.rounding import printed_allowance

        m, width = as_printed.shape
        rows, short = np.repeat(np.arange(m), width), np.zeros(m, bool)
        printed = printed_allowance(as_printed.ravel(), rows, m, short=short, zeros=0)
        printed = np.minimum(printed, 1e-2 * falls)
    misses = [
        match_row_sums(
            (f"down[{i}]", down[i]),
            falls,
            allowance,
            "down[0]",
            printed=printed,
            normalise=normalise,
        )
        for i in range(1, len(down))
    ]
    if any(misses) and not normalise:
        from smc._core.notices import warn

        warn(
            f"the row sums of the down blocks differ by up to {max(misses):.2g}, which the "
            "rounding of their digits explains. Each was scaled to those of down[0]."
        )
