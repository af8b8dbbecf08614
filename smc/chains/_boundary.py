"""What QBD, M/G/1 and GI/M/1 chains share: one boundary level, given or reflecting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.arrays import as_matrix, as_stack, by_label, frozen
from smc._kernels.levels import (
    exact_boundary,
    has_row_sums,
    irreducible_phases,
    row_sums,
    rows_are_exact,
)
from smc._registry import class_of, kind_of
from smc.chains._base import LevelChain
from smc.chains._checks import Part, check_rows, checked_time, match_row_sums, rounding_of_falls
from smc.chains._phase_process import PhaseClass, PhaseProcess, general_phase_process
from smc.chains._repeating import RepeatingBlocks
from smc.chains._space import HasSpace, StateSpace
from smc.errors import InvalidChainError

if TYPE_CHECKING:
    from smc._types import Array

_BOUNDARY_NAMES = ("boundary_local", "boundary_up", "boundary_down")
# However coarse the digits, a boundary_down that misses more of the moves down was not rounded.
ROUNDED_SHARE = 0.05


class Boundary(NamedTuple):
    """The blocks of level 0. `up` and `down` are stacks, one block for each level they link."""

    local: Array
    up: Array
    down: Array


class Target(NamedTuple):
    """A block of `boundary_down`, with the row sums of the moves that it replaces."""

    part: Part
    wanted: Array
    replaces: str
    is_repeated: bool = False  # it has had its turn at a lower level, and may not change again


class SkipFree(LevelChain, RepeatingBlocks, HasSpace):
    """A level chain with one boundary level, and whose block 1 keeps the level.

    As it stands it is of M/G/1 type. `GIM1` says how it differs.
    """

    _direction = 1  # blocks[k] changes the level by this times k - 1
    _stacked = ""  # the boundary argument that is a stack of blocks
    _sum_of_blocks = "the sum of blocks"
    _substochastic = False
    # From a solution to the distribution, in a subclass that has its own way to it.
    _own_distribution: Any = None
    _reflects = True  # whether no block of the boundary was given
    _given = (False, False, False)

    def _state(self, blocks: Array, boundary: Sequence[Any], time: Any, normalise: bool) -> None:
        """Check and store the chain's own copy of its blocks, and the boundary's arguments."""
        local, up, down = boundary
        has_boundary = not (local is None and up is None and down is None)
        process = irreducible_phases(blocks, 1, time, self._direction, PhaseProcess, PhaseClass)
        as_given = blocks
        if process is None:
            as_given = blocks.copy() if has_boundary else blocks
            process = general_phase_process(
                blocks,
                1,
                checked_time(time),
                self._direction,
                self._block_name,
                self._sum_of_blocks,
                may_lose=self._substochastic,
                normalise=normalise,
                advice=self._advice,
            )
        attributes = vars(self)
        attributes["_blocks"], attributes["_phase_process"] = frozen(blocks), process
        if not has_boundary:
            return
        discrete = process.time == "discrete"
        if self._direction == 1 and (exact := exact_boundary(blocks, local, up, down, discrete)):
            attributes.update(_boundary=Boundary._make(exact), _given=(True,) * 3, _reflects=False)
        else:
            self._state_boundary(by_label(local, up, down), as_given, normalise)

    def _build(self, blocks: Array, process: PhaseProcess) -> None:
        """Store blocks that have been checked elsewhere, with a reflecting boundary."""
        vars(self).update(_blocks=frozen(blocks), _phase_process=process)

    def _block_name(self, k: int) -> str:
        return f"blocks[{k}]"

    def _advice(self, excess: Array) -> str:
        """What this class knows of rows that miss their sum by `excess`."""
        return ""

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(*map(frozen, self._reflecting(self._blocks)))

    def _reflecting(self, blocks: Array) -> Boundary:
        up = blocks[2:] if len(blocks) > 2 else np.zeros_like(blocks[:1])
        return Boundary(blocks[0] + blocks[1], up, blocks[:1])

    def _state_boundary(self, arguments: Sequence[Any], as_given: Array, normalise: bool) -> None:
        """Check and store the boundary. `as_given` are the blocks before any repair."""
        local, up, down = arguments
        has_local, has_up, has_down = local is not None, up is not None, down is not None
        if not (has_local and has_up and has_down):
            default = self._reflecting(self._blocks)
            # A default in one row with given entries must have their scale and their digits.
            beside = default
            if as_given is not self._blocks and (has_local or has_up):
                beside = self._reflecting(as_given)
        local = as_matrix("boundary_local", local) if has_local else beside.local
        local = np.array(local, order="C")
        n, m = len(local), self.phases
        if n != m and not (has_up and has_down):
            raise InvalidChainError(
                f"{'boundary_down' if has_up else 'boundary_up'} is needed, since level 0 has "
                f"{n} phases and the others have {m}."
            )
        up = self._links("boundary_up", up, (n, m)) if has_up else beside.up.copy()
        down = self._links("boundary_down", down, (m, n)) if has_down else default.down.copy()

        if not rows_are_exact(local, up, self.time == "discrete"):
            self._check_level_0(local, up, normalise)
        if has_down:
            try:
                self._check_down(down, as_given, normalise)
            except InvalidChainError as error:
                if _nearly(down[0].sum(1), self._rises()):
                    raise InvalidChainError(f"{error} {self._swapped}") from None
                raise
        # A default that had to be repaired is saved as if it had been given.
        given = (
            has_local or not np.array_equal(local, default.local),
            has_up or not np.array_equal(up, default.up),
            has_down,
        )
        boundary = Boundary(frozen(local), frozen(up), frozen(down))
        vars(self).update(_boundary=boundary, _given=given, _reflects=False)

    def _links(self, name: str, value: Any, shape: tuple[int, int]) -> Array:
        """A new stack of the blocks between level 0 and the others."""
        if name == self._stacked:
            return as_stack(name, value, shape)
        return as_matrix(name, value, shape)[None].copy()

    def _check_level_0(self, local: Array, up: Array, normalise: bool) -> None:
        def advice(excess: Array) -> str:
            if _nearly(-excess, self._falls()[0]):
                return (
                    "The rows are short by the moves down, which level 0 does not have. Add those "
                    "to boundary_local, or let its diagonal make up for them."
                )
            if _nearly(excess, self._rises() - self._falls()[0]):
                return self._swapped
            return ""

        ups = [("boundary_up", up[0])]
        if self._stacked == "boundary_up":
            ups = [(f"boundary_up[{j}]", block) for j, block in enumerate(up)]
        parts, place = [("boundary_local", local), *ups], "boundary_local + boundary_up"
        check_rows(parts, 0, self.time, place, normalise=normalise, advice=advice)

    def _falls(self) -> Array:
        """Row j holds the rates of the moves from level j + 1 that end at level 0 or below."""
        return row_sums(self._blocks, 0)[None]

    def _rises(self) -> Array:
        """The rates of the moves up."""
        return (self._blocks[2:] if self._direction == 1 else self._blocks[:1]).sum((0, 2))

    @property
    def _swapped(self) -> str:
        return f"It looks as if the blocks up and down are swapped: {self._order_of_blocks}."

    def _targets(self, down: Array, falls: Array, allowance: Array) -> Iterator[Target]:
        yield Target(("boundary_down", down[0]), falls[0], self._block_name(0))

    def _check_down(self, down: Array, as_given: Array, normalise: bool) -> None:
        """Check and repair `down`, whose rows must sum as the moves that they replace."""
        falls = self._falls()
        is_complete = len(down) == len(falls)
        if is_complete and all(has_row_sums(down[j], falls[j]) for j in range(len(down))):
            return
        count = len(falls) * sum(down[0].shape)
        allowance = rounding_of_falls(falls[0], self._phase_process.outflow, count)
        printed, largest_miss = None, 0.0
        for part, wanted, replaces, is_repeated in self._targets(down, falls, allowance):
            if is_repeated:
                match_row_sums(part, wanted, allowance, replaces)
            elif not has_row_sums(part[1], wanted):
                if printed is None:
                    printed = np.minimum(
                        _allowance_of_digits(as_given, down), ROUNDED_SHARE * falls[0]
                    )
                miss = match_row_sums(
                    part, wanted, allowance, replaces, printed=printed, normalise=normalise
                )
                largest_miss = max(largest_miss, miss)
        if largest_miss and not normalise:
            from smc._core.notices import warn

            warn(
                f"The rows of boundary_down missed the moves that they replace by up to "
                f"{largest_miss:.2g}, which the rounding of their digits explains. Each was scaled "
                "to match."
            )

    @property
    def boundary_local(self) -> Array:
        """Moves within level 0, (n, n)."""
        return self._boundary.local

    @property
    def boundary_up(self) -> Array:
        """Moves up from level 0: (n, m), or (J, n, m) for an M/G/1 chain."""
        return self._boundary.up if self._stacked == "boundary_up" else self._boundary.up[0]

    @property
    def boundary_down(self) -> Array:
        """Moves down to level 0: (m, n), or (J, m, n) for a GI/M/1 chain."""
        return self._boundary.down if self._stacked == "boundary_down" else self._boundary.down[0]

    def _boundary_arguments(self) -> dict[str, Any]:
        names = zip(_BOUNDARY_NAMES, self._given, strict=True)
        return {n: getattr(self, n) if given else None for n, given in names} | {"time": self.time}

    @property
    def _level_changes(self) -> Array:
        """By how much each block changes the level."""
        return self._direction * (np.arange(len(self._blocks)) - 1.0)

    @cached_property
    def _space(self) -> StateSpace:
        from smc.chains._stacked_space import space_of_mg1

        return space_of_mg1(self._blocks, self._boundary, self.time)

    def _with_blocks(self, blocks: Array) -> SkipFree:
        """A chain with the same boundary, if one was given, and other repeating blocks."""
        return class_of(kind_of(self))(**self.arguments() | {"blocks": blocks})

    def arguments(self) -> dict[str, Any]:
        return {"blocks": self._blocks} | self._boundary_arguments()


def _nearly(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-2, atol=1e-12)


def _allowance_of_digits(blocks: Array, down: Array) -> Array:
    """How far the printed digits of all these entries may move a sum over one row of them."""
    from smc._core.rounding import printed_allowance

    whole = np.hstack([*blocks, *down])
    whole[~np.isfinite(whole)] = 0  # refused by name, later
    m, width = whole.shape
    rows = np.repeat(np.arange(m), width)
    return printed_allowance(whole.ravel(), rows, m, short=np.zeros(m, bool), zeros=0)
