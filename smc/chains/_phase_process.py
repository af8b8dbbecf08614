"""A level chain far from its boundary: where its phases settle and how its level drifts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._core.graphs import closed_classes
from smc._kernels.levels import survey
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
    def leak(self) -> Array:  # until cli/_commands/info.py uses the new name
        return self.row_defect

    @property
    def drift(self) -> float:
        """The drift of the least stable class; minus infinity if all mass leaks away."""
        return max([c.drift for c in self.classes], default=-np.inf)

    @property
    def recurrence(self) -> Recurrence:
        drift = self.drift
        return "positive" if drift < 0 else "null" if drift == 0 else "transient"


Walk = PhaseProcess  # until chains/_base.py uses the new name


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
    rates, outflow, moves, discrete, continuous = survey(blocks, local)
    row_defect = np.zeros(len(rates))
    if discrete and time != "continuous":
        time = "discrete"
    elif continuous and time != "discrete":
        time = "continuous"
    else:
        parts = [(name(k), block) for k, block in enumerate(blocks)]
        time, row_defect = check_rows(parts, local, time, place, may_lose=may_lose)
        rates, outflow, moves, _, _ = survey(blocks, local)

    def phase_class(phases: Indices, weights: Array) -> PhaseClass:
        backward, forward = moves.dot(weights).tolist()
        if abs(forward - backward) > NULL_DRIFT * (forward + backward):
            return PhaseClass(phases, direction * (forward - backward))
        if backward + forward == 0:
            raise InvalidChainError(
                f"once in phase {phases[0]}, the level never changes again: no row of {place} "
                "that it reaches moves up or down. Add such a move, or use FiniteChain."
            )
        if _phase_fixes_level(blocks, local, phases[0]):
            raise InvalidChainError(
                f"once in phase {phases[0]}, the level is trapped: by the rows of {place}, every "
                "way back to that phase ends on the same level. Use FiniteChain for such a chain."
            )
        return PhaseClass(phases, 0.0)

    alpha, connected = gth_stationary(rates)
    if connected and all(alpha.tolist()) and not (may_lose and row_defect.any()):
        whole = phase_class(np.arange(len(alpha), dtype=np.int32), alpha)
        return PhaseProcess(time, outflow, row_defect, alpha, [whole], True)

    alpha, classes = np.zeros(len(rates)), []
    for phases in closed_classes(rates):
        if not row_defect[phases].any():
            weights = np.zeros(len(rates))
            weights[phases], _ = gth_stationary(rates[np.ix_(phases, phases)], overwrite=True)
            classes.append(phase_class(phases, weights))
            alpha += weights
    irreducible = len(classes) == 1 and len(classes[0].phases) == len(rates)
    return PhaseProcess(time, outflow + row_defect, row_defect, alpha, classes, irreducible)


def _phase_fixes_level(blocks: Array, local: int, first: int) -> bool:
    """Whether each phase that `first` leads to is only ever seen at one level."""
    levels = np.full(blocks.shape[1], np.nan)
    levels[first], waiting = 0, [first]
    while waiting:
        phase = waiting.pop()
        ks, targets = np.nonzero(blocks[:, phase] > 0)
        reached, new = levels[phase] + ks - local, np.isnan(levels[targets])
        levels[targets[new]] = reached[new]
        if (levels[targets] != reached).any():
            return False
        waiting.extend(targets[new])
    return True
