"""A level chain far from its boundary: where its phases settle and how its level drifts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smc._core.graphs import closed_classes
from smc._kernels.levels import block_statistics, drift_of, irreducible_phases
from smc._kernels.linalg import gth_stationary
from smc._types import Array, Indices, Recurrence, Time
from smc.chains._checks import check_rows
from smc.errors import InvalidChainError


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
    **options: Any,
) -> PhaseProcess:
    """Check and repair, in place, blocks that change the level by k - local.

    `name(k)` is what the user calls block k, and `place` their sum. The options are those of
    `check_rows`.
    """
    exact = irreducible_phases(blocks, local, time, 1, PhaseProcess, PhaseClass)
    return exact or general_phase_process(blocks, local, time, 1, name, place, **options)


def general_phase_process(
    blocks: Array,
    local: int,
    time: Time | None,
    direction: int,
    name: Callable[[int], str],
    place: str,
    **options: Any,
) -> PhaseProcess:
    """The same for any blocks, which change the level by `direction * (k - local)`."""
    rates, outflow, moves, discrete, continuous = block_statistics(blocks, local)
    row_defect = np.zeros(len(rates))
    if discrete and time != "continuous":
        time = "discrete"
    elif continuous and time != "discrete":
        time = "continuous"
    else:
        parts = [(name(k), block) for k, block in enumerate(blocks)]
        time, row_defect = check_rows(parts, local, time, place, **options)
        rates, outflow, moves, _, _ = block_statistics(blocks, local)

    alpha, classes = np.zeros(len(rates)), []
    for phases in closed_classes(rates):
        if not row_defect[phases].any():
            weights = np.zeros(len(rates))
            weights[phases], _ = gth_stationary(rates[np.ix_(phases, phases)], overwrite=True)
            drift = drift_of(moves, weights)
            if drift == 0:
                _require_free_level(blocks, local, phases[0], place)
            classes.append(PhaseClass(phases, direction * drift if drift else 0.0))
            alpha += weights
    irreducible = len(classes) == 1 and len(classes[0].phases) == len(rates)
    return PhaseProcess(time, outflow + row_defect, row_defect, alpha, classes, irreducible)


def _require_free_level(blocks: Array, local: int, phase: int, place: str) -> None:
    """Refuse a class whose drift is zero because the level cannot get away from where it is."""
    levels = _only_levels(blocks, local, phase)
    if levels is None:
        return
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
