"""Finitely many states of an infinite chain, and their places among its levels and phases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.lookup import Labels, as_labels
from smc.chains._search_space import label_order
from smc.chains._space import space_of
from smc.timing._start import states_of_level


class Layout:
    """The states with these `labels` and `levels`. The distributions of many times share one.

    The phases of a level are those that the chain lists, with any others among these states.
    """

    def __init__(self, chain: Any, labels: Sequence[Any], levels: np.ndarray) -> None:
        self.chain, self.labels, self.levels = chain, as_labels(labels), levels

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.chain, self.labels, self.levels)

    @cached_property
    def _by_level(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.levels, kind="stable")
        return order, self.levels[order]

    def in_level(self, level: int) -> tuple[np.ndarray, np.ndarray, Labels]:
        """The positions and the phases of the states in a level, and the labels of its phases."""
        order, levels = self._by_level
        positions = order[levels.searchsorted(level) : levels.searchsorted(level, "right")]
        space = space_of(self.chain)
        own, listed = self.labels.take(positions), space.labels(states_of_level(self.chain, level))
        if not space.from_rules:
            return positions, self.phases[positions], listed
        if (phases := listed.positions(own)).min(initial=0) < 0:
            listed = as_labels(sorted({*listed, *own}, key=label_order))
            phases = listed.positions(own)
        return positions, phases, listed

    @cached_property
    def phases(self) -> np.ndarray:
        """The phase of each state."""
        if not space_of(self.chain).from_rules:
            return np.asarray(self.labels.column(1))
        lowest, space = int(self.levels.min()), space_of(self.chain)
        numbers, offsets = self.chain._states_of(range(lowest, int(self.levels.max()) + 1))
        places = space.labels(numbers).positions(self.labels)
        phases = places - offsets[self.levels - lowest]
        for level in np.unique(self.levels[places < 0]).tolist():
            positions, found, _ = self.in_level(level)
            phases[positions] = found
        return phases

    def phase_names(self, level: int) -> Sequence[Any]:
        """What two levels must share so that their phases can be added."""
        labels = self.in_level(level)[2]
        if not space_of(self.chain).from_rules:
            return range(len(labels))
        names = self.chain._phases_at(level)
        return names if len(names) == len(labels) else labels
