"""A level chain far from its boundary: where its phases settle and how its level drifts."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smc._core.arrays import frozen
from smc._core.graphs import closed_classes
from smc._kernels.levels import block_statistics
from smc._kernels.linalg import gth_stationary
from smc._types import Array, Indices, Recurrence, Time
from smc.chains._checks import EPS, check_rows
from smc.errors import InvalidChainError

# A drift this small beside the moves that cancel in it is zero to working precision.
NULL_DRIFT = 16 * EPS


class PhaseClass(NamedTuple):
    """A closed class of phases that loses no mass. `drift` is exactly 0 if null."""

    phases: Indices
    drift: float


class PhaseProcess(NamedTuple):
    """What the repeating blocks say of a chain."""

    time: Time
    outflow: Array  # rate of leaving each state
    row_defect: Array  # mass that each row loses
    alpha: Array  # stationary phases, summing to one in each class; zero outside them
    classes: list[PhaseClass]
    irreducible: bool  # one class that holds every phase

    @property
    def drift(self) -> float:
        """The drift of the least stable class; minus infinity if all mass is lost."""
        if self.irreducible:
            return self.classes[0].drift
        return max([group.drift for group in self.classes], default=-np.inf)

    @property
    def recurrence(self) -> Recurrence:
        drift = self.drift
        return "positive" if drift < 0 else "null" if drift == 0 else "transient"


def checked_phase_process(
    blocks: Array,
    local: int,
    time: Time | None,
    name: Callable[[int], str],
    place: str,
    *,
    direction: int = 1,
    may_lose: bool = False,
) -> PhaseProcess:
    """Check and repair, in place, blocks that change the level by `direction * (k - local)`.

    `name(k)` is what the user calls block k, and `place` their sum.
    """
    rates, outflow, moves, discrete, continuous = block_statistics(blocks, local)
    all_phases, row_defect = _phases_and_zeros(len(rates))
    if discrete and time != "continuous":
        time = "discrete"
    elif continuous and time != "discrete":
        time = "continuous"
    else:
        parts = [(name(k), block) for k, block in enumerate(blocks)]
        time, row_defect = check_rows(parts, local, time, place, may_lose=may_lose)
        rates, outflow, moves, _, _ = block_statistics(blocks, local)

    alpha, connected = gth_stationary(rates)
    if connected and all(alpha.tolist()) and not (may_lose and row_defect.any()):
        drift = _drift(moves, alpha, direction) or _null_drift(blocks, local, 0, place)
        return PhaseProcess(time, outflow, row_defect, alpha, [PhaseClass(all_phases, drift)], True)

    alpha, classes = np.zeros(len(rates)), []
    for phases in closed_classes(rates):
        if not row_defect[phases].any():
            weights = np.zeros(len(rates))
            weights[phases], _ = gth_stationary(rates[np.ix_(phases, phases)], overwrite=True)
            drift = _drift(moves, weights, direction)
            classes.append(
                PhaseClass(phases, drift or _null_drift(blocks, local, phases[0], place))
            )
            alpha += weights
    irreducible = len(classes) == 1 and len(classes[0].phases) == len(rates)
    return PhaseProcess(time, outflow + row_defect, row_defect, alpha, classes, irreducible)


@lru_cache(maxsize=64)
def _phases_and_zeros(m: int) -> tuple[Indices, Array]:
    """Read-only vectors that all chains with m phases share."""
    phases = np.arange(m, dtype=np.int32)
    phases.setflags(write=False)
    return phases, frozen(np.zeros(m))


def _drift(moves: Array, alpha: Array, direction: int) -> float:
    """α Σ_k (k - local) A_k 1, times `direction`; exactly 0 if it is lost in rounding."""
    backward, forward = moves.dot(alpha).tolist()
    if abs(forward - backward) > NULL_DRIFT * (forward + backward):
        return direction * (forward - backward)
    return 0.0


def _null_drift(blocks: Array, local: int, phase: int, place: str) -> float:
    """Zero, unless the drift vanishes because the level cannot get away from where it is."""
    levels = _only_levels(blocks, local, phase)
    if levels is None:
        return 0.0
    if np.nanmax(np.abs(levels)) == 0:
        raise InvalidChainError(
            f"once in phase {phase}, the level never changes again: no row of {place} "
            "that it reaches moves up or down. Add such a move, or use FiniteChain."
        )
    raise InvalidChainError(
        f"once in phase {phase}, the level is trapped: by the rows of {place}, every "
        "way back to that phase ends on the same level. Use FiniteChain for such a chain."
    )


def _only_levels(blocks: Array, local: int, first: int) -> Array | None:
    """The level of each phase that `first` at level 0 leads to; None if some phase has several."""
    levels = np.full(blocks.shape[1], np.nan)
    levels[first], waiting = 0, [first]
    while waiting:
        phase = waiting.pop()
        ks, targets = np.nonzero(blocks[:, phase] > 0)
        reached, new = levels[phase] + ks - local, np.isnan(levels[targets])
        levels[targets[new]] = reached[new]
        if (levels[targets] != reached).any():
            return None
        waiting.extend(targets[new])
    return levels
